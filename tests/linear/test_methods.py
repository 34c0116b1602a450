import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from pyfast import ConvergenceWarning, ElasticNetADMM, LassoADMM, accelerators
from tests.linear.reference import alpha_max, gap_and_scale, normalised, regression


def shrink(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def paper_admm(X, y, l1, l2, rho, steps, acceleration, relaxation):
    """Algorithms 1, 7 and 8 of Goldstein et al., with the multiplier's sign turned."""
    p = X.shape[1]
    v = dual = v_hat = dual_hat = np.zeros(p)
    alpha, combined = 1, np.inf
    for _ in range(steps):
        u = np.linalg.solve(X.T @ X + rho * np.eye(p), X.T @ y + rho * v_hat - dual_hat)
        u = relaxation * u + (1 - relaxation) * v_hat
        v_old, dual_old, combined_old = v, dual, combined
        v = shrink(rho * u + dual_hat, l1) / (rho + l2)
        dual = dual_hat + rho * (u - v)
        combined = np.sum((dual - dual_hat) ** 2) / rho + rho * np.sum((v - v_hat) ** 2)
        if acceleration == "restart" and combined >= 0.999 * combined_old:
            alpha, v_hat, dual_hat, combined = 1, v_old, dual_old, combined_old / 0.999
        else:
            alpha_old, alpha = alpha, (1 + np.sqrt(1 + 4 * alpha**2)) / 2
            momentum = (alpha_old - 1) / alpha if acceleration else 0
            v_hat, dual_hat = v + momentum * (v - v_old), dual + momentum * (dual - dual_old)
        yield v


def paper_ama(X, y, l1, l2, rho, steps, acceleration, relaxation):
    """Algorithms 2 and 9."""
    p = X.shape[1]
    dual = dual_hat = np.zeros(p)
    alpha = 1
    for _ in range(steps):
        u = np.linalg.solve(X.T @ X + l2 * np.eye(p), X.T @ y - dual_hat)
        v = shrink(u + dual_hat / rho, l1 / rho)
        dual_old, dual = dual, dual_hat + rho * (u - v)
        alpha_old, alpha = alpha, (1 + np.sqrt(1 + 4 * alpha**2)) / 2
        dual_hat = dual + ((alpha_old - 1) / alpha if acceleration else 0) * (dual - dual_old)
        yield v


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sp.csc_array])
@pytest.mark.parametrize("shape", [(40, 12), (12, 40)])
@pytest.mark.parametrize(
    ("method", "acceleration", "relaxation"),
    [
        ("admm", None, 1.0),
        ("admm", None, 1.6),
        ("admm", "nesterov", 1.0),
        ("admm", "restart", 1.0),
        ("ama", None, 1.0),
        ("ama", "nesterov", 1.0),
    ],
)
def test_iterates_are_the_paper_s(layout, shape, method, acceleration, relaxation):
    X, y = regression(*shape, density=0.6)
    weights = np.arange(1.0, len(y) + 1)
    seen, rho, steps = [], 0.04, 30
    model = ElasticNetADMM(0.1, method=method, acceleration=acceleration, rho=rho, tol=0)
    model.set_params(relaxation=relaxation, max_iter=steps, callback=lambda at: seen.append(at.x))
    with pytest.warns(ConvergenceWarning):
        model.fit(layout(X), y, weights)
    paper = paper_admm if method == "admm" else paper_ama
    expected = paper(*normalised(X, y, weights), 0.05, 0.05, rho, steps, acceleration, relaxation)
    assert_allclose(seen[1:], list(expected), atol=1e-9)
    assert_allclose(model.coef_, seen[-1])


@pytest.mark.parametrize("spread", [1.0, 0.1])
def test_restart_beats_plain_admm_on_the_paper_s_example(spread):
    rng = np.random.default_rng(0)
    M = rng.standard_normal((50, 40))
    M[:, :15] = np.repeat(rng.standard_normal((50, 3)), 5, axis=1) + spread * M[:, :15]
    f = M[:, :15].sum(axis=1) * 3 + 0.1 * rng.standard_normal(50)
    # λ₁ = λ₂ = 1 and Theorem 2's τ³ = λ₂²·σ_H, on an objective that is 50 times ours.
    rho = np.linalg.eigvalsh(M.T @ M)[0] ** (1 / 3) / 50
    model = ElasticNetADMM(2 / 50, fit_intercept=False, method="admm", rho=rho, tol=1e-9)
    plain = model.fit(M, f).n_iter_
    assert model.set_params(acceleration="restart").fit(M, f).n_iter_ < plain


@pytest.mark.parametrize("method", ["auto", "admm", "ama"])
@pytest.mark.parametrize("acceleration", [None, *accelerators._BY_NAME])
def test_every_accelerator_reaches_the_optimum(method, acceleration):
    X, y = regression(120, 40)
    model = ElasticNetADMM(0.05, method=method, acceleration=acceleration, tol=1e-7).fit(X, y)
    gap, scale = gap_and_scale(model, X, y)
    assert gap <= 1e-7 * scale
    assert model.result_.acceleration == acceleration


@pytest.mark.parametrize("rho", [1e-9, 1e9])
def test_a_bad_fixed_step_only_slows_the_tuned_method(rho):
    X, y = regression(50, 200)
    model = LassoADMM(0.01 * alpha_max(X, y), rho=rho, tol=1e-9).fit(X, y)
    gap, scale = gap_and_scale(model, X, y)
    assert gap <= 1e-9 * scale


def test_admm_on_sparse_data_too_large_to_factor():
    rng = np.random.default_rng(0)
    X = sp.random_array((4100, 4200), density=1e-3, rng=rng, format="csc")
    y = X @ (rng.random(4200) < 0.02) + 0.01 * rng.standard_normal(4100)
    expected = ElasticNetADMM(1e-4, tol=1e-10).fit(X, y).coef_
    assert_allclose(
        ElasticNetADMM(1e-4, method="admm", tol=1e-7).fit(X, y).coef_, expected, 0, 1e-4
    )


def test_ama_says_what_it_needs():
    X, y = regression(10, 30)
    with pytest.raises(ValueError, match=r"strongly convex.*'admm'"):
        LassoADMM(0.1, method="ama").fit(X, y)
    with pytest.raises(ValueError, match="relaxation"):
        ElasticNetADMM(0.1, method="ama", relaxation=1.5).fit(X, y)
