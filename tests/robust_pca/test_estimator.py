import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from pyfast import ConvergenceWarning, RobustPCA, accelerators
from tests.robust_pca.problems import corrupted, robust_gap, robust_objective, robust_optimum


def relative(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def test_is_a_scikit_learn_estimator():
    check_estimator(RobustPCA(), on_skip=None)


@pytest.mark.parametrize("shape", [(14, 9), (9, 14)])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_matches_cvxpy(shape, missing):
    X, _ = corrupted(*shape, 2, outliers=0.1, missing=missing, noise=0.1)
    optimum, low_rank = robust_optimum(X, 0.3)
    model = RobustPCA(0.3, tol=1e-8).fit(X)
    assert model.result_.objective == pytest.approx(optimum, rel=1e-6)
    assert relative(model.low_rank_, low_rank) < 1e-3
    for method in ("admm", "alternating_linearization"):
        result = RobustPCA(0.3, method=method, tol=1e-4).fit(X).result_
        assert (result.status, result.method) == ("solved", method)
        assert result.objective - result.gap <= optimum * (1 + 1e-7)
        assert robust_objective(X, result.x[0], 0.3) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("shape", [(150, 70), (70, 150)])
@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-10), (np.float32, 1e-5)])
def test_recovers_the_matrix_and_its_factors(shape, dtype, tol, instruction_set):
    X, clean = corrupted(*shape, 3, missing=0.1)
    model = RobustPCA(tol=tol).fit(X.astype(dtype))
    L, S, V = model.low_rank_, model.sparse_, model.components_
    assert {L.dtype, S.dtype, V.dtype, model.singular_values_.dtype} == {np.dtype(dtype)}
    assert relative(L, clean) < 100 * tol
    assert_array_equal(S != 0, np.abs(X - clean) > 0)
    assert np.linalg.norm(np.nan_to_num(X - L - S)) <= tol * np.linalg.norm(np.nan_to_num(X))
    assert model.n_components_ == 3
    assert model.n_iter_ < 100
    assert_allclose(model.singular_values_, np.linalg.svdvals(clean)[:3], rtol=100 * tol)
    assert_allclose(V @ V.T, np.eye(3), atol=tol)
    assert relative(L @ V.T @ V, L) < tol


@given(
    m=st.integers(1, 25),
    n=st.integers(1, 25),
    noise=st.sampled_from([0, 1e-3, 1]),
    missing=st.sampled_from([0, 0.3]),
    alpha=st.sampled_from([None, 0.01, 0.5, 3]),
    exponent=st.integers(-8, 8),
    seed=st.integers(0, 99),
)
def test_the_certificate_holds(m, n, noise, missing, alpha, exponent, seed):
    X = corrupted(m, n, 2, noise=noise, missing=missing, seed=seed)[0] * 10.0**exponent
    X[0, 0] = 10.0**exponent
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Nothing is observed")
        model = RobustPCA(alpha, tol=1e-6).fit(X)
    assert robust_gap(X, model) <= 1.001e-6
    assert model.result_.objective == pytest.approx(
        robust_objective(X, model.low_rank_, model.alpha_), rel=1e-9
    )


def test_feasibility_alone_does_not_stop_it():
    X, _ = corrupted(40, 20, 3, noise=0.3)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        frozen = RobustPCA(rho=1e6, max_iter=100).fit(X).result_
    assert frozen.primal_residual < 1e-6
    assert frozen.objective > 1.01 * RobustPCA().fit(X).result_.objective


def shrink(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def test_admm_is_the_textbook_iteration():
    X, _ = corrupted(12, 8, 2, noise=0.1)
    rho, alpha = 0.4, 0.3
    S = Y = np.zeros_like(X)
    for _ in range(7):
        U, values, Vt = np.linalg.svd(X - S - Y / rho, full_matrices=False)
        L = U * shrink(values, 1 / rho) @ Vt
        S = shrink(X - L - Y / rho, alpha / rho)
        Y = Y + rho * (L + S - X)
    with pytest.warns(ConvergenceWarning):
        model = RobustPCA(alpha, method="admm", rho=rho, tol=0, max_iter=7).fit(X)
    assert_allclose(model.low_rank_, L, atol=1e-10)
    assert_allclose(model.result_.y, Y, atol=1e-10)


def test_alternating_linearization_follows_the_papers_continuation():
    X, _ = corrupted(30, 30, 2)
    rho = RobustPCA(method="alternating_linearization").fit(X).result_.history.rho
    assert_allclose(rho[:8], 1.25 / np.linalg.norm(X, 2) * 1.5 ** np.arange(1, 9))
    assert rho[-1] == rho[-2]


@pytest.mark.parametrize("name", accelerators._BY_NAME)
def test_every_accelerator_reaches_the_optimum(name):
    X, _ = corrupted(30, 20, 2, noise=0.05, missing=0.1)
    with warnings.catch_warnings():  # Momentum with no safeguard need not converge.
        warnings.simplefilter("ignore" if name == "nesterov" else "error", ConvergenceWarning)
        model = RobustPCA(acceleration=name, max_iter=3000).fit(X)
    assert model.result_.acceleration == name
    assert robust_gap(X, model) <= model.result_.error * 1.001


def test_a_callback_sees_each_point_and_changes_nothing():
    X, _ = corrupted(15, 25, 2, noise=0.1)
    seen = []
    model = RobustPCA(callback=seen.append).fit(X)
    assert_array_equal(model.low_rank_, RobustPCA().fit(X).low_rank_)
    for point in seen:
        assert point.objective == pytest.approx(robust_objective(X, point.x[0], model.alpha_))


def test_an_unreachable_tolerance_ends_early():
    X = corrupted(40, 30, 2)[0].astype(np.float32)
    with pytest.warns(ConvergenceWarning, match="precision"):
        model = RobustPCA(tol=1e-14).fit(X)
    assert model.n_iter_ < 1000
    assert robust_gap(X, model) < 1e-5


def test_degenerate_data():
    zero = RobustPCA().fit(np.zeros((5, 4)))
    assert zero.n_components_ == 0
    assert zero.result_.status == "solved"
    assert_array_equal(zero.inverse_transform(zero.transform(np.ones((2, 4)))), np.zeros((2, 4)))
    assert_allclose(RobustPCA(tol=1e-9).fit(np.full((6, 9), 7)).low_rank_, 7, rtol=1e-7)
    X, _ = corrupted(6, 5, 2)
    assert_allclose(RobustPCA(0).fit(X).sparse_, X)
    assert_allclose(RobustPCA(2, tol=1e-9).fit(X).low_rank_, X, atol=1e-6)


def test_a_row_or_column_with_nothing_observed_is_named():
    X = pd.DataFrame(corrupted(20, 4, 1)[0], columns=list("abcd"))
    X.iloc[[3, 7]] = X["c"] = np.nan
    with pytest.warns(UserWarning) as caught:
        model = RobustPCA().fit(X)
    assert "rows 3, 7 " in str(caught[0].message)
    assert "column 2 ('c')" in str(caught[1].message)
    assert_allclose(model.low_rank_[3], 0, atol=1e-9)
    assert_allclose(model.low_rank_[:, 2], 0, atol=1e-9)


def test_masked_entries_are_missing():
    X, _ = corrupted(20, 15, 2, missing=0.1)
    masked = np.ma.masked_array(np.nan_to_num(X, nan=1e9), np.isnan(X))
    assert_array_equal(RobustPCA().fit(masked).low_rank_, RobustPCA().fit(X).low_rank_)


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"alpha": -1}, [[1.0]], "alpha"),
        ({"method": "ama"}, [[1.0]], "method"),
        ({"method": "alternating_linearization", "relaxation": 1.5}, [[1.0]], "relaxation"),
        ({}, [[np.inf, 1]], "infinity"),
        ({}, [[np.nan]], "no observed entry"),
        ({}, [[1e200, 1]], "rescale"),
    ],
)
def test_bad_input(options, X, message):
    with pytest.raises(ValueError, match=message):
        RobustPCA(**options).fit(X)


def test_a_matrix_too_large_for_lapack_is_refused_before_it_is_read():
    with pytest.raises(ValueError, match="shorter side of X is 23,170"):
        RobustPCA().fit(np.broadcast_to(1.0, (23_170, 10**6)))


def test_a_list_of_masked_rows_keeps_its_masks():
    X, _ = corrupted(20, 15, 2, missing=0.1)
    rows = list(np.ma.masked_array(np.nan_to_num(X, nan=1e9), np.isnan(X)))
    assert_array_equal(RobustPCA().fit(rows).low_rank_, RobustPCA().fit(X).low_rank_)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_holds_at_most_six_arrays(dtype):
    X = corrupted(30, 20_000, 2, noise=0.1)[0].astype(dtype)
    tracemalloc.start()
    RobustPCA(tol=1e-2).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 6 * X.nbytes


@pytest.mark.parametrize("share", [1e-3, 0.05])
@pytest.mark.parametrize("size", [1e4, 1e6, 1e9])
def test_gross_outliers_do_not_hide_the_low_rank_part(size, share):
    """They dwarf the rest of the objective, so that even L = 0 has a small relative gap."""
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(90, 2)) @ rng.normal(size=(2, 60))
    X = clean + size * (rng.random(clean.shape) < share)
    model = RobustPCA(max_iter=200).fit(X)
    assert relative(model.low_rank_, clean) < 1e-2
    assert relative(model.inverse_transform(model.transform(X[:20])), clean[:20]) < 1e-2


class TestTransform:
    @pytest.mark.parametrize("shape", [(40, 15), (15, 40), (20, 3)])
    def test_gives_training_rows_their_low_rank_part(self, shape):
        X, _ = corrupted(*shape, 2, noise=0.2, missing=0.05)
        model = RobustPCA(tol=1e-9)
        scores = model.fit_transform(X)
        assert_allclose(model.transform(X), scores, atol=1e-3)
        assert_allclose(model.inverse_transform(scores), model.low_rank_, atol=1e-9)

    @pytest.mark.parametrize("size", [1e-3, 1, 1e3])
    def test_ignores_outliers_and_gaps_in_new_rows(self, size):
        X, clean = corrupted(130, 80, 3, missing=0.1)
        model = RobustPCA(tol=1e-7).fit(X[:100])
        restored = model.inverse_transform(model.transform(size * X[100:]))
        assert relative(restored, size * clean[100:]) < 1e-4

    def test_a_row_does_not_depend_on_its_batch(self):
        X, _ = corrupted(140, 700, 3, noise=0.1, missing=0.4)
        model = RobustPCA(tol=1e-2).fit(X[:30])
        together = model.transform(X[30:])
        for row in (0, 47, 48, 109):
            assert_allclose(model.transform(X[[30 + row]])[0], together[row], atol=1e-8)

    def test_in_a_pipeline(self):
        X, clean = corrupted(130, 60, 2)
        y = clean[:, 0]
        pipeline = make_pipeline(RobustPCA(), LinearRegression()).fit(X[:100], y[:100])
        assert pickle.loads(pickle.dumps(pipeline)).score(X[100:], y[100:]) > 0.999
        assert pipeline[0].get_feature_names_out()[0] == "robustpca0"

    def test_obeys_the_time_limit(self):
        X, _ = corrupted(40, 40, 2)
        model = RobustPCA().fit(X).set_params(time_limit=0)
        with pytest.warns(ConvergenceWarning, match="transform reached time_limit after 1 "):
            assert np.isfinite(model.transform(X)).all()

    def test_refuses_infinity(self):
        with pytest.raises(ValueError, match=r"infinity at index \(0, 1\)"):
            RobustPCA().fit(np.eye(2)).transform([[np.nan, np.inf]])

    def test_inverse_checks_the_width(self):
        model = RobustPCA().fit(corrupted(40, 40, 2)[0])
        with pytest.raises(ValueError, match="components"):
            model.inverse_transform(np.ones((1, 30)))


@pytest.mark.parametrize("kind", [np.asarray, list, np.ndarray.tolist, np.ma.masked_array])
def test_frames_are_refused_with_the_way_to_flatten_them(kind):
    frames = kind(np.random.default_rng(0).random((6, 4, 5)))
    model = RobustPCA().fit(np.reshape(frames, (len(frames), -1)))
    for call in (model.transform, model.fit):
        with pytest.raises(ValueError, match=r"each frame a row.*reshape\(\(6, 4, 5\)\)"):
            call(frames)
