"""Programs that always have a solution, from which a proof that another has none can be read.

Iterates that diverge usually give the proof themselves. These are for when they have not, and for
a ray so faint that they seem to converge. All are posed in the scales of the compiled program, so
that they do not depend on the user's units.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pyfast._qp.data import Data, Matrix, pack, read_program
from pyfast._result import Iterate, Result

_NO_BOUND = 1e20
# A point has run away if the terms of Px are this many times Px and q. This share of P's diagonal
# draws it back along the flat directions, and hardly moves it in the others.
_RUNAWAY, _DAMPING = 1e2, 1e-9
# The sums that made q from the user's model may have rounded it by this share.
_FAINTEST_RAY = 1e-13
# A multiplier is large if its force is this many times the dual residual.
_LARGE_FORCE = 1e4
# A ray is no shorter than this share of the cost that it is read from, meets its equations to this
# share of their terms, and gains more than so many roundings of the terms of that cost.
_RAY_SHARE, _RAY_RESIDUAL, _ROUNDINGS = 1e-8, 1e-8, 16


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


def hidden_ray(
    data: Data, scales: np.ndarray, x: np.ndarray, y: np.ndarray, solve: Callable[..., Result]
) -> np.ndarray | None:
    """A direction of endless descent that the small residual of x and y conceals, if there is one.

    Such a ray gains too little to leave a row that has a large multiplier. With those rows held,
    their share of q and all of Px make no difference along it. What remains is of the size of the
    residual, and beside that the ray is not faint, wherever the origin is.
    """
    P, A = _as_sparse(data.P), _as_sparse(data.A)
    Px = P @ x
    if (scales * (abs(P) @ abs(x))).max() > _RUNAWAY * (scales * (abs(Px) + abs(data.q))).max():
        # Far along a ray, rounding in Px outweighs the gain. Any nearer x with that Px serves.
        damped = P + sp.diags_array(_DAMPING * P.diagonal())
        x = solve(read_program(damped, -Px, None, None, None)).x
    gradient = P @ x + data.q
    residual = abs(scales * (gradient + A.T @ y)).max()
    is_held = abs(y) * (abs(A) @ scales) > _LARGE_FORCE * residual
    is_held |= (data.lower > -_NO_BOUND) & (data.upper < _NO_BOUND)
    cost = gradient + A.T @ (y * is_held)
    size = abs(scales * cost).max()
    if not size:
        return None
    lower, upper = (np.where(is_held, 0.0, bound) for bound in (data.lower, data.upper))
    face = data._replace(q=cost / size, lower=lower, upper=upper)
    terms = abs(P) @ abs(x) + abs(data.q) + abs(A).T @ abs(y * is_held)
    noise = _ROUNDINGS * np.finfo(np.float32 if data.single else float).eps * terms
    program = steepest_ray(face, scales)
    columns = _as_sparse(program.A).T
    least_cost = abs(scales * data.q)[data.q != 0].min()
    allowance = (noise + _FAINTEST_RAY * np.maximum(abs(data.q), least_cost / scales)) / size

    def rules_out_rays(iterate: Iterate) -> bool:
        return bool((abs(face.q + columns @ iterate.y) <= allowance).all())

    found = solve(program, rules_out_rays)
    if found.status == "stopped":
        return None
    ray = found.x

    # The steepest ray gains its squared length, and meets its equations. Noise does neither.
    length, gain = np.linalg.norm(ray / scales), -cost @ ray
    if not (length > _RAY_SHARE and gain > size * length**2 / 2):
        return None
    if gain <= noise @ abs(ray):
        return None
    rates = A @ ray
    is_blocked = np.where(rates > 0, upper < _NO_BOUND, lower > -_NO_BOUND)
    misses = np.r_[P @ ray, rates * is_blocked]
    reach = length * np.r_[abs(P) @ scales, abs(A) @ scales]
    return ray if (abs(misses) <= _RAY_RESIDUAL * reach).all() else None


def _as_sparse(matrix: Matrix) -> sp.csr_array:
    return sp.csr_array(matrix) if isinstance(matrix, np.ndarray) else sp.csr_array(*pack(matrix))
