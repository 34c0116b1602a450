"""Changes of units, entry by entry, that even out an operator's columns or rows.

One step size cannot suit columns whose lengths differ by orders of magnitude, and a residual's norm
does not see the short ones. The factors are powers of two, so zeros and bounds come back exactly.
"""

import math
from dataclasses import replace

import numpy as np

from pyfast._generic.composite import Composite, Point
from pyfast._generic.terms import Term

# Lengths that differ by less than this are left alone, which saves a copy of the operator.
TOLERATED_SPREAD = 16.0
# A norm's weights are spread no wider than the first, or rounding in the large ones would swamp
# the small. The second keeps squares finite.
WIDEST_WEIGHTS, WIDEST_SPREAD = 1e6, 1e50


def _factors(lengths: np.ndarray | None, term: Term) -> np.ndarray | None:
    """What brings each non-zero length near the longest, if they need it."""
    if lengths is None or not 0 < (longest := lengths.max()) < np.inf:
        return None
    if lengths.min() * TOLERATED_SPREAD >= longest:
        return None
    ratios = longest / np.where(lengths > 0, lengths, longest)
    ratios = np.minimum(ratios, WIDEST_WEIGHTS if term.dual_radius else WIDEST_SPREAD)
    return np.exp2(np.round(np.log2(ratios))) if ratios.max() > TOLERATED_SPREAD else None


def _even_sum(problem: Composite) -> Composite:
    f, g = problem.f, problem.g
    # Along a wide matrix's null space, a norm's own units are the right ones.
    if f.rescale is None or g.rescale is None or (f.is_wide and g.dual_radius):
        return problem
    gains = f.gains
    if gains is not None and f.is_quadratic:
        gains = np.hypot(gains, math.sqrt(g.convexity))
    if (d := _factors(gains, g)) is None:
        return problem

    def restore(point: Point) -> Point:
        x, z, y = point
        return problem.restore((d * x, d * z, y / d))

    return replace(problem, f=f.rescale(d), g=g.rescale(d), x0=problem.x0 / d, restore=restore)


def _even_columns(problem: Composite) -> Composite:
    f, K = problem.f, problem.K
    # A quadratic's subproblem is solved exactly, in any units.
    if f.rescale is None or f.is_quadratic or (d := _factors(K.lengths(axis=0), f)) is None:
        return problem

    def restore(point: Point) -> Point:
        x, z, y = point
        return problem.restore((d * x, z, y))

    return replace(problem, f=f.rescale(d), K=K.scaled(d), x0=problem.x0 / d, restore=restore)


def _even_rows(problem: Composite) -> Composite:
    g, K = problem.g, problem.K
    if g.rescale is None or (d := _factors(K.lengths(axis=1), g)) is None:
        return problem

    def restore(point: Point) -> Point:
        x, z, y = point
        return problem.restore((x, z / d, d * y))

    return replace(problem, g=g.rescale(1 / d), K=K.scaled(d[:, None]), restore=restore)


def equilibrated(problem: Composite) -> Composite:
    """The problem in even units, as far as its functions are sums over their entries."""
    # `solve` certifies its constraint in the user's units, so z must keep them.
    if problem.is_sum:
        return problem if problem.pair else _even_sum(problem)
    return _even_columns(problem if problem.pair else _even_rows(problem))
