"""Orthonormal wavelet transforms of any size.

The layout is Mallat's: each level splits the corner of averages along every axis. Where a length
is odd, its last sample passes unchanged into the averages, which keeps the transform orthonormal.
"""

from typing import Any

import numpy as np

from pyfast._core.problems.imaging import passes
from pyfast._extras import require
from pyfast._validation import check_integer

# How far a filter bank may be from orthonormal. PyWavelets' tables are good to about 1e-11.
ORTHONORMAL = 1e-9


class Wavelets:
    """The Haar transform, of every channel of an array of shape (channels, *shape)."""

    def __init__(self, shape: tuple[int, ...], levels: int) -> None:
        self._splits: list[list[tuple[tuple[int, ...], int]]] = []
        while len(self._splits) < levels and max(shape) > 1:
            self._splits.append([(shape, axis) for axis, n in enumerate(shape) if n > 1])
            shape = tuple((n + 1) // 2 for n in shape)

    def analyse(self, u: np.ndarray) -> np.ndarray:
        return self._transform(u.copy(), inverse=False)

    def synthesise(self, x: np.ndarray, *, overwrite: bool = False) -> np.ndarray:
        return self._transform(x if overwrite else x.copy(), inverse=True)

    def _transform(self, x: np.ndarray, inverse: bool) -> np.ndarray:
        scratch = np.empty_like(x)
        for level in reversed(self._splits) if inverse else self._splits:
            source, target = x, scratch
            for box, axis in level:
                self._split(source, box, axis, inverse, target)
                source, target = target, source
            if source is scratch:
                corner = (slice(None), *map(slice, box))
                x[corner] = scratch[corner]
        return x

    def _split(
        self, x: np.ndarray, box: tuple[int, ...], axis: int, inverse: bool, out: np.ndarray
    ) -> None:
        passes.haar(x, box, axis, inverse, out)


class FilterBank(Wavelets):
    """Any orthogonal wavelet of PyWavelets, periodised."""

    def __init__(self, shape: tuple[int, ...], levels: int, wavelet: Any) -> None:
        super().__init__(shape, levels)
        self._pywt = require("pywt", "wavelets", "A wavelet other than 'haar'")
        if not isinstance(wavelet, self._pywt.Wavelet):
            if not isinstance(wavelet, str):
                raise TypeError(f"wavelet must be a name or a pywt.Wavelet, got {wavelet!r}.")
            if wavelet not in self._pywt.wavelist(kind="discrete"):
                raise ValueError(f"wavelet must name a discrete wavelet, got {wavelet!r}.")
            wavelet = self._pywt.Wavelet(wavelet)
        identity = np.eye(2 * wavelet.dec_len)
        matrix = np.hstack(self._pywt.dwt(identity, wavelet, "periodization"))
        if abs(matrix @ matrix.T - identity).max() > ORTHONORMAL:
            raise ValueError(f"wavelet must be orthogonal, and {wavelet.name!r} is not.")
        self._wavelet = wavelet

    def _split(
        self, x: np.ndarray, box: tuple[int, ...], axis: int, inverse: bool, out: np.ndarray
    ) -> None:
        corner, n = (slice(None), *map(slice, box)), box[axis]
        x, out = np.moveaxis(x[corner], axis + 1, -1), np.moveaxis(out[corner], axis + 1, -1)
        pairs = n // 2
        averages, details, paired = np.s_[..., :pairs], np.s_[..., -pairs:], np.s_[..., : 2 * pairs]
        if inverse:
            out[paired] = self._pywt.idwt(x[averages], x[details], self._wavelet, "periodization")
        else:
            out[averages], out[details] = self._pywt.dwt(x[paired], self._wavelet, "periodization")
        if n % 2:
            out[..., -1 if inverse else pairs] = x[..., pairs if inverse else -1]


def make_wavelets(wavelet: Any, levels: Any, shape: tuple[int, ...]) -> Wavelets:
    levels = check_integer(levels, "levels", at_least=0)
    if isinstance(wavelet, str) and wavelet in ("haar", "db1"):
        return Wavelets(shape, levels)
    return FilterBank(shape, levels, wavelet)
