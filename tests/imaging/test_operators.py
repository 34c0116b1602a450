"""Transforms, blurs and wavelets, at sizes that reach the vectorised and threaded paths."""

import numpy as np
import pytest
import pywt
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from pyfast import deblur_tv, deblur_wavelet, denoise_tv, reconstruct_mri
from pyfast._core.problems.imaging.restoration import Wavelets
from pyfast._imaging import blur
from pyfast._imaging.bases import ComplexFourier, Cosine, Fourier
from pyfast._imaging.wavelets import DAUBECHIES, filter_bank
from pyfast._threads import kernel_threads

from .oracles import MODES, analyse, centred_fft, picture


@pytest.mark.parametrize("channels", [2, 8])
@pytest.mark.parametrize("shape", [(7001,), (270, 251), (9, 64, 70)])
@pytest.mark.parametrize("kind", [Cosine, Fourier, ComplexFourier])
def test_a_transform_in_pieces_is_scipys(kind, shape, channels):
    u = np.random.default_rng(0).standard_normal((channels, *shape))
    basis, settings = kind(u.shape), {"axes": range(1, u.ndim), "norm": "ortho"}
    if kind is ComplexFourier:
        expected = scipy.fft.fftn(u[::2] + 1j * u[1::2], **settings)
    else:
        expected = (scipy.fft.dctn if kind is Cosine else scipy.fft.rfftn)(u, **settings)
    spectrum = basis.transform(u.dtype).spectrum(u)
    assert_allclose(spectrum, basis.arrange(expected, u.dtype), atol=1e-12)


def test_an_error_within_a_transform_reaches_the_caller(monkeypatch):
    def fail(*arguments, **settings):
        raise LookupError("mine")

    monkeypatch.setattr(scipy.fft, "idct", fail)
    with pytest.raises(LookupError, match="mine"):
        deblur_tv(picture((256, 256)), np.ones((3, 3)), 0.1)


@pytest.mark.parametrize("form", ["direct", "separable", "spectral"])
@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize(
    ("shape", "size"),
    [((150,), (6,)), ((200, 131), (6, 9)), ((6, 5, 70), (3, 4, 5)), ((3, 8), (9, 19))],
)
def test_a_blur_is_scipys(shape, size, boundary, form, instruction_set, monkeypatch):
    monkeypatch.setattr(blur, "MOST_TAPS", 0 if form == "spectral" else 1000)
    rng = np.random.default_rng(0)
    psf, (u, r) = rng.random(size).round(1), rng.random((2, 2, *shape))
    if form == "separable":
        psf = np.prod(np.meshgrid(*map(rng.random, size), indexing="ij"), axis=0)
    K = blur.Blur(psf, boundary == "periodic").operator(u.shape)

    margins = [(0, 0), *[(n, n) for n in size]]
    continued = np.pad(u, margins, "wrap" if boundary == "periodic" else "symmetric")
    expected = ndimage.convolve(continued, psf[None])[:, *(slice(n, -n) for n in size)]
    assert_allclose(K.multiply(u.ravel()), expected.ravel(), rtol=1e-12)
    assert K.multiply(r.ravel(), True) @ u.ravel() == pytest.approx(np.vdot(r, expected), rel=1e-12)


@pytest.mark.parametrize("name", DAUBECHIES)
def test_our_filters_are_those_of_pywavelets(name):
    wavelet = pywt.Wavelet(name)
    assert_allclose(filter_bank(name), [wavelet.dec_lo, wavelet.dec_hi], atol=1e-12)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "sym4", "coif5"])
@pytest.mark.parametrize("shape", [(1,), (13,), (2301,), (7, 10), (130, 171), (3, 5, 6)])
def test_wavelets_match_pywavelets_and_are_orthonormal(wavelet, shape, instruction_set):
    u = picture((2, *shape))
    W = Wavelets(u.shape, filter_bank(wavelet), 3)
    x = W.multiply(u.ravel())
    assert_allclose(x.reshape(u.shape), [analyse(part, wavelet, 3) for part in u], atol=1e-11)
    assert_allclose(W.multiply(x, True), u.ravel(), atol=1e-10)


def with_coils(image, **options):
    maps = np.exp(1j * np.arange(3)[:, None, None] * picture(image.shape, noise=0))
    mask = np.random.default_rng(0).random(image.shape) < 0.5
    kspace = np.stack([centred_fft(coil * image) for coil in maps])
    return reconstruct_mri(kspace, mask, 0.1, sensitivities=maps, wavelet_weight=0.1, **options)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "solve",
    [
        lambda f, **options: deblur_tv(f, np.ones((3, 3)) / 9, 0.01, **options),
        lambda f, **options: deblur_tv(f, np.eye(3) / 3, 0.01, boundary="periodic", **options),
        lambda f, **options: deblur_tv(f, np.eye(3) / 3, 0.01, bounds=(0, 1), **options),
        lambda f, **options: deblur_wavelet(f, np.eye(3) / 3, 0.01, **options),
        lambda f, **options: denoise_tv(abs(f), noise="poisson", **options),
        with_coils,
    ],
)
def test_threads_change_no_bit(solve):
    image = picture((272, 256))
    shared, result = solve(image, max_iter=5, return_result=True)
    with kernel_threads(1):
        alone, expected = solve(image, max_iter=5, return_result=True)
    assert_array_equal(shared, alone)
    assert (result.objective, result.gap) == (expected.objective, expected.gap)
