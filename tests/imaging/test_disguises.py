"""Problems with a known optimum, in disguise: no status is false, and most are solved.

Each is built backwards. Given an image u and multipliers y in the subdifferential of the penalty at
u, the data are chosen so that the optimality conditions hold. The disguises are other units for the
data, the kernel and the axes, a level far above the contrast, a far bound, and single precision.
"""

import os
import warnings

import numpy as np
import pytest
from scipy import ndimage, special

from pyfast import ConvergenceWarning, deblur_tv, deblur_wavelet, denoise_tv, reconstruct_mri

from .oracles import MODES, centred_fft, difference, matrix_of, wavelet_matrix

COUNT = 3 * int(os.environ.get("PYFAST_TEST_EFFORT", "1"))
MAX_ITER = 600


def subgradient(rng, x):
    """Of the sum of the lengths along the first axis."""
    lengths = np.linalg.norm(x, axis=0)
    inside = rng.uniform(-1, 1, x.shape) / np.sqrt(len(x))
    return np.where(lengths > 1e-12, x / np.maximum(lengths, 1e-12), inside)


def draw(rng):
    """A shape, a raveled image with flat patches, and the options of a solve."""
    shape = [(11,), (5, 6), (7, 3), (2, 3, 5)][rng.integers(4)]
    u = rng.random(3)[np.sort(rng.integers(0, 3, shape), axis=-1)].ravel()
    return shape, u + 0.5, {"tol": rng.choice([1e-2, 1e-3, 1e-5]), "max_iter": MAX_ITER}


def differences(shape, boundary, spacing):
    return np.stack(
        [
            matrix_of(lambda u, k=k: difference(u, k, boundary), shape) / h
            for k, h in enumerate(spacing)
        ]
    )


def data_for(noise, intensity, p):
    """The data at which the loss has the slope p. For impulses it lies strictly within ±1."""
    return {"gaussian": intensity - p, "poisson": intensity * (1 - p), "impulse": intensity}[noise]


def misfit(noise, intensity, f):
    if noise == "poisson":
        return special.kl_div(f, intensity).sum()
    return abs(intensity - f).sum() if noise == "impulse" else np.sum(abs(intensity - f) ** 2) / 2


def unit_for(rng, dtype):
    """A power of two, so that the disguised problem is exactly the same one."""
    reach = rng.choice([17, 80 if dtype == np.float32 else 700])
    return 2.0 ** rng.integers(-reach, reach)


def total_variation_case(rng, blurred):
    shape, u, options = draw(rng)
    boundary, noise = rng.choice(list(MODES)), rng.choice(["gaussian"] * 2 + ["poisson", "impulse"])
    spacing = 10.0 ** (rng.uniform(-5, 5) + rng.uniform(-1, 1, len(shape)) * rng.integers(2))
    dtype = rng.choice([np.float32, np.float64, np.float64])
    options |= {"boundary": boundary, "noise": noise, "spacing": spacing}
    K, force, gain = np.eye(u.size), np.zeros(u.size), 1.0
    if blurred:
        psf = rng.uniform(-1 if noise == "gaussian" else 0, 1, rng.integers(1, 4, len(shape)))
        psf = psf + np.flip(psf) if rng.random() < 0.3 else psf
        psf /= abs(psf).sum()
        K = matrix_of(lambda x: ndimage.convolve(x, psf, mode=MODES[boundary]), shape)
        gain = 2.0 ** rng.integers(-17, 17)
    if noise != "poisson" and rng.random() < 0.4:
        u += 10.0 ** rng.uniform(0, 3 if dtype == np.float32 else 7)
    if is_bounded := blurred and rng.random() < 0.5:
        force = -rng.random(u.size) * (u == u.min())

    D = differences(shape, boundary, spacing) * spacing.min()
    pull = np.einsum("dij,di->j", D, subgradient(rng, D @ u)) + force
    p = np.linalg.lstsq(K.T, -pull, rcond=1e-3)[0]
    weight = 10 ** rng.uniform(-3, -0.1) / max(abs(p).max(), 1)
    # Where K is nearly singular, u is only a feasible point. Its objective still bounds the least.
    f = data_for(noise, K @ u, weight * p).astype(dtype)

    unit = unit_for(rng, dtype)
    scaled = weight * spacing.min() * gain * (unit if noise == "gaussian" else 1)
    if is_bounded:
        options["bounds"] = u.min() * unit / gain, rng.choice([None, 1e9 * u.max() * unit / gain])
    arguments = (gain * psf, scaled) if blurred else (scaled,)
    solver = deblur_tv if blurred else denoise_tv
    x, result = solver(unit * f.reshape(shape), *arguments, return_result=True, **options)

    def objective(u):
        return misfit(noise, K @ u, f) + weight * np.linalg.norm(D @ (u - u[0]), axis=0).sum()

    return objective(x.ravel().astype(float) / unit * gain), objective(u), f, result, options


def wavelet_case(rng):
    shape, x, options = draw(rng)
    psf, dtype = (
        rng.uniform(-0.3, 1, rng.integers(1, 4, len(shape))),
        rng.choice([np.float32, np.float64]),
    )
    K = matrix_of(lambda u: ndimage.convolve(u, psf), shape)
    W = wavelet_matrix("db2", 2, shape)
    x *= rng.random(x.size) < 0.4
    weight = 10 ** rng.uniform(-3, 0)
    p = np.linalg.lstsq(K.T, -weight * W.T @ subgradient(rng, x[None])[0], rcond=1e-3)[0]
    f, unit, gain = (
        (K @ W.T @ x - p).astype(dtype),
        unit_for(rng, dtype),
        2.0 ** rng.integers(-17, 17),
    )
    options |= {"wavelet": "db2", "levels": 2, "return_result": True}
    u, result = deblur_wavelet(unit * f.reshape(shape), gain * psf, weight * unit * gain, **options)

    def objective(u):
        return misfit("gaussian", K @ u, f) + weight * abs(W @ u).sum()

    return objective(u.ravel().astype(float) / unit * gain), objective(W.T @ x), f, result, options


def mri_case(rng):
    shape, u, options = draw(rng)
    u = u * np.exp(1j * rng.random()) + (10 ** rng.uniform(0, 5) if rng.random() < 0.3 else 0)
    maps = np.exp(2j * rng.random((3, *shape))) * rng.uniform(0.3, 1, (3, *shape))
    maps *= rng.random(shape) < rng.choice([0.8, 1])
    maps[:, *[0] * len(shape)] = 1
    maps = maps[:1] * 0 + 1 if (is_alone := rng.random() < 0.3) else maps
    if not is_alone:
        options["unseen"] = rng.choice(["zero", "free"])
        u *= maps.any(axis=0).ravel() | (options["unseen"] == "free")
    mask = rng.random(shape) < rng.choice([0.6, 1])
    mask[*(n // 2 for n in shape)] = True
    K = np.vstack([matrix_of(lambda x, s=s: centred_fft(s * x)[mask], shape) for s in maps])
    D, weight = differences(shape, "periodic", [1] * len(shape)), 10 ** rng.uniform(-3, 0)
    pull = weight * np.einsum("dij,di->j", D, subgradient(rng, D @ (u - u[0])))
    f = K @ u - np.linalg.lstsq(K.conj().T, -pull, rcond=1e-3)[0]

    kspace, unit = np.zeros(maps.shape, complex), unit_for(rng, np.float64)
    kspace[:, mask] = unit * f.reshape(len(maps), -1)
    gain = 1 if is_alone else 2.0 ** rng.integers(-17, 17)
    options |= {"return_result": True} | ({} if is_alone else {"sensitivities": gain * maps})
    x, result = reconstruct_mri(
        kspace[0] if is_alone else kspace, mask, weight * unit * gain, **options
    )

    def objective(u):
        return misfit("gaussian", K @ u, f) + weight * np.linalg.norm(D @ (u - u[0]), axis=0).sum()

    return objective(x.ravel() / unit * gain), objective(u), f, result, options


CASES = {
    "denoise_tv": lambda rng: total_variation_case(rng, blurred=False),
    "deblur_tv": lambda rng: total_variation_case(rng, blurred=True),
    "deblur_wavelet": wavelet_case,
    "reconstruct_mri": mri_case,
}


@pytest.mark.parametrize("solver", CASES)
def test_no_status_is_false(solver):
    n_solved = 0
    for seed in range(COUNT):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            reached, known, f, result, options = CASES[solver](np.random.default_rng(seed))
        has_warned = any(warning.category is ConvergenceWarning for warning in caught)
        assert has_warned == (result.status != "solved"), seed
        assert result.status in ("solved", "max_iter"), seed
        if result.status == "solved":
            n_solved += 1
            # An objective that rounding the data could explain counts as zero.
            rounding = 8 * np.finfo(f.dtype).eps * abs(f).astype(float)
            negligible = np.sum(rounding if options.get("noise") == "impulse" else rounding**2)
            assert reached - known <= 1.01 * options["tol"] * reached + negligible, seed
    print(f"{solver}: {n_solved} of {COUNT} solved")
    assert n_solved >= 0.6 * COUNT
