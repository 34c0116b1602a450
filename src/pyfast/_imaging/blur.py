"""The data term of a blurred image, as `scipy.ndimage.convolve` blurs it."""

import itertools
from abc import abstractmethod

import numpy as np
import scipy.fft

from pyfast._core.problems.imaging.passes import correlate
from pyfast._imaging.bases import Basis, Cosine, Fourier, as_complex
from pyfast._imaging.fits import DiagonalFit, Fit, OperatorFit
from pyfast._threads import serial_blas

# Differences between a kernel and its mirror image, and gains, below this fraction of the whole
# are rounding error.
NEGLIGIBLE = 16 * np.finfo(np.float64).eps
# A kernel with more nonzero entries than this is quicker to apply through transforms.
MOST_TAPS = 300


def blur_fit(image: np.ndarray, psf: np.ndarray, periodic: bool) -> Fit:
    # With a zero after each even axis, the origin is the centre.
    kernel = np.pad(psf, [(0, 1 - n % 2) for n in psf.shape])
    rounding = NEGLIGIBLE * abs(kernel).sum()
    basis: Basis
    if periodic:
        basis = Fourier(image.shape[1:])
        response = _response(kernel, _half_spectrum(basis))
        gain = abs(response)
        lost = gain <= rounding
        response[lost] = gain[lost] = 1
        # Undoing the kernel's phase in the data changes no norm, and leaves a real gain.
        response *= 1 / gain
        target = basis.forward(image)
        spectrum = as_complex(target)
        spectrum *= np.conjugate(response, out=response)
        gain[lost] = 0
        return DiagonalFit(basis, image.shape, gain.repeat(2, axis=-1), target)

    basis = Cosine(image.shape[1:])
    lopsided = [abs(kernel - np.flip(kernel, k)).sum() > rounding for k in range(kernel.ndim)]
    if any(lopsided):
        few_taps = np.count_nonzero(kernel) <= MOST_TAPS
        return (DirectBlur if few_taps else SpectralBlur)(basis, image, kernel, lopsided)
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
        spans = zip(basis.shape, self._radii, strict=True)
        self._inside = (slice(None), *(slice(r, r + n) for n, r in spans))
        self._prepare(kernel)

    @abstractmethod
    def _prepare(self, kernel: np.ndarray) -> None: ...

    @abstractmethod
    def _spread(self, residual: np.ndarray) -> np.ndarray:
        """The adjoint of convolving and cropping: an image with margins of at least the radii."""

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        spread = self._spread(residual)
        for axis, (n, r) in enumerate(zip(self.basis.shape, self._radii, strict=True), start=1):
            lines = np.moveaxis(spread, axis, 0)
            lines[r : 2 * r] += lines[:r][::-1]
            lines[n : n + r] += lines[n + r : n + 2 * r][::-1]
        return spread[self._inside].copy()


class DirectBlur(LopsidedBlur):
    """Sums over the kernel's nonzero entries, of which a motion blur has few."""

    operands = ("data",)

    def _prepare(self, kernel: np.ndarray) -> None:
        self._kernel, self._margins = kernel, np.array([(r, r) for r in (0, *self._radii)])

    def _correlate(self, padded: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        taps = np.nonzero(kernel)
        out = np.empty(padded.shape - self._margins.sum(axis=1), padded.dtype)
        correlate(padded, np.ravel_multi_index(taps, padded.shape[1:]), kernel[taps], out)
        return out

    def apply(self, u: np.ndarray) -> np.ndarray:
        return self._correlate(np.pad(u, self._margins, mode="symmetric"), np.flip(self._kernel))

    def _spread(self, residual: np.ndarray) -> np.ndarray:
        return self._correlate(np.pad(residual, 2 * self._margins), self._kernel)


class SpectralBlur(LopsidedBlur):
    """Convolves on a periodic grid that is large enough for nothing to wrap around."""

    operands = ("data", "_transfer", "_reversed")

    def _prepare(self, kernel: np.ndarray) -> None:
        spans = list(zip(self.basis.shape, self._radii, strict=True))
        sizes = tuple(scipy.fft.next_fast_len(n + 2 * r, real=True) for n, r in spans)
        self._padded = Fourier(sizes)
        self._margins = [(0, 0)] + [(r, m - n - r) for m, (n, r) in zip(sizes, spans, strict=True)]
        response = _response(kernel, _half_spectrum(self._padded))
        self._transfer = response.astype(np.result_type(self.dtype, np.complex64))
        self._reversed = self._transfer.conj()

    def _convolve(self, padded: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        spectrum = self._padded.forward(padded)
        np.multiply(as_complex(spectrum), transfer, out=as_complex(spectrum))
        return self._padded.inverse(spectrum)

    def apply(self, u: np.ndarray) -> np.ndarray:
        blurred = self._convolve(np.pad(u, self._margins, mode="symmetric"), self._transfer)
        return blurred[self._inside].copy()

    def _spread(self, residual: np.ndarray) -> np.ndarray:
        return self._convolve(np.pad(residual, self._margins), self._reversed)
