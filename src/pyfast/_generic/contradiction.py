"""Tells a miss of the constraints that further steps would remove from one that none can.

Constraints that contradict each other by less than tol of their level pass every relative test.
What is left of the miss after a least-squares correction is the same about any origin.
"""

import math

import numpy as np

from pyfast._generic.composite import Composite
from pyfast._generic.linear_maps import LinearMap
from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.quadratic import LeastSquaresOracle
from pyfast._generic.pieces import Piece, stacked, through
from pyfast._inputs import as_matrix
from pyfast._linalg.systems import Context

# A constraint with less room than this many times the largest miss may be part of a contradiction.
NEARLY_ACTIVE = 10.0
# The correction is a few proximal steps, as long as the normal equations allow.
LONG_STEP, CORRECTIONS = 1e10, 3


def _constraints(h: Oracle) -> list[Piece]:
    return [piece for piece in h.pieces() or [] if piece.is_constraint]


def contradiction(
    problem: Composite, x: np.ndarray, level: np.ndarray, rounding: float, context: Context
) -> float:
    """The share of their terms by which the linear constraints near x cannot all be equalities.

    It is infinite if they can, to within the share ``rounding``.
    """
    of_f, of_g, K = _constraints(problem.f), _constraints(problem.g), problem.K
    if K.is_hidden or not (of_g and (of_f or not problem.is_sum)):
        return math.inf
    matrices = [piece.matrix for piece in of_f] + [through(piece, K) for piece in of_g]
    M = LinearMap(as_matrix(stacked(matrices, len(x)), K.name), K.name)
    _, least, greatest, center, _ = zip(*of_f, *of_g, strict=True)
    terms = M.spread(level)
    terms[terms == 0] = np.inf
    excess = (M.kernel.multiply(x) - np.concatenate(center)) / terms
    is_missed = np.where(excess > 0, np.concatenate(greatest), np.concatenate(least)) != 0
    if (miss := np.abs(excess[is_missed]).max(initial=0.0)) <= rounding:
        return math.inf

    rows = np.flatnonzero(np.abs(excess) <= NEARLY_ACTIVE * miss)
    A = LinearMap(M.data[rows], K.name).scaled(1 / terms[rows, None]).scaled(level)
    fit, move, left = LeastSquaresOracle(A, excess[rows], context).kernel, np.zeros(len(x)), miss
    for _ in range(CORRECTIONS):
        move, earlier = fit.prox_at(move, LONG_STEP), left
        if (left := np.abs(A.kernel.multiply(move) - excess[rows]).max()) <= rounding:
            return math.inf
    return float(left) if left > earlier / 2 else math.inf
