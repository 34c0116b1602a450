"""The data term of a blurred image, as `scipy.ndimage.convolve` blurs it."""

import itertools

import numpy as np
import scipy.fft

from pyfast._imaging.bases import Basis, Cosine, Fourier, as_complex
from pyfast._imaging.fits import DiagonalFit, Fit, OperatorFit
from pyfast._threads import serial_blas

# Differences between a kernel and its mirror image, and gains, below this fraction of the whole
# are rounding error.
NEGLIGIBLE = 16 * np.finfo(np.float64).eps


def blur_fit(image: np.ndarray, psf: np.ndarray, periodic: bool) -> Fit:
    # With a zero after each even axis, the origin is the centre.
    kernel = np.pad(psf, [(0, 1 - n % 2) for n in psf.shape])
    rounding = NEGLIGIBLE * abs(kernel).sum()
    basis: Basis
    if periodic:
        basis = Fourier(image.shape[1:], len(image))
        response = _response(kernel, _half_spectrum(basis))
        gain = np.where(abs(response) > rounding, abs(response), 0)
        # Undoing the kernel's phase in the data changes no norm, and leaves a real gain.
        target = basis.forward(image)
        as_complex(target)[...] *= np.divide(gain, response, np.ones_like(response), where=gain > 0)
        return DiagonalFit(basis, image.shape, gain.repeat(2, axis=-1), target)

    basis = Cosine(image.shape[1:], len(image))
    lopsided = [abs(kernel - np.flip(kernel, k)).sum() > rounding for k in range(kernel.ndim)]
    if any(lopsided):
        return LopsidedBlur(basis, image, kernel, lopsided)
    gain = _response(kernel, basis.frequencies()).real
    gain[abs(gain) <= rounding] = 0
    return DiagonalFit(basis, image.shape, gain, basis.forward(image))


def _half_spectrum(basis: Fourier) -> list[np.ndarray]:
    *leading, last = basis.frequencies()
    return [*leading, last[::2]]


def _response(kernel: np.ndarray, frequencies: list[np.ndarray]) -> np.ndarray:
    """The Fourier transform of a centred kernel on a grid of frequencies."""
    response = kernel
    for w in frequencies:
        offsets = np.arange(len(response)) - len(response) // 2
        with serial_blas:  # Its idle threads would spin against those of the transforms.
            response = np.tensordot(response, np.exp(-1j * np.outer(offsets, w)), axes=(0, 0))
    return response


class LopsidedBlur(OperatorFit):
    """Reflect, convolve and crop.

    The blur of the image's whole symmetric extension holds one copy of the image for each mirror
    image of the kernel. That is diagonal in cosines, and Ku is one of the copies: so the sum of
    the mirrored kernels' powers bounds KᵀK, and their mean is its diagonal.
    """

    operands = ("data", "_transfer", "_reversed")

    def __init__(
        self, basis: Cosine, image: np.ndarray, kernel: np.ndarray, lopsided: list[bool]
    ) -> None:
        power = np.zeros(basis.shape)
        for signs in itertools.product(*[(1, -1) if odd else (1,) for odd in lopsided]):
            mirrored = [sign * w for sign, w in zip(signs, basis.frequencies(), strict=True)]
            power += abs(_response(kernel, mirrored)) ** 2
        power[power <= (NEGLIGIBLE * abs(kernel).sum()) ** 2] = 0
        super().__init__(basis, image.shape, power / 2 ** sum(lopsided), power.max(), image)

        self._radii = [n // 2 for n in kernel.shape]
        spans = list(zip(basis.shape, self._radii, strict=True))
        sizes = tuple(scipy.fft.next_fast_len(n + 2 * r, real=True) for n, r in spans)
        self._padded = Fourier(sizes, len(image))
        self._padding = [(0, 0)] + [(r, m - n - r) for m, (n, r) in zip(sizes, spans, strict=True)]
        self._inside = (slice(None), *(slice(r, r + n) for n, r in spans))
        response = _response(kernel, _half_spectrum(self._padded))
        self._transfer = response.astype(np.result_type(self.dtype, np.complex64))
        self._reversed = self._transfer.conj()

    def _convolve(self, padded: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        spectrum = self._padded.forward(padded)
        as_complex(spectrum)[...] *= transfer
        return self._padded.inverse(spectrum)

    def apply(self, u: np.ndarray) -> np.ndarray:
        blurred = self._convolve(np.pad(u, self._padding, mode="symmetric"), self._transfer)
        return blurred[self._inside].copy()

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        spread = self._convolve(np.pad(residual, self._padding), self._reversed)
        for axis, (n, r) in enumerate(zip(self.basis.shape, self._radii, strict=True), start=1):
            lines = np.moveaxis(spread, axis, 0)
            lines[r : 2 * r] += lines[:r][::-1]
            lines[n : n + r] += lines[n + r : n + 2 * r][::-1]
        return spread[self._inside].copy()
