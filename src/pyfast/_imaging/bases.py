"""Orthonormal transforms in which the Laplacian, and some blurs, are diagonal.

A spectrum is a real array, with the two parts of a complex coefficient side by side, and with zeros
for padding. This module lays it out, and cuts each transform into pieces for the core's threads.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from pyfast._core.problems.imaging.restoration import Frame, Transform

# Numbers in a piece of a transform. Fewer would not pay for the call; more would leave the cache.
PIECE_SIZE = 65_536
# From this many channels on, each is transformed whole, and threads share the channels.
MANY_CHANNELS = 4
# Numbers in a cache line of float32. Lines an odd multiple of this apart, and planes an odd number
# of lines apart, spread over the cache as a transform runs across them. Short axes are left alone.
CACHE_LINE, SHORTEST_PADDED = 16, 64

Piece = tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, np.ndarray]


def as_reals(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).view(array.real.dtype)


def as_complex(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.view(np.result_type(spectrum.dtype, np.complex64))


class Basis:
    """The pixels themselves, for images of shape (channels, ...). Subclasses transform them."""

    parts = 1  # Numbers in a coefficient.
    kind = ""  # The name of its transforms in `scipy.fft`.

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...] | None = None) -> None:
        self.shape = shape
        self.axes = (tuple(range(1, len(shape))) if self.kind else ()) if axes is None else axes
        self.counts = self._counts()
        layout = [*self.counts[:-1], self.parts * self.counts[-1]]
        if len(layout) > 2 and layout[-1] >= SHORTEST_PADDED:
            layout[-1] = math.ceil(layout[-1] / CACHE_LINE) * CACHE_LINE | CACHE_LINE
        if len(layout) > 3 and layout[-2] >= SHORTEST_PADDED:
            layout[-2] |= 1
        self.layout = tuple(layout)

    def _counts(self) -> tuple[int, ...]:
        """The shape of the coefficients."""
        return self.shape

    def frequencies(self) -> list[np.ndarray]:
        """Along each axis of the coefficients, in radians a pixel."""
        return [np.zeros(n) for n in self.shape[1:]]

    def multiplicity(self) -> np.ndarray:
        """How many coefficients of the whole spectrum each column stands for."""
        return np.ones(self.counts[-1])

    def coefficients(self, spectrum: np.ndarray) -> np.ndarray:
        """A view of a spectrum without its padding, real or complex."""
        typed = spectrum if self.parts == 1 else as_complex(spectrum)
        return typed[:, *map(slice, self.counts[1:])]

    def pixels(self, spectrum: np.ndarray) -> np.ndarray:
        """The view of the same array that holds the image."""
        return self.coefficients(spectrum)

    def arrange(self, values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Coefficients, for one channel or for each, in the layout of a spectrum."""
        spectrum = np.zeros((len(values), *self.layout[1:]), dtype)
        self.coefficients(spectrum)[...] = values
        return spectrum

    def symbol(self, values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """The same for real factors, each of which multiplies both parts of its coefficient."""
        spectrum = np.zeros((len(values), *self.layout[1:]), dtype)
        for part in range(self.parts):
            spectrum[..., part :: self.parts][:, *map(slice, self.counts[1:])] = values
        return spectrum

    def laplacian(self, scales: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The symbol of ∇ᵀ∇ as a part for each line and for each column, and the multiplicity."""

        def padded(values: np.ndarray, axis: int) -> np.ndarray:
            line = np.zeros(self.layout[axis])
            line[: len(values)] = values
            return line

        pairs = zip(scales, self.frequencies(), strict=True)
        *leading, last = ((2 * scale * np.sin(w / 2)) ** 2 for scale, w in pairs)
        lines = reduce(np.add.outer, map(padded, leading, range(1, len(scales))), np.zeros(1))
        columns = (padded(values.repeat(self.parts), -1) for values in (last, self.multiplicity()))
        return lines, next(columns), next(columns)

    def transform(self, dtype: DTypeLike, *framing: Any) -> Transform:
        """With ``framing``, the arguments of a `Frame` for a smaller image within this one."""
        work = np.zeros(self.layout, dtype)
        pixels, coefficients = self.pixels(work), self.coefficients(work)
        # The first stage takes whole planes or lines, and the second runs across them.
        if len(self.axes) > 1 and len(work) < MANY_CHANNELS:
            stages = [(self.axes[1:], self.axes[0]), (self.axes[:1], self.axes[1])]
        else:
            others = [axis for axis in range(work.ndim) if axis not in self.axes]
            stages = [(self.axes, max(others, key=self.counts.__getitem__))] if self.axes else []
        forward: list[list[Piece]] = []
        inverse: list[list[Piece]] = []
        for k, (axes, across) in enumerate(stages):
            there, back = self._functions(axes)
            source = coefficients if k else pixels
            cuts = self._cuts(across, work.size)
            forward.append([(there, source[cut], coefficients[cut]) for cut in cuts])
            inverse.insert(0, [(back, coefficients[cut], source[cut]) for cut in cuts])
        return Transform(work, Frame(pixels, *(framing or (self.shape,))), forward, inverse)

    def _cuts(self, axis: int, size: int) -> list[tuple[slice, ...]]:
        """They depend on the shape alone, so that no bit depends on the number of threads."""
        grain = CACHE_LINE // self.parts if axis == len(self.shape) - 1 else 1
        blocks = math.ceil(self.counts[axis] / grain)
        count = min(blocks, max(2 * round(size / PIECE_SIZE / 2), 1 + (2 * size > PIECE_SIZE)))
        edges = [grain * (blocks * k // count) for k in range(count + 1)]
        return [(*[slice(None)] * axis, slice(*ends)) for ends in pairwise(edges)]

    def _functions(self, axes: tuple[int, ...]) -> tuple[Callable[..., Any], Callable[..., Any]]:
        return _scipys(self.kind, axes), _scipys("i" + self.kind, axes)


def _scipys(name: str, axes: tuple[int, ...], lengths: Any = None) -> Callable[..., Any]:
    """The form for one axis takes half as long to call."""
    settings = {"norm": "ortho", "overwrite_x": True, "workers": 1}
    if len(axes) == 1:
        return partial(getattr(scipy.fft, name), n=lengths and lengths[0], axis=axes[0], **settings)
    return partial(getattr(scipy.fft, name + "n"), s=lengths, axes=axes, **settings)


class Cosine(Basis):
    """For reflecting borders."""

    kind = "dct"

    def frequencies(self) -> list[np.ndarray]:
        return [np.pi * np.arange(n) / n for n in self.shape[1:]]


class ComplexFourier(Basis):
    """For complex, periodic images, each held as two channels."""

    parts, kind = 2, "fft"

    def _counts(self) -> tuple[int, ...]:
        return (self.shape[0] // 2, *self.shape[1:])

    def frequencies(self) -> list[np.ndarray]:
        pairs = zip(self.shape[1:], self.counts[1:], strict=True)
        return [2 * np.pi * np.fft.fftfreq(n)[:count] for n, count in pairs]


class Fourier(ComplexFourier):
    """For real, periodic images. The last axis holds half of the frequencies."""

    def _counts(self) -> tuple[int, ...]:
        return (*self.shape[:-1], self.shape[-1] // 2 + 1)

    def multiplicity(self) -> np.ndarray:
        return np.where(2 * np.arange(self.counts[-1]) % self.shape[-1], 2.0, 1.0)

    def pixels(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum[*map(slice, self.shape)]

    def _functions(self, axes: tuple[int, ...]) -> tuple[Callable[..., Any], Callable[..., Any]]:
        if len(self.shape) - 1 not in axes:
            return super()._functions(axes)
        return _scipys("rfft", axes), _scipys("irfft", axes, [self.shape[axis] for axis in axes])


def basis_for(shape: tuple[int, ...], periodic: bool) -> Basis:
    return Fourier(shape) if periodic else Cosine(shape)
