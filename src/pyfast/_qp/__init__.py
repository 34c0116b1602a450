"""Quadratic programs and basis pursuit."""

from pyfast._qp.cvxpy_interface import cvxpy_solver
from pyfast._qp.pursuit import basis_pursuit
from pyfast._qp.solver import QP, solve_qp

__all__ = ["QP", "basis_pursuit", "cvxpy_solver", "solve_qp"]
