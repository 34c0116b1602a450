"""Changes of units, entry by entry, that even out an operator's columns or rows.

One step size cannot suit columns whose lengths differ by orders of magnitude, and a residual's norm
does not see the short ones. The factors are powers of two, so zeros and bounds come back exactly.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyfast._generic.composite import Composite, Constrained, Point
from pyfast._generic.floors import has_tail
from pyfast._generic.oracles.base import Oracle

# Lengths that differ by less than this are left alone, which saves a copy of the operator.
TOLERATED_SPREAD = 16.0
# A norm's weights are spread no wider than the first, or rounding in the large ones would swamp
# the small. The second keeps squares finite.
WIDEST_WEIGHTS, WIDEST_SPREAD = 1e6, 1e50


def _factors(squares: Any, oracle: Oracle | None) -> np.ndarray | None:
    """What brings each non-zero length, given its square, near the longest, if they need it."""
    if not (isinstance(squares, np.ndarray) and 0 < (longest := squares.max()) < np.inf):
        return None
    if squares.min() * TOLERATED_SPREAD**2 >= longest or has_tail(np.sqrt(squares)):
        return None
    ratios = np.sqrt(longest) / np.sqrt(np.where(squares > 0, squares, longest))
    ratios = np.minimum(
        ratios, WIDEST_WEIGHTS if oracle and oracle.duality.dual_radius else WIDEST_SPREAD
    )
    return np.exp2(np.round(np.log2(ratios))) if ratios.max() > TOLERATED_SPREAD else None


def _in_units(problem: Composite, of_x: Any, of_z: Any, **parts: Any) -> Composite:
    """The problem with these parts, whose x and z are the given one's over some factors."""

    def restore(point: Point) -> Point:
        return problem.restore(Point(of_x * point.x, of_z * point.z, point.y / of_z))

    z0 = None if problem.z0 is None else problem.z0 / of_z
    return replace(problem, x0=problem.x0 / of_x, z0=z0, restore=restore, **parts)


def _even_sum(problem: Composite) -> Composite:
    f, g = problem.f, problem.g
    # Along a wide matrix's null space, a norm's own units are the right ones.
    if f.is_wide and g.duality.dual_radius:
        return problem
    curvature = f.curvatures + g.curvatures
    d = None if has_tail(curvature) else _factors(curvature, g)
    if d is None or (new_g := g.rescaled(d)) is None or (new_f := f.rescaled(d)) is None:
        return problem
    return _in_units(problem, d, d, f=new_f, g=new_g)


def _even_columns(problem: Composite, squares: Any) -> Composite:
    f, K = problem.f, problem.K
    d = _factors(squares, f)
    if d is None or (new_f := f.rescaled(d)) is None:
        return problem
    return _in_units(problem, d, 1.0, f=new_f, K=K.scaled(d))


def _even_rows(problem: Composite) -> Composite:
    g, K = problem.g, problem.K
    d = _factors(K.squared_lengths(axis=1), g)
    if d is None or (new_g := g.rescaled(1 / d)) is None:
        return problem
    return _in_units(problem, 1.0, 1 / d, g=new_g, K=K.scaled(d[:, None]))


def equilibrated(problem: Composite) -> Composite:
    """The problem in even units, as far as its functions are sums over their entries."""
    if problem.is_sum:
        return _even_sum(problem)
    if not problem.K.is_explicit:
        return problem
    if problem.f.quadratic is None:
        problem = _even_rows(problem)
        return _even_columns(problem, problem.K.squared_lengths(axis=0))
    # A quadratic's subproblem is solved exactly in any units, but they set the rows' lengths.
    curvature = problem.f.curvatures
    if not np.all(curvature) or has_tail(curvature):
        curvature = problem.K.squared_lengths(axis=0)
    return _even_rows(_even_columns(problem, curvature))


def with_even_rows(problem: Constrained) -> Constrained:
    """The constraint with its rows in even units, if both of its operators are matrices."""
    first, second = problem.first, problem.second
    A, B = first.operator, second.operator
    if not (A.is_explicit and B.is_explicit):
        return problem
    if (d := _factors(A.squared_lengths(axis=1) + B.squared_lengths(axis=1), None)) is None:
        return problem
    first, second = (
        replace(side, operator=side.operator.scaled(d[:, None])) for side in (first, second)
    )
    return replace(problem, first=first, second=second, b=d * problem.b, row_factors=d)
