"""Every prox, against the identities of convex analysis and an independent conjugate."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator
from sklearn.metrics import mean_pinball_loss

from pyfast import functions as fn
from tests.generic.problems import Opaque

RNG = np.random.default_rng(0)
SHAPE, SIZE = (3, 3), 9
WEIGHTS, CENTER = RNG.random(SHAPE) + 0.1, RNG.normal(size=SHAPE)
WIDE, TALL = RNG.normal(size=(4, SIZE)), RNG.normal(size=(12, SIZE))
RHS, Q = RNG.normal(size=12), RNG.normal(size=SIZE)
S = CENTER @ CENTER.T
NULL_SPACE = np.eye(SIZE) - np.linalg.pinv(WIDE) @ WIDE


def quadratic_dual(P, q):
    """The prox of the conjugate of xᵀPx/2 + qᵀx is a gradient Pu + q."""
    return lambda y, t: (P @ np.linalg.solve(P + t * np.eye(SIZE), y.ravel() - q) + q).reshape(
        SHAPE
    )


def least_squares_dual(A, b):
    return quadratic_dual(A.T @ A, -A.T @ b)


def into_balls(axis, radius):
    return lambda y, t: y / np.maximum(1, np.linalg.norm(y, axis=axis, keepdims=True) / radius)


def net_dual(y, t):
    inside = np.clip(y, -WEIGHTS, WEIGHTS)
    return inside + (y - inside) * 2 / (2 + t)


def ball_dual(y, t):
    moved = y - t * CENTER
    return moved * max(0, 1 - 2 * t / np.linalg.norm(moved))


def affine_dual(y, t):
    moved = y.ravel() - t * np.linalg.pinv(WIDE) @ RHS[:4]
    return (moved - NULL_SPACE @ moved).reshape(SHAPE)


def nuclear_dual(y, t):
    U, s, Vt = np.linalg.svd(y)
    return U * np.minimum(s, 0.7) @ Vt


def log_det_dual(y, t):
    values, V = np.linalg.eigh(S - (y + y.T) / 2)
    return (y - y.T) / 2 + S - V * (values + np.sqrt(values**2 + 4 * t)) / 2 @ V.T


# Each function, with the prox of its conjugate worked out apart from it.
FUNCTIONS = {
    "zero": (fn.Zero(), lambda y, t: 0 * y),
    "l1": (fn.L1(WEIGHTS), lambda y, t: np.clip(y, -WEIGHTS, WEIGHTS)),
    "centred l1": (fn.L1(2, CENTER), lambda y, t: np.clip(y - t * CENTER, -2, 2)),
    "squared": (fn.SquaredL2(WEIGHTS, CENTER), lambda y, t: (y - t * CENTER) / (1 + t / WEIGHTS)),
    "net": (fn.ElasticNet(WEIGHTS, 2), net_dual),
    "hinge": (fn.Hinge(WEIGHTS, 0.5), lambda y, t: np.clip(y - 0.5 * t, -WEIGHTS, 0)),
    "pinball": (fn.Pinball(0.8, CENTER, 2), lambda y, t: np.clip(y - t * CENTER, -1.6, 0.4)),
    "rows": (fn.GroupL2(0.8), into_balls(1, 0.8)),
    "columns": (fn.GroupL2(0.8, axis=0), into_balls(0, 0.8)),
    "sized groups": (fn.GroupL2([1, 2, 3], 3), into_balls(1, np.array([[1], [2], [3]]))),
    "labels": (fn.GroupL2(0.8, [5, 2, 9] * 3), into_balls(0, 0.8)),
    "index lists": (
        fn.GroupL2(0.8, [[0, 3, 6], [7, 4, 1]]),
        lambda y, t: into_balls(0, 0.8)(y, t) * [1, 1, 0],
    ),
    "wide": (fn.LeastSquares(WIDE, RHS[:4]), least_squares_dual(WIDE, RHS[:4])),
    "tall": (fn.LeastSquares(TALL, RHS), least_squares_dual(TALL, RHS)),
    "sparse": (fn.LeastSquares(sp.coo_array(WIDE), RHS[:4]), least_squares_dual(WIDE, RHS[:4])),
    "matrix-free": (fn.LeastSquares(aslinearoperator(TALL), RHS), least_squares_dual(TALL, RHS)),
    "scaled identity": (
        fn.LeastSquares(2 * np.eye(SIZE), Q),
        least_squares_dual(2 * np.eye(SIZE), Q),
    ),
    "quadratic": (fn.Quadratic(TALL.T @ TALL, Q), quadratic_dual(TALL.T @ TALL, Q)),
    "singular": (fn.Quadratic(sp.csr_array(WIDE.T @ WIDE), Q), quadratic_dual(WIDE.T @ WIDE, Q)),
    "linear": (fn.Quadratic(None, Q), lambda y, t: Q.reshape(SHAPE)),
    "box": (
        fn.Box(-WEIGHTS, 2),
        lambda y, t: np.maximum(y - 2 * t, 0) + np.minimum(y + t * WEIGHTS, 0),
    ),
    "orthant": (fn.Box(0), lambda y, t: np.minimum(y, 0)),
    "ball": (fn.Ball(2, CENTER), ball_dual),
    "affine": (fn.AffineSet(WIDE, RHS[:4]), affine_dual),
    "dependent rows": (fn.AffineSet(np.tile(WIDE, (2, 1)), np.tile(RHS[:4], 2)), affine_dual),
    "sparse dependent rows": (
        fn.AffineSet(sp.csr_array(np.tile(WIDE, (2, 1))), np.tile(RHS[:4], 2)),
        affine_dual,
    ),
    "matrix-free affine": (fn.AffineSet(aslinearoperator(WIDE), RHS[:4]), affine_dual),
    "nuclear": (fn.NuclearNorm(0.7), nuclear_dual),
    "log det": (fn.NegLogDet(S), log_det_dual),
    "conjugate": (
        fn.Conjugate(fn.L1(WEIGHTS)),
        lambda y, t: y - np.clip(y, -t * WEIGHTS, t * WEIGHTS),
    ),
    "huber": (fn.Smoothed(fn.L1(2), 0.5), lambda y, t: np.clip(y / (1 + 0.5 * t), -2, 2)),
    "own, smoothed": (
        fn.Smoothed(Opaque(fn.L1(2), "prox"), 0.5),
        lambda y, t: np.clip(y / (1 + 0.5 * t), -2, 2),
    ),
}
SMOOTH = (
    "zero",
    "squared",
    "wide",
    "tall",
    "sparse",
    "matrix-free",
    "quadratic",
    "huber",
    "own, smoothed",
)

points = st.builds(
    lambda seed, size: 10**size * np.random.default_rng(seed).normal(size=SHAPE),
    st.integers(0, 2**32),
    st.floats(-1, 1.5),
)
step_sizes = st.floats(-2, 2).map(lambda power: 10**power)


@given(points, step_sizes)
def test_moreaus_identity(x, step):
    for name, (f, dual_prox) in FUNCTIONS.items():
        dual = dual_prox(x / step, 1 / step)
        np.testing.assert_allclose(f.prox(x, step) + step * dual, x, atol=1e-8, err_msg=name)
        ours = fn.Conjugate(f).prox(x / step, 1 / step)
        np.testing.assert_allclose(ours, dual, atol=1e-7, err_msg=name)


@given(points, points, step_sizes)
def test_firm_nonexpansiveness(x, y, step):
    for name, (f, _) in FUNCTIONS.items():
        move = f.prox(x, step) - f.prox(y, step)
        assert np.vdot(move, move) <= np.vdot(move, x - y) + 1e-8, name


@given(points, points, step_sizes)
def test_the_prox_minimises_what_the_value_measures(x, y, step):
    for name, (f, _) in FUNCTIONS.items():
        best, rival = f.prox(x, step), f.prox(y, step)
        assert np.isfinite(f(best)), name
        slope = (x - best) / step
        assert f(rival) >= f(best) + np.vdot(slope, rival - best) - 1e-6, name


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"own, smoothed"}))
def test_fenchels_equality(name):
    f, x = FUNCTIONS[name][0], 2 * CENTER.T
    point = f.prox(x, 1.0)
    assert f(point) + fn.Conjugate(f)(x - point) == pytest.approx(
        np.vdot(point, x - point), abs=1e-7
    )


@pytest.mark.parametrize(
    "name",
    ["zero", "l1", "hinge", "rows", "wide", "singular", "orthant", "affine", "nuclear", "log det"],
)
def test_a_conjugate_is_infinite_outside_its_domain(name):
    assert fn.Conjugate(FUNCTIONS[name][0])(50 * np.abs(CENTER)) == np.inf


@pytest.mark.parametrize(
    "f", [*(FUNCTIONS[name][0] for name in SMOOTH), fn.Conjugate(fn.ElasticNet(0.3, 2.0))]
)
def test_gradients(f, instruction_set):
    x, move = 0.7 * CENTER.T, 1e-6 * WEIGHTS
    assert f(x + move) - f(x - move) == pytest.approx(2 * np.vdot(f.gradient(x), move), rel=1e-6)


def test_values(instruction_set):
    x = np.array([[3.0, -4.0], [0.0, 1.0]])
    assert fn.L1([1, 2])(x) == 13
    assert fn.ElasticNet(2, 3)(x) == 16 + 39
    assert fn.GroupL2(2)(x) == 12
    assert fn.Hinge(2)(x) == 12
    assert fn.Pinball(0.9, [1, 1])(x) == pytest.approx(
        4 * mean_pinball_loss([1] * 4, x.ravel(), alpha=0.9)
    )
    assert fn.Smoothed(fn.L1(), 2)(x) == 2 + 3 + 0.25
    assert fn.NegLogDet(np.eye(2))(np.diag([1, np.e])) == pytest.approx(np.e)
    assert fn.NegLogDet()(x) == fn.Box(0)(x) == fn.Ball()(x) == fn.AffineSet(None, -x)(x) == np.inf
    np.testing.assert_array_equal(fn.Box(-1, [2, 0.5]).prox(x, 1), [[2, -1], [0, 0.5]])


@pytest.mark.parametrize("shape", [(2, 5), (5, 2), (1, 4)])
def test_the_nuclear_norm_of_an_oblong_matrix(shape):
    x = np.random.default_rng(0).normal(size=shape)
    U, s, Vt = np.linalg.svd(x, full_matrices=False)
    assert fn.NuclearNorm()(x) == pytest.approx(s.sum())
    np.testing.assert_allclose(
        fn.NuclearNorm().prox(x, 1.0), U * np.maximum(s - 1, 0) @ Vt, atol=1e-12
    )


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if "own" not in name])
def test_functions_pickle_keep_float32_and_leave_their_argument(name):
    f, x = pickle.loads(pickle.dumps(FUNCTIONS[name][0])), CENTER.astype(np.float32)
    x.flags.writeable = False
    assert f.prox(x, 1.0).dtype == np.float32
    np.testing.assert_array_equal(f.prox(x, 1.0), FUNCTIONS[name][0].prox(x, 1.0))
    assert repr(f).startswith(type(f).__name__)
