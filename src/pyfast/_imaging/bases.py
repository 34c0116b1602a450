"""Orthonormal transforms in which the Laplacian, and some blurs, are diagonal.

A spectrum is a real array, with the two parts of a complex coefficient side by side. Every
operator here has a real symbol, so applying one is a plain product.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.fft

from pyfast._core.problems.imaging.passes import dot, share, weigh

# Each call of `scipy.fft` is one thread's share of a transform.
SETTINGS: dict[str, Any] = {"norm": "ortho", "workers": 1}


def as_reals(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).view(array.real.dtype)


def as_complex(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.view(np.result_type(spectrum.dtype, np.complex64))


def join_parts(u: np.ndarray) -> np.ndarray:
    """Complex images from channels that alternate between real and imaginary parts."""
    joined = np.empty((len(u) // 2, *u.shape[1:]), np.result_type(u.dtype, np.complex64))
    joined.real, joined.imag = u[0::2], u[1::2]
    return joined


def split_parts(images: np.ndarray) -> np.ndarray:
    u = np.empty((2 * len(images), *images.shape[1:]), images.real.dtype)
    u[0::2], u[1::2] = images.real, images.imag
    return u


class Basis(ABC):
    """A transform of every channel of an array of shape (channels, *shape).

    Threads share the lines to transform along the last axis, and then the columns to transform
    across the others. `lines` is a spectrum in its own type, real or complex, at either stage.
    """

    _transforms = scipy.fft.fftn, scipy.fft.ifftn  # Across the leading axes.

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.axes = shape, tuple(range(-len(shape), 0))

    def forward(self, u: np.ndarray, *, overwrite: bool = False) -> np.ndarray:
        lines = self._to_lines(u, overwrite)
        share(lambda part: self._across(lines[..., part], False), lines.shape[-1], u.size)
        return as_reals(lines)

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        """The image. This destroys the spectrum."""
        lines = self._as_lines(spectrum)
        share(lambda part: self._across(lines[..., part], True), lines.shape[-1], spectrum.size)
        return self._from_lines(lines)

    def filter(
        self, u: np.ndarray, symbol: np.ndarray, offset: np.ndarray | None = None
    ) -> np.ndarray:
        """The image whose spectrum is symbol·û + offset. This destroys ``u``."""
        if not symbol.ndim and offset is None:
            return symbol * u
        lines = self._to_lines(u, True)
        spectrum, width = as_reals(lines), lines.itemsize // u.itemsize

        def filter_columns(part: slice) -> None:
            self._across(lines[..., part], False)
            weigh(spectrum, symbol, offset, width * part.start, width * (part.stop - part.start))
            self._across(lines[..., part], True)

        share(filter_columns, lines.shape[-1], u.size)
        return self._from_lines(lines)

    def energy(self, spectrum: np.ndarray) -> float:
        """The squared norm of the image."""
        return dot(spectrum, spectrum)

    @cached_property
    def laplacian(self) -> np.ndarray:
        """The symbol of ∇ᵀ∇."""
        return reduce(np.add.outer, [4 * np.sin(w / 2) ** 2 for w in self.frequencies()])

    @abstractmethod
    def frequencies(self) -> list[np.ndarray]:
        """Along each axis of a spectrum, in radians a pixel."""

    @abstractmethod
    def _to_lines(self, u: np.ndarray, overwrite: bool) -> np.ndarray: ...

    @abstractmethod
    def _from_lines(self, lines: np.ndarray) -> np.ndarray: ...

    def _as_lines(self, spectrum: np.ndarray) -> np.ndarray:
        return as_complex(spectrum)

    def _across(self, columns: np.ndarray, inverse: bool) -> None:
        if leading := self.axes[:-1]:
            transform = self._transforms[inverse]
            _store(transform(columns, axes=leading, overwrite_x=True, **SETTINGS), columns)


def _store(result: np.ndarray, out: np.ndarray) -> None:
    """SciPy transforms in place where it may overwrite, but does not promise to."""
    if not np.may_share_memory(result, out):
        out[...] = result


def _along(
    transform: Callable[..., np.ndarray], source: np.ndarray, out: np.ndarray, **options: Any
) -> np.ndarray:
    """Transform every line of ``source`` into ``out``. Both are contiguous, and may be the same."""
    old, new = (array.reshape(-1, array.shape[-1]) for array in (source, out))

    def transform_lines(part: slice) -> None:
        _store(transform(old[part], overwrite_x=source is out, **SETTINGS, **options), new[part])

    share(transform_lines, len(old), max(as_reals(source).size, as_reals(out).size))
    return out


class Cosine(Basis):
    """For reflecting borders."""

    _transforms = scipy.fft.dctn, scipy.fft.idctn

    def _as_lines(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum

    def _to_lines(self, u: np.ndarray, overwrite: bool) -> np.ndarray:
        return _along(scipy.fft.dct, u, u if overwrite else np.empty(u.shape, u.dtype))

    def _from_lines(self, lines: np.ndarray) -> np.ndarray:
        return _along(scipy.fft.idct, lines, lines)

    def frequencies(self) -> list[np.ndarray]:
        return [np.pi * np.arange(n) / n for n in self.shape]


class Fourier(Basis):
    """For real, periodic images. The last axis holds half of the frequencies."""

    def _to_lines(self, u: np.ndarray, overwrite: bool) -> np.ndarray:
        halves = np.empty((*u.shape[:-1], 2 * (u.shape[-1] // 2 + 1)), u.dtype)
        return _along(scipy.fft.rfft, u, as_complex(halves))

    def _from_lines(self, lines: np.ndarray) -> np.ndarray:
        u = np.empty((len(lines), *self.shape), lines.real.dtype)
        return _along(scipy.fft.irfft, lines, u, n=self.shape[-1])

    def frequencies(self) -> list[np.ndarray]:
        *leading, last = self.shape
        cycles = [*map(np.fft.fftfreq, leading), np.fft.rfftfreq(last).repeat(2)]
        return [2 * np.pi * f for f in cycles]

    def energy(self, spectrum: np.ndarray) -> float:
        # Each coefficient stands for its mirror image too, unless it is its own.
        unpaired = spectrum[..., [0, 1] if self.shape[-1] % 2 else [0, 1, -2, -1]].ravel()
        return 2 * dot(spectrum, spectrum) - dot(unpaired, unpaired)


class ComplexFourier(Basis):
    """For complex, periodic images, each held as two channels."""

    def _to_lines(self, u: np.ndarray, overwrite: bool) -> np.ndarray:
        return _along(scipy.fft.fft, images := join_parts(u), images)

    def _from_lines(self, lines: np.ndarray) -> np.ndarray:
        return split_parts(_along(scipy.fft.ifft, lines, lines))

    def frequencies(self) -> list[np.ndarray]:
        *leading, last = (2 * np.pi * np.fft.fftfreq(n) for n in self.shape)
        return [*leading, last.repeat(2)]


def basis_for(image: np.ndarray, periodic: bool) -> Basis:
    return (Fourier if periodic else Cosine)(image.shape[1:])
