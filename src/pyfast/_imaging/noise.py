"""The level of white noise in an image, from its flattest blocks (Ponomarenko et al. 2007).

A block's cosine coefficients carry independent shares of Gaussian noise. So the blocks that are
flattest by their low frequencies can be picked without bias to their highest, which are measured.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from pyfast._imaging.inputs import read_image
from pyfast._threads import serial_blas

# The pixels in a block. Smaller ones are for images that are small, or have pixels missing.
BLOCK_SIZES = (64, 16, 4, 2)
# The share of a block's frequencies that is measured.
HIGH_SHARE = 0.1
# A smaller block is taken if there are fewer than this of a larger.
FEWEST_BLOCKS = 200
# One block is taken for so many pixels, within these limits. More would overlap, or only cost time.
PIXELS_PER_BLOCK, BLOCK_COUNTS = 48, (1000, 8000)
# The flattest blocks cover so many pixels and give so many coefficients, within these shares.
FLAT_PIXELS, FLAT_COEFFICIENTS, FLAT_SHARES = 800, 400, (0.05, 0.5)
# If a smaller share of the blocks than this is neither clipped nor constant, all of them count.
UNSPOILT_SHARE = 0.05
# Texture raises this quantile of a block's spectrum, where a smooth slope raises only its top.
TEXTURE_RANK = 0.75


class Noise(NamedTuple):
    """What the flattest blocks of one channel hold."""

    sigma: float  # For Poisson noise, that of a pixel whose mean is 1.
    # The power of the highest frequencies over that at TEXTURE_RANK. Well below 1, the blocks
    # are not flat, and sigma is partly texture.
    whiteness: float = 1.0


def estimate_noise(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    observed: ArrayLike | None = None,
    preserve_range: bool = False,
) -> float:
    """Estimate the standard deviation of the white Gaussian noise in a signal, image or volume.

    It is measured in the highest frequencies of the flattest blocks, so edges and most texture do
    not count. Nor do parts that are saturated or constant, unless there is little else.

    Parameters
    ----------
    image, channel_axis, observed, preserve_range
        As in `denoise_tv`.

    Returns
    -------
    sigma : float
        In the image's units, after any scaling of integers. For several channels, it is the root
        mean square of theirs, apart from any that is constant.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import estimate_noise
    >>> stripes = np.arange(256) // 32 % 2
    >>> round(estimate_noise(np.random.default_rng(0).normal(stripes, 0.1, (256, 256))), 2)
    0.1
    """
    data, known, _ = read_image(image, channel_axis, preserve_range, observed)
    sigmas = [noise.sigma for noise in measure_noise(data, known)]
    return math.hypot(*sigmas) / math.sqrt(sum(sigma > 0 for sigma in sigmas) or 1)


def measure_noise(
    data: np.ndarray, known: np.ndarray | None, *, poisson: bool = False
) -> list[Noise]:
    """The noise of each channel of an array of shape (channels, ...)."""
    flags = [None] * len(data) if known is None else np.broadcast_to(known, data.shape)
    with serial_blas:
        return [_measure(*channel, poisson) for channel in zip(data, flags, strict=True)]


def _measure(image: np.ndarray, known: np.ndarray | None, poisson: bool) -> Noise:
    values = image if known is None else image[known]
    lowest, highest = float(values.min()), float(values.max())
    if lowest == highest:
        return Noise(0.0)
    blocks = _blocks(image, known)
    unit = max(-lowest, highest)  # Squares would overflow or vanish in some units.
    columns = np.divide(blocks.reshape(-1, blocks.shape[-1]), unit, dtype=np.float64)
    powers = np.square(_cosines(blocks.shape[:-1]).T @ columns)
    if poisson:
        means = columns.mean(axis=0)
        usable, unit = means > 0, math.sqrt(unit)
        powers /= np.where(usable, means, 1)
    else:
        usable = _unspoilt(blocks, lowest, highest)
    if not usable.any():
        return Noise(0.0)

    n_high = math.ceil(HIGH_SHARE * len(powers))
    if n_high < len(powers):  # A pair of pixels has no other frequency to be judged by.
        roughness = np.where(usable, powers[n_high:].mean(axis=0), np.inf)
        share = max(FLAT_PIXELS / values.size, FLAT_COEFFICIENTS / n_high / int(usable.sum()))
        least = np.quantile(roughness[usable], np.clip(share, *FLAT_SHARES))
        # Every block that is no rougher than a first estimate of the noise steadies the second.
        usable = roughness <= max(least, powers[:n_high, roughness <= least].mean())
    spectrum = powers @ usable / np.count_nonzero(usable)
    variance, strong = float(spectrum[:n_high].mean()), float(np.quantile(spectrum, TEXTURE_RANK))
    return Noise(unit * math.sqrt(variance), variance / strong if variance < strong else 1.0)


def _blocks(image: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    """Evenly spread blocks with no pixel missing, (*shape, count), as large as leaves enough."""
    fewest, most = BLOCK_COUNTS
    wanted = min(max(image.size // PIXELS_PER_BLOCK, fewest), most) if known is None else 2 * most
    for size in BLOCK_SIZES:
        shape = [1] * image.ndim
        while math.prod(shape) < min(size, image.size):
            room = [axis for axis in range(image.ndim) if shape[axis] < image.shape[axis]]
            shape[min(reversed(room), key=shape.__getitem__)] += 1
        places = [n - k + 1 for n, k in zip(image.shape, shape, strict=True)]
        picks = np.linspace(0, math.prod(places) - 1, min(math.prod(places), wanted), dtype=np.intp)
        corners = np.ravel_multi_index(np.unravel_index(picks, places), image.shape)
        offsets = np.ravel_multi_index(tuple(np.indices(shape)), image.shape)
        if known is not None:
            corners = corners[known.take(np.add.outer(offsets.ravel(), corners)).all(axis=0)]
        if len(corners) >= FEWEST_BLOCKS:
            break
    if not len(corners):
        raise ValueError(
            "The noise cannot be estimated, since hardly any observed pixels are neighbours. Give "
            "sigma, or a weight."
        )
    return image.take(np.add.outer(offsets, corners))


def _unspoilt(blocks: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Flags for the blocks that no clipping or constant border has robbed of noise, if many."""
    count = blocks.shape[-1]
    columns = blocks.reshape(-1, count)
    whole = (columns.min(axis=0) > lowest) & (columns.max(axis=0) < highest)
    for axis in range(blocks.ndim - 1):
        if blocks.shape[axis] >= 4:  # Shorter lines of rounded values are constant by chance.
            is_constant = (blocks == blocks.take([0], axis)).all(axis=axis)
            whole &= ~is_constant.reshape(-1, count).any(axis=0)
    return whole if np.count_nonzero(whole) >= UNSPOILT_SHARE * count else np.ones(count, bool)


@functools.lru_cache(maxsize=8)
def _cosines(shape: tuple[int, ...]) -> np.ndarray:
    """A block's orthonormal cosines as columns, the highest first, without the constant."""
    cosines = functools.reduce(np.kron, [scipy.fft.dct(np.eye(n), norm="ortho") for n in shape])
    heights = functools.reduce(np.add.outer, [(np.arange(n) / n) ** 2 for n in shape])
    return cosines[:, np.argsort(-heights, axis=None, kind="stable")[:-1]]
