"""Preconditioned conjugate gradients that hand their residual back.

ADMM solves one system for a sequence of nearby right-hand sides, each to a digit or less. SciPy's
`cg` would spend a third of its products on finding the residual again.
"""

from collections.abc import Callable

import numpy as np

from pyfast._core.problems.imaging.passes import add_multiple, dot

Operator = Callable[[np.ndarray], np.ndarray]

MAX_ITER = 100


def descend(
    matrix: Operator,
    preconditioner: Operator,
    u: np.ndarray,
    residual: np.ndarray,
    reduction: float,
) -> None:
    """Move u until its residual b − Au has shrunk by the factor ``reduction``. Both are updated."""
    target = reduction**2 * dot(residual, residual)
    direction, last_weight = None, 0.0
    for _ in range(MAX_ITER):
        guess = preconditioner(residual)
        weight = dot(residual, guess)
        if direction is not None:
            add_multiple(guess, weight / last_weight, direction)
        direction, last_weight, image = guess, weight, matrix(guess)
        curvature = dot(direction, image)
        if not (weight > 0 and curvature > 0):
            return
        add_multiple(u, weight / curvature, direction)
        add_multiple(residual, -weight / curvature, image)
        if not dot(residual, residual) > target:
            return
