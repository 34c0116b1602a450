"""Functions about another origin, and the lengths of theirs that no origin changes."""

import math
from typing import NamedTuple

import numpy as np

from pyfast._core.problems.generic import function as core
from pyfast._generic.oracles.base import Duality, Oracle
from pyfast._generic.oracles.derived import MappedOracle, SmoothedOracle
from pyfast._generic.oracles.quadratic import EquationOracle, LeastSquaresOracle, QuadraticOracle
from pyfast._generic.oracles.separable import BallOracle, BoxOracle, ElasticOracle, GroupsOracle
from pyfast._generic.oracles.user import ProbedOracle, probe
from pyfast._linalg.symmetric import norm

# A bound or kink within the first share of its level is active. One that is the second multiple of
# the others' lower quartile away is loose.
ACTIVE, LOOSE = 1e-13, 100.0
# A prox whose step is this share of the natural one does little more than project on the domain.
SHORT_STEP = 1e-12
# The rounding of data on a high level, as a share of it. After a move it would look like detail,
# which could part two sets that touch, or tilt a flat direction.
DATA_ROUNDING = 2 * float(np.finfo(np.float64).eps)


class Detail(NamedTuple):
    """A function's own lengths near a point, as shares of the level that the point stands on."""

    distance: float = 0.0  # From the point to the function's centre, kinks or bounds.
    width: float = math.inf  # Of its domain.


class ShiftedOracle(ProbedOracle):
    """h(origin + x), where h has no data to take up the origin, and so works on the old level."""

    def __init__(self, h: Oracle, origin: np.ndarray) -> None:
        kernel = core.Mapped(h.kernel, 1.0, origin)
        super().__init__(kernel, duality=Duality(trusted=False), cost=h.cost)
        self.has_prox, self.smooth, self.exact_gradient = h.has_prox, h.smooth, h.exact_gradient
        self.lipschitz, self.convexity = h.lipschitz, h.convexity


def _shares(lengths: np.ndarray, level: np.ndarray, where: np.ndarray | bool) -> np.ndarray:
    where = where & (level > 0)
    return np.minimum(np.abs(lengths[where]) / level[where], 1.0)


def mean_share(lengths: np.ndarray, level: np.ndarray) -> float:
    """The mean of some lengths over their levels."""
    return _mean(_shares(lengths, level, True))


def _mean(shares: np.ndarray) -> float:
    return float(shares.sum()) / max(len(shares), 1)


def _usual(room: np.ndarray) -> float:
    """The mean distance to some bounds or kinks, where the loose ones do not speak for the rest."""
    inactive = np.sort(room[room > ACTIVE])
    most = LOOSE * inactive[len(inactive) // 4] if len(inactive) else 1.0
    return _mean(np.minimum(room, most))


def _bounded(distance: float, sides: np.ndarray, level: np.ndarray, where: np.ndarray) -> Detail:
    """The detail of a domain whose marked entries lie between two bounds."""
    widths = np.sort(_shares(sides, level, where & (sides > 0)))
    if not len(widths):
        return Detail(distance)
    width = float(widths[(len(widths) - 1) // 2])
    return Detail(max(distance, width), width)


def _is_weighted(h: Oracle) -> np.ndarray:
    _, slope, curvature = h.entry_scales
    return np.full(h.size, slope + curvature > 0)


def detail(h: Oracle, point: np.ndarray, level: np.ndarray) -> Detail:
    """A function's detail near a point, whose entries stand on these levels."""
    match h:
        case MappedOracle():
            return detail(h.inner, h.factor * point + h.shift, h.gain * level)
        case SmoothedOracle():
            return Detail(detail(h.inner, point, level).distance)
        case ElasticOracle() | GroupsOracle():
            shares = _shares(point, level, _is_weighted(h))
            return Detail(_mean(shares) if h.smooth else _usual(shares))
        case BallOracle():
            size = norm(level) or math.inf
            width = 2 * h.radius / size or math.inf
            return Detail(max(norm(point), h.radius) / size, width)
        case BoxOracle():
            nearest = np.minimum(np.abs(point - h.lower), np.abs(h.upper - point))
            room, sides = _shares(nearest, level, nearest < math.inf), h.upper - h.lower
            return _bounded(_usual(room), sides, level, sides < math.inf)
        case QuadraticOracle():
            reach = h.entry_scales.curvature * level
            return Detail(mean_share(h.kernel.gradient_at(point), reach))
        case LeastSquaresOracle() | EquationOracle():
            image = h.operator.kernel.multiply(point)
            size = max(norm(image), norm(h.b), norm(h.operator.kernel.multiply(level)))
            return Detail(norm(image - h.b) / (size or 1.0))
    size, scales = norm(level) or math.inf, probe(h, point)
    distance = min(scales.length / size, 1.0)
    if h.smooth or h.duality.finite:
        return Detail(distance)
    # However short its step, a prox brings the two sides of the point into the domain.
    step = SHORT_STEP * (scales.length / scales.slope if scales.length and scales.slope else 1.0)
    sides = np.abs(h.kernel.prox_at(point + level, step) - h.kernel.prox_at(point - level, step))
    return _bounded(distance, sides, level, sides < level / 2)


def constant_at(h: Oracle, origin: np.ndarray) -> float:
    """What `moved` leaves out of a function's values."""
    if isinstance(h, SmoothedOracle):
        return constant_at(h.inner, origin)
    return h.kernel.value_at(origin) if isinstance(h, QuadraticOracle) else 0.0


def moved(h: Oracle, origin: np.ndarray, level: np.ndarray) -> Oracle:
    """x ↦ h(origin + x). Where the origin can go into the data, no step has to cancel it."""
    match h:
        case MappedOracle():
            return _centered(h.inner, h.factor, h.factor * origin + h.shift)
        case SmoothedOracle():
            return SmoothedOracle(moved(h.inner, origin, level), h.sigma)
        case BoxOracle():
            slack = DATA_ROUNDING * level * ((h.lower < h.upper) & (origin != 0))
            return BoxOracle(h.lower - origin - slack, h.upper - origin + slack)
        case QuadraticOracle():
            slack = DATA_ROUNDING * h.operator.spread(level)
            return QuadraticOracle(h.operator, h.kernel.gradient_at(origin), h.context, slack)
        case LeastSquaresOracle():
            b = h.b - h.operator.kernel.multiply(origin)
            return LeastSquaresOracle(h.operator, b, h.context)
        case EquationOracle():
            return EquationOracle(h.operator, h.b - h.operator.kernel.multiply(origin))
        case ElasticOracle() | GroupsOracle() | BallOracle():
            return _centered(h, 1.0, origin)
    return ShiftedOracle(h, origin)


def _centered(h: Oracle, factor: float, shift: np.ndarray) -> Oracle:
    """h(factor·x + shift), for a norm or a ball about zero."""
    if isinstance(h, BallOracle):
        return MappedOracle(BallOracle(h.size, h.radius, norm(shift)), factor, shift)
    shift = np.where(_is_weighted(h), shift, 0.0)  # An entry with no weight has no centre.
    return MappedOracle(h, factor, shift) if factor != 1 or shift.any() else h
