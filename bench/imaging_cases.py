"""The imaging benchmarks' problems, and the objectives that judge every contender's answer."""

import numpy as np
from scipy import signal
from skimage import color, data, transform


def photograph(name, size=None):
    """One of scikit-image's pictures, grey, in [0, 1]."""
    image = getattr(data, name)()
    image = color.rgb2gray(image) if image.ndim == 3 else image / (255 if image.max() > 1 else 1)
    return image if size is None else transform.resize(image, (size, size))


def noisy(image, sigma, seed=0):
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape)


def gaussian(sigma, radius):
    profile = np.exp(-((np.arange(-radius, radius + 1) / sigma) ** 2) / 2)
    return np.outer(profile, profile) / profile.sum() ** 2


def box(width):
    return np.full((width, width), width**-2.0)


def measured():
    """What a bead under a microscope gives: no symmetry, and no entry that is zero."""
    y, x = np.mgrid[-7:8, -7:8]
    psf = np.exp(-((x - 0.6) ** 2 + (y + 0.3) ** 2 + 0.8 * x * y) / 8)
    psf += 0.3 * np.exp(-((x - 3) ** 2 + (y - 2) ** 2) / 4)
    psf += 0.01 * np.random.default_rng(0).random(psf.shape)
    return psf / psf.sum()


def blur(image, psf):
    """Periodic convolution with a square kernel of odd width."""
    return signal.fftconvolve(np.pad(image, len(psf) // 2, mode="wrap"), psf, mode="valid")


def to_kspace(image):
    axes = (-2, -1)
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, axes), norm="ortho"), axes)


def from_kspace(kspace):
    return to_kspace(kspace.conj()).conj()


def radii(shape):
    """Distances from the centre, where an edge is at 1."""
    return np.hypot(*np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"))


def variable_density(shape, seed=0):
    """About a quarter of k-space, and all of its centre."""
    return np.random.default_rng(seed).random(shape) < 0.15 + np.exp(-8 * radii(shape) ** 2)


def variation(u, *, periodic=False, isotropic=True):
    edge = [0 if periodic else -1]
    slopes = abs(np.stack([np.diff(u, axis=k, append=u.take(edge, k)) for k in range(u.ndim)]))
    return np.sqrt((slopes**2).sum(axis=0)).sum() if isotropic else slopes.sum()


def half_square(residual):
    return (abs(residual) ** 2).sum() / 2


def excess_over(objective, reference):
    """A judge: how far an answer's objective is above that of a much more accurate one."""

    def widened(u):
        return np.asarray(u, np.result_type(u, np.float64))

    optimum = objective(widened(reference))
    return lambda u: objective(widened(u)) / optimum - 1
