"""The data term of a blurred image, as `scipy.ndimage.convolve` blurs it."""

import itertools
import math
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from pyfast._core.problems.imaging.restoration import DirectBlur, Frame, Instrument, SpectralBlur
from pyfast._imaging.bases import Fourier, basis_for
from pyfast._imaging.fits import NO_BOX, Fit, describe, largest, power_of_two, rescale, unit_of_gain

# Differences between a kernel and its mirror image, and gains, below this fraction of the whole
# are rounding error.
NEGLIGIBLE = 16 * np.finfo(np.float64).eps
# A kernel with more nonzero entries than this is quicker to apply through transforms, and one more
# pass over the image costs as much as that many.
MOST_TAPS, TAPS_IN_A_PASS = 300, 8


class Blur(NamedTuple):
    """The user's kernel, and whether the image wraps round or is reflected."""

    psf: np.ndarray
    periodic: bool

    def operator(self, shape: tuple[int, ...]) -> Instrument:
        """K in float64, for images of shape (channels, ...)."""
        kernel = _centred_kernel(self.psf, shape[1:], self.periodic)
        return _make_blur(kernel, shape, self.periodic, float(kernel.sum()), np.float64)


def blur_fit(
    image: np.ndarray,
    blur: Blur,
    *,
    noise: str = "gaussian",
    box: tuple[float, float] = NO_BOX,
    centred: bool = False,
) -> Fit:
    """With ``centred``, the image's level is taken out, which needs a penalty blind to it."""
    psf, periodic = blur
    peak = power_of_two(largest(psf))
    gain = peak * unit_of_gain(abs(psf / peak).sum())
    kernel = _centred_kernel(psf / gain, image.shape[1:], periodic)
    flat_gain = float(kernel.sum()) if abs(kernel.sum()) > NEGLIGIBLE else 0.0
    data, units = rescale(image, noise, gain=gain, flat_gain=centred * flat_gain, box=box)
    basis = basis_for(data.shape, periodic)
    fit = Fit(basis=basis, units=units, flat_gain=flat_gain, box=box, **describe(data, noise))

    is_lopsided = [abs(kernel - np.flip(kernel, k)).sum() > NEGLIGIBLE for k in range(kernel.ndim)]
    is_diagonal = periodic or not any(is_lopsided)
    if noise == "gaussian" and is_diagonal and box == NO_BOX:
        fit.guess = None  # No term starts from it, and it would hold an image's worth of memory.
    elif fit.guess is not None and abs(flat_gain - 1) > 0.01:
        fit.guess = flat_gain * fit.guess
    if is_diagonal:
        response = _response(kernel, basis.frequencies(), data.dtype, real=not any(is_lopsided))
        response.flat[0] = flat_gain
        magnitude = abs(response) if response.dtype.kind == "c" else response
    else:
        magnitude = _bound_on_gain(kernel, basis.frequencies(), data.dtype, is_lopsided)
    fit.gain = basis.symbol(magnitude[np.newaxis], data.dtype)

    if noise != "gaussian" or not is_diagonal:
        fit.instrument = partial(_make_blur, kernel, data.shape, periodic, flat_gain)
        fit.samples = data
        return fit
    fit.target = basis.transform(data.dtype).spectrum(data)
    if response.dtype.kind == "c":
        # Undoing the kernel's phase in the data changes no norm, and leaves a real gain.
        lost = magnitude < np.finfo(data.dtype).tiny
        response[lost] = magnitude[lost] = 1
        response *= 1 / magnitude
        coefficients = basis.coefficients(fit.target)
        coefficients *= np.conjugate(response, out=response)
    return fit


def _centred_kernel(psf: np.ndarray, shape: tuple[int, ...], periodic: bool) -> np.ndarray:
    """The same blur, by a kernel with its origin at its centre and radii within the image."""
    kernel = np.pad(psf, [(0, 1 - n % 2) for n in psf.shape])
    for axis, n in enumerate(shape):
        # The continued image repeats, so taps that are a period apart add up.
        period, radius = n if periodic else 2 * n, kernel.shape[axis] // 2
        if radius > period // 2:
            offsets = np.arange(-(period // 2), period // 2 + 1)
            meets = (offsets[:, np.newaxis] - np.arange(-radius, radius + 1)) % period == 0
            kernel = np.moveaxis(
                np.tensordot(meets / meets.sum(axis=0), kernel, (1, axis)), 0, axis
            )
    return kernel


def _response(
    kernel: np.ndarray, frequencies: list[np.ndarray], dtype: DTypeLike, *, real: bool = False
) -> np.ndarray:
    """The Fourier transform of a centred kernel on a grid of frequencies."""
    dtype = dtype if real else np.result_type(dtype, np.complex64)
    response = kernel
    for k, w in enumerate(frequencies, start=1):
        angles = np.outer(np.arange(len(response)) - len(response) // 2, w)
        waves = np.cos(angles) if real else np.exp(-1j * angles)
        if k == len(frequencies):  # Only the last product is as large as the image.
            response, waves = response.astype(dtype), waves.astype(dtype)
        response = np.tensordot(response, waves, axes=(0, 0))
    return response


def _bound_on_gain(
    kernel: np.ndarray, frequencies: list[np.ndarray], dtype: DTypeLike, is_lopsided: list[bool]
) -> np.ndarray:
    """The root of a bound on KᵀK that is diagonal in cosines.

    The blur of the image's whole symmetric extension holds one copy of the image for each mirror
    image of the kernel, and Ku is one of the copies. So the sum of their powers is such a bound.
    """
    power = np.zeros([len(w) for w in frequencies], dtype)
    choices = [(1, -1) if lopsided else (1,) for lopsided in is_lopsided]
    choices[is_lopsided.index(True)] = (1,)  # Mirroring every axis changes only the phase.
    for signs in itertools.product(*choices):
        mirrored = [sign * w for sign, w in zip(signs, frequencies, strict=True)]
        response = _response(kernel, mirrored, dtype)
        power += response.real**2
        power += response.imag**2
    return np.sqrt(2 * power, out=power)


def _make_blur(
    kernel: np.ndarray, shape: tuple[int, ...], periodic: bool, flat_gain: float, dtype: DTypeLike
) -> Instrument:
    """K for a centred kernel, by direct sums or through transforms, whichever takes less work."""
    radii = tuple(n // 2 for n in kernel.shape)
    sizes = [n + 2 * r for n, r in zip(shape[1:], radii, strict=True)]
    factors = _factors(kernel, dtype)
    if sum(map(np.count_nonzero, factors)) > MOST_TAPS:
        basis = Fourier((shape[0], *(scipy.fft.next_fast_len(n, real=True) for n in sizes)))
        transfer = basis.arrange(_response(kernel, basis.frequencies(), dtype)[np.newaxis], dtype)
        return SpectralBlur(basis.transform(dtype, shape, periodic, radii), transfer, flat_gain)

    strides = np.cumprod([1, *sizes[:0:-1]])[::-1]
    reach, size = int(strides @ radii), shape[0] * math.prod(sizes)
    first, second = (
        Frame(
            np.zeros(size + 2 * reach, dtype)[reach:][:size].reshape(-1, *sizes),
            shape,
            periodic,
            radii,
        )
        for _ in range(2)
    )
    taps = []
    for factor in factors:
        places = np.argwhere(factor) if factor.any() else np.zeros((1, factor.ndim), np.intp)
        offsets = (places - np.array(factor.shape) // 2) @ strides
        taps.append((offsets.astype(np.intp), factor[*places.T].astype(dtype)))
    return DirectBlur(first, second, taps, flat_gain)


def _factors(kernel: np.ndarray, dtype: DTypeLike) -> list[np.ndarray]:
    """One kernel for each axis if this one is their product, within the rounding of ``dtype``."""
    peak = np.unravel_index(abs(kernel).argmax(), kernel.shape)
    lines = [
        kernel[*(slice(None) if k == axis else slice(i, i + 1) for k, i in enumerate(peak))]
        for axis in range(kernel.ndim)
    ]
    if sum(np.count_nonzero(line) + TAPS_IN_A_PASS for line in lines) > np.count_nonzero(kernel):
        return [kernel]
    lines[1:] = [line / kernel[peak] for line in lines[1:]]
    error = abs(reduce(np.multiply, lines) - kernel).sum()
    return lines if error <= max(NEGLIGIBLE, np.finfo(dtype).eps) else [kernel]
