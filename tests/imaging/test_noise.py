import numpy as np
import pytest
from PIL import Image
from skimage import data

from pyfast import estimate_noise


def noisy(clean, sigma, seed=0):
    return np.random.default_rng(seed).normal(clean, sigma)


@pytest.fixture(scope="module")
def camera():
    return data.camera()[100:356, 100:356] / 255


@pytest.mark.parametrize("sigma", [0.01, 0.05, 0.2])
def test_edges_and_texture_do_not_count(camera, sigma):
    assert estimate_noise(noisy(camera, sigma)) == pytest.approx(sigma, rel=0.08)


@pytest.mark.parametrize("shape", [(20_000,), (101, 150), (30, 31, 32), (1, 9000), (2, 70, 70)])
def test_any_shape(shape):
    wave = np.sin(np.indices(shape).sum(axis=0) / 20)
    assert estimate_noise(noisy(wave, 0.02)) == pytest.approx(0.02, rel=0.08)


def test_the_estimate_is_unbiased():
    estimates = [estimate_noise(noisy(np.zeros((64, 64)), 1, seed)) for seed in range(40)]
    assert np.mean(estimates) == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize(("scale", "level"), [(1e-200, 0), (-3, 1e6), (1e200, 0)])
def test_it_follows_the_units(camera, scale, level):
    image = noisy(camera, 0.05)
    expected = abs(scale) * estimate_noise(image)
    assert estimate_noise(scale * image + level) == pytest.approx(expected, rel=1e-6, abs=0)


def test_integers_are_scaled_as_in_denoising(camera):
    pixels = np.round(255 * noisy(camera, 0.04).clip(0, 1)).astype(np.uint8)
    sigma = estimate_noise(pixels)
    assert sigma == pytest.approx(0.04, rel=0.08)
    assert estimate_noise(Image.fromarray(pixels)) == sigma
    assert estimate_noise(pixels, preserve_range=True) == pytest.approx(255 * sigma, rel=0.01)


def test_channels_are_pooled_and_a_constant_one_is_left_out(camera):
    channels = [noisy(camera, 0.03), noisy(camera, 0.06, 1), np.ones_like(camera)]
    sigma = estimate_noise(np.stack(channels, axis=-1), channel_axis=-1)
    assert sigma == pytest.approx(np.sqrt((0.03**2 + 0.06**2) / 2), rel=0.05)


def test_saturation_and_constant_borders_hide_no_noise(camera):
    image = noisy(camera, 0.05)
    assert estimate_noise(image.clip(0.1, 0.75)) == pytest.approx(0.05, rel=0.1)
    assert estimate_noise(np.pad(image, 60, constant_values=0.5)) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("share", [0.95, 0.5, 0.25])
def test_missing_pixels_are_left_out(camera, share):
    observed = np.random.default_rng(1).random(camera.shape) < share
    image = np.where(observed, noisy(camera, 0.1), np.nan)
    sigma = estimate_noise(image, observed=observed)
    assert sigma == pytest.approx(0.1, rel=0.2)
    assert estimate_noise(np.ma.masked_invalid(image)) == sigma


@pytest.mark.parametrize("image", [[3.0], np.zeros((9, 9)), np.pad(np.ones((40, 40)), 20)])
def test_no_noise(image):
    assert estimate_noise(image) == pytest.approx(0, abs=1e-12)


def test_bad_input():
    with pytest.raises(ValueError, match="NaN"):
        estimate_noise([0, np.nan, 1])
    with pytest.raises(ValueError, match="neighbours"):
        estimate_noise(np.arange(100.0), observed=np.arange(100) % 2)
