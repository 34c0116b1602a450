"""Blurs and transforms, at sizes that reach the vectorised and threaded paths."""

import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from pyfast import deblur_tv, reconstruct_mri
from pyfast._imaging import blur
from pyfast._imaging.bases import ComplexFourier, Cosine, Fourier, as_complex, join_parts
from pyfast._threads import kernel_threads

from .oracles import picture


@pytest.mark.parametrize("shape", [(70_001,), (270, 251), (9, 41, 200)])
@pytest.mark.parametrize("kind", [Cosine, Fourier, ComplexFourier])
def test_a_shared_transform_is_scipys(kind, shape):
    rng, basis = np.random.default_rng(0), kind(shape)
    u, settings = rng.standard_normal((2, *shape)), {"axes": basis.axes, "norm": "ortho"}
    spectrum = basis.forward(u)
    if kind is Cosine:
        assert_allclose(spectrum, scipy.fft.dctn(u, **settings), atol=1e-12)
    elif kind is Fourier:
        assert_allclose(as_complex(spectrum), scipy.fft.rfftn(u, **settings), atol=1e-12)
    else:
        assert_allclose(as_complex(spectrum), scipy.fft.fftn(join_parts(u), **settings), atol=1e-12)

    second_differences = sum(
        ndimage.convolve1d(u, [-1, 2, -1], axis, mode="reflect" if kind is Cosine else "wrap")
        for axis in basis.axes
    )
    filtered = basis.filter(u.copy(), basis.laplacian, spectrum)
    assert_allclose(filtered, second_differences + u, atol=1e-11)
    assert_allclose(basis.inverse(spectrum), u, atol=1e-12)


@pytest.mark.parametrize("most_taps", [0, 1000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("shape", "size"), [((150,), (6,)), ((300, 131), (4, 7)), ((6, 5, 70), (3, 2, 5))]
)
def test_a_lopsided_blur_is_scipys(shape, size, dtype, most_taps, instruction_set, monkeypatch):
    monkeypatch.setattr(blur, "MOST_TAPS", most_taps)
    rng = np.random.default_rng(0)
    psf, (u, r) = rng.random(size).round(1), rng.random((2, 2, *shape), dtype)
    fit = blur.blur_fit(u, psf, periodic=False)
    expected = ndimage.convolve(u.astype(float), psf[None])
    assert_allclose(fit.apply(u), expected, rtol=1000 * np.finfo(dtype).eps)
    assert np.vdot(fit.adjoint(r.copy()), u.astype(float)) == pytest.approx(np.vdot(r, expected))


def with_coils(image, **options):
    maps = np.exp(1j * np.arange(3)[:, None, None] * picture(image.shape, noise=0))
    mask = np.random.default_rng(0).random(image.shape) < 0.5
    return reconstruct_mri(scipy.fft.fft2(maps * image), mask, 1.0, sensitivities=maps, **options)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "solve",
    [
        lambda f, **options: deblur_tv(f, np.ones((3, 3)) / 9, 0.01, **options),
        lambda f, **options: deblur_tv(f, np.eye(3) / 3, 0.01, boundary="periodic", **options),
        lambda f, **options: deblur_tv(f, np.eye(3) / 3, 0.01, **options),
        with_coils,
    ],
)
def test_threads_only_share_the_work(solve):
    image = picture((272, 256))
    shared, result = solve(image, max_iter=3, return_result=True)
    with kernel_threads(1):
        alone, expected = solve(image, max_iter=3, return_result=True)
    assert_allclose(shared, alone, atol=1e-4 * abs(alone).max())
    assert result.gap == pytest.approx(expected.gap, rel=1e-3)
    assert_array_equal(solve(image, max_iter=3), shared)
