"""The data terms of undersampled k-space.

Centring changes only the phase of each coefficient, so it is folded into the data once, and the
iterations use plain transforms.
"""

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
    def mirror(array: np.ndarray) -> np.ndarray:
        return np.roll(np.flip(array, axes), 1, axes)

    half = np.s_[..., : coils.shape[-1] // 2 + 1]
    opposite, samples = mirror(data).conj(), mask.astype(data.real.dtype) + mirror(mask)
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


class CoilFit(OperatorFit):
    """Each coil samples the image times its sensitivity."""

    def __init__(
        self,
        coils: ComplexFourier,
        data: np.ndarray,
        mask: np.ndarray,
        sensitivities: np.ndarray,
        real: bool,
    ) -> None:
        basis = (Fourier if real else ComplexFourier)(coils.shape)
        power = np.array((abs(sensitivities) ** 2).sum(axis=0, dtype=np.float64).max())
        super().__init__(basis, (1 if real else 2, *coils.shape), power, as_reals(data))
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
