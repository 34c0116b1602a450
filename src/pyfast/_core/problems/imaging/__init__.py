"""The compiled splittings for image restoration."""
