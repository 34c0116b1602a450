"""The data terms of undersampled k-space.

Centring changes only the phase of each coefficient, so it is folded into the data once, and the
iterations use plain transforms.
"""

import math

import numpy as np
import scipy.fft

from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.bases import (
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
    coils = ComplexFourier(kspace.shape[1:], len(kspace))
    axes = coils.settings["axes"]
    mask = np.fft.ifftshift(mask[:1] if (mask == mask[0]).all() else mask, axes)
    images = scipy.fft.ifftn(np.fft.ifftshift(kspace, axes), **coils.settings)
    images = np.fft.fftshift(images, axes)
    data = mask * scipy.fft.fftn(images, **coils.settings)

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
        Fourier(coils.shape, len(data)),
        data.shape,
        gain[half].repeat(2, axis=-1),
        as_reals(target[half]),
        constant=dot(conflict, conflict) / 8,
    )


def _mirror(spectrum: np.ndarray, coils: ComplexFourier) -> np.ndarray:
    """Each frequency in the place of its negative."""
    axes = coils.settings["axes"]
    return np.roll(np.flip(spectrum, axes), 1, axes)


def _coil_power(coils: ComplexFourier, mask: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """The diagonal of KᵀK among frequencies: the mask, blurred by each map's power spectrum."""
    spread = abs(scipy.fft.fftn(maps.astype(np.complex128), **coils.settings)) ** 2
    product = scipy.fft.fftn(mask, **coils.settings) * scipy.fft.ifftn(spread, **coils.settings)
    power = scipy.fft.ifftn(product.sum(axis=0), **coils.settings).real / math.sqrt(mask[0].size)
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
        power = _coil_power(coils, mask, sensitivities)
        if real:
            power = ((power + _mirror(power, coils)) / 2)[..., : coils.shape[-1] // 2 + 1]
        shape = (1 if real else 2, *coils.shape)
        super().__init__(basis, shape, power.repeat(2, axis=-1), lipschitz, as_reals(data))
        self._settings, self._real = coils.settings, real
        self._mask = mask.repeat(2, axis=-1).astype(self.dtype)
        self._maps, self._conjugates = sensitivities, sensitivities.conj()

    def apply(self, u: np.ndarray) -> np.ndarray:
        seen = self._maps * (u if self._real else join_parts(u))
        spectra = as_reals(scipy.fft.fftn(seen, overwrite_x=True, **self._settings))
        spectra *= self._mask
        return spectra

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        seen = scipy.fft.ifftn(as_complex(residual), overwrite_x=True, **self._settings)
        seen *= self._conjugates
        image = seen.sum(axis=0, keepdims=True)
        return image.real.copy() if self._real else split_parts(image)
