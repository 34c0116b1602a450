"""What people hold in place of an array, and what they mean by it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from pyfast import deblur_tv, deblur_wavelet, denoise_tv, reconstruct_mri

from .oracles import centred_fft

BYTES = np.random.default_rng(0).integers(0, 256, (16, 12, 3), dtype=np.uint8)
GREY, BOX = BYTES[..., 0], np.ones((3, 3)) / 9
each_solver = pytest.mark.parametrize(
    "solve",
    [
        denoise_tv,
        lambda image, **options: deblur_tv(image, BOX, 0.01, **options),
        lambda image, **options: deblur_wavelet(image, BOX, 0.01, **options),
    ],
)


@each_solver
def test_pictures_and_lists_of_frames_are_scaled_like_their_arrays(solve):
    assert_array_equal(solve(Image.fromarray(GREY)), solve(GREY))
    frames = [Image.fromarray(BYTES[..., k]) for k in range(3)]
    assert_array_equal(
        solve(frames, channel_axis=0), solve(BYTES.transpose(2, 0, 1), channel_axis=0)
    )


@each_solver
def test_palette_indices_get_a_warning(solve):
    with pytest.warns(UserWarning, match="palette"):
        solve(Image.fromarray(BYTES).quantize(16))


def test_bounds_in_the_units_of_scaled_integers_get_a_warning():
    with pytest.warns(UserWarning, match="preserve_range"):
        deblur_tv(GREY, BOX, 0.01, bounds=(16, 235))
    x = deblur_tv(GREY, BOX, 1, bounds=(16, 235), preserve_range=True)
    assert (x.min(), x.max()) == pytest.approx((16, 235), rel=1e-14)


def test_sigma_in_the_units_of_scaled_integers_gets_a_warning():
    with pytest.warns(UserWarning, match="sigma is 20"):
        denoise_tv(GREY, "auto", sigma=20)


def test_colour_with_a_flat_kernel_is_told_of_channel_axis():
    with pytest.raises(ValueError, match="channel_axis"):
        deblur_tv(BYTES, BOX, 0.01)


@pytest.mark.parametrize("shape", [(16, 1), (1, 12), (12,), (3, 16, 1)])
def test_a_mask_of_lines_is_broadcast(shape):
    kspace = np.stack([centred_fft(BYTES[..., k] / 255) for k in range(3)])
    lines = np.arange(np.prod(shape)).reshape(shape) % 2 == 0
    whole = reconstruct_mri(kspace, np.broadcast_to(lines, kspace.shape), 0.01, coil_axis=0)
    assert_array_equal(reconstruct_mri(kspace, lines, 0.01, coil_axis=0), whole)


@pytest.mark.parametrize("axes", [(0,), (1,), (0, 1)])
def test_uncentred_kspace_gets_a_warning(axes):
    with pytest.warns(UserWarning, match="fftshift"):
        reconstruct_mri(np.fft.ifftshift(centred_fft(GREY / 255), axes), GREY >= 0, 0.01)


def test_other_libraries_keywords_are_answered_with_ours():
    with pytest.raises(TypeError, match="Use max_iter"):
        denoise_tv(GREY, max_num_iter=5)
    with pytest.raises(TypeError, match="Use sensitivities"):
        reconstruct_mri(GREY, GREY > 0, 0.1, mps=GREY)


def test_a_result_reports_its_weight_and_why_it_ended():
    _, result = deblur_tv(GREY, BOX, 0.01, return_result=True)
    assert result.weight == 0.01
    assert result.message.startswith("deblur_tv reached tol")
