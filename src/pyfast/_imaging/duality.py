"""Lower bounds on min ½‖Ku − f‖² + g(Au), with u perhaps in a box.

A dual point is a residual r = Ka − f, a multiplier y and a force b from the box. It is feasible if

    Kᵀr + Aᵀy + b = 0    and    y lies in the ball of radius `weight`.

A splitting's iterates meet the second condition and miss the first by a little. Restoring the
first pushes a few entries of y out of the ball, and scaling the whole point by the worst of them
wastes far more than they are worth. So we alternate a few times between the first condition and a
reflection into the ball, and only then scale. The bound is typically ten to thirty times tighter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.fits import Fit, reciprocal
from pyfast._imaging.penalties import Penalty

# A correction weighs a change of y against one of r as a step of ADMM would with this fraction of
# rho. Small, so that r takes whatever it can: it has no constraint to break.
DAMPING = 0.02
# Conjugate gradients would be slow there. They cut the residual by this factor.
ITERATIVE_DAMPING, REDUCTION = 3.0, 0.1
MOST_ROUNDS = 12


@dataclass
class DualPoint:
    """What a splitting knows: y ∈ ∂g(v), and `force` is normal to the box at `pixels`."""

    anchor: np.ndarray
    v: np.ndarray
    y: np.ndarray
    force: np.ndarray | None = None
    pixels: np.ndarray | None = None


class Duality:
    def __init__(self, fit: Fit, penalty: Penalty) -> None:
        self.fit, self.penalty = fit, penalty

    def bounds(self, point: DualPoint, rho: float) -> Iterator[float]:
        """Valid bounds, each the cost of about one step and usually better than the last."""
        fit, penalty = self.fit, self.penalty
        force, support = np.zeros((), fit.dtype), 0.0
        if point.force is not None and point.pixels is not None:
            force = self._balanced(point.force)
            support = dot(force, point.pixels)

        y, curvature = point.y, 0.0
        if penalty.smoothing:
            # The conjugate of g is finite, so y may stay outside the ball, at a price.
            misfit, slope, _, _, excess = next(self._repairs(point.anchor, y.copy(), force, rho))
            yield fit.constant + misfit - slope - support - excess / (2 * penalty.smoothing)
            if not penalty.weight:
                return
            # The price is steep if smoothing is slight. Then hold its share of y fixed instead.
            y = y - penalty.smoothing * point.v
            force = force + penalty.pull(point.v, scale=penalty.smoothing)
            curvature = penalty.smoothing * dot(point.v, point.v)

        for misfit, slope, energy, peak, _ in self._repairs(point.anchor, y.copy(), force, rho):
            # The dual objective at s times the point is linear·s − quadratic·s²/2.
            linear = 2 * misfit - slope - support
            quadratic = 2 * misfit + curvature + penalty.huber * energy
            s = max(linear, 0) / quadratic if quadratic else 0.0
            s = min(s, penalty.weight / peak) if peak else s
            yield fit.constant + linear * s - quadratic * s * s / 2

    def _repairs(
        self, anchor: np.ndarray, y: np.ndarray, force: np.ndarray, rho: float
    ) -> Iterator[tuple[float, float, float, float, float]]:
        """Points that meet the equation: ½‖r‖², ⟨Kᵀr, a⟩, ‖y‖², and what `correct` says of y."""
        fit, penalty = self.fit, self.penalty
        sigma = (DAMPING if fit.exact else ITERATIVE_DAMPING) * rho
        solve = fit.solver(penalty.shift(fit.basis, sigma), REDUCTION)
        a, mirrored = anchor.copy(), np.empty_like(y)
        misfit, gradient = fit.gradient(a)

        def imbalance() -> np.ndarray:
            total = penalty.pull(y)
            total += gradient
            if force.ndim:
                total += force
            return total

        for _ in range(MOST_ROUNDS):
            z = solve(imbalance())
            a -= z
            if fit.exact:
                peak, excess = penalty.correct(z, -sigma, y, mirrored)
                earlier, gradient = gradient, penalty.pull(y, scale=-1)
                if force.ndim:
                    gradient -= force
                misfit -= (dot(earlier, z) + dot(gradient, z)) / 2
            else:
                # The solve was rough, so y takes exactly what r has left.
                misfit, gradient = fit.gradient(a)
                if penalty.blind_to_means and fit.power.flat[0]:
                    misfit += self._fit_means(a, gradient, force)
                z = fit.basis.filter(imbalance(), self._pseudo_inverse)
                peak, excess = penalty.correct(z, -1, y, mirrored)
            yield misfit, dot(gradient, a), dot(y, y) if penalty.huber else 0.0, peak, excess
            y, mirrored = mirrored, y

    @cached_property
    def _pseudo_inverse(self) -> np.ndarray:
        return reciprocal(self.penalty.shift(self.fit.basis, 1).symbol, 0, self.fit.dtype)

    def _fit_means(self, a: np.ndarray, gradient: np.ndarray, force: np.ndarray) -> float:
        """Aᵀy has no mean, so shift each channel of `a` until Kᵀr + b has none.

        Updates the gradient, and returns the change in the misfit.
        """
        change = 0.0
        for channel, (response, curvature) in enumerate(self._flat_responses):
            slope = float(gradient[channel].sum(dtype=np.float64))
            push = float(force[channel].sum(dtype=np.float64)) if force.ndim else 0.0
            shift = -(slope + push) / curvature
            a[channel] += shift
            gradient += shift * response
            change += shift * slope + shift * shift * curvature / 2
        return change

    @cached_property
    def _flat_responses(self) -> list[tuple[np.ndarray, float]]:
        """KᵀK1 and ‖K1‖² for the flat image of each channel."""
        fit, responses = self.fit, []
        for channel in range(fit.shape[0]):
            flat = np.zeros(fit.shape, fit.dtype)
            flat[channel] = 1
            response = fit.normal(flat)
            responses.append((response, dot(response, flat)))
        return responses

    def _balanced(self, force: np.ndarray) -> np.ndarray:
        """If K is as blind to a mean as ∇ is, nothing can answer a net force: scale it away."""
        if self.fit.power.flat[0]:
            return force
        axes = tuple(range(1, force.ndim))
        parts = np.maximum(force, 0), np.minimum(force, 0)
        totals = [abs(part.sum(axes, keepdims=True)) for part in parts]
        up, down = (np.minimum(*totals) / np.where(total, total, 1) for total in totals)
        return up * parts[0] + down * parts[1]
