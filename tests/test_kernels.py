import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyfast import kernels
from pyfast._threads import kernel_threads

pytestmark = pytest.mark.usefixtures("instruction_set")
each_dtype = pytest.mark.parametrize("dtype", [np.float32, np.float64])
each_boundary = pytest.mark.parametrize("boundary", ["reflect", "periodic"])
SHAPES = [(1,), (2,), (513,), (1100,), (1, 1), (1, 7), (7, 1), (5, 1025), (1, 4, 1), (3, 4, 37)]


def normal(shape, dtype=np.float64, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(dtype)


def assert_close(actual, expected, dtype):
    assert actual.dtype == dtype
    assert_allclose(actual, expected, rtol=0, atol=30 * np.finfo(dtype).eps)


@each_dtype
def test_shrink_and_box_match_their_formulas(dtype):
    for shape in SHAPES:
        x = normal(shape, dtype)
        for t in (0.0, 0.5, np.inf, abs(normal(shape, dtype, 1)), abs(normal(shape[-1], dtype, 2))):
            assert_close(kernels.shrink(x, t), np.sign(x) * np.maximum(abs(x) - t, 0), dtype)
            assert_array_equal(kernels.project_box(x, -0.25, t), np.clip(x, -0.25, t))
            assert_array_equal(kernels.project_box(x, -t, np.inf), np.maximum(x, -t))


@each_dtype
def test_group_shrink_matches_its_formula_along_every_axis(dtype):
    for shape in [*SHAPES, (1200, 3), (70, 9)]:
        x = normal(shape, dtype)
        for axis in range(-1, x.ndim):
            norms = np.linalg.norm(x.astype(float), axis=axis, keepdims=True)
            for t in (np.array(0.0), np.array(1.2), abs(normal(norms.shape))):
                result = kernels.group_shrink(x, t.squeeze(axis) if t.ndim else t, axis=axis)
                assert_close(result, x * np.maximum(1 - t / norms, 0), dtype)
                assert not (result * (norms < t)).any()


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_group_shrink_survives_squares_that_overflow_or_vanish(unit):
    x = np.float32([3, 4]) * np.float32(unit)
    assert_allclose(kernels.group_shrink(x, 2.5 * unit), x / 2, rtol=1e-6)
    assert_allclose(kernels.group_shrink(x, 1e-37), x, rtol=1e-6)


@each_dtype
@each_boundary
def test_gradient_is_forward_differences_and_divergence_minus_its_adjoint(dtype, boundary):
    for shape in SHAPES:
        u, p = normal(shape, dtype), normal((len(shape), *shape), dtype, 1)
        edge = 0 if boundary == "periodic" else -1
        expected = [np.diff(u, axis=k, append=u.take([edge], axis=k)) for k in range(u.ndim)]
        gradient = kernels.gradient(u, boundary=boundary)
        assert_array_equal(gradient, np.stack(expected), strict=True)
        divergence = kernels.divergence(p, boundary=boundary)
        mismatch = np.vdot(gradient, p.astype(float)) + np.vdot(u, divergence.astype(float))
        assert abs(mismatch) < 20 * np.finfo(dtype).eps * np.sqrt(p.size)


def test_nan_comes_through():
    x = np.array([[np.nan, 2.0], [1.0, 0.0]])
    assert_array_equal(kernels.shrink(x, 1), [[np.nan, 1], [0, 0]])
    assert_array_equal(kernels.project_box(x, 0, 1), [[np.nan, 1], [1, 0]])
    assert_allclose(kernels.group_shrink(x, 1), [[np.nan, 1], [np.nan, 0]])
    assert_array_equal(kernels.gradient([np.nan, 1, 3]), [[np.nan, 2, 0]])
    assert_array_equal(kernels.divergence([[np.nan, 1, 0]]), [np.nan, np.nan, -1])


CALLS = {
    "shrink": lambda x, **out: kernels.shrink(x, 0.3, **out),
    "group_shrink": lambda x, **out: kernels.group_shrink(x, 0.3, **out),
    "project_box": lambda x, **out: kernels.project_box(x, -0.3, 0.4, **out),
    "gradient": lambda x, **out: kernels.gradient(x[0], **out),
    "divergence": lambda x, **out: kernels.divergence(x, **out),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@each_call
def test_out_may_be_strided_or_overlap_the_input(call):
    expected = call(normal((2, 9, 70)))
    for shift in (0, 1, 75):
        memory = normal(2000)
        out = memory[shift : shift + expected.size].reshape(expected.shape)
        assert call(memory[:1260].reshape(2, 9, 70), out=out) is out
        assert_array_equal(out, expected)
    assert_array_equal(call(normal((2, 9, 70)), out=np.empty(expected.shape, order="F")), expected)


@each_call
def test_layout_and_threads_do_not_change_the_bits(call):
    x = normal((2, 300, 700))
    with kernel_threads(1):
        expected = call(x)
    for variant in (x, np.asfortranarray(x), x.astype(">f8")):
        assert_array_equal(call(variant), expected, strict=True)


@each_call
def test_empty_input_gives_empty_output(call):
    assert call(np.empty((2, 0, 3))).size == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernels.shrink([1.0], -1), "threshold must not be negative"),
        (lambda: kernels.shrink([1.0], np.nan), "threshold contains NaN"),
        (lambda: kernels.shrink([1.0, 2.0], [1, 2, 3]), "threshold has shape"),
        (lambda: kernels.shrink([1j], 1), "x must be real"),
        (lambda: kernels.shrink([1.0], 1, out=[0.0]), "out must be a plain"),
        (lambda: kernels.shrink([1.0], 1, out=np.empty(2)), "out must have shape"),
        (lambda: kernels.shrink([1.0], 1, out=np.empty(1, "f4")), "out must have dtype"),
        (lambda: kernels.shrink([1.0], 1, out=np.broadcast_to(0.0, 1)), "out is read-only"),
        (lambda: kernels.group_shrink([1.0], 1, axis=1), "axis 1 is out of bounds"),
        (lambda: kernels.project_box([1.0], 2, 1), "lower must not exceed upper"),
        (lambda: kernels.gradient(np.ones((2,) * 5)), "u must have 1 or 2 or 3 or 4"),
        (lambda: kernels.gradient([1.0], boundary="wrap"), "boundary must be one of"),
        (lambda: kernels.divergence(np.ones((3, 4, 4))), "p must have one component"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
