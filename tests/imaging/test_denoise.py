import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage import img_as_float
from skimage.restoration import denoise_tv_chambolle

from pyfast import ConvergenceWarning, accelerators, denoise_tv, kernels
from pyfast._threads import kernel_threads

from .oracles import assert_optimal, corrupted, gradient, loss, picture, variation

each_boundary = pytest.mark.parametrize("boundary", ["reflect", "periodic"])
each_norm = pytest.mark.parametrize("isotropic", [True, False])


def recomputed_gap(f, weight, x, y, boundary="reflect", isotropic=True):
    def lengths(field):
        return np.linalg.norm(field, axis=0) if isotropic else abs(field)

    f, x, y = (array.astype(float) for array in (f, x, y))
    assert lengths(y).max() <= weight * (1 + 1e-6)
    primal = np.sum((x - f) ** 2) / 2 + weight * lengths(gradient(x, boundary)).sum()
    outflow = kernels.divergence(y, boundary=boundary)
    return primal, primal + np.sum(outflow * (outflow / 2 + f - f.mean()))


@each_boundary
@each_norm
@pytest.mark.parametrize("shape", [(23,), (9, 7), (3, 4, 5), (2, 3, 2, 5)])
@pytest.mark.parametrize("method", ["auto", "admm"])
def test_matches_cvxpy(shape, boundary, isotropic, method):
    f, u = picture(shape), cp.Variable(np.prod(shape))
    x, result = denoise_tv(
        f, 0.2, boundary=boundary, isotropic=isotropic, method=method, tol=1e-6, return_result=True
    )
    objective = cp.sum_squares(u - f.ravel()) / 2 + 0.2 * variation([u], shape, boundary, isotropic)
    assert_optimal(objective, u, x, result, 1e-6)


@each_norm
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("missing", [False, True])
def test_colour_and_inpainting_match_cvxpy(joint, isotropic, missing):
    f, u = picture((7, 5, 3)), cp.Variable((35, 3))
    observed = np.random.default_rng(1).random((7, 5)) > 0.4 * missing
    x, result = denoise_tv(
        np.where(observed[..., None], f, np.nan),
        channel_axis=-1,
        joint_channels=joint,
        isotropic=isotropic,
        observed=observed,
        tol=1e-5,
        return_result=True,
    )
    groups = [[u[:, c] for c in range(3)]] if joint else [[u[:, c]] for c in range(3)]
    objective = cp.sum_squares((u - f.reshape(35, 3))[observed.ravel()]) / 2
    objective += 0.1 * sum(variation(group, (7, 5), "reflect", isotropic) for group in groups)
    assert_optimal(objective, u, x, result, 1e-5)
    assert result.y.shape == (2, 7, 5, 3)


@pytest.mark.parametrize("method", ["auto", "admm"])
@pytest.mark.parametrize(
    ("shape", "spacing"), [((3, 4, 5), (4, 0.5, 0.7)), ((2, 3, 2, 5), (1, 2, 3, 4))]
)
def test_spacing_matches_cvxpy(shape, spacing, method):
    f, u = picture(shape), cp.Variable(np.prod(shape))
    x, result = denoise_tv(f, 0.1, spacing=spacing, method=method, tol=1e-5, return_result=True)
    penalty = variation([u], shape, "reflect", weight=0.1, spacing=spacing)
    assert_optimal(loss("gaussian", u, f.ravel()) + penalty, u, x, result, 1e-5)
    assert np.linalg.norm(result.y, axis=0).max() == pytest.approx(0.1)


@pytest.mark.parametrize("noise", ["poisson", "impulse"])
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    "options", [{"tol": 1e-3}, {"tol": 1e-6}, {"tol": 1e-3, "method": "admm"}], ids=str
)
def test_other_noise_matches_cvxpy(noise, missing, options):
    f, u = corrupted(picture((9, 7), noise=0), noise), cp.Variable(63)
    observed = np.random.default_rng(1).random(f.shape) > 0.3 * missing
    x, result = denoise_tv(f, 0.6, noise=noise, observed=observed, return_result=True, **options)
    objective = loss(noise, u[observed.ravel()], f[observed]) + variation(
        [u], f.shape, "reflect", weight=0.6
    )
    assert_optimal(objective, u, x, result, options["tol"])


def test_dead_pixels_are_removed_and_the_rest_kept():
    image = np.kron(np.eye(2), np.ones((8, 8))) / 2 + 0.25
    f = image.copy()
    f[2::8, 3::8] = 0
    assert_allclose(
        denoise_tv(f, 0.5, noise="impulse", isotropic=False, tol=1e-6), image, atol=1e-4
    )


@pytest.mark.parametrize("method", ["auto", "ama", "admm"])
def test_residuals_fall_with_the_gap(method):
    f = picture((12, 9))
    loose, tight = (
        denoise_tv(f, method=method, tol=tol, return_result=True)[1] for tol in (1e-1, 1e-5)
    )
    assert tight.primal_residual < loose.primal_residual / 10
    assert tight.dual_residual < 1e-2


def test_agrees_with_scikit_image():
    f = picture((10, 7, 3))
    theirs = denoise_tv_chambolle(f, 0.1, eps=0, max_num_iter=1500, channel_axis=-1)
    assert_allclose(denoise_tv(f, 0.1, channel_axis=-1, tol=1e-7), theirs, atol=1e-3)


def fast_ama(f, weight, steps, boundary):
    """Algorithm 9, on joint channels along the first axis."""
    y = ahead = np.zeros((len(f), f.ndim - 1, *f.shape[1:]))
    alpha = 1.0

    def primal(y):
        return f + [kernels.divergence(field, boundary=boundary) for field in y]

    for _ in range(steps):
        new = ahead + np.array([gradient(u, boundary) for u in primal(ahead)]) / (4 * (f.ndim - 1))
        new /= np.maximum(np.sqrt(np.sum(new**2, axis=(0, 1))) / weight, 1)
        alpha, last = (1 + np.sqrt(1 + 4 * alpha**2)) / 2, alpha
        y, ahead = new, new + (last - 1) / alpha * (new - y)
    return primal(y), y.swapaxes(0, 1)


@each_boundary
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "shape",
    [
        (1, 5001),
        (1, 1, 1),
        (1, 2, 40),
        (1, 75, 1100),
        (2, 70, 131),
        (1, 21, 30, 70),
        (2, 3, 9, 500),
        (1, 21, 9, 4, 17),
    ],
)
def test_tiled_sweeps_are_the_textbook_iteration(shape, boundary, instruction_set):
    f = picture(shape)
    x, y = fast_ama(f, 0.3, 19, boundary)
    settings = {"channel_axis": 0, "joint_channels": True, "boundary": boundary, "tol": 0}
    settings |= {"max_iter": 19, "return_result": True}
    _, stepped = denoise_tv(f, 0.3, method="ama", acceleration="nesterov", **settings)
    assert_allclose(stepped.x, x, atol=1e-12)
    _, batched = denoise_tv(f, 0.3, rho=1 / (4 * (f.ndim - 1)), **settings)
    assert_allclose(batched.y, y, atol=1e-12)


@each_boundary
def test_threads_do_not_change_the_bits(boundary):
    f = picture((150, 256))
    with kernel_threads(1):
        serial = denoise_tv(f, boundary=boundary)
    assert_array_equal(denoise_tv(f, boundary=boundary), serial)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
# Here the best bound comes from an earlier multiplier than the last.
@example(
    shape=[2],
    weight=2.0,
    unit=1.0,
    dtype=np.float32,
    method="auto",
    boundary="reflect",
    isotropic=False,
)
@given(
    shape=st.lists(st.integers(1, 12), min_size=1, max_size=2),
    weight=st.floats(1e-3, 10),
    unit=st.sampled_from([1e-6, 1.0, 1e6]),
    dtype=st.sampled_from([np.float32, np.float64]),
    boundary=st.sampled_from(["reflect", "periodic"]),
    isotropic=st.booleans(),
    method=st.sampled_from(["auto", "admm"]),
)
def test_the_gap_is_that_of_the_returned_pair(shape, weight, unit, dtype, method, **norm):
    f = (unit * picture(shape)).astype(dtype)
    x, result = denoise_tv(f, unit * weight, method=method, return_result=True, **norm)
    primal, gap = recomputed_gap(f, unit * weight, x, result.y, **norm)
    assert x.dtype == dtype
    assert abs(gap - result.gap) <= 1e-5 * primal + 1e-12 * unit**2
    if result.status == "solved":
        assert gap <= 1.01e-3 * primal + 1e-12 * unit**2
    else:  # Under a large weight, the textbook iterate's last bit can cost more than tol.
        assert method == "admm" and dtype == np.float32 and weight > 1


@pytest.mark.parametrize("method", ["auto", "ama", "admm"])
@pytest.mark.parametrize("acceleration", [None, *accelerators._BY_NAME])
def test_every_accelerator_solves(method, acceleration):
    if (method, acceleration) == ("admm", "nesterov"):
        pytest.skip("Fast ADMM needs both terms strongly convex, or a restart")
    f = picture((15, 13))
    x, result = denoise_tv(f, method=method, acceleration=acceleration, return_result=True)
    primal, gap = recomputed_gap(f, 0.1, x, result.y)
    assert gap <= 1.001e-3 * primal
    assert result.acceleration == acceleration


def test_auto_moves_to_admm_only_where_smoothing_reaches_far():
    signal = picture((6000,), noise=0.3) + np.linspace(0, 30, 6000)
    assert denoise_tv(signal, 0.1, return_result=True)[1].method == "ama"
    x, result = denoise_tv(signal, 3000.0, return_result=True)
    primal, gap = recomputed_gap(signal, 3000.0, x, result.y)
    assert result.method == "admm"
    assert gap <= 1.001e-3 * primal


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_extreme_weights_give_the_image_or_its_mean(dtype):
    f = picture((12, 9)).astype(dtype)
    assert_array_equal(denoise_tv(f, 0), f)
    assert_allclose(denoise_tv(f, 1e-30), f, atol=1e-20)
    assert_allclose(denoise_tv(f, 1e12), f.mean(), rtol=1e-5)


def test_values_are_never_clipped_and_a_large_mean_does_no_harm():
    f = picture((20, 20))
    assert_allclose(denoise_tv(f - 1e7) + 1e7, denoise_tv(f), atol=1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">u2", "i2", "?"])
def test_short_integers_are_scaled_as_in_scikit_image(dtype):
    f = np.random.default_rng(0).integers(-128, 128, (8, 9)).astype(dtype)
    assert_array_equal(denoise_tv(f), denoise_tv(img_as_float(f.astype(f.dtype.newbyteorder("=")))))
    assert_array_equal(denoise_tv(f, preserve_range=True), denoise_tv(f.astype(float)))
    assert_array_equal(denoise_tv(f.astype("i4")), denoise_tv(f.astype(float)))


def test_masked_entries_are_missing():
    f = picture((9, 9))
    hidden = f > 0.7
    assert_array_equal(denoise_tv(np.ma.array(f, mask=hidden)), denoise_tv(f, observed=~hidden))


def test_a_solve_cut_short_reports_the_pair_that_it_returns():
    f = picture((30, 30))
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        x, result = denoise_tv(f, 0.5, max_iter=21, return_result=True)
    assert result.n_iter == 21
    assert_allclose(recomputed_gap(f, 0.5, x, result.y), (result.objective, result.gap), rtol=1e-8)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("method", ["auto", "ama"])
def test_ama_holds_at_most_eight_images(dtype, method):
    f = picture((600, 600)).astype(dtype)
    tracemalloc.start()
    denoise_tv(f, 0.02, method=method, acceleration="nesterov", return_result=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 8 * f.nbytes


def test_colour_without_channel_axis_gets_a_warning():
    with pytest.warns(UserWarning, match="channel_axis"):
        denoise_tv(picture((8, 8, 3)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observed": np.ones((4, 3), bool)}, "observed has shape"),
        ({"observed": np.full((3, 4), 0.5)}, "observed must hold only"),
        ({"observed": np.zeros((3, 4), bool)}, "observed leaves no data"),
        (
            {"image": [1, np.nan, 2], "observed": [0, 1, 1]},
            "image, where observed .* NaN at index 1",
        ),
        ({"observed": np.eye(3, 4), "method": "ama"}, "needs data at every pixel"),
        ({"method": "ama", "relaxation": 1.5}, "takes no relaxation"),
        ({"image": np.ones((2,) * 5)}, "image must have 1 to 4 dimensions"),
        ({"channel_axis": 2}, "channel_axis is 2"),
        ({"boundary": "wrap"}, "boundary must be one of"),
        ({"spacing": (1, 2, 3)}, "spacing must be a number or have 2 entries"),
        ({"spacing": (1, 0)}, "spacing must be positive"),
        ({"noise": "poisson", "image": [1, -1]}, "needs counts"),
        ({"noise": "impulse", "method": "ama"}, "needs Gaussian noise"),
        ({"weight": -1}, "weight must be at least 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        denoise_tv(**{"image": picture((3, 4))} | arguments)
