"""The filters of orthogonal wavelets."""

import math
from typing import Any

import numpy as np

from pyfast._extras import require

# How far a filter bank may be from orthonormal. PyWavelets' tables are good to about 1e-11.
ORTHONORMAL = 1e-9
# These need no PyWavelets. Beyond them, finding a polynomial's roots loses too many digits.
DAUBECHIES = {"haar": 1} | {f"db{order}": order for order in range(1, 9)}


def filter_bank(wavelet: Any) -> np.ndarray:
    """The low-pass and the high-pass filter as two rows, in PyWavelets' order for decomposing."""
    if isinstance(wavelet, str) and wavelet in DAUBECHIES:
        return _daubechies(DAUBECHIES[wavelet])
    pywt = require("pywt", "wavelets", "A wavelet other than 'haar' and 'db1' to 'db8'")
    if not isinstance(wavelet, pywt.Wavelet):
        if not isinstance(wavelet, str):
            raise TypeError(f"wavelet must be a name or a pywt.Wavelet, got {wavelet!r}.")
        if wavelet not in pywt.wavelist(kind="discrete"):
            raise ValueError(f"wavelet must name a discrete wavelet, got {wavelet!r}.")
        wavelet = pywt.Wavelet(wavelet)
    identity = np.eye(2 * wavelet.dec_len)
    matrix = np.hstack(pywt.dwt(identity, wavelet, "periodization"))
    if abs(matrix @ matrix.T - identity).max() > ORTHONORMAL:
        raise ValueError(f"wavelet must be orthogonal, and {wavelet.name!r} is not.")
    return np.array([wavelet.dec_lo, wavelet.dec_hi])


def _daubechies(order: int) -> np.ndarray:
    """The factor of least phase of the half-band filter with this many vanishing moments.

    With y = sin²(ω/2), its power is cos(ω/2) to the 2·order, times Σ C(order − 1 + k, k)·yᵏ.
    """
    y = np.roots([math.comb(order - 1 + k, k) for k in reversed(range(order))]).astype(complex)
    z = 1 - 2 * y + 2 * np.sqrt(y * (y - 1))
    low = np.poly([*np.where(abs(z) < 1, z, 1 / z), *[-1] * order]).real
    low *= math.sqrt(2) / low.sum()
    return np.array([low[::-1], low * (-1) ** np.arange(1, 2 * order + 1)])
