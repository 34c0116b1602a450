"""The sizes that the data gives to each entry, and to the objective.

A relative error needs them where the terms that it is relative to vanish. Each comes from the data
that its own entry meets, so it changes with that entry's units and with nothing else.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyfast._core.linalg.operators import Transposed
from pyfast._core.problems.generic.methods import Condition
from pyfast._generic.composite import Composite
from pyfast._generic.linear_maps import LinearMap
from pyfast._generic.oracles.derived import ImageOracle
from pyfast._generic.oracles.quadratic import LeastSquaresOracle

# A sum of many sizes counts as no more than this many times their count times their median, so
# that one huge entry does not pass for the size of the rest.
OUTLIER = 10.0
MEDIAN_SAMPLE = 32
# The objective's floor, as a share of the data's energy. Where the function is smooth, an error in
# x enters the objective squared, and so does this share.
VALUE_SHARE = 1e-7
# Rounding lets a residual be told down to this share of its terms.
ATTAINABLE = 1e-14
SMOOTH_ROUNDING = 100 * ATTAINABLE  # A smooth objective's share is the first times this.
# Sizes that fall to the first share of the largest, by no jump greater than the second factor, are
# a decaying tail and not a choice of units. They then count as at least the last share.
TAIL_DEPTH, TAIL_JUMP, TAIL_FLOOR = 1e-22, 1e3, 1e-2


class Units(NamedTuple):
    """The sizes of z = Kx and of y that the data suggest, and a step that suits them."""

    length: float
    slope: float
    rho: float


class Floors(NamedTuple):
    z: np.ndarray  # Of Kx and z.
    y: Any
    p: np.ndarray  # Of f's subgradient and Kᵀy.


def has_tail(sizes: Any) -> bool:
    """Whether some sizes fade away, as exponential weights or a kernel's rows do."""
    if not isinstance(sizes, np.ndarray) or sizes.min() >= (deep := TAIL_DEPTH * sizes.max()):
        return False
    rising = np.sort(sizes)
    rising = rising[np.searchsorted(rising, deep) - 1 :]
    return bool((rising[1:] <= TAIL_JUMP * rising[:-1]).all())


def _without_tail(sizes: Any) -> Any:
    return np.maximum(sizes, TAIL_FLOOR * sizes.max()) if has_tail(sizes) else sizes


def _or_else(sizes: Any, others: Callable[[], Any]) -> Any:
    """Some sizes, with others in the place of their zeros."""
    if not isinstance(sizes, np.ndarray) or not sizes.ndim:
        return sizes or others()
    return sizes if sizes.all() else np.where(sizes, sizes, others())


def _positive(sizes: np.ndarray, norm: float) -> np.ndarray:
    """An entry that no data reaches is given the least size of the rest, or a share of a norm."""
    return _or_else(
        sizes, lambda: sizes[sizes > 0].min() if sizes.any() else norm / math.sqrt(len(sizes))
    )


def find_floors(problem: Composite, units: Units) -> Floors:
    """Carry each function's scales through K. The norms of z and y stand in for any missing."""
    f, g, K = problem.f.entry_scales, problem.g.entry_scales, problem.K
    x = _or_else(f.length, lambda: K.least_cause(g.length))
    z = np.full(K.rows, _or_else(g.length, lambda: K.spread(x)))
    if problem.move is not None:  # It may have left an entry's data with nothing but rounding.
        x, z = np.maximum(x, np.abs(problem.x0)), np.maximum(z, K.spread(np.abs(problem.x0)))
    p = np.maximum(f.slope, f.curvature * x)
    y = _or_else(np.maximum(g.slope, g.curvature * z), lambda: K.least_cause(p, transposed=True))
    p = _positive(p + K.spread(y, True), K.gain * units.slope)
    return Floors(*map(_without_tail, (_positive(z, units.length), y, p)))


def _condition(floors: np.ndarray, M: LinearMap, *, transposed: bool) -> Condition:
    magnitudes = None if M.is_hidden else M.magnitudes
    return Condition(floors, magnitudes and (Transposed(magnitudes) if transposed else magnitudes))


def make_conditions(
    problem: Composite, units: Units, has_gap: bool
) -> tuple[Condition, Condition | None, Condition | None]:
    """The primal, dual and hidden conditions. A gap takes the place of the last two."""
    g, K, floors = problem.g, problem.K, find_floors(problem, units)
    dual = None if has_gap else _condition(floors.p, K, transposed=True)
    hidden = None
    if isinstance(g, ImageOracle) and g.inner.exact_gradient:
        B, inner = g.operator, g.inner.entry_scales
        slopes = np.maximum(inner.slope, inner.curvature * B.least_cause(floors.z))
        slopes = _positive(slopes + B.spread(floors.y, True), B.gain * units.slope)
        hidden = _condition(slopes, B, transposed=True)
    return _condition(floors.z, K, transposed=False), dual, hidden


def _limits_of(energies: Any, size: int, share: float, rounding: float) -> tuple[float, float]:
    """A floor from a share of the sum of some energies, and the most that the usual ones add up to.

    The floor leaves outliers aside, but is at least the rounding error of the whole sum.
    """
    if not isinstance(energies, np.ndarray):
        return max(share, rounding) * energies * size, OUTLIER * energies * size
    total = float(energies.sum())
    if not total > 0:
        return 0.0, 0.0
    sample = sorted(_without_tail(energies)[:: 1 + size // MEDIAN_SAMPLE].tolist())
    positive = sample[sample.count(0.0) :] or [total]
    usual, ceiling = (OUTLIER * size * part[(len(part) - 1) // 2] for part in (positive, sample))
    return max(share * min(total, usual), rounding * total), ceiling


def value_limits(problem: Composite, units: Units, attainable: float) -> tuple[float, float]:
    """The objective's floor, and the ceiling above which it is due to a few huge terms.

    They come from what f and g gain between zero and their own minimisers or, failing that, from
    the lengths of one function and the slopes of the other.
    """
    smooth = VALUE_SHARE**2, SMOOTH_ROUNDING * attainable
    kinked = VALUE_SHARE, attainable
    parts = []
    for h in (problem.f, problem.g):
        h = h.inner if isinstance(h, ImageOracle) else h
        if not h.scales.off_origin:
            continue
        if isinstance(h, LeastSquaresOracle):
            parts.append(_limits_of(h.b * h.b, len(h.b), *smooth))
            continue
        length, slope, curvature = h.entry_scales
        bend = curvature * length
        parts.append(_limits_of(bend * length, h.size, *smooth))
        if not h.exact_gradient:
            parts.append(_limits_of(np.abs(slope - bend) * length, h.size, *kinked))
    floor = sum(part[0] for part in parts)
    if ceiling := min((part[1] for part in parts if part[1]), default=0.0):
        return floor, ceiling

    energy = units.length * units.slope
    if not (problem.f.scales.off_origin or problem.g.scales.off_origin):  # Zero is a solution.
        return max(smooth) * energy, math.inf
    floors, most = find_floors(problem, units), max(kinked) * energy
    energies = floors.z * floors.y
    energies = energies[energies > 0]
    joint, ceiling = _limits_of(energies, len(energies), *kinked)
    return floor or min(joint, most) or most, ceiling or math.inf
