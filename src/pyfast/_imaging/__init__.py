"""Solvers for image restoration."""

__all__: list[str] = []
