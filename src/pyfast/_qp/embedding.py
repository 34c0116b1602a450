"""The interior-point method, for a solver of another family that poses a quadratic program."""

from typing import Any

import numpy as np

from pyfast._core.monitor import Monitor
from pyfast._core.problems.qp.interior_point import InteriorPoint
from pyfast._core.problems.qp.method import Judge, Polisher
from pyfast._core.problems.qp.program import CompressedRows, Program
from pyfast._qp.data import Matrix, as_plain, read_matrix


def interior_point(
    P: Any,
    q: np.ndarray,
    A: Any,
    lower: np.ndarray,
    upper: np.ndarray,
    x_lower: np.ndarray,
    x_upper: np.ndarray,
    monitor: Monitor,
    tol: float,
) -> InteriorPoint:
    """The method for ½xᵀPx + qᵀx with lower ≤ Ax ≤ upper and x_lower ≤ x ≤ x_upper, from cold.

    P is None, the vector of its diagonal, or the whole matrix. It is trusted to be semidefinite,
    and the float64 vectors to be valid. The multiplier has the rows of A, then the variables.
    """
    n = len(q)
    hessian: Matrix | None
    if P is None:
        hessian = CompressedRows(n, n)
    elif P.ndim == 1:
        places = np.arange(n + 1)
        hessian = CompressedRows.from_parts(P, places, places, n, n)
    else:
        hessian = read_matrix(P, "P")[0]
    if hessian is None:
        raise ValueError("P's diagonal is not finite.")
    program = Program(hessian, read_matrix(A, "A")[0], monitor, boxed=True)
    bounds = np.concatenate([lower, x_lower]), np.concatenate([upper, x_upper])
    program.load(*map(as_plain, (q, *bounds)))
    judge = Judge(program)
    method = InteriorPoint(judge, Polisher(judge))
    method.tol, method.always_polishes, method.fills_boxes = tol, True, True
    method.prepare()
    return method
