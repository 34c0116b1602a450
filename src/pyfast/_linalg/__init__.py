"""Sets up the compiled linear algebra from arrays."""
