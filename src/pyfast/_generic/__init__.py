"""Solvers for users' own problems."""

__all__: list[str] = []
