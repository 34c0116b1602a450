"""Methods that linearise a term of F(x) = ½‖KWx − f‖² + g(x), on wavelet coefficients.

Algorithms 3 to 7 of Goldfarb, Ma and Scheinberg, "Fast Alternating Linearization Methods for
Minimizing the Sum of Two Convex Functions". Their μ is 1/rho, and their λ is −y.
"""

import math

import numpy as np

from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.duality import DualPoint
from pyfast._imaging.objectives import Objective
from pyfast._imaging.penalties import Block, WaveletNorm
from pyfast._imaging.splitting import EXACT, Splitting
from pyfast._options import Options
from pyfast.accelerators import Accelerator


class ForwardBackward(Splitting):
    """ISTA, and with Nesterov's momentum FISTA. The state is x."""

    offers_merit = True

    def __init__(self, objective: Objective, penalty: WaveletNorm, options: Options) -> None:
        super().__init__(objective, options, options.rho or objective.fit.lipschitz)
        self.fit, self.penalty, self.size = objective.fit, penalty, math.prod(penalty.shape)
        self._y = np.zeros(penalty.shape, self.dtype)  # Over rho: in ∂g(x)/rho after each step.

    def advance(self, origin: np.ndarray, out: np.ndarray) -> None:
        self._descend(origin.reshape(self._y.shape), out.reshape(self._y.shape))

    def _descend(self, z: np.ndarray, x: np.ndarray) -> None:
        """x = prox(z − ∇f(z)/rho)."""
        move = self.penalty.apply(self.fit.gradient(self.penalty.pull(z))[1])
        move *= -1 / self.rho
        self.penalty.update_coefficients(z, Block(z, move, x, self._y, 1.0), self.rho)

    def merit(self, state: np.ndarray) -> float:
        image, penalty = self.primal_point(state)
        return self.fit.misfit(image) + penalty

    def primal_point(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        x = state.reshape(self._y.shape)
        return self.penalty.pull(x), self.penalty.of_coefficients(x)

    def dual_point(self, state: np.ndarray, image: np.ndarray) -> DualPoint:
        return DualPoint(image, state.reshape(self._y.shape), self.rho * self._y)


class AlternatingLinearization(ForwardBackward):
    """ALM where g is smooth, and ALM-S where it is not. With Nesterov's momentum the first is FALM.

    Each step minimises f with g linearised, and then g with f linearised.
    """

    def __init__(self, objective: Objective, penalty: WaveletNorm, options: Options) -> None:
        super().__init__(objective, penalty, options)
        self._minimise = self.fit.minimiser(penalty.shift(self.fit.basis, self.rho), EXACT, None)

    def advance(self, origin: np.ndarray, out: np.ndarray) -> None:
        z, x = origin.reshape(self._y.shape), out.reshape(self._y.shape)
        if not self._alternate(z, x):
            self._descend(z, x)

    def _alternate(self, z: np.ndarray, x: np.ndarray) -> bool:
        """Take both half-steps from z, unless the first must be skipped."""
        penalty, rho = self.penalty, self.rho
        y = penalty.subgradient(z, rho * self._y) / rho
        half = penalty.apply(self._minimise(penalty.pull(z, y, rho)))
        if not penalty.huber:
            move = half - z
            model = penalty.of_coefficients(z) + rho * (dot(y, move) + dot(move, move) / 2)
            if penalty.of_coefficients(half) > model:
                return False
        # ∇f(half)/rho is z − y − half, so the prox is taken at 2·half − z + y.
        penalty.update_coefficients(half, Block(z, y, x, self._y, 2.0), rho)
        return True


class FastWithSkipping(AlternatingLinearization):
    """FALM-S. Its momentum depends on which steps skip, so it is its own accelerator."""

    def __init__(self, objective: Objective, penalty: WaveletNorm, options: Options) -> None:
        super().__init__(objective, penalty, options)
        self._previous = np.zeros_like(self._y)
        self._last_t, self._t, self._skipped = 0.0, 1.0, False

    def advance(self, origin: np.ndarray, out: np.ndarray) -> None:
        current, x = origin.reshape(self._y.shape), out.reshape(self._y.shape)
        change, t = current - self._previous, self._t
        skips = not self._alternate(current + (self._last_t - 1) / t * change, x)
        if skips:
            t = _grown(self._last_t, 4 if self._skipped else 8)
            self._descend(current + (self._last_t - 1) / t * change, x)
        self._last_t, self._t, self._skipped = t, _grown(t, 2 if skips else 4), skips
        self._previous[...] = current

    def driven_by(self, accelerator: Accelerator | None) -> None:
        return None


def _grown(t: float, factor: float) -> float:
    return (1 + math.sqrt(1 + factor * t * t)) / 2
