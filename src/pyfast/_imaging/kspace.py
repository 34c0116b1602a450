"""The data terms of undersampled k-space.

Centring changes only the phase of each coefficient, so it is folded into the data once, and the
iterations use plain transforms.
"""

import math

import numpy as np
import scipy.fft

from pyfast._core.problems.imaging.passes import dot, share
from pyfast._imaging.bases import (
    SETTINGS,
    ComplexFourier,
    Fourier,
    as_complex,
    as_reals,
    join_parts,
    split_parts,
)
from pyfast._imaging.fits import DiagonalFit, Fit, OperatorFit

# A power below this fraction of the largest is the transforms' rounding error.
NEGLIGIBLE = 1e-13


def kspace_fit(
    kspace: np.ndarray, mask: np.ndarray, sensitivities: np.ndarray | None, real: bool
) -> Fit:
    """All the arrays are (coils, ...), and ``kspace`` is zero outside the mask."""
    coils = ComplexFourier(kspace.shape[1:])
    axes = coils.axes
    mask = np.fft.ifftshift(mask[:1] if (mask == mask[0]).all() else mask, axes)
    images = _ifft(np.fft.ifftshift(kspace, axes))
    images = np.fft.fftshift(images, axes)
    data = mask * _fft(images)

    if sensitivities is not None:
        return CoilFit(coils, data, mask, sensitivities, real)
    if not real:
        shape = (2 * len(data), *coils.shape)
        return DiagonalFit(coils, shape, mask.repeat(2, axis=-1), as_reals(data))

    # A real image ties each coefficient to its mirror image, so one sample tells of both. Where
    # both were sampled, their disagreement is a constant of the objective.
    half = np.s_[..., : coils.shape[-1] // 2 + 1]
    opposite, samples = (
        _mirror(data, coils).conj(),
        mask.astype(data.real.dtype) + _mirror(mask, coils),
    )
    gain = np.sqrt(samples / 2)
    target = gain * (data + opposite) / np.maximum(samples, 1)
    conflict = as_reals((samples == 2) * (data - opposite))
    return DiagonalFit(
        Fourier(coils.shape),
        data.shape,
        gain[half].repeat(2, axis=-1),
        as_reals(target[half]),
        constant=dot(conflict, conflict) / 8,
    )


def _fft(stack: np.ndarray) -> np.ndarray:
    """The spectrum of each image. This may destroy the images."""
    return scipy.fft.fftn(stack, axes=range(1, stack.ndim), overwrite_x=True, **SETTINGS)


def _ifft(stack: np.ndarray) -> np.ndarray:
    return scipy.fft.ifftn(stack, axes=range(1, stack.ndim), overwrite_x=True, **SETTINGS)


def _mirror(spectrum: np.ndarray, coils: ComplexFourier) -> np.ndarray:
    """Each frequency in the place of its negative."""
    return np.roll(np.flip(spectrum, coils.axes), 1, coils.axes)


def _coil_power(mask: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """The diagonal of KᵀK among frequencies: the mask, blurred by each map's power spectrum."""
    spread = abs(_fft(maps.astype(np.complex128))) ** 2
    product = _fft(mask.astype(np.float64)) * _ifft(spread)
    power = _ifft(product.sum(axis=0, keepdims=True))[0].real / math.sqrt(mask[0].size)
    return np.where(power > NEGLIGIBLE * power.max(), power, 0)


class CoilFit(OperatorFit):
    """Each coil samples the image times its sensitivity."""

    operands = ("data", "_mask", "_maps", "_conjugates")

    def __init__(
        self,
        coils: ComplexFourier,
        data: np.ndarray,
        mask: np.ndarray,
        sensitivities: np.ndarray,
        real: bool,
    ) -> None:
        basis = (Fourier if real else ComplexFourier)(coils.shape)
        lipschitz = float((abs(sensitivities) ** 2).sum(axis=0).max())
        power = _coil_power(mask, sensitivities)
        if real:
            power = ((power + _mirror(power, coils)) / 2)[..., : coils.shape[-1] // 2 + 1]
        shape = (1 if real else 2, *coils.shape)
        super().__init__(basis, shape, power.repeat(2, axis=-1), lipschitz, as_reals(data))
        self._real = real
        self._mask = np.broadcast_to(mask.repeat(2, axis=-1).astype(self.dtype), self.data.shape)
        self._maps, self._conjugates = sensitivities, sensitivities.conj()

    def apply(self, u: np.ndarray) -> np.ndarray:
        image, spectra = u if self._real else join_parts(u), np.empty_like(self.data)

        def sample(coils: slice) -> None:
            seen = np.multiply(self._maps[coils], image, out=as_complex(spectra[coils]))
            np.multiply(as_reals(_fft(seen)), self._mask[coils], out=spectra[coils])

        share(sample, len(spectra), spectra.size)
        return spectra

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        seen = as_complex(residual)

        def project_back(coils: slice) -> None:
            np.multiply(_ifft(seen[coils]), self._conjugates[coils], out=seen[coils])

        share(project_back, len(seen), residual.size)
        image = seen.sum(axis=0, keepdims=True)
        return image.real.copy() if self._real else split_parts(image)
