"""Orthonormal transforms in which the Laplacian, and some blurs, are diagonal.

A spectrum is a real array, with the two parts of a complex coefficient side by side. Every
operator here has a real symbol, so applying one is a plain product.
"""

from abc import ABC, abstractmethod
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.fft

from pyfast._core.problems.imaging.passes import dot
from pyfast._threads import available_threads

# Pixels that a transform needs for each thread that it wakes. At 512×512 a second one did not pay.
GRAIN = 262_144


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
    """A transform of every channel of an array of shape (channels, *shape)."""

    def __init__(self, shape: tuple[int, ...], channels: int = 1) -> None:
        self.shape = shape
        workers = min(available_threads(), channels * int(np.prod(shape)) // GRAIN)
        self.settings: dict[str, Any] = {
            "axes": tuple(range(-len(shape), 0)),
            "norm": "ortho",
            "workers": max(workers, 1),
        }

    @abstractmethod
    def forward(self, u: np.ndarray, *, overwrite: bool = False) -> np.ndarray: ...

    @abstractmethod
    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        """The image. This destroys the spectrum."""

    @abstractmethod
    def frequencies(self) -> list[np.ndarray]:
        """Along each axis of a spectrum, in radians a pixel."""

    def energy(self, spectrum: np.ndarray) -> float:
        """The squared norm of the image."""
        return dot(spectrum, spectrum)

    @cached_property
    def laplacian(self) -> np.ndarray:
        """The symbol of ∇ᵀ∇."""
        return reduce(np.add.outer, [4 * np.sin(w / 2) ** 2 for w in self.frequencies()])

    def filter(self, u: np.ndarray, symbol: np.ndarray) -> np.ndarray:
        """Apply a diagonal operator. This destroys ``u``."""
        spectrum = self.forward(u, overwrite=True)
        spectrum *= symbol
        return self.inverse(spectrum)


class Cosine(Basis):
    """For reflecting borders."""

    def forward(self, u: np.ndarray, *, overwrite: bool = False) -> np.ndarray:
        return scipy.fft.dctn(u, overwrite_x=overwrite, **self.settings)

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(spectrum, overwrite_x=True, **self.settings)

    def frequencies(self) -> list[np.ndarray]:
        return [np.pi * np.arange(n) / n for n in self.shape]


class Fourier(Basis):
    """For real, periodic images. The last axis holds half of the frequencies."""

    def forward(self, u: np.ndarray, *, overwrite: bool = False) -> np.ndarray:
        return as_reals(scipy.fft.rfftn(u, **self.settings))

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        # `irfftn` would copy the spectrum before it transforms the leading axes.
        half, last = as_complex(spectrum), self.settings | {"axes": (-1,)}
        if leading := self.settings["axes"][:-1]:
            half = scipy.fft.ifftn(half, overwrite_x=True, **self.settings | {"axes": leading})
        return scipy.fft.irfftn(half, self.shape[-1:], **last)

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

    def forward(self, u: np.ndarray, *, overwrite: bool = False) -> np.ndarray:
        return as_reals(scipy.fft.fftn(join_parts(u), overwrite_x=True, **self.settings))

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        return split_parts(scipy.fft.ifftn(as_complex(spectrum), overwrite_x=True, **self.settings))

    def frequencies(self) -> list[np.ndarray]:
        *leading, last = (2 * np.pi * np.fft.fftfreq(n) for n in self.shape)
        return [*leading, last.repeat(2)]


def basis_for(image: np.ndarray, periodic: bool) -> Basis:
    return (Fourier if periodic else Cosine)(image.shape[1:], len(image))
