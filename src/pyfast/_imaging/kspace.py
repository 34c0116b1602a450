"""The data terms of undersampled k-space.

Centring changes only the phase of each coefficient, so it is folded into the data once, and the
iterations use plain transforms.
"""

import math
from functools import partial, reduce

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from pyfast._core.problems.imaging.restoration import Coils, Frame
from pyfast._imaging.bases import Basis, ComplexFourier, Fourier, as_reals
from pyfast._imaging.fits import Fit, Units, largest, power_of_two, rescale, unit_of_gain


def kspace_fit(kspace: np.ndarray, mask: np.ndarray, *, real: bool) -> Fit:
    """For coils that are reconstructed alone. Arrays are (coils, ...), zero outside the mask."""
    data, mask, units = _uncentred(kspace, mask, 1.0)
    dtype, sizes = data.real.dtype, _sizes(data)
    if not real:
        basis: Basis = ComplexFourier((2 * len(data), *data.shape[1:]))
        gain, target, constant = mask, data, 0.0
    else:
        # A real image ties each coefficient to its mirror image, so one sample tells of both. Where
        # both were sampled, their disagreement is a constant of the objective.
        basis = Fourier(data.shape)
        opposite, count = _mirror(data).conj(), mask.astype(dtype) + _mirror(mask)
        gain = np.sqrt(count / 2)
        target = gain * (data + opposite) / np.maximum(count, 1)
        constant = float(np.sum(abs((count == 2) * (data - opposite)) ** 2, dtype=np.float64)) / 8
    half = np.s_[..., : basis.counts[-1]]
    return Fit(
        basis=basis,
        units=units,
        gain=basis.symbol(gain[half], dtype),
        target=basis.arrange(target[half], dtype),
        constant=constant,
        **sizes,
    )


def coil_fit(
    kspace: np.ndarray, mask: np.ndarray, maps: np.ndarray, *, real: bool, differences: bool
) -> Fit:
    """Each coil samples the image times its map.

    The largest Σ|map|² bounds KᵀK in any basis, also where no coil sees the image. So only
    ``differences`` call for a transform in the step.
    """
    peak = power_of_two(largest(as_reals(maps)))
    maps = maps if peak == 1 else (as_reals(maps) / peak).view(maps.dtype)
    top = math.sqrt((maps.real**2 + maps.imag**2).sum(axis=0).max())
    gain = unit_of_gain(top)
    data, mask, units = _uncentred(kspace, mask, peak * gain)
    dtype, sizes = data.real.dtype, _sizes(data)

    # Along an axis on which the mask is constant, as it is on each line of a 2-D scan, the data can
    # be transformed back once and for all.
    axes = range(1, data.ndim)
    whole = [axis for axis in axes if (mask == mask.take([0], axis)).all()]
    if whole:
        data = scipy.fft.ifftn(data, axes=whole, norm="ortho", overwrite_x=True)
    coils = ComplexFourier(
        (2 * len(data), *data.shape[1:]), tuple(k for k in axes if k not in whole)
    )
    sampled = np.broadcast_to(mask, data.shape)
    flags = np.zeros((*coils.layout[:-1], coils.layout[-1] // 2), bool)
    flags[*map(slice, data.shape)] = sampled

    shape = (1 if real else 2, *data.shape[1:])
    basis = (Fourier if real else ComplexFourier)(shape) if differences else Basis(shape)
    return Fit(
        basis=basis,
        units=units,
        gain=basis.symbol(np.full(1, top / gain), dtype),
        instrument=partial(_make_coils, coils, shape, maps, gain, 2 * np.flatnonzero(flags)),
        samples=as_reals(data[sampled]),
        **sizes,
    )


def _make_coils(
    coils: Basis,
    shape: tuple[int, ...],
    maps: np.ndarray,
    gain: float,
    places: np.ndarray,
    dtype: DTypeLike,
) -> Coils:
    frame = Frame(coils.pixels(np.zeros((1, *coils.layout[1:]), dtype)), shape)
    arranged = coils.arrange(maps, dtype)
    if gain != 1:
        arranged /= gain
    return Coils(frame, coils.transform(dtype), arranged, places)


def _uncentred(
    kspace: np.ndarray, mask: np.ndarray, gain: float
) -> tuple[np.ndarray, np.ndarray, Units]:
    """The samples of a plain transform of the image, and their mask: one, if the coils share it."""
    axes = tuple(range(1, kspace.ndim))
    scaled, units = rescale(as_reals(np.fft.ifftshift(kspace, axes)), "gaussian", gain=gain)
    data = scaled.view(kspace.dtype)
    ramps = [np.exp(-2j * np.pi * (np.arange(n) * (n // 2) % n) / n) for n in kspace.shape[1:]]
    data *= reduce(np.multiply.outer, ramps).astype(data.dtype)
    return data, np.fft.ifftshift(mask[:1] if (mask == mask[0]).all() else mask, axes), units


def _sizes(data: np.ndarray) -> dict:
    """The sizes of `describe`, by Parseval's theorem. Each coil's first sample is its mean."""
    rows = data.reshape(len(data), -1)
    varying = math.hypot(*(np.linalg.norm(as_reals(row[1:])) for row in rows))
    return {
        "dtype": data.real.dtype,
        "norm": math.hypot(varying, *abs(rows[:, 0])),
        "deviation": varying / math.sqrt(2 * rows.shape[1]),
    }


def _mirror(spectrum: np.ndarray) -> np.ndarray:
    """Each frequency in the place of its negative."""
    axes = tuple(range(1, spectrum.ndim))
    return np.roll(np.flip(spectrum, axes), 1, axes)
