"""Quadratic programs."""

from pyfast._qp.cvxpy_interface import cvxpy_solver
from pyfast._qp.solver import QP, solve_qp

__all__ = ["QP", "cvxpy_solver", "solve_qp"]
