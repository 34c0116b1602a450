"""The objectives as explicit matrices, built from SciPy and NumPy alone, and solved by CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
import pywt
from scipy import ndimage

MODES = {"reflect": "reflect", "periodic": "wrap"}


def picture(shape, seed=0, noise=0.1):
    """Blocks with noise."""
    rng = np.random.default_rng(seed)
    blocks = rng.random([n // 3 + 1 for n in shape])[np.ix_(*[np.arange(n) // 3 for n in shape])]
    return blocks + noise * rng.standard_normal(shape)


def matrix_of(function, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.stack([function(unit).ravel() for unit in units], axis=1)


def difference(u, axis, boundary):
    return np.diff(u, axis=axis, append=u.take([0 if boundary == "periodic" else -1], axis=axis))


def gradient(u, boundary):
    return np.stack([difference(u, axis, boundary) for axis in range(u.ndim)])


def blur_matrix(psf, shape, boundary):
    return matrix_of(lambda u: ndimage.convolve(u, psf, mode=MODES[boundary]), shape)


def analyse(u, wavelet, levels):
    """Mallat's layout, in which the last of an odd number of samples joins the averages."""
    x, box = u.astype(float), u.shape
    for _ in range(levels):
        for axis, n in enumerate(box):
            if n > 1:
                lines = np.moveaxis(x[tuple(map(slice, box))], axis, 0)
                averages, details = pywt.dwt(lines[: n - n % 2], wavelet, "periodization", axis=0)
                lines[...] = np.concatenate([averages, lines[n - n % 2 :], details])
        box = [(n + 1) // 2 for n in box]
    return x


def wavelet_matrix(wavelet, levels, shape):
    return matrix_of(lambda u: analyse(u, wavelet, levels), shape)


def centred_fft(u):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(u), norm="ortho"))


def loss(noise, intensity, f):
    if noise == "poisson":
        return cp.sum(cp.kl_div(f, intensity))
    return cp.norm1(intensity - f) if noise == "impulse" else cp.sum_squares(intensity - f) / 2


def corrupted(image, noise, seed=1):
    """Counts, of which many are zero, or dead and hot pixels."""
    rng = np.random.default_rng(seed)
    if noise == "poisson":
        return rng.poisson(20 * np.maximum(image - 0.3, 0)).astype(float)
    return np.where(rng.random(image.shape) < 0.15, rng.integers(0, 2, image.shape), image)


def variation(channels, shape, boundary, isotropic=True, smoothing=0.0, weight=1.0, spacing=None):
    """The penalty of raveled channels that share their norm."""
    matrices = [
        matrix_of(lambda u, k=k: difference(u, k, boundary), shape) / size
        for k, size in enumerate(spacing or [1] * len(shape))
    ]
    slopes = [[D @ u for u in channels] for D in matrices]
    groups = [[s for direction in slopes for s in direction]] if isotropic else slopes
    return sum(
        weight * cp.sum(cp.norm(cp.vstack(group), axis=0))
        + smoothing / 2 * cp.sum_squares(cp.vstack(group))
        for group in groups
    )


def assert_optimal(objective, variable, x, result, tol, constraints=()):
    """The point is within tol of CVXPY's optimum, and the result tells the truth about it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = cp.Problem(cp.Minimize(objective), constraints)
        optimum = problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-10)
    variable.value = np.reshape(x, variable.shape)
    assert result.status == "solved"
    np.testing.assert_allclose(result.objective, objective.value, rtol=1e-9)
    assert result.gap <= tol * result.objective
    assert 0 <= result.dual_residual < 0.2
    assert objective.value - optimum <= result.gap + 1e-8 * optimum
