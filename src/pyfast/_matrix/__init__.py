"""Solvers for robust PCA and the graphical lasso."""

__all__: list[str] = []
