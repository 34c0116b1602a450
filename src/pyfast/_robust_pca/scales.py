"""What robust PCA measures of its data before it starts."""

import math
from typing import NamedTuple

import numpy as np

from pyfast._core.problems.robust_pca.separation import survey

_GROSS = 100.0  # Times the median magnitude.
_SAMPLE = 4096  # So many entries are enough for a median.


class Scales(NamedTuple):
    """The sizes of a matrix's entries."""

    n_observed: int
    natural_rho: float  # The default alpha over their mean magnitude.
    norm: float  # The Frobenius norm, without the spikes.
    spikes: np.ndarray  # The flat indices of the entries that start in S.
    cap: float  # The size beyond which a residual is gross.
    variation: float  # The typical difference between neighbours over the typical entry, or 1.


def measure(data: np.ndarray, *, textbook: bool) -> Scales:
    """The scales of a tall C-contiguous matrix. A textbook method treats all entries alike."""
    count, absolute, squares = survey(data)
    if absolute and not 1e-280 < squares < 1e280:
        raise ValueError("The entries of X are too large or too small to square: rescale it.")
    natural_rho = count / absolute / math.sqrt(len(data)) if absolute else 1.0
    typical = math.inf if textbook else _typical(data.ravel())
    cap = _GROSS * typical
    spikes = _find_spikes(data, cap, squares)
    if len(spikes):
        squares = survey(np.delete(data, spikes))[2]
    variation = min(_difference(data) / typical, 1) if typical < math.inf else 1
    return Scales(count, natural_rho, math.sqrt(squares), spikes, cap, variation)


def _typical(entries: np.ndarray) -> float:
    """The median magnitude of the entries that are neither zero nor missing."""
    if entries.size > _SAMPLE:
        entries = entries[np.random.default_rng(0).integers(entries.size, size=_SAMPLE)]
    sizes = np.abs(entries)
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return math.inf
    middle = (sizes.size - 1) // 2
    return float(np.partition(sizes, middle)[middle])


def _difference(data: np.ndarray) -> float:
    """Between neighbours in a column or in a row, since either may have a level of its own."""
    m, n = data.shape
    rows, columns = np.random.default_rng(0).integers([[m], [n]], size=(2, min(m * n, _SAMPLE)))
    entries = data[rows, columns].astype(np.float64)
    neighbours = data[rows - 1, columns], data[rows, columns - 1]
    return min(_typical(entries - others) for others in neighbours)


def _find_spikes(data: np.ndarray, cap: float, squares: float) -> np.ndarray:
    """The flat indices of the entries that dwarf the cap, and their own rows and columns too.

    From zero, L would take such an entry first, and hand it to S ever more slowly as rho grew.
    ``squares`` is the sum of the squared entries, which mostly shows that there is none.
    """
    least = np.float64(_GROSS * cap)
    if math.sqrt(squares) <= least:
        return np.empty(0, np.intp)
    spikes = np.flatnonzero((data > least) | (data < -least))
    for axis, lines in ((1, data.T), (0, data)):
        met, line = np.unique(np.unravel_index(spikes, data.shape)[axis], return_inverse=True)
        typical = np.array([_typical(lines[k]) for k in met])
        spikes = spikes[np.abs(data.ravel()[spikes]) > _GROSS * typical[line]]
    return spikes
