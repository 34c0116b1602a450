"""A user's own function: checked calls into it, and its scales, found by probing."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pyfast._core.problems.generic import function as core
from pyfast._generic.linear_maps import check_returned, refuse_nan
from pyfast._generic.oracles.base import Duality, EntryScales, Oracle, Scales
from pyfast._linalg.symmetric import norm, probe_vector
from pyfast._validation import check_number

# A probe looks this many powers of ten each way from a unit step.
PROBE_DECADES = 18
# A call into Python costs about as much as reading this many entries.
CALL_COST = 1e4


def check_function(function: Any, name: str) -> None:
    """Raise unless the object has the methods of a function."""
    if isinstance(function, type):
        raise TypeError(f"{name} must be an instance: write {function.__name__}(...).")
    if not callable(function) or not (_method(function, "prox") or _method(function, "gradient")):
        raise TypeError(
            f"{name} must come from pyfast.functions, or have __call__(x) and prox(x, step), "
            f"plus gradient(x) if it is smooth; got {function!r:.80}."
        )


def _method(function: Any, name: str) -> Callable[..., Any] | None:
    method = getattr(function, name, None)
    return method if callable(method) else None


def _kernel(function: Any, shape: tuple[int, ...], name: str) -> core.Function:
    def value(x: np.ndarray) -> float:
        result = function(x.reshape(shape))
        if isinstance(result, bool | np.bool_):  # An indicator that says whether x is in its set.
            return 0.0 if result else math.inf
        if isinstance(result, float):
            return result
        return float(check_returned(np.squeeze(result)[()], (), f"{name}(x)")[0])

    # Each call has a copy of its own, so the check sees the argument as it was.
    def prox(x: np.ndarray, step: float) -> np.ndarray:
        result = check_returned(function.prox(x.reshape(shape).copy(), step), shape, f"{name}.prox")
        refuse_nan(result, x, f"{name}.prox")
        return result

    def gradient(x: np.ndarray) -> np.ndarray:
        result = check_returned(
            function.gradient(x.reshape(shape).copy()), shape, f"{name}.gradient"
        )
        # Outside its domain a function has no gradient, and the methods step back.
        if not np.isfinite(result).all() and math.isfinite(value(x.copy())):
            refuse_nan(result, x, f"{name}.gradient")
        return result

    return core.Callback(math.prod(shape), value, prox, gradient)


class ProbedOracle(Oracle):
    """A function whose scales are found by calling it."""

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        return probe(self, np.zeros(self.size))

    @cached_property
    def entry_scales(self) -> EntryScales:
        """The probes' norms, shared among the entries as their first move from zero is."""
        length, slope, curvature, off_origin = self.scales
        if not off_origin:
            return super().entry_scales
        zero = np.zeros(self.size)
        with np.errstate(all="ignore"):
            step = length / slope if length and slope else 1.0
            move = self.kernel.gradient_at(zero) if self.smooth else self.kernel.prox_at(zero, step)
        shares = np.abs(move) / (norm(move) or 1.0)
        return EntryScales(length * shares, slope * shares, curvature)

    def scales_near(self, point: np.ndarray) -> Scales:
        return self.scales if self.scales.slope else probe(self, point)._replace(off_origin=False)


class UserOracle(ProbedOracle):
    """An object with ``__call__`` and ``prox``, and perhaps ``gradient`` and its constants."""

    def __init__(self, function: Any, shape: tuple[int, ...], name: str) -> None:
        cost = math.prod(shape) + CALL_COST
        super().__init__(_kernel(function, shape, name), duality=Duality(trusted=False), cost=cost)
        self.has_prox = _method(function, "prox") is not None
        self.smooth = self.exact_gradient = _method(function, "gradient") is not None
        if (lipschitz := getattr(function, "lipschitz", None)) is not None:
            self.lipschitz = check_number(lipschitz, f"{name}.lipschitz", at_least=0)
        if self.has_prox and (modulus := getattr(function, "strong_convexity", None)) is not None:
            modulus = check_number(modulus, f"{name}.strong_convexity", at_least=0)
            self.convexity = self.kernel.convexity = modulus


def probe(h: Oracle, point: np.ndarray) -> Scales:
    """The scales that a function would have if its origin were at a point."""
    with np.errstate(all="ignore"):
        return (_probe_gradient if h.smooth else _probe_prox)(h.kernel, point)


def _probe_gradient(kernel: core.Function, point: np.ndarray) -> Scales:
    """Find how far downhill the gradient keeps its size."""
    if not math.isfinite(kernel.value_at(point)):
        return Scales()
    gradient = kernel.gradient_at(point)
    slope = norm(gradient)
    direction = -gradient / slope if slope else probe_vector(len(point))
    distance, change = 1.0, 0.0
    for _ in range(PROBE_DECADES):
        change = norm(kernel.gradient_at(point + distance * direction) - gradient)
        if not slope:
            return Scales(curvature=change if math.isfinite(change) else 0.0)
        if 0.01 <= change / slope <= 0.5:
            return Scales(distance * slope / change, slope, change / distance, True)
        # Aim at a change of a tenth, but distrust a gradient that has levelled off or not moved.
        distance *= (
            min(0.1 * slope / change, 1e3)
            if 0 < change < math.inf
            else 1e3
            if change == 0
            else 1e-3
        )
    return Scales(slope=slope, off_origin=True)


def _probe_prox(kernel: core.Function, point: np.ndarray) -> Scales:
    """Find the step at which the prox's move turns from growing as step·slope to a fixed length."""

    def move(step: float) -> float:
        return norm(kernel.prox_at(point, step) - point)

    step, near, far = 1.0, move(1.0), move(10.0)
    if far == 0:
        return Scales()
    if near == far == move(10.0**-PROBE_DECADES):
        return Scales(length=near, off_origin=True)  # The distance to a set.
    rising = far > 3 * near
    for _ in range(PROBE_DECADES):
        if (far > 3 * near) != rising:
            return Scales(far, near / step, near / step / far, True)
        step *= 10 if rising else 0.1
        near, far = (far, move(10 * step)) if rising else (move(step), near)
    return (
        Scales(slope=near / step, off_origin=True)
        if rising
        else Scales(length=near, off_origin=True)
    )
