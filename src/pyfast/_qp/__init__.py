"""Solvers for quadratic programs and basis pursuit."""

__all__: list[str] = []
