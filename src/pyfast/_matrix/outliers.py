"""What robust PCA can tell of gross outliers before it starts."""

import math

import numpy as np

_GROSS = 100.0  # Times the median magnitude.
_SAMPLE = 4096  # So many entries are enough for a median.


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


def find_cap(data: np.ndarray) -> float:
    """The size beyond which a residual is gross."""
    return _GROSS * _typical(data.ravel())


def find_spikes(data: np.ndarray, cap: float, squares: float) -> np.ndarray:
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
