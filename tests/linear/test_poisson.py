import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import mean_poisson_deviance

from pyfast import PoissonRegressorADMM, PoissonRegressorADMMCV, poisson_path
from tests.linear.likelihood_reference import sample


def test_an_offset_is_the_weighted_fit_of_the_rates():
    X, y = sample("poisson")
    exposure = np.random.default_rng(0).uniform(0.1, 3, 80)
    ours = PoissonRegressorADMM(alpha=0.1, tol=1e-13).fit(X, y, offset=np.log(exposure))
    theirs = PoissonRegressor(alpha=0.1 / exposure.mean(), solver="newton-cholesky", tol=1e-12)
    theirs.fit(X, y / exposure, exposure)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-5)
    assert_allclose(ours.predict(X, offset=np.log(exposure)), exposure * ours.predict(X))
    expected = theirs.score(X, y / exposure, exposure)
    assert ours.score(X, y, offset=np.log(exposure)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("unit", "shift"), [(1e9, 0), (1e-9, 0), (1, 800), (1, -800)])
def test_the_size_of_the_counts_and_of_the_offset_only_move_the_intercept(unit, shift):
    X, y = sample("poisson")
    plain = PoissonRegressorADMM(alpha=0.1, l1_ratio=0.5, tol=1e-10).fit(X, y)
    model = PoissonRegressorADMM(alpha=0.1 * unit, l1_ratio=0.5, tol=1e-10)
    model.fit(X, y * unit, offset=shift)
    assert_allclose(model.coef_, plain.coef_, atol=1e-4)
    assert_allclose(model.intercept_ + shift, plain.intercept_ + np.log(unit), atol=1e-4)
    assert model.score(X, y * unit, offset=shift) == pytest.approx(plain.score(X, y), abs=1e-4)


@pytest.mark.parametrize("unit", [1, 1e4])
def test_the_grid_of_a_ridge_spans_the_best_penalty(unit):
    X, y = sample("poisson", 100, 30)
    model = PoissonRegressorADMMCV(alphas=12).fit(unit * X, y)
    assert model.alphas_[0] > model.alpha_ > model.alphas_[-1]
    single = PoissonRegressorADMM(alpha=model.alpha_, tol=1e-8).fit(unit * X[20:], y[20:])
    deviance = mean_poisson_deviance(y[:20], single.predict(unit * X[:20]))
    assert model.deviance_path_[model.alphas_ == model.alpha_, 0] == pytest.approx(deviance, 1e-2)


def test_the_grid_of_a_ridge_reaches_columns_of_every_size():
    X, y = sample("poisson", 300, 4)
    raw = X * [1e4, 1, 1, 1]
    best = PoissonRegressorADMM(alpha=0).fit(raw, y).score(raw, y)
    assert PoissonRegressorADMMCV(alphas=20).fit(raw, y).score(raw, y) > 0.97 * best


def test_a_fold_may_have_no_counts():
    X, _ = sample("poisson")
    with pytest.warns(UserWarning, match="counts above zero have no weight .* fold"):
        model = PoissonRegressorADMMCV(alphas=3).fit(X, np.arange(80) == 0)
    assert np.isfinite(model.deviance_path_).all()


@pytest.mark.parametrize(
    ("y", "offset", "message"),
    [
        ([1, -1, 0], None, "must not be negative"),
        ([0, 0, 0], None, "zero"),
        ([1, 2, 0], [0, 0], "offset must be a number or have 3 entries"),
        ([1, 2, 0], [0, -np.inf, 0], "offset contains infinity at index 1"),
    ],
)
def test_bad_counts_and_offsets_are_named(y, offset, message):
    with pytest.raises(ValueError, match=message):
        PoissonRegressorADMM().fit(np.eye(3), y, offset=offset)
    with pytest.raises(ValueError, match=message):
        poisson_path(np.eye(3), y, offset=offset, fit_intercept=True)
