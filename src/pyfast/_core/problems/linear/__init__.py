"""The compiled splittings for the elastic net."""
