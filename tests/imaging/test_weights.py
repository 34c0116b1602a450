"""``weight="auto"``, against the weights that a search with the clean picture in hand finds."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from pyfast import ConvergenceWarning, deblur_tv, deblur_wavelet, denoise_tv
from pyfast._run import Run

BOX = np.ones((5, 5)) / 25
CAMERA = data.camera()[60:188, 150:278] / 255


def noisy(clean, sigma):
    return np.random.default_rng(0).normal(clean, sigma)


def chosen(restore, **options):
    return restore("auto", return_result=True, **options)[1].weight


def loss(restore, truth, **options):
    """In decibels, to the best of some weights on either side."""
    weight = chosen(restore, **options)
    factors = (1, 0.25, 0.5, 0.75, 1.33, 2, 4)
    errors = [np.mean((restore(factor * weight) - truth) ** 2) for factor in factors]
    return 10 * np.log10(errors[0] / min(errors))


@pytest.mark.parametrize("sigma", [0.01, 0.05, 0.2])
@pytest.mark.parametrize("name", ["camera", "moon", "grass"])
def test_photographs(name, sigma):
    truth = getattr(data, name)()[100:260, 100:260] / 255
    restore = partial(denoise_tv, noisy(truth, sigma))
    assert loss(restore, truth) < 1
    assert loss(restore, truth, sigma=sigma) < 0.5


@pytest.mark.parametrize("joint", [False, True])
def test_colour(joint):
    truth = data.astronaut()[60:156, 170:266] / 255
    restore = partial(denoise_tv, noisy(truth, 0.08), channel_axis=-1, joint_channels=joint)
    assert loss(restore, truth) < 0.3


@pytest.mark.parametrize("spacing", [None, (3e-6, 1e-6, 1e-6)])
def test_a_volume(spacing):
    truth = np.stack([CAMERA[k : k + 40, k : k + 40] for k in range(20)])
    assert loss(partial(denoise_tv, noisy(truth, 0.1), spacing=spacing), truth) < 0.3


def test_a_signal():
    truth = np.repeat(np.random.default_rng(1).random(200), 50)
    assert loss(partial(denoise_tv, noisy(truth, 0.1)), truth) < 0.5


def test_missing_pixels():
    observed = np.random.default_rng(1).random(CAMERA.shape) < 0.8
    image = np.where(observed, noisy(CAMERA, 0.1), np.nan)
    assert loss(partial(denoise_tv, image, observed=observed), CAMERA) < 0.3


@pytest.mark.parametrize("function", [deblur_tv, deblur_wavelet])
@pytest.mark.parametrize(
    ("psf", "boundary", "mode"), [(BOX, "reflect", "reflect"), (np.tri(4, 2), "periodic", "wrap")]
)
def test_deblurring(function, psf, boundary, mode):
    blurred = noisy(ndimage.convolve(CAMERA, psf, mode=mode), 0.03 * psf.sum())
    assert loss(partial(function, blurred, psf, boundary=boundary), CAMERA) < 0.4


@pytest.mark.parametrize(("peak", "gain"), [(5, 1), (200, 1e-3)])
def test_counts(peak, gain):
    rng, truth = np.random.default_rng(0), peak * CAMERA
    restore = partial(denoise_tv, gain * rng.poisson(truth), noise="poisson")
    assert loss(restore, gain * truth) < 0.5
    blurred = gain * rng.poisson(ndimage.convolve(truth, BOX))
    assert loss(partial(deblur_tv, blurred, BOX, noise="poisson"), gain * truth) < 0.5


@pytest.mark.parametrize("restore", [denoise_tv, partial(deblur_tv, psf=BOX)])
def test_it_repeats_and_follows_the_units(restore):
    image = noisy(CAMERA[:64, :64], 0.05)
    u, result = restore(image, weight="auto", return_result=True)
    np.testing.assert_array_equal(restore(image, weight="auto"), u)
    np.testing.assert_array_equal(restore(image, weight=result.weight), u)
    for scale, level, dtype in [(1e-30, 0, "f8"), (1e6, 1e8, "f8"), (1e12, 0, "f4")]:
        other = (scale * image + level).astype(dtype)
        u, rescaled = restore(other, weight="auto", return_result=True)
        assert u.dtype == dtype
        assert rescaled.weight / scale == pytest.approx(result.weight, rel=0.05)


def test_trials_are_few_and_unseen(monkeypatch):
    runs, seen, initialise = [], [], Run.__init__

    def count(run, *arguments, **keywords):
        runs.append(run)
        initialise(run, *arguments, **keywords)

    monkeypatch.setattr(Run, "__init__", count)
    _, result = denoise_tv(noisy(CAMERA, 0.1), "auto", callback=seen.append, return_result=True)
    assert 5 <= len(runs) <= 10
    assert [iterate.n_iter for iterate in seen] == list(result.history.n_iter)


def test_no_time_leaves_the_first_guess_and_one_warning():
    restore = partial(deblur_tv, noisy(ndimage.convolve(CAMERA, BOX), 0.03), BOX)
    with pytest.warns(ConvergenceWarning, match="time_limit") as caught:
        guess = chosen(restore, time_limit=0)
    assert len(caught) == 1
    assert 1 / 3 < guess / chosen(restore) < 3


@pytest.mark.parametrize("image", [[2.0], np.full((9, 9), 0.3), np.pad(np.ones((30, 30)), 15)])
def test_an_image_without_noise_is_kept(image):
    np.testing.assert_allclose(denoise_tv(image, "auto"), image, atol=1e-9)


def test_a_blur_without_noise_is_undone():
    square = np.pad(np.ones((20, 20)), 10)
    np.testing.assert_allclose(
        deblur_tv(ndimage.convolve(square, BOX), BOX, "auto"), square, atol=0.03
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "best"}, "'auto' or a number"),
        ({"weight": 0.1, "sigma": 0.1}, "no effect"),
        ({"weight": "auto", "sigma": -1}, "sigma must be at least 0"),
        ({"weight": "auto", "noise": "impulse"}, "no units"),
        ({"weight": "auto", "noise": "poisson", "sigma": 1}, "sigma is for Gaussian"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        denoise_tv(CAMERA, **options)


def test_noise_below_the_rounding_error_is_none():
    assert chosen(partial(denoise_tv, CAMERA.astype(np.float32)), sigma=1e-50) == 0
