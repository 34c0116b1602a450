"""Coil maps from the centre of k-space, by ESPIRiT (Uecker et al. 2014).

The small patches of all the coils' k-space lie in a subspace. Projecting every patch on it is a
convolution, and so one matrix G(x) at each pixel, of which the coils' sensitivities are the
eigenvector with eigenvalue 1. G is a trigonometric polynomial of low degree. It is therefore formed
from its few coefficients, and decomposed on a coarse grid alone, as in Lobos, Chan and Haldar 2024.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from pyfast._imaging.inputs import read_known
from pyfast._threads import serial_blas
from pyfast._validation import check_integer
from pyfast._warnings import warn

CALIBRATION = 24
# A narrower centre has too few patches to span the subspace.
NARROWEST_CENTRE = 8
# The width of a patch for 1, 2 and 3 dimensions. The subspace costs the cube of a patch's size.
PATCH_WIDTHS = (6, 6, 4)
# Singular values below this fraction of the largest are left out of the subspace.
SUBSPACE_CUT = 0.02
# The noise is judged from about this many samples of k-space.
NOISE_SAMPLES = 2**14
# The ends of an axis are never so many times as strong as its middle, if k-space is centred.
OFF_CENTRE = 3
# A combination of coils that is weaker than this fraction of the strongest is left out at once.
COIL_CUT = 0.002
# The most combinations that are kept, for 1, 2 and 3 dimensions. Maps within their span are exact
# for the data within it, so to leave out the weakest loses only a little of the signal.
MOST_COILS = (64, 32, 16)
# Where the eigenvalue is below this, there is no body, and the maps are zero.
CROP = 0.9
# Points along each axis of the coarse grid, for 1, 2 and 3 dimensions.
GRID_WIDTHS = (256, 64, 32)
POWER_STEPS = 24
# The matrices G of so many bytes stay in cache through the power iteration.
SLAB_BYTES = 2**19
# Receivers have no more coils than this, as a rule, and images no fewer lines.
MANY_COILS = 64


def estimate_sensitivities(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    coil_axis: int = 0,
    calibration: int = CALIBRATION,
) -> np.ndarray:
    """Estimate each coil's sensitivity from the fully sampled centre of k-space, by ESPIRiT.

    Parameters
    ----------
    kspace : array_like with 1, 2 or 3 dimensions, coils aside
        Centred, on a Cartesian grid, as for `reconstruct_mri`.
    mask : array_like of bool, optional
        True where k-space was sampled. By default, wherever some coil's sample is not zero.
    coil_axis : int, default 0
    calibration : int, default 24
        The most samples to use along each axis. Where the fully sampled centre is narrower, it is
        used as it is, down to a width of 8.

    Returns
    -------
    maps : ndarray
        Complex, with the shape and precision of ``kspace``. Their root sum of squares is 1 in the
        body and 0 outside it. They hold the image's slowly varying phase, so that the image which
        `reconstruct_mri` makes with them is nearly real.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import estimate_sensitivities
    >>> body = np.pad(np.ones((32, 32)), 16)
    >>> images = np.stack([3 * body, 4j * body])
    >>> axes = (1, 2)
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, axes)), axes)
    >>> maps = estimate_sensitivities(kspace, np.ones((64, 64), dtype=bool))
    >>> abs(maps[:, 32, 32]).round(2), abs(maps[:, 0, 0])
    (array([0.6, 0.8]), array([0., 0.]))
    """
    calibration = check_integer(calibration, "calibration", at_least=NARROWEST_CENTRE)
    coil_axis = check_integer(coil_axis, "coil_axis")
    data, sampled, coils = read_known(
        kspace, "kspace", mask, "mask", coil_axis, "coil_axis", allow_complex=True
    )
    if mask is None:
        nonzero = np.asarray(data.any(axis=0, keepdims=True))
        sampled = nonzero if sampled is None else sampled & nonzero
    return coils.restore(espirit(data, sampled, calibration=calibration), None)[0]


def espirit(
    kspace: np.ndarray,
    sampled: np.ndarray | None,
    *,
    calibration: int = CALIBRATION,
    monitor: Any = None,
) -> np.ndarray:
    """The maps of centred k-space, (coils, ...), which is zero where it is not ``sampled``.

    Once the ``monitor``'s time has run out, the maps are left as the coils' blurred images over
    their root sum of squares, from which the power iteration starts.
    """
    n_coils, *shape = kspace.shape
    if n_coils > MANY_COILS and n_coils >= min(shape):
        warn(
            f"kspace is read as {n_coils} coils of shape {tuple(shape)}. If its coils are on "
            "another axis, pass coil_axis."
        )
    centre = _calibration_data(kspace, sampled, calibration)
    scale = float(abs(centre).max()) or 1.0
    centre, variance = centre / scale, (_noise_bound(kspace, centre.size) / scale) ** 2
    grid = [min(n, GRID_WIDTHS[len(shape) - 1]) for n in shape]
    with serial_blas:
        mixtures = _virtual_coils(centre)
        centre = (centre @ mixtures.conj()).astype(np.complex64)
        vectors, values = _eigenvectors(centre, variance, grid, monitor)
        if values.max() < CROP:
            raise ValueError(
                "The centre of kspace fits no coil maps: it is noise, or its coils are not on "
                "coil_axis."
            )
        dtype = np.result_type(kspace.dtype, np.complex64)
        return _refine((vectors @ mixtures.T).astype(dtype), values, shape)


def _calibration_data(kspace: np.ndarray, sampled: np.ndarray | None, widest: int) -> np.ndarray:
    """The fully sampled centre, with its coils last."""
    shape = kspace.shape[1:]
    if not kspace.any():
        raise ValueError("kspace is all zero, so it says nothing of the coils.")
    if looks_uncentred(kspace):
        raise ValueError(
            "kspace is not centred: its peak is at an edge. Apply np.fft.fftshift to kspace and to "
            "mask, along all but the coils' axis."
        )
    limits = _middle(shape, widest)
    flags = np.broadcast_to(True if sampled is None else sampled, kspace.shape)
    box = _full_box(np.logical_and.reduce(flags[:, *limits]))
    widths = tuple(side.stop - side.start for side in box)
    if any(width < min(n, NARROWEST_CENTRE) for width, n in zip(widths, shape, strict=True)):
        raise ValueError(
            f"kspace has no fully sampled centre to estimate coil maps from: that needs "
            f"{NARROWEST_CENTRE} samples along each axis, and the block about index "
            f"{tuple(n // 2 for n in shape)} has shape {widths}. Estimate them from a calibration "
            "scan, and pass them as sensitivities."
        )
    return np.moveaxis(kspace[:, *limits][:, *box], 0, -1).astype(np.complex128, order="C")


def _noise_bound(kspace: np.ndarray, n_central: int) -> float:
    """The deviation of noise as strong as the median sample, or 0 if that is near the centre."""
    stride = kspace.size // NOISE_SAMPLES | 1
    samples = kspace.reshape(-1)[::stride]
    samples = abs(samples[samples != 0])
    if stride * len(samples) < 4 * n_central:
        return 0.0
    return float(np.median(samples)) / math.sqrt(math.log(2))


def _middle(shape: Sequence[int], width: int) -> list[slice]:
    return [slice(max(n // 2 - width // 2, 0), n // 2 + (width + 1) // 2) for n in shape]


def looks_uncentred(kspace: np.ndarray) -> bool:
    """Whether k-space, (coils, ...), is far stronger near the ends of an axis than between them."""
    strength = abs(kspace).max(axis=0)
    for axis, n in enumerate(strength.shape):
        if n >= NARROWEST_CENTRE:
            lines = np.moveaxis(strength, axis, 0)
            ends = max(lines[: n // 8].max(), lines[-(n // 8) :].max())
            if ends / OFF_CENTRE > lines[n // 4 : -(n // 4)].max():
                return True
    return False


def _full_box(flags: np.ndarray) -> list[slice]:
    """A block of True about the middle, grown by each of its faces in turn until none can move."""
    box = [slice(n // 2, n // 2 + int(flags[*(m // 2 for m in flags.shape)])) for n in flags.shape]
    growing = flags[*box].size > 0
    while growing:
        growing = False
        for axis, n in enumerate(flags.shape):
            for before, after in ((1, 0), (0, 1)):
                wider = box.copy()
                wider[axis] = side = slice(box[axis].start - before, box[axis].stop + after)
                if side.start >= 0 and side.stop <= n and flags[*wider].all():
                    box, growing = wider, True
    return box


def _virtual_coils(centre: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the combinations of coils which see anything."""
    samples = centre.reshape(-1, centre.shape[-1])
    powers, mixtures = np.linalg.eigh(samples.T @ samples.conj())
    return mixtures[:, powers >= COIL_CUT**2 * powers[-1]][:, -MOST_COILS[centre.ndim - 2] :]


def _eigenvectors(
    centre: np.ndarray, variance: float, grid: list[int], monitor: Any
) -> tuple[np.ndarray, np.ndarray]:
    """G's leading eigenvector, (*grid, coils), and its eigenvalue, at each point of the grid."""

    def is_late() -> bool:
        return monitor is not None and monitor.time_left == 0

    vectors, values = _blurred_images(centre, grid), np.ones(grid, np.float32)
    if is_late():
        return vectors, values
    coefficients = _coefficients(centre, variance)
    first, *others = map(_waves, grid, coefficients.shape)
    rows = max(SLAB_BYTES // (vectors[0].nbytes * centre.shape[-1]), 1)
    for start in range(0, grid[0], rows):
        if is_late():
            break
        slab = slice(start, start + rows)
        matrices = _along_axes([first[slab], *others], coefficients)
        # No eigenvalue exceeds 1, so nothing overflows. The powers of G are positive semidefinite,
        # so each vector keeps the phase that it starts with.
        powered = vectors[slab, ..., np.newaxis]
        for _ in range(POWER_STEPS):
            powered = matrices @ powered
        vectors[slab] = _unit(powered[..., 0])
        values[slab] = np.linalg.norm(matrices @ vectors[slab, ..., np.newaxis], axis=(-2, -1))
    return vectors, values


def _blurred_images(centre: np.ndarray, grid: list[int]) -> np.ndarray:
    """The coils' images, of unit length at each point. A triangular window rings nowhere."""
    transforms = [
        _waves(n, width) * np.bartlett(width + 2)[1:-1].astype(np.float32)
        for n, width in zip(grid, centre.shape, strict=False)
    ]
    return _unit(_along_axes(transforms, centre))


def _coefficients(centre: np.ndarray, variance: float) -> np.ndarray:
    """G's Fourier coefficients, (*lags, coils, coils): the projector's sums along diagonals."""
    *widths, n_coils = centre.shape
    patch = [min(PATCH_WIDTHS[len(widths) - 1], (width + 2) // 3) for width in widths]
    windows = sliding_window_view(centre, (*patch, n_coils))
    basis = _signal_subspace(windows.reshape(-1, math.prod(patch) * n_coils).T, variance)
    basis = basis.reshape(*patch, n_coils, basis.shape[1])
    coefficients = np.zeros((*(2 * k - 1 for k in patch), n_coils, n_coils), centre.dtype)
    for offset in np.ndindex(*patch):
        lags = [slice(k - 1 - i, 2 * k - 1 - i) for k, i in zip(patch, offset, strict=True)]
        coefficients[*lags] += np.tensordot(basis, basis[offset].conj(), axes=(-1, -1))
    return coefficients / math.prod(patch)


def _signal_subspace(patches: np.ndarray, variance: float) -> np.ndarray:
    """An orthonormal basis for what the columns hold above their noise."""
    is_tall = patches.shape[0] > patches.shape[1]
    gram = scipy.linalg.blas.cherk(1.0, patches, trans=2 if is_tall else 0)
    powers, vectors = scipy.linalg.eigh(gram, lower=False, driver="evd", check_finite=False)
    # By the Marchenko–Pastur law, the powers of noise have about this median and this edge. Signal
    # only raises an estimate of the variance, so the lower of the two is the better.
    short, long = sorted(patches.shape)
    variance = min(variance, np.median(powers) / (long - short / 3))
    edge = variance * (math.sqrt(short) + math.sqrt(long)) ** 2
    kept = powers > max(SUBSPACE_CUT**2 * powers[-1], edge)
    return patches @ (vectors[:, kept] / np.sqrt(powers[kept])) if is_tall else vectors[:, kept]


def _refine(vectors: np.ndarray, values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Maps on the image's grid, (coils, *shape), from the eigenvectors on the coarse one."""
    real = vectors.real.dtype
    cubics = [_cubic(n, m).astype(real) for n, m in zip(shape, values.shape, strict=True)]
    maps = np.empty((vectors.shape[-1], *shape), vectors.dtype)
    power = np.zeros(shape, real)
    for coil, fine in enumerate(maps):
        fine.real = _along_axes(cubics, vectors[..., coil].real)
        fine.imag = _along_axes(cubics, vectors[..., coil].imag)
        power += fine.real**2 + fine.imag**2
    inside = (_along_axes(cubics, values) >= CROP) & (power > 0)
    maps *= np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=inside)
    return maps


def _positions(n: int) -> np.ndarray:
    """Those of a centred grid's points, as fractions of the field of view."""
    return (np.arange(n) - n // 2) / n


def _waves(n: int, width: int) -> np.ndarray:
    """The matrix that sums a centred Fourier series of ``width`` terms at ``n`` points."""
    frequencies = np.arange(width) - width // 2
    return np.exp(2j * np.pi * np.outer(_positions(n), frequencies)).astype(np.complex64)


def _cubic(n: int, m: int) -> np.ndarray:
    """The matrix of Keys's cubic interpolation from ``m`` points of a period to ``n``."""
    t = m * abs((np.subtract.outer(_positions(n), _positions(m)) + 0.5) % 1 - 0.5)
    near, far = (1.5 * t - 2.5) * t**2 + 1, -0.5 * (t - 1) * (t - 2) ** 2
    return np.eye(n) if n == m else np.select([t < 1, t < 2], [near, far])


def _along_axes(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """The array with each of its leading axes multiplied by a matrix."""
    for axis, matrix in enumerate(matrices):
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        if after:
            array = matrix @ np.ascontiguousarray(array).reshape(*before, array.shape[axis], -1)
        else:
            array = array.reshape(-1, array.shape[axis]) @ matrix.T
        array = array.reshape(*before, len(matrix), *after)
    return array


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
