"""A data term and its penalties: from these to the core's problems, and back to a `Result`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pyfast._core.problems.imaging import restoration
from pyfast._core.proximal_gradient import ForwardBackward
from pyfast._imaging.fits import NO_BOX, Fit, Units
from pyfast._run import Phase, Restore, Run, make_driver
from pyfast.accelerators import Accelerator

RELAXATION = 1.8
# The gap is relative to the objective, or to this fraction of that of a flat image if that is
# larger. Below it the objective is mostly rounding error. By the bytes in a number.
FLOOR = {4: 1e-8, 8: 1e-16}
# A tuned run iterates in float32 on float64 data, which halves its time, if tol is no tighter than
# this and the weights are within this factor of the data. If rounding matters, float64 goes on.
COARSE_TOL, COARSE_WEIGHTS = 1e-4, 1e16
COARSE_SLACK = float(np.finfo(np.float32).eps)
# Every weight beyond this multiple of the data has the same solution, and products stay finite.
LARGEST_WEIGHT = 1e150
# A term's early steps are this multiple of ‖multiplier‖ / ‖Au‖, as measured on photographs.
TV_BALANCE, WAVELET_BALANCE, PIXEL_BALANCE, SAMPLED_BALANCE = 1.2, 3.5, 1.0, 3.0
# Before the first step, that ratio is about this multiple of the weight over the image's deviation.
FIRST_BALANCE = 3.0
# The first steps of a box, and of a quadratic loss that is split off, are at least these.
FIRST_BOX_RHO, FIRST_SAMPLED_RHO = 1e-2, 0.1
# The data term's step also holds back the missing pixels, which only the penalty moves. So it
# starts at no more than this multiple of the penalty's.
INPAINTING_RATIO = 100


@dataclass(frozen=True)
class Variation:
    """The geometry of total variation.

    Attributes
    ----------
    members
        How many consecutive channels share a norm.
    spacing
        The size of a voxel along each axis. The core sees differences over the least of these, so
        that its `scales` are at most 1.
    """

    spacing: tuple[float, ...]
    periodic: bool
    isotropic: bool
    members: int

    @property
    def length(self) -> float:
        return min(self.spacing)

    @property
    def scales(self) -> tuple[float, ...]:
        return tuple(self.length / size for size in self.spacing)


class TotalVariation(NamedTuple):
    """weight·TV(u) + smoothing·‖∇u‖²/2."""

    variation: Variation
    weight: float
    smoothing: float = 0.0


class WaveletNorm(NamedTuple):
    """weight·‖Wᵀu‖₁, smoothed by ``huber``. Each ``members`` channels share their lengths."""

    bank: np.ndarray
    levels: int
    weight: float
    huber: float = 0.0
    members: int = 1


class Accuracy(NamedTuple):
    """What the certificate needs to know of the data.

    An objective that is ``negligible`` is that of rounding the data, and so counts as zero.
    """

    objective_unit: float
    rho_unit: float
    data_norm: float
    floor: float
    negligible: float


def scaled_weight(weight: float, unit: float) -> float:
    return min(weight / unit, LARGEST_WEIGHT) if unit else LARGEST_WEIGHT * (weight > 0)


def to_users(
    units: Units,
    dtype: DTypeLike,
    factors: list[float],
    box: tuple[float, float] = NO_BOX,
    then: Restore | None = None,
) -> Restore:
    """A phase's `restore`. ``factors`` has the unit of each slice of the multipliers."""

    def restore(u: np.ndarray, y: np.ndarray | None) -> tuple[Any, Any]:
        x = units.to_image(u, dtype)
        if box != NO_BOX:
            np.clip(x, *box, out=x)
        if y is not None:
            y = y.astype(dtype, copy=False)
            for part, factor in zip(y, factors, strict=True):
                if factor != 1:
                    part *= factor
        return (x, y) if then is None else then(x, y)

    return restore


class Model:
    """The data term that ``make_fit`` makes of ``data``, plus penalties in the user's units.

    ``detailed`` says whether anyone will read the multipliers, which cost memory to keep.
    """

    def __init__(
        self,
        run: Run,
        make_fit: Callable[[np.ndarray], Fit],
        data: np.ndarray,
        tv: TotalVariation | None = None,
        wavelets: WaveletNorm | None = None,
        *,
        detailed: bool,
    ) -> None:
        self.run, self.detailed = run, detailed
        self._make_fit, self._data, self._penalties = make_fit, data, (tv, wavelets)
        self._set_up(data)
        self.dtype = self.fit.dtype  # Of the answer.

    def _set_up(self, data: np.ndarray) -> None:
        """Make the fit in the precision of ``data``, and put the penalties in its units."""
        self.fit = fit = self._make_fit(data)
        tv, wavelets = self._penalties
        units, length = fit.units, 1.0 if tv is None else tv.variation.length
        self.rho_unit = units.rho * length * length
        if not 0 < self.rho_unit < math.inf:
            self.rho_unit = min(max(self.rho_unit, 1e-300), 1e300)
        self.tv, self.wavelets, self.factors = tv, wavelets, []
        if tv is not None:
            self.tv = tv._replace(
                weight=scaled_weight(tv.weight / length, units.weight),
                smoothing=scaled_weight(tv.smoothing, self.rho_unit),
            )
            self.factors += [units.weight * length] * len(tv.variation.spacing)
        if wavelets is not None:
            self.wavelets = wavelets._replace(
                weight=scaled_weight(wavelets.weight, units.weight),
                huber=min(wavelets.huber * units.rho, LARGEST_WEIGHT) if wavelets.huber else 0.0,
            )
            self.factors.append(units.weight)

    def split_bregman(
        self,
        start: tuple[np.ndarray, np.ndarray] | None = None,
        *,
        method: str = "admm",
        relaxation: float | None = None,
    ) -> None:
        """Run ADMM, perhaps from an image and multipliers in the user's units."""
        run, fit, options = self.run, self.fit, self.run.options
        guess, multipliers = fit.guess, None
        if start is not None:
            guess, multipliers = self._from_users(*start)
        weights = [term.weight for term in (self.tv, self.wavelets) if term is not None]
        objective, judge = self._objective(fit.dtype), None
        if (
            options.tuned
            and options.tol >= COARSE_TOL
            and fit.dtype == np.float64
            and start is None
            and 1 / COARSE_WEIGHTS < max(weights) < COARSE_WEIGHTS
        ):
            objective, judge = self._objective(np.float32), objective

        accelerator = options.accelerator_or(None)
        while True:
            problem = restoration.SplitBregman(
                *self._arguments(objective, judge),
                relaxation=relaxation or options.relaxation_or(RELAXATION),
                guess=guess,
                multipliers=multipliers,
            )
            problem.can_widen = options.tuned and options.tol > 0 and self.fit.dtype == np.float32
            if accelerator is None:
                problem.step_in_place()
            status = self._advance(problem, method, accelerator, accelerator)
            if status != "handover" or not run.remaining:
                break
            guess, multipliers = problem.point()
            if judge is None:
                guess, multipliers = self._widen(guess, multipliers)
                judge = self._objective(np.float64)
            judge.take_steps(objective)
            objective, judge = judge, None

    def _from_users(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.fit.units.from_image(x), y / np.reshape(self.factors, (-1, *[1] * x.ndim))

    def _widen(self, u: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set float32 data up anew in float64, and carry a point over to the new units."""
        point = to_users(self.fit.units, np.float64, self.factors)(u, y)
        self._set_up(self._data.astype(np.promote_types(self._data.dtype, np.float64)))
        return self._from_users(*point)

    def linearize(
        self, name: str, method: type[ForwardBackward], driven: Accelerator | None
    ) -> None:
        """Run a method of `proximal_gradient` under the accelerator ``driven``."""
        assert self.fit.gain is not None
        lipschitz = float(abs(self.fit.gain).max()) ** 2 or 1.0
        objective = self._objective(self.fit.dtype, lipschitz)
        problem = restoration.Linearization(*self._arguments(objective, None), method=method)
        self._advance(problem, name, driven, self.run.options.accelerator_or(None))

    def _advance(
        self,
        problem: restoration.Certified,
        method: str,
        driven: Accelerator | None,
        reported: Accelerator | None,
    ) -> str:
        run, fit = self.run, self.fit
        problem.is_detailed = self.detailed
        restore = to_users(fit.units, self.dtype, self.factors, fit.box, run.restore)
        driver = make_driver(problem, run.options, driven)
        return run.advance(Phase(driver, method, reported, restore=restore))

    def _arguments(
        self, objective: restoration.Objective, judge: restoration.Objective | None
    ) -> tuple[Any, ...]:
        fit, run = self.fit, self.run
        size, epsilon = math.prod(fit.basis.shape), float(np.finfo(self.dtype).eps)
        spread = fit.deviation * math.sqrt(size)
        rounding = 2 * epsilon * (fit.norm + abs(fit.units.level * fit.flat_gain) * math.sqrt(size))
        if fit.units.noise == "gaussian":
            floor, negligible = FLOOR[self.dtype.itemsize] * spread**2 / 2, rounding**2
        else:
            floor = FLOOR[self.dtype.itemsize] * spread * math.sqrt(size)
            # A smooth loss squares the rounding. On flat data, the penalty on it is all there is.
            is_squared = fit.units.noise == "poisson" and spread > rounding
            negligible = rounding * math.sqrt(size) * (epsilon if is_squared else 1)
        accuracy = Accuracy(fit.units.objective, self.rho_unit, fit.norm, floor, negligible)
        return objective, accuracy, run.options, run.monitor, run.remaining, judge

    def _first_rho(self, weight: float, smoothing: float = 0.0) -> float:
        deviation = self.fit.deviation or self.fit.norm or math.inf
        return restoration.usable_rho(FIRST_BALANCE * weight / deviation + smoothing)

    def _objective(
        self, dtype: DTypeLike, default_rho: float | None = None
    ) -> restoration.Objective:
        fit, shape, given = self.fit, self.fit.basis.shape, self.run.options.rho
        fixed = default_rho if given is None else min(max(given / self.rho_unit, 1e-300), 1e300)
        terms: dict[str, Any] = {}
        penalty = partial(restoration.Penalty, shape, dtype)
        if (wavelets := self.wavelets) is not None:
            terms["wavelets"] = penalty(
                wavelets.weight,
                rho=(rho := fixed or self._first_rho(wavelets.weight)),
                balance=WAVELET_BALANCE,
                members=wavelets.members,
                operator=restoration.Wavelets(shape, wavelets.bank.astype(dtype), wavelets.levels),
                huber=wavelets.huber,
            )
        if (tv := self.tv) is not None:
            terms["variation"] = penalty(
                tv.weight,
                rho=(rho := fixed or self._first_rho(tv.weight, tv.smoothing)),
                balance=TV_BALANCE,
                members=tv.variation.members,
                variation=tv.variation,
                smoothing=tv.smoothing,
            )
        return restoration.Objective(
            shape,
            fit.basis.transform(dtype),
            fit.basis.laplacian((1.0,) * (len(shape) - 1) if tv is None else tv.variation.scales),
            fit.gain,
            fit.target,
            constant=fit.constant,
            flat_gain=fit.flat_gain,
            level=fit.units.level if dtype == fit.dtype else 0.0,
            rounds_to_single=fit.dtype != self.dtype,
            **terms,
            **self._losses(dtype, rho),
        )

    def _losses(self, dtype: DTypeLike, rho: float) -> dict[str, Any]:
        """The data term and the box, where they are split off. ``rho`` is the penalty's step."""
        fit, noise, adapts = self.fit, self.fit.units.noise, self.run.options.adapt_rho
        size, terms = math.prod(fit.basis.shape), dict[str, Any]()
        box = fit.units.from_image(fit.box[0]), fit.units.from_image(fit.box[1])
        if dtype != fit.dtype and box != NO_BOX:
            # Rounded outwards, so that the answer can lie exactly on the user's bounds.
            box = box[0] - COARSE_SLACK * abs(box[0]), box[1] + COARSE_SLACK * abs(box[1])
        box_rho = max(min(rho, 1.0), FIRST_BOX_RHO) if adapts else rho
        loss_rho = FIRST_SAMPLED_RHO if noise == "gaussian" else self._first_rho(0.3)
        if fit.pixels is not None and fit.target is not None:
            terms["denoising"] = restoration.Loss(size, dtype, noise, fit.pixels)
        elif fit.pixels is not None:
            # Clipping to the range of the data lowers both terms, so the solution lies within it.
            # That box changes nothing, and keeps the dual finite.
            known = fit.pixels if fit.observed is None else fit.pixels[fit.observed]
            box = float(known.min()), float(known.max())
            first = box_rho if noise == "gaussian" or not adapts else loss_rho
            if fit.observed is not None and self.tv is not None and self.tv.weight:
                first = min(first, INPAINTING_RATIO * rho)
            terms["denoising"] = terms["pixels"] = restoration.Loss(
                size,
                dtype,
                noise,
                fit.pixels,
                rho=first,
                balance=PIXEL_BALANCE,
                observed=fit.observed,
                box=box,
                cap=fit.cap,
            )
        elif fit.unseen is not None:
            held = np.broadcast_to(fit.unseen, fit.basis.shape)
            terms["pixels"] = restoration.Loss(size, dtype, "held", held, rho=box_rho)
        elif box != NO_BOX:
            terms["pixels"] = restoration.Loss(size, dtype, rho=box_rho, box=box)
        if fit.instrument is not None and fit.samples is not None:
            terms["samples"] = restoration.Loss(
                fit.samples.size,
                dtype,
                noise,
                fit.samples,
                rho=loss_rho,
                balance=SAMPLED_BALANCE,
                operator=fit.instrument(dtype),
                cap=fit.cap,
            )
        if noise == "poisson" and fit.guess is not None:
            terms["interior"] = min(max(float(fit.guess.mean()) / fit.flat_gain**2, box[0]), box[1])
        return terms
