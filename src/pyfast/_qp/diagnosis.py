"""Programs that always have a solution, from which a proof that another has none can be read.

Iterates that diverge usually give the proof themselves. These are for when they have not. Both are
posed in the scales of the compiled program, so that they do not depend on the user's units.
"""

import numpy as np
import scipy.sparse as sp

from pyfast._qp.data import Data, Matrix, pack, read_program

_NO_BOUND = 1e20


def least_violation(data: Data, row_scales: np.ndarray) -> Data:
    """Minimise ½‖v‖² with lower ≤ Ax − v ≤ upper. Unless v is zero, the multiplier is a proof."""
    A = _as_sparse(data.A)
    is_elastic = np.diff(A.indptr) != 1  # Bounds on a variable hold exactly.
    stretches = sp.diags_array(-1 / row_scales, format="csc")[:, is_elastic]
    curvature = np.r_[np.zeros(A.shape[1]), np.ones(stretches.shape[1])]
    rows = sp.hstack([A, stretches], format="csr")
    return read_program(sp.diags_array(curvature), 0 * curvature, rows, data.lower, data.upper)


def steepest_ray(data: Data, scales: np.ndarray) -> Data:
    """Minimise ½‖x‖² + qᵀx where Px = 0 and Ax meets no bound. Unless x is zero, it is a proof."""
    P = _as_sparse(data.P)
    P = P[np.diff(P.indptr) > 0]
    is_equality = data.lower == data.upper
    lower = np.where((data.lower > -_NO_BOUND) | is_equality, 0, -np.inf)
    upper = np.where((data.upper < _NO_BOUND) | is_equality, 0, np.inf)
    rows, none = sp.vstack([_as_sparse(data.A), P], format="csr"), np.zeros(P.shape[0])
    bounds = np.r_[lower, none], np.r_[upper, none]
    return read_program(sp.diags_array(scales**-2), data.q, rows, *bounds)


def _as_sparse(matrix: Matrix) -> sp.csr_array:
    return sp.csr_array(matrix) if isinstance(matrix, np.ndarray) else sp.csr_array(*pack(matrix))
