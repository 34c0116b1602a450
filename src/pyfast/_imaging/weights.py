"""The weight with the least error, as judged by Stein's unbiased risk estimate (SURE).

For data f = Kx + noise, an answer u(f) and any fixed filter W, the error ‖WK(u − x)‖² has the mean
of ‖W(Ku − f)‖² + 2⟨Wn, WK·du⟩, up to a constant. Here n is a random probe of the noise's variance,
and du is the derivative of u along it, which a second solve gives (Ramani, Blu and Unser 2008).
W nearly inverts the blur, so that this is nearly the error of the image itself (Eldar 2009).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from pyfast._imaging.blur import Blur
from pyfast._imaging.model import Variation
from pyfast._imaging.noise import Noise, measure_noise
from pyfast._options import check_options
from pyfast._result import Result
from pyfast._run import Run
from pyfast._validation import check_number

Solve = Callable[[Run, np.ndarray, float], Result]
Filter = Callable[[np.ndarray], np.ndarray]

# Each weight that is tried costs two solves, and the answer one more.
MOST_TRIALS = 4
# The first two weights differ by this factor, which is about the error of the first guess.
FIRST_RATIO = 1.45
# A weight within this factor of one that was tried has much the same error.
SAME_RATIO = 1.15
# The data is moved by this multiple of the probe, which must outweigh the solves' own errors.
PROBE_STEP = 0.1
COUNTS_STEP = 0.25  # For Poisson noise, where it must also remove enough counts to average over.
PROBE_SEED = 0x5EED  # Not one that a user's simulated noise is likely to share.
# A looser tol for the trials would mislead, and a tighter one would be wasted.
TRIAL_TOL = 3e-3
TRIAL_STEPS = 20_000
# The share of a time limit that the trials may use.
TRIAL_TIME = 0.7
# W is a Wiener filter for this multiple of the noise over the image's deviation. A sharper one
# judges more frequencies, but less steadily.
WIENER_DAMPING = 0.25
# With less noise than this share of the image's deviation, deblurring is too ill-posed to solve.
LEAST_NOISE = 1e-4
# The weight falls as this power of the noise's whiteness, which loses least on textures.
TEXTURE_EXPONENT = 0.7
# The first guess is σ² over the image's contrast across this many pixels, times this power of the
# kernel's norm. Both are fitted to the best weights for photographs.
CONTRAST_LAG, KERNEL_EXPONENT = 4, 0.6
# The contrast is judged from about this many differences along each axis.
SAMPLES = 2**13
# The guess's factor for a signal, an image, and more dimensions.
DIMENSION_FACTORS = (4.0, 0.95, 0.7)


def choose_weight(
    weight: Any,
    sigma: Any,
    run: Run,
    solve: Solve,
    data: np.ndarray,
    variation: Variation | None = None,
    noise: str = "gaussian",
    *,
    known: np.ndarray | None = None,
    blur: Blur | None = None,
) -> float:
    """The user's ``weight`` if that is a number, and for "auto" the one with the least error.

    ``solve(run, data, weight)`` solves the problem for other data of shape (channels, ...).
    Trials are on the clock of ``run``.
    """
    if not isinstance(weight, str):
        if sigma is not None:
            raise ValueError("sigma has no effect unless weight='auto'.")
        return check_number(weight, "weight", at_least=0)
    if weight != "auto":
        raise ValueError(f"weight must be 'auto' or a number, got {weight!r}.")

    noises = _read_noise(sigma, noise, data, known)
    flags = np.broadcast_to(True if known is None else known, data.shape)
    sigmas = np.reshape([each.sigma for each in noises], (-1, *[1] * (data.ndim - 1)))
    spread = _root_mean_square(data - data.mean(dtype=np.float64).astype(data.dtype))
    if blur is not None and noise == "gaussian":
        sigmas = np.maximum(sigmas, LEAST_NOISE * spread)
    deviations = sigmas * np.sqrt(data) if noise == "poisson" else sigmas
    unit = _root_mean_square(deviations)
    if unit <= float(np.finfo(data.dtype).eps) * spread or data.min() == data.max():
        if blur is not None and noise == "poisson":
            raise ValueError(
                "weight='auto' finds no noise in the image, and deblurring with noise='poisson' "
                "needs a penalty: give a positive weight, or use noise='gaussian'."
            )
        return 0.0

    guess = _first_guess(data, flags, unit, None if blur is None else blur.psf)
    if variation is not None:  # The penalty is in proportion to the differences' length.
        guess *= math.sqrt(variation.members) / _root_mean_square(1 / np.array(variation.spacing))
    if noise == "poisson":  # Near its minimum, the divergence is ½(Ku − f)²/f.
        guess /= float(data.mean(where=flags))

    K = None
    judged: Filter = partial(np.multiply, flags)
    if blur is not None:
        K = blur.operator(data.shape)
        judged = _wiener_filter(blur.psf, data.shape[1:], WIENER_DAMPING * unit / spread)
    step = COUNTS_STEP if noise == "poisson" else PROBE_STEP
    draws = _draws(data, deviations, noise)
    probe = (deviations / unit * draws * flags).astype(data.dtype)
    moved = data + step * unit * probe
    if noise == "poisson":
        np.maximum(moved, 0, out=moved)
    solve_trial = _trial_solver(run, solve)

    def misfit_of(given: np.ndarray, weight: float) -> np.ndarray:
        u = solve_trial(given, weight)
        if K is not None:
            u = K.multiply(u.ravel().astype(np.float64, copy=False)).reshape(u.shape)
        return judged(((u - data) / unit).astype(data.dtype, copy=False))

    def risk(weight: float) -> float:
        misfit = misfit_of(data, weight)
        change = _inner(probe, misfit_of(moved, weight)) - _inner(probe, misfit)
        return _inner(misfit, misfit) + 2 / step * change

    probe = judged(probe)
    best = _minimise(risk, guess)
    if blur is None:
        # Texture that was taken for noise would be smoothed away, which costs far more than to
        # leave some noise in it. A blur leaves no texture at the highest frequencies.
        best *= float(np.mean([each.whiteness for each in noises])) ** TEXTURE_EXPONENT
    return best


def _read_noise(sigma: Any, kind: str, data: np.ndarray, known: np.ndarray | None) -> list[Noise]:
    if kind == "impulse":
        raise ValueError(
            "weight='auto' is for Gaussian and Poisson noise. With noise='impulse' the weight has "
            "no units: try 0.7 for denoising, or 0.05 for deblurring."
        )
    if sigma is None:
        return measure_noise(data, known, poisson=kind == "poisson")
    if kind == "poisson":
        raise ValueError("sigma is for Gaussian noise: that of noise='poisson' follows the counts.")
    return [Noise(check_number(sigma, "sigma", at_least=0))]


def _first_guess(
    data: np.ndarray, known: np.ndarray, sigma: float, psf: np.ndarray | None
) -> float:
    """A weight that is mostly within a factor of two of the best."""
    slopes = []
    for axis in range(1, data.ndim):
        lines, flags = np.moveaxis(data, axis, 0), np.moveaxis(known, axis, 0)
        pairs = flags[CONTRAST_LAG:] & flags[:-CONTRAST_LAG]
        if pairs.any():
            differences = (lines[CONTRAST_LAG:] - lines[:-CONTRAST_LAG])[pairs]
            slopes.append(float(np.median(abs(differences[:: len(differences) // SAMPLES | 1]))))
    # The median ignores edges, and for noise alone it is about sigma.
    contrast = max(sum(slopes) / max(len(slopes), 1) / sigma, 1)
    guess = DIMENSION_FACTORS[min(max(len(slopes), 1), 3) - 1] * sigma / contrast
    if psf is not None:
        gain = float(abs(psf).sum())
        guess *= gain * float(np.linalg.norm(psf / gain)) ** KERNEL_EXPONENT
    return guess


def _draws(data: np.ndarray, deviations: np.ndarray, noise: str) -> np.ndarray:
    """Independent numbers of mean 0 and variance 1, one for each pixel."""
    rng = np.random.default_rng(PROBE_SEED)
    if noise != "poisson":
        return rng.integers(0, 2, data.shape, np.int8) * 2 - 1
    # The risk of counts depends on what the loss of a whole count does to the answer (Hudson 1978),
    # which a derivative misses where they are few. These draws make the probe remove whole counts.
    counts = np.square(data / np.where(deviations > 0, deviations, np.inf))
    means = np.clip(COUNTS_STEP**2 * counts, 1e-12, 1e12)  # So that a draw can be made and scaled.
    return (means - rng.poisson(means)) / np.sqrt(means)


class _Trial(Run):
    """A solve whose shortfall is no concern of the user's."""

    def conclude(self, *, quiet: bool = False) -> Result:
        return super().conclude(quiet=True)


def _trial_solver(run: Run, solve: Solve) -> Callable[[np.ndarray, float], np.ndarray]:
    """Quiet solves by the tuned method, which raise `_OutOfTimeError` once their time is used."""
    options = check_options((), tol=TRIAL_TOL)
    limit = run.monitor.time_left
    reserve = 0.0 if math.isinf(limit) else (1 - TRIAL_TIME) * limit

    def solve_trial(data: np.ndarray, weight: float) -> np.ndarray:
        if (time_left := run.monitor.time_left - reserve) > 0:
            trial = _Trial(run.solver, replace(options, time_limit=time_left), max_iter=TRIAL_STEPS)
            result = solve(trial, data, weight)
            if result.status != "time_limit":
                return result.x
        raise _OutOfTimeError

    return solve_trial


class _OutOfTimeError(Exception):
    pass


def _wiener_filter(psf: np.ndarray, shape: tuple[int, ...], damping: float) -> Filter:
    """W, without its phase. It acts on the image padded with zeros, whatever K does at a border."""
    sides = zip(shape, psf.shape, strict=True)
    sizes = [scipy.fft.next_fast_len(n + k - 1, real=True) for n, k in sides]
    axes, gain = range(1, len(shape) + 1), abs(scipy.fft.rfftn(psf, sizes))
    gain /= gain.max()
    response = gain / (gain**2 + damping)

    def apply(images: np.ndarray) -> np.ndarray:
        spectra = scipy.fft.rfftn(images, sizes, axes)
        spectra *= response
        return scipy.fft.irfftn(spectra, sizes, axes, overwrite_x=True)

    return apply


def _minimise(risk: Callable[[float], float], guess: float) -> float:
    """Step downhill in log(weight) until the least risk is bracketed, and fit parabolas to it."""
    half_step = math.log(FIRST_RATIO) / 2
    risks: dict[float, float] = {}
    best = 0.0
    with suppress(_OutOfTimeError):
        for t in (-half_step, half_step):
            risks[t] = risk(guess * math.exp(t))
        best = _next_point(risks)
        while len(risks) < MOST_TRIALS and min(abs(best - t) for t in risks) > math.log(SAME_RATIO):
            risks[best] = risk(guess * math.exp(best))
            best = _next_point(risks)
    return guess * math.exp(best)


def _next_point(risks: dict[float, float]) -> float:
    """The vertex of the parabola through the least risk and its neighbours, or a step beyond."""
    points = sorted(risks)
    least = points.index(min(points, key=risks.__getitem__))
    if len(points) == 2:
        return 2 * points[least] - points[1 - least]
    a, b, c = points[min(max(least - 1, 0), len(points) - 3) :][:3]
    left, right = (risks[b] - risks[a]) / (b - a), (risks[c] - risks[b]) / (c - b)
    if right > left:
        vertex = (a + b) / 2 - left * (c - a) / (2 * (right - left))
    else:
        vertex = math.inf if points[least] == c else -math.inf
    # A point that no trial will follow must not stray far.
    reach = c - a if len(points) < MOST_TRIALS else math.log(FIRST_RATIO)
    return min(max(vertex, a - reach), c + reach)


def _inner(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.einsum("i,i", a.ravel(), b.ravel(), dtype=np.float64))


def _root_mean_square(values: np.ndarray) -> float:
    largest = float(abs(values).max())
    return largest and largest * math.sqrt(np.square(values / largest).mean(dtype=np.float64))
