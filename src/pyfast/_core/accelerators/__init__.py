"""Rules for where the next step starts."""
