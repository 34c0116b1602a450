"""Split Bregman: ADMM on ½‖Ku − f‖² + g(v) subject to Au − v = 0.

Section 7.3 of Goldstein, O'Donoghue, Setzer and Baraniuk, "Fast Alternating Direction Optimization
Methods". With wavelets for A it is SALSA, and with a relaxation of 2 the symmetric SADAL.
"""

import math

import numpy as np

from pyfast._core.problems.imaging import passes
from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.duality import DualPoint
from pyfast._imaging.objectives import Objective
from pyfast._imaging.penalties import Block
from pyfast._imaging.splitting import EXACT, ROUGH, Splitting
from pyfast._options import Options

RELAXATION = 1.8
# A step size changes once it is off by more than this factor.
DEAD_BAND = 1.5
# From this step on, the balance is doubled or halved if complementarity is outside these shares of
# the gap. It falls as rho grows, and the rest of the gap rises.
FIRST_FEEDBACK, LEAST_SHARE, LARGEST_SHARE = 40, 0.03, 0.8
# The step of u = z starts at no less than this fraction of the curvature, and then follows
# ‖b‖/‖z − mean‖, but never falls below this fraction of rho or of its last value.
FIRST_PIXEL_RHO, LEAST_PIXEL_RHO = 1e-2, 0.1
# Before the first step, ‖y‖/‖Au‖ is about this multiple of the weight over the image's deviation.
FIRST_BALANCE = 3.0


def first_rho(objective: Objective) -> float:
    penalty, guess = objective.penalty, objective.guess()
    deviation = float(guess.std(dtype=np.float64)) or float(abs(guess).max()) or math.inf
    rho = FIRST_BALANCE * penalty.weight / deviation + penalty.smoothing
    return objective.usable_rho(rho)


class SplitBregman(Splitting):
    """The state is (v, z, y/rho, b/pixel_rho).

    z, with its multiplier b, is there if a term on each pixel needs the further constraint u = z.
    Its step is rho too, unless the steps adapt.
    """

    steps_in_place = True

    def __init__(
        self,
        objective: Objective,
        options: Options,
        warm_start: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        super().__init__(objective, options, options.rho or first_rho(objective))
        self.fit, self.penalty, self.pixels = objective.fit, objective.penalty, objective.pixels
        self.relaxation, self.balance = options.relaxation_or(RELAXATION), self.penalty.balance
        least = FIRST_PIXEL_RHO * objective.curvature if options.adapt_rho else 0
        self.pixel_rho = 0.0 if self.pixels is None else max(self.rho, least)
        self._proposed_pixel_rho = self.pixel_rho
        self._warm_start, self.certifies_start = warm_start, warm_start is not None
        self._next_feedback = float(FIRST_FEEDBACK)

        self._field = math.prod(self.penalty.shape)
        self.split = self._field + (0 if self.pixels is None else math.prod(self.fit.shape))
        self.size = 2 * self.split
        self._factorise(None)

    def _blocks(self, state: np.ndarray) -> list[np.ndarray]:
        halves = state.reshape(2, -1)
        fields, images = halves[:, : self._field], halves[:, self._field :]
        v, y = (field.reshape(self.penalty.shape) for field in fields)
        z, b = (image.reshape(self.fit.shape if image.size else 0) for image in images)
        return [v, z, y, b]

    def _factorise(self, start: np.ndarray | None) -> None:
        shift = self.penalty.shift(self.fit.basis, self.rho, self.pixel_rho)
        self._minimise = self.fit.minimiser(shift, ROUGH if self.options.tuned else EXACT, start)

    def start(self, state: np.ndarray) -> None:
        state[:] = 0
        v, z, y, _ = self._blocks(state)
        if self._warm_start is not None:
            (self._u, multiplier), self._warm_start = self._warm_start, None
            v[...], y[...] = self.penalty.apply(self._u), multiplier / self.rho
        if self.options.tuned and z.size:
            z[...] = self.objective.feasible(self.objective.guess())

    def advance(self, origin: np.ndarray, out: np.ndarray) -> None:
        v, z, y, b = self._blocks(origin)
        new_v, new_z, new_y, new_b = self._blocks(out)
        pixels = self.pixels

        right = self.penalty.pull(v, y, self.rho)
        if pixels is not None:
            right += self.pixel_rho * (z - b)
        u = self._u = self._minimise(right)

        self.penalty.update(u, Block(v, y, new_v, new_y, self.relaxation), self.rho)
        if pixels is not None:
            block, pull = (z, b, new_z, new_b, self.relaxation), 1 / (1 + self.pixel_rho)
            passes.update_pixels(
                u, block, pixels.target, pixels.observed, pull, pixels.lower, pixels.upper
            )

    def primal_point(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        u = self._u
        if self.options.tuned and self.penalty.blind_to_means and not self._blocks(state)[0].any():
            # No slope is left. Under a huge weight, those of rounding would hold the gap open.
            means = u.mean(tuple(range(1, u.ndim)), np.float64, keepdims=True)
            u = np.broadcast_to(means, u.shape).astype(u.dtype, order="C")
        image = self.judge.feasible(u.astype(self.judge.fit.dtype, copy=False))
        return image, self.penalty.value(image)

    def dual_point(self, state: np.ndarray, image: np.ndarray) -> DualPoint:
        v, z, y, b = self._blocks(state)
        point = DualPoint(self._u, v, self.rho * y)
        if z.size:
            point.force, point.pixels = self.pixel_rho * b, z
        if self.options.adapt_rho:
            self._propose_steps(point)
        return point

    def _propose_steps(self, point: DualPoint) -> None:
        slopes = self.penalty.apply(self._u)
        rho = self.balance * _ratio(point.y, slopes) or self.rho
        rho = self.objective.usable_rho(rho)
        changes = [rho / self.rho]
        if point.force is not None and point.pixels is not None:
            wanted = _ratio(point.force, point.pixels - point.pixels.mean())
            wanted = min(wanted, self.objective.curvature + rho)
            least = LEAST_PIXEL_RHO * max(rho, self.pixel_rho)
            pixel_rho = self.objective.usable_rho(max(wanted, least))
            changes.append(pixel_rho / self.pixel_rho)
            self._proposed_pixel_rho = pixel_rho
        settled = all(1 / DEAD_BAND < change < DEAD_BAND for change in changes)
        # The driver acts only on a new rho, and the other step may be the only one to move.
        self.proposed_rho = self.rho if settled else math.nextafter(rho, math.inf)

    def _complementarity(self) -> float:
        """g(Au) + g*(y) − ⟨y, Au⟩: the part of the gap that needs no transform."""
        penalty, v, y = self.penalty, self._dual.v, self._dual.y
        slopes = penalty.apply(self._image.astype(self.dtype, copy=False))
        conjugate = penalty.smoothing * dot(v, v) / 2 if penalty.smoothing else 0.0
        conjugate += penalty.huber * dot(y, y) / 2 if penalty.huber else 0.0
        return self._penalty + conjugate - dot(y, slopes)

    def trend(self, scale: float) -> float:
        return self._complementarity() / scale if self.options.tuned else super().trend(scale)

    def on_fresh_gap(self, gap: float) -> None:
        if not self.options.adapt_rho or self.n_steps < self._next_feedback:
            return
        self._next_feedback = 1.3 * self.n_steps
        complementarity = self._complementarity()
        if complementarity > LARGEST_SHARE * gap:
            self.balance *= 2
        elif complementarity < LEAST_SHARE * gap and not self.objective.costly_bound:
            self.balance /= 2  # A repaired bound is loose for other reasons too.

    def set_rho(self, rho: float, state: np.ndarray) -> None:
        _, _, y, b = self._blocks(state)
        y *= self.rho / rho
        if b.size:
            b *= self.pixel_rho / self._proposed_pixel_rho
        self.rho, self.pixel_rho = rho, self._proposed_pixel_rho
        self._factorise(self._u)


def _ratio(a: np.ndarray, b: np.ndarray) -> float:
    """‖a‖/‖b‖, or 0 if that says nothing."""
    size = dot(b, b)
    return math.sqrt(dot(a, a) / size) if size else 0.0
