"""Weights and rows that fade to nothing are not taken for data in tiny units."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from sklearn.isotonic import IsotonicRegression

from pyfast import functions as fn
from pyfast import minimize
from pyfast._generic.floors import has_tail


@pytest.mark.parametrize(("n", "decay"), [(300, 0.5), (300, 0.75), (1000, 0.5)])
def test_an_isotonic_fit_with_exponential_forgetting(n, decay):
    k = np.arange(n)
    weights, y = decay**k, k / n + np.sin(k)
    rises = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    result = minimize(fn.SquaredL2(weights, y), fn.Box(0.0), rises)
    fit = IsotonicRegression().fit_transform(k, y, sample_weight=weights)
    assert result.status == "solved"
    assert result.objective == pytest.approx(weights @ (fit - y) ** 2 / 2, rel=1e-5)


def test_median_regression_on_bumps_that_cover_half_the_range():
    t = np.linspace(0, 1, 200)
    y = np.exp(-(((t - 0.2) / 0.05) ** 2))
    K = np.exp(-(((t[:, None] - np.linspace(0, 0.5, 10)) / 0.03) ** 2))
    result = minimize(fn.Zero(), fn.L1(center=y), K)
    dual = linprog(-y, A_eq=K.T, b_eq=np.zeros(10), bounds=(-1, 1))
    assert result.status == "solved"
    assert result.objective == pytest.approx(-dual.fun, rel=1e-5)


def test_a_few_sizes_far_apart_are_no_tail():
    assert has_tail(0.5 ** np.arange(100))
    assert not has_tail(0.5 ** np.arange(60))
    assert not has_tail(np.array([1.0, 2.0, 1e-30, 3e-30]))
    assert not has_tail(np.array([1.0, 2.0, 0.0]))
