"""Linear algebra that knows no problem."""
