"""What a splitting minimises, and how a point is judged."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.bases import Basis
from pyfast._imaging.duality import Duality, DualPoint
from pyfast._imaging.fits import DiagonalFit, Fit
from pyfast._imaging.penalties import Penalty

# The gap is relative to the objective, or to this fraction of ½‖f‖² if that is larger. Below it
# the objective is mostly rounding error. By the bytes in a number.
FLOOR = {4: 1e-8, 8: 1e-16}
# The range of rho, over the curvature of the data term, in which a linear solve keeps some digits.
LEAST_RHO, LARGEST_RHO = 1e-10, 1e8


@dataclass(frozen=True)
class Pixels:
    """A term that acts on each pixel alone: a box, and ½(u − target)² where observed."""

    lower: float
    upper: float
    target: np.ndarray | None = None
    observed: np.ndarray | None = None


class Objective:
    """fit + penalty, within the box of `pixels`."""

    # A bound costs several steps, so it is sought only when it may close the gap.
    costly_bound = True

    def __init__(self, fit: Fit, penalty: Penalty, pixels: Pixels | None = None) -> None:
        self.fit, self.penalty, self.pixels = fit, penalty, pixels
        self.floor = FLOOR[fit.dtype.itemsize] * fit.energy
        self.curvature = float(fit.power.max())
        # Plain least squares has no dual point short of its exact solution.
        self.has_gap = penalty.weight > 0 or penalty.smoothing > 0
        self._duality = Duality(fit, penalty)

    def guess(self) -> np.ndarray:
        """A rough image, in the right units."""
        return self.fit.back_projection() / self.curvature

    def feasible(self, u: np.ndarray) -> np.ndarray:
        return u if self.pixels is None else np.clip(u, self.pixels.lower, self.pixels.upper)

    def misfit(self, u: np.ndarray) -> float:
        return self.fit.misfit(u) + self.fit.constant

    def usable_rho(self, rho: float) -> float:
        return min(max(rho, LEAST_RHO * self.curvature), LARGEST_RHO * self.curvature)

    def bounds(self, point: DualPoint, rho: float) -> Iterator[float]:
        # A bound is only as valid as its solve, whatever step the user has fixed.
        return self._duality.bounds(point, self.usable_rho(rho))

    def stationarity(self, u: np.ndarray) -> float:
        """The norm of the projected gradient over ‖K‖·‖f‖, for where there is no gap."""
        move = self.fit.gradient(u)[1] / self.curvature
        if self.pixels is not None:
            move = u - self.feasible(u - move)
        size = max(2 * self.fit.energy, self.curvature * dot(u, u) * FLOOR[u.itemsize])
        return math.sqrt(self.curvature * dot(move, move) / size) if size else 0.0


class Denoising(Objective):
    """K = I, or a mask. The dual is then in closed form."""

    costly_bound = False

    def __init__(
        self, basis: Basis, image: np.ndarray, observed: np.ndarray | None, penalty: Penalty
    ) -> None:
        known = image if observed is None else image[observed]
        # Clipping to the range of the data lowers both terms, so the solution lies within it. That
        # box changes nothing, and keeps the dual finite where a pixel has no data.
        self._range = float(known.min()), float(known.max())
        self._centre = min(max(float(known.mean()), self._range[0]), self._range[1])
        self._observed, self._image, spectrum = observed, image, basis.forward(image)
        if observed is None:
            super().__init__(DiagonalFit(basis, image.shape, np.ones(()), spectrum), penalty)
        else:
            nothing = DiagonalFit(basis, image.shape, np.zeros(()), spectrum)
            super().__init__(nothing, penalty, Pixels(-math.inf, math.inf, image, observed))
        self.curvature, self.has_gap = 1.0, True

    def guess(self) -> np.ndarray:
        if self._observed is None:
            return self._image
        return np.where(self._observed, self._image, self._centre)

    def feasible(self, u: np.ndarray) -> np.ndarray:
        return u

    def misfit(self, u: np.ndarray) -> float:
        residual = u - self._image
        if self._observed is not None:
            residual *= self._observed
        return dot(residual, residual) / 2

    def bounds(self, point: DualPoint, rho: float) -> Iterator[float]:
        outflow, bound = self.penalty.pull(point.y, scale=-1), 0.0
        if self._observed is not None:
            lower, upper = (limit - self._centre for limit in self._range)
            loose = outflow[~self._observed]
            bound -= float(np.maximum(lower * loose, upper * loose).sum(dtype=np.float64))
            outflow *= self._observed
        yield bound - dot(outflow, outflow) / 2 - dot(outflow, self._image - self._centre)
