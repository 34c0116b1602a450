"""Split Bregman: ADMM on ½‖Ku − f‖² + g(v) subject to Au − v = 0.

Section 7.3 of Goldstein, O'Donoghue, Setzer and Baraniuk, "Fast Alternating Direction Optimization
Methods". With wavelets for A it is SALSA, and with a relaxation of 2 the symmetric SADAL.
"""

import math
from dataclasses import replace

import numpy as np

from pyfast._core.problems.imaging import passes
from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.duality import DualPoint
from pyfast._imaging.fits import reciprocal
from pyfast._imaging.objectives import Objective
from pyfast._imaging.penalties import Block
from pyfast._imaging.splitting import Splitting
from pyfast._options import Options

RELAXATION = 1.8
# rho follows this multiple of ‖y‖/‖Au‖, once it is off by more than the dead band.
BALANCE, DEAD_BAND = 1.2, 1.5
# Before the first step, ‖y‖/‖Au‖ is about this multiple of the weight over the image's deviation.
FIRST_BALANCE = 3.0
# The range of rho, over the curvature of the data term.
LEAST_RHO, LARGEST_RHO = 1e-10, 1e8


def first_rho(objective: Objective) -> float:
    penalty, guess = objective.penalty, objective.guess()
    deviation = float(guess.std(dtype=np.float64)) or float(abs(guess).max()) or math.inf
    rho = FIRST_BALANCE * penalty.weight / deviation + penalty.smoothing
    return _within_range(rho, objective)


def _within_range(rho: float, objective: Objective) -> float:
    return min(max(rho, LEAST_RHO * objective.curvature), LARGEST_RHO * objective.curvature)


class SplitBregman(Splitting):
    """The state is (v, z, c·u, y/rho, b/rho).

    z, with its multiplier b, is there if a term on each pixel needs the further constraint u = z.
    u is there if the step is linearised: where KᵀK is not diagonal, a tuned run adds the proximal
    term that replaces it by its diagonal bound. c gives u its weight in the state's norm.
    """

    def __init__(
        self,
        objective: Objective,
        options: Options,
        warm_start: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        super().__init__(objective, options, options.rho or first_rho(objective))
        self.fit, self.penalty, self.pixels = objective.fit, objective.penalty, objective.pixels
        self.relaxation = options.relaxation_or(RELAXATION)
        self.linearised = options.tuned and not self.fit.exact
        self._warm_start, self.certifies_start = warm_start, warm_start is not None

        field, image = math.prod(self.penalty.shape), math.prod(self.fit.shape)
        z = 0 if self.pixels is None else image
        self._ends = np.cumsum([field, z, image * self.linearised, field, z]).tolist()
        self.split, self.size = self._ends[2], self._ends[4]
        self._factorise()

    def _blocks(self, state: np.ndarray) -> list[np.ndarray]:
        field, image = self.penalty.shape, self.fit.shape
        spans = zip([0, *self._ends], self._ends, (field, image, image, field, image), strict=False)
        return [state[a:b].reshape(shape if b > a else 0) for a, b, shape in spans]

    def _factorise(self) -> None:
        symbol = self.rho * (self.penalty.symbol(self.fit.basis) + (self.pixels is not None))
        if self.linearised:
            self._inverse = reciprocal(self.fit.power + symbol, self.dtype)
            self._c = math.sqrt(self.fit.power.mean() / self.rho)
        else:
            self._minimise = self.fit.minimiser(symbol)

    def start(self, state: np.ndarray) -> None:
        state[:] = 0
        v, z, cu, y, _ = self._blocks(state)
        if self._warm_start is not None:
            (self._u, multiplier), self._warm_start = self._warm_start, None
            v[...], y[...] = self.penalty.apply(self._u), multiplier / self.rho
        if self.options.tuned and z.size:
            z[...] = self.objective.feasible(self.objective.guess())
        if self.linearised:
            cu[...] = self._c * self.objective.guess()

    def advance(self, origin: np.ndarray, out: np.ndarray) -> None:
        v, z, cu, y, b = self._blocks(origin)
        new_v, new_z, new_cu, new_y, new_b = self._blocks(out)
        rho, pixels = self.rho, self.pixels

        right = self.penalty.pull(v, y, rho)
        if pixels is not None:
            right += rho * (z - b)
        if self.linearised:
            u = cu / self._c
            right -= self.fit.gradient(u)[1]
            right -= self.penalty.pull(self.penalty.apply(u), scale=rho)
            if pixels is not None:
                right -= rho * u
            u += self.fit.basis.filter(right, self._inverse)
            np.multiply(u, self._c, out=new_cu)
        else:
            u = self._minimise(right)

        self.penalty.update(u, Block(v, y, new_v, new_y, self.relaxation), rho)
        if pixels is not None:
            passes.update_pixels(
                u,
                (z, b, new_z, new_b, self.relaxation),
                pixels.target,
                pixels.observed,
                1 / (1 + rho),
                pixels.lower,
                pixels.upper,
            )
        self._u = u

    def primal_point(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        u = self._u
        if self.options.tuned and self.penalty.blind_to_means and not self._blocks(state)[0].any():
            # No slope is left. Under a huge weight, those of rounding would hold the gap open.
            means = u.mean(tuple(range(1, u.ndim)), np.float64, keepdims=True)
            u = np.broadcast_to(means, u.shape).astype(u.dtype, order="C")
        image = self.objective.feasible(u)
        return image, self.penalty.value(image)

    def dual_point(self, state: np.ndarray, image: np.ndarray) -> DualPoint:
        v, z, _, y, b = self._blocks(state)
        if self.options.adapt_rho:
            self._balance(y)
        point = DualPoint(self._u, v, self.rho * y)
        return replace(point, force=self.rho * b, pixels=z) if z.size else point

    def _balance(self, y: np.ndarray) -> None:
        slopes = self.penalty.apply(self._u)
        size, push = dot(slopes, slopes), dot(y, y)
        factor = BALANCE * math.sqrt(push / size) if size and push else 1.0
        if 1 / DEAD_BAND < factor < DEAD_BAND:
            factor = 1.0
        self.proposed_rho = _within_range(self.rho * factor, self.objective)

    def set_rho(self, rho: float, state: np.ndarray) -> None:
        ratio, self.rho = self.rho / rho, rho
        state[self.split :] *= ratio
        self._blocks(state)[2] *= math.sqrt(ratio)
        self._factorise()
