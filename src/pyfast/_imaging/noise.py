"""The level of white noise in an image, from its flattest blocks (Ponomarenko et al. 2007).

A block's cosine coefficients carry independent shares of Gaussian noise. So the blocks that are
flattest by their low frequencies can be picked without bias to their highest, which are measured.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from pyfast._imaging.inputs import read_image
from pyfast._threads import serial_blas

# The pixels in a block. Smaller ones are for images that are small, or have pixels missing.
BLOCK_SIZES = (64, 16, 4, 2)
# The share of a block's frequencies that is measured.
HIGH_SHARE = 0.1
# Fewer blocks give an unsteady estimate, and more only cost time.
FEWEST_BLOCKS, MOST_BLOCKS = 200, 2**14
# At least so many of the flattest blocks are measured, or half of them all.
FLAT_BLOCKS = 800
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
    flags = np.broadcast_to(True if known is None else known, data.shape)
    with serial_blas:
        return [_measure(*channel, poisson) for channel in zip(data, flags, strict=True)]


def _measure(image: np.ndarray, known: np.ndarray, poisson: bool) -> Noise:
    values = image if known.all() else image[known]
    lowest, highest = float(values.min()), float(values.max())
    if lowest == highest:
        return Noise(0.0)
    blocks = _blocks(image, known)
    if not poisson:
        blocks = _unspoilt(blocks, lowest, highest)
    unit = max(-lowest, highest)  # Squares would overflow or vanish in some units.
    rows = np.divide(blocks.reshape(len(blocks), -1), unit, dtype=np.float64)
    if poisson:
        means = rows.mean(axis=1, keepdims=True)
        rows, unit = (rows / np.sqrt(np.where(means > 0, means, 1)))[means[:, 0] > 0], unit**0.5
    if not len(rows):
        return Noise(0.0)

    powers = np.square(rows @ _cosines(blocks.shape[1:]))
    n_high = math.ceil(HIGH_SHARE * powers.shape[1])
    if n_high < powers.shape[1]:  # A pair of pixels has no other frequency to be judged by.
        roughness = powers[:, n_high:].mean(axis=1)
        least = np.quantile(roughness, min(FLAT_BLOCKS / len(rows), 0.5))
        # Every block that is no rougher than a first estimate of the noise steadies the second.
        powers = powers[roughness <= max(least, powers[roughness <= least, :n_high].mean())]
    spectrum = powers.mean(axis=0)
    variance, strong = float(spectrum[:n_high].mean()), float(np.quantile(spectrum, TEXTURE_RANK))
    return Noise(unit * math.sqrt(variance), variance / strong if variance < strong else 1.0)


def _blocks(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Evenly spread blocks with no pixel missing, of the largest size of which there are enough."""
    for size in BLOCK_SIZES:
        shape = [1] * image.ndim
        while math.prod(shape) < min(size, image.size):
            room = [axis for axis in range(image.ndim) if shape[axis] < image.shape[axis]]
            shape[min(reversed(room), key=shape.__getitem__)] += 1
        windows, flags = (sliding_window_view(array, shape) for array in (image, known))
        places = windows.shape[: image.ndim]
        count = math.prod(places)
        picks = np.unravel_index(
            np.linspace(0, count - 1, min(count, MOST_BLOCKS), dtype=int), places
        )
        whole = flags[picks].reshape(len(picks[0]), -1).all(axis=1)
        if np.count_nonzero(whole) >= FEWEST_BLOCKS:
            break
    if not whole.any():
        raise ValueError(
            "The noise cannot be estimated, since hardly any observed pixels are neighbours. Give "
            "sigma, or a weight."
        )
    return windows[tuple(index[whole] for index in picks)]


def _unspoilt(blocks: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """The blocks that neither clipping nor a constant border has robbed of noise, if many."""
    rows = blocks.reshape(len(blocks), -1)
    spoilt = ((rows == lowest) | (rows == highest)).any(axis=1)
    for axis in range(1, blocks.ndim):
        if blocks.shape[axis] >= 4:  # Shorter lines of rounded values are constant by chance.
            is_constant = (blocks == blocks.take([0], axis)).all(axis=axis)
            spoilt |= is_constant.reshape(len(blocks), -1).any(axis=1)
    return blocks[~spoilt] if np.count_nonzero(~spoilt) >= FEWEST_BLOCKS else blocks


def _cosines(shape: tuple[int, ...]) -> np.ndarray:
    """A block's orthonormal cosines as columns, the highest first, without the constant."""
    cosines = functools.reduce(np.kron, [scipy.fft.dct(np.eye(n), norm="ortho") for n in shape])
    heights = functools.reduce(np.add.outer, [(np.arange(n) / n) ** 2 for n in shape])
    return cosines[:, np.argsort(-heights, axis=None, kind="stable")[:-1]]
