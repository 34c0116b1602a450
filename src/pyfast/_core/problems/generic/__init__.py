"""The compiled splittings for users' own problems."""
