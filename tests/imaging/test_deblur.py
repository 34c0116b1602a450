import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, optimize
from skimage import data

from pyfast import accelerators, deblur_tv, deblur_wavelet, denoise_tv

from .oracles import (
    MODES,
    assert_optimal,
    blur_matrix,
    corrupted,
    loss,
    picture,
    variation,
    wavelet_matrix,
)

PSFS = {
    "symmetric": np.outer([1, 2, 1], [1, 3, 4, 3, 1]) / 48,
    "mild": np.outer([1, 4, 1], [1, 4, 1]) / 36,
    "even": np.ones((2, 4)) / 8,
    "lopsided": np.array([[0, 1, 0], [0, 3, 2], [1, 0, 4]]) / 5,
    "derivative": np.array([[-1.0, 2, -1]]),
}
each_boundary = pytest.mark.parametrize("boundary", ["reflect", "periodic"])
each_solver = pytest.mark.parametrize("solver", [deblur_tv, deblur_wavelet])


def blurred(shape, psf, boundary):
    noise = 0.02 * np.random.default_rng(1).standard_normal(shape)
    return ndimage.convolve(picture(shape, noise=0), psf, mode=MODES[boundary]) + noise


def check_tv(shape, psf, boundary, weight=0.01, tol=1e-4, **options):
    f, u = blurred(shape, psf, boundary), cp.Variable(np.prod(shape))
    if "noise" in options:
        f = corrupted(f, options["noise"])
    x, result = deblur_tv(f, psf, weight, boundary=boundary, tol=tol, return_result=True, **options)
    norm = {
        name: options[name] for name in ("isotropic", "smoothing", "spacing") if name in options
    }
    objective = loss(options.get("noise"), blur_matrix(psf, shape, boundary) @ u, f.ravel())
    objective += variation([u], shape, boundary, weight=weight, **norm)
    box = [u >= options["bounds"][0], u <= options["bounds"][1]] if "bounds" in options else []
    assert_optimal(objective, u, x, result, tol, box)
    assert all(constraint.violation().max() == 0 for constraint in box)


@pytest.mark.parametrize(
    ("psf", "boundary"),
    [
        ("symmetric", "reflect"),
        ("even", "periodic"),
        ("lopsided", "reflect"),
        ("derivative", "periodic"),
    ],
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tol": 1e-2},
        {"isotropic": False},
        {"smoothing": 0.05},
        {"smoothing": 1e-9},
        {"spacing": (3, 0.5), "smoothing": 0.01},
        {"noise": "impulse", "weight": 0.2},
        {"smoothing": 0.05, "weight": 0},
        {"bounds": (0.3, 0.7)},
        {"bounds": (0.3, 0.7), "smoothing": 0.05},
        {"method": "admm", "tol": 1e-3},
    ],
    ids=str,
)
def test_tv_matches_cvxpy(psf, boundary, options):
    check_tv((9, 7), PSFS[psf], boundary, **options)


@each_boundary
@pytest.mark.parametrize(
    ("shape", "size"), [((20,), (4,)), ((5, 4, 6), (3, 2, 3)), ((5, 6), (5, 6))]
)
def test_tv_of_signals_volumes_and_kernels_as_large_as_the_image(shape, size, boundary):
    psf = np.random.default_rng(0).random(size)
    check_tv(shape, psf / psf.sum(), boundary)


@pytest.mark.parametrize(("psf", "boundary"), [("symmetric", "periodic"), ("lopsided", "reflect")])
@pytest.mark.parametrize("options", [{}, {"bounds": (0, 9)}, {"smoothing": 0.01}], ids=str)
def test_poisson_noise_matches_cvxpy(psf, boundary, options):
    check_tv((9, 7), PSFS[psf], boundary, 0.1, noise="poisson", **options)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_with_a_kernel_of_mixed_signs_match_cvxpy(seed):
    psf = np.random.default_rng(seed).normal(size=(4, 4))
    check_tv((6, 6), psf / abs(psf).sum(), "reflect", 0.4, bounds=(0, 0.7), max_iter=1500)


@each_boundary
def test_a_kernel_may_be_larger_than_the_image(boundary):
    check_tv((3, 8), np.outer(np.hanning(9), [1, 2, 1]) / 16, boundary)


def test_no_penalty_is_least_squares():
    psf, truth = np.array([[0.1, 0.7, 0.2]]), picture((6, 7))
    f = ndimage.convolve(truth, psf)
    assert_allclose(deblur_tv(f, psf, 0, tol=1e-9), truth, atol=1e-7)
    assert_allclose(deblur_wavelet(f, psf, 0, tol=1e-9), truth, atol=1e-7)


@each_solver
@pytest.mark.parametrize("psf", ["symmetric", "lopsided"])
def test_channels_are_separate(solver, psf):
    f = picture((8, 2, 9))
    alone = [solver(f[:, c], PSFS[psf], 0.05, tol=1e-6) for c in range(2)]
    together = solver(f, PSFS[psf], 0.05, channel_axis=1, tol=1e-6)
    assert_allclose(together, np.stack(alone, axis=1), atol=5e-3)


@pytest.mark.parametrize("psf", ["symmetric", "even", "lopsided"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_flat_image_stays_flat_and_unclipped(psf, dtype):
    x = deblur_tv(np.full((11, 8), -7.0, dtype), PSFS[psf] / PSFS[psf].sum(), 0.01)
    assert x.dtype == dtype
    assert_allclose(x, -7, rtol=1e-5)


@each_solver
def test_a_photograph_does_not_ring_at_its_borders(solver):
    truth, psf = data.camera()[60:316:4, 100:356:4] / 255, np.ones((5, 5)) / 25
    f = ndimage.convolve(truth, psf)[4:-4, 4:-4]
    errors = [
        abs(solver(f, psf, 1e-3, **boundary) - truth[4:-4, 4:-4])[[0, -1]].mean()
        for boundary in ({}, {"boundary": "periodic"})
    ]
    assert errors[0] < errors[1] / 3


@each_solver
@pytest.mark.parametrize("acceleration", sorted(set(accelerators._BY_NAME) - {"nesterov"}))
def test_every_accelerator_solves(solver, acceleration):
    f, psf = blurred((12, 12), PSFS["symmetric"], "reflect"), PSFS["symmetric"]
    _, plain = solver(f, psf, 0.01, return_result=True)
    _, result = solver(f, psf, 0.01, acceleration=acceleration, return_result=True)
    assert_allclose(result.objective, plain.objective, rtol=1e-3)


@pytest.mark.parametrize(
    ("psf", "boundary", "wavelet", "huber"),
    [
        ("mild", "reflect", "haar", 0),
        ("symmetric", "reflect", "haar", 2.0),
        ("lopsided", "periodic", "haar", 0),
    ],
)
@pytest.mark.parametrize(
    ("method", "acceleration"),
    [
        ("auto", "auto"),
        ("admm", None),
        ("symmetric_admm", None),
        ("forward_backward", None),
        ("forward_backward", "nesterov"),
        ("forward_backward", "restart"),
        ("alternating_linearization", None),
        ("alternating_linearization", "nesterov"),
        ("alternating_linearization", "anderson"),
    ],
)
def test_wavelet_methods_match_cvxpy(psf, boundary, wavelet, huber, method, acceleration):
    check_wavelet(psf, boundary, wavelet, huber, method, acceleration)


@pytest.mark.parametrize(
    ("psf", "wavelet", "method", "acceleration"),
    [
        ("symmetric", "db2", "auto", "auto"),
        ("even", "haar", "auto", "auto"),
        ("lopsided", "haar", "forward_backward", "restart"),
        ("lopsided", "haar", "symmetric_admm", None),
    ],
)
def test_other_wavelets_and_lopsided_kernels_match_cvxpy(psf, wavelet, method, acceleration):
    check_wavelet(psf, "reflect", wavelet, 0, method, acceleration)


def check_wavelet(psf, boundary, wavelet, huber, method, acceleration):
    shape, psf, weight = (9, 7), PSFS[psf], 0.05
    f, u = blurred(shape, psf, boundary), cp.Variable(63)
    settings = {"wavelet": wavelet, "levels": 2, "boundary": boundary, "huber": huber, "tol": 1e-4}
    x, result = deblur_wavelet(
        f, psf, weight, method=method, acceleration=acceleration, return_result=True, **settings
    )
    coefficients = wavelet_matrix(wavelet, 2, shape) @ u
    objective = cp.sum_squares(blur_matrix(psf, shape, boundary) @ u - f.ravel()) / 2
    if huber:
        objective += cp.sum(cp.huber(coefficients, weight * huber)) / (2 * huber)
    else:
        objective += weight * cp.norm1(coefficients)
    assert_optimal(objective, u, x, result, 1e-4)


@each_solver
@pytest.mark.parametrize(
    ("psf", "message"),
    [
        (np.zeros((3, 3)), "psf is all zero"),
        (np.ones(3), "psf must have the image's 2"),
        ([[1, np.nan]], "psf contains NaN"),
    ],
)
def test_bad_kernels_are_named(solver, psf, message):
    with pytest.raises(ValueError, match=message):
        solver(picture((5, 5)), psf, 0.1)


@pytest.mark.parametrize(
    ("solver", "arguments", "message"),
    [
        (deblur_tv, {"bounds": (1, 0)}, "bounds admit no value"),
        (deblur_tv, {"bounds": 1}, "bounds must be a pair"),
        (deblur_tv, {"noise": "speckle"}, "noise must be one of"),
        (deblur_tv, {"noise": "poisson", "bounds": (-1, 0)}, "needs a positive intensity"),
        (deblur_tv, {"num_iter": 5}, "Use max_iter"),
        (deblur_tv, {"smoothing": -1}, "smoothing must be at least 0"),
        (deblur_wavelet, {"wavelet": "bior2.2"}, "wavelet must be orthogonal"),
        (deblur_wavelet, {"wavelet": "hair"}, "wavelet must name"),
        (deblur_wavelet, {"levels": -1}, "levels must be at least 0"),
        (deblur_wavelet, {"method": "forward_backward", "relaxation": 1.5}, "takes no relaxation"),
    ],
)
def test_bad_arguments_are_named(solver, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solver(abs(picture((5, 5))), np.ones((3, 3)), 0.1, **arguments)


@pytest.mark.parametrize("offset", [0, 1e5])
def test_float64_data_is_solved_whether_or_not_float32_could_hold_it(offset):
    psf = PSFS["symmetric"]
    f = blurred((16, 16), psf, "reflect")
    optimum = deblur_tv(f, psf, 0.01, tol=1e-7, return_result=True)[1].objective
    x, result = deblur_tv(f + offset, psf, 0.01, return_result=True)
    assert x.dtype == result.y.dtype == np.float64
    assert 0 <= result.objective - optimum <= result.gap <= 1e-3 * result.objective


def test_bounds_with_no_penalty_are_non_negative_least_squares():
    f, psf = picture((6, 7)) - 0.3, PSFS["mild"]
    expected, _ = optimize.nnls(blur_matrix(psf, f.shape, "reflect"), f.ravel())
    assert_allclose(deblur_tv(f, psf, 0, bounds=(0, None), tol=1e-8).ravel(), expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("shape", [(500, 500), (40, 64, 240)])
@pytest.mark.parametrize(("width", "dtype"), [(3, np.float32), (3, np.float64), (4, np.float64)])
def test_deblurring_holds_at_most_twenty_images(shape, width, dtype):
    f = picture(shape).astype(dtype)
    tracemalloc.start()
    deblur_tv(f, np.ones([width] * f.ndim), 0.1, max_iter=2)  # Its last step seeks a bound.
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 20 * f.nbytes


@pytest.mark.parametrize("psf", [None, PSFS["mild"]])
def test_the_size_of_hot_pixels_does_not_loosen_tol(psf):
    f = blurred((24, 24), PSFS["mild"], "reflect")
    is_hot = np.random.default_rng(0).random(f.shape) < 0.02

    def mend(size):
        image, options = np.where(is_hot, size, f), {"weight": 0.7, "noise": "impulse"}
        return denoise_tv(image, **options) if psf is None else deblur_tv(image, psf, **options)

    assert abs(mend(1e6) - mend(5)).mean() < 0.01
