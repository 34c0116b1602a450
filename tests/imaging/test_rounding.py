"""Solves in which rounding could hold the gap open: high levels in float32, and tiny weights."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

from pyfast import deblur_tv, denoise_tv, reconstruct_mri

from .oracles import centred_fft, corrupted, gradient, picture

SHAPE = (24, 21)


def total_variation(u, boundary="reflect"):
    return np.linalg.norm(gradient(u, boundary), axis=0).sum()


def assert_certified(objective, solve, data):
    """Single precision takes about the steps of double, and its result tells the truth."""
    wide = data.astype(np.promote_types(data.dtype, np.float64))
    (x, result), best = solve(data, return_result=True), solve(wide, tol=1e-5)
    assert result.status == "solved"
    assert x.dtype == result.y.dtype == data.dtype
    assert result.n_iter <= 2 * solve(wide, return_result=True)[1].n_iter
    reached = objective(x.astype(best.dtype))
    assert result.objective == pytest.approx(reached, rel=1e-7)
    assert reached - objective(best) <= result.gap <= 1e-3 * reached


@pytest.mark.parametrize("coils", [False, True])
@pytest.mark.parametrize("level", [300, 1000j])
def test_single_precision_kspace_with_a_high_level(level, coils):
    mask = np.random.default_rng(0).random(SHAPE) < 0.5
    mask[10:15, 8:13] = True
    maps = np.exp(1j * np.stack([picture(SHAPE, k, 0) for k in (1, 2)])) if coils else [1]

    def scan(u):
        return mask * np.stack([centred_fft(each * u) for each in maps])

    def objective(u):
        return np.sum(abs(scan(u) - kspace) ** 2) / 2 + 0.01 * total_variation(u, "periodic")

    kspace = scan(picture(SHAPE) + level).astype(np.complex64)
    data, options = (kspace, {"sensitivities": maps}) if coils else (kspace[0], {})
    assert_certified(objective, partial(reconstruct_mri, mask=mask, weight=0.01, **options), data)


def test_single_precision_counts_with_a_high_level():
    psf = np.outer([1, 4, 1], [1, 4, 1]) / 36
    f = (picture(SHAPE) + 1000).astype(np.float32)

    def objective(u):
        change = ndimage.convolve(u, psf) - f
        return np.sum(change - f * np.log1p(change / f)) + 1e-4 * total_variation(u)

    assert_certified(objective, partial(deblur_tv, psf=psf, weight=1e-4, noise="poisson"), f)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("noise", ["poisson", "impulse"])
@pytest.mark.parametrize("weight", [0, 1e-30, 1e-14, 1e-7])
def test_a_tiny_weight_leaves_the_data_as_they_are(weight, noise, dtype):
    f = corrupted(picture(SHAPE), "poisson").astype(dtype)
    u, result = denoise_tv(f, weight, noise=noise, max_iter=50, return_result=True)
    assert result.status == "solved"
    assert_allclose(u, f, rtol=1e-5, atol=1e-5)
    assert result.objective - result.gap <= weight * total_variation(f.astype(float)) * (1 + 1e-6)


@pytest.mark.parametrize("noise", ["gaussian", "poisson", "impulse"])
def test_inpainting_under_a_tiny_weight_fills_in_with_the_least_variation(noise):
    f, observed = np.array([0.0, 0, 9, 9, 3, 9, 9, 1, 0]), np.array([1, 1, 0, 0, 1, 0, 0, 1, 1]) > 0
    u, result = denoise_tv(
        f, 1e-8, noise=noise, observed=observed, max_iter=200, return_result=True
    )
    assert result.status == "solved"
    assert_allclose(u[observed], f[observed], atol=1e-5)
    assert total_variation(u) == pytest.approx(6, rel=1e-3)


def test_an_automatic_weight_for_counts_with_no_noise():
    f = np.kron([[0.0, 5], [5, 0]], np.ones((20, 20)))
    u, result = denoise_tv(f, "auto", noise="poisson", max_iter=50, return_result=True)
    assert result.status == "solved"
    assert special.kl_div(f, u).sum() < 1e-10
    with pytest.raises(ValueError, match="finds no noise"):
        deblur_tv(f, np.ones((3, 3)) / 9, "auto", noise="poisson")


@pytest.mark.parametrize("level", [0.1, 100.0, np.float32(7)])
@pytest.mark.parametrize("weight", [1e-3, 0.1, 10])
def test_flat_counts_are_their_own_deblurring(level, weight):
    flat, psf = np.full((32, 32), level), np.ones((3, 3)) / 9
    u, result = deblur_tv(flat, psf, weight, noise="poisson", return_result=True)
    assert result.status == "solved"
    np.testing.assert_allclose(u, flat, rtol=1e-5)
