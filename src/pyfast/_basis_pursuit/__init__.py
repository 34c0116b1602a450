"""Basis pursuit: the solution of least ℓ₁ norm of a linear system."""

from pyfast._basis_pursuit.solver import basis_pursuit

__all__ = ["basis_pursuit"]
