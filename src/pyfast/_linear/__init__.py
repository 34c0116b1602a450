"""Solvers for the elastic net."""

__all__: list[str] = []
