"""The compiled splittings for quadratic programs and basis pursuit."""
