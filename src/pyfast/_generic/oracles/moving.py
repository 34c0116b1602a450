"""Built-in functions about another origin, and the lengths of theirs that no origin changes."""

import math
from typing import NamedTuple

import numpy as np

from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.derived import MappedOracle, SmoothedOracle
from pyfast._generic.oracles.quadratic import EquationOracle, LeastSquaresOracle, QuadraticOracle
from pyfast._generic.oracles.separable import (
    BallOracle,
    BoxOracle,
    ElasticOracle,
    GroupsOracle,
    KinkedOracle,
)
from pyfast._linalg.symmetric import norm


class Detail(NamedTuple):
    """A function's own lengths near a point, as shares of the level that the point stands on."""

    distance: float = 0.0  # From the point to the function's centre, kinks or bounds.
    width: float = math.inf  # Of its domain.


def _shares(lengths: np.ndarray, level: np.ndarray, where: np.ndarray | bool) -> np.ndarray:
    where = where & (level > 0)
    return np.minimum(np.abs(lengths[where]) / level[where], 1.0)


def _mean_share(lengths: np.ndarray, level: np.ndarray, where: np.ndarray | bool) -> float:
    shares = _shares(lengths, level, where)
    return float(shares.sum()) / max(len(shares), 1)


def _is_weighted(h: Oracle) -> np.ndarray:
    _, slope, curvature = h.entry_scales
    return np.full(h.size, slope + curvature > 0)


def detail(h: Oracle, point: np.ndarray, level: np.ndarray) -> Detail | None:
    """None if the function cannot be moved."""
    match h:
        case MappedOracle():
            return detail(h.inner, h.factor * point + h.shift, h.gain * level)
        case SmoothedOracle():
            inner = detail(h.inner, point, level)
            return inner and Detail(inner.distance)
        case ElasticOracle() | KinkedOracle() | GroupsOracle():
            return Detail(_mean_share(point, level, _is_weighted(h)))
        case BallOracle():
            size = norm(level) or math.inf
            width = 2 * h.radius / size or math.inf
            return Detail(max(norm(point), h.radius) / size, width)
        case BoxOracle():
            nearest = np.minimum(np.abs(point - h.lower), np.abs(h.upper - point))
            distance, sides = _mean_share(nearest, level, nearest < math.inf), h.upper - h.lower
            widths = np.sort(_shares(sides, level, (sides > 0) & (sides < math.inf)))
            if not len(widths):
                return Detail(distance)
            width = float(widths[(len(widths) - 1) // 2])
            return Detail(max(distance, width), width)
        case QuadraticOracle():
            reach = h.entry_scales.curvature * level
            return Detail(_mean_share(h.kernel.gradient_at(point), reach, True))
        case LeastSquaresOracle() | EquationOracle():
            image = h.operator.kernel.multiply(point)
            return Detail(norm(image - h.b) / (max(norm(image), norm(h.b)) or 1.0))
    return None


def constant_at(h: Oracle, origin: np.ndarray) -> float:
    """What `moved` leaves out of a function's values."""
    if isinstance(h, SmoothedOracle):
        return constant_at(h.inner, origin)
    return h.kernel.value_at(origin) if isinstance(h, QuadraticOracle) else 0.0


def moved(h: Oracle, origin: np.ndarray) -> Oracle:
    """x ↦ h(origin + x). The origin goes into the data, so that no step has to cancel it."""
    match h:
        case MappedOracle():
            return _centered(h.inner, h.factor, h.factor * origin + h.shift)
        case SmoothedOracle():
            return SmoothedOracle(moved(h.inner, origin), h.sigma)
        case BoxOracle():
            return BoxOracle(h.lower - origin, h.upper - origin)
        case QuadraticOracle():
            return QuadraticOracle(h.operator, h.kernel.gradient_at(origin), h.context)
        case LeastSquaresOracle():
            b = h.b - h.operator.kernel.multiply(origin)
            return LeastSquaresOracle(h.operator, b, h.context)
        case EquationOracle():
            return EquationOracle(h.operator, h.b - h.operator.kernel.multiply(origin))
    return _centered(h, 1.0, origin)


def _centered(h: Oracle, factor: float, shift: np.ndarray) -> Oracle:
    """h(factor·x + shift), for a norm or a ball about zero."""
    if isinstance(h, BallOracle):
        return MappedOracle(BallOracle(h.size, h.radius, norm(shift)), factor, shift)
    shift = np.where(_is_weighted(h), shift, 0.0)  # An entry with no weight has no centre.
    return MappedOracle(h, factor, shift) if factor != 1 or shift.any() else h
