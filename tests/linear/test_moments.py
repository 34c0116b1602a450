import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from pyfast._linear import blocks
from pyfast._linear.data import check_table
from pyfast._linear.moments import merge
from pyfast._linear.rows import EVERY_ROW, Rows
from tests.linear.path_reference import regression


def scatter(X, y, weights=None):
    Z = np.column_stack([X, y]).astype(float)
    return np.cov(Z.T, aweights=weights, ddof=0)


@pytest.mark.parametrize("work", [blocks.full_moments, blocks.marginal_moments])
@pytest.mark.parametrize(
    "layout", [np.ascontiguousarray, np.asfortranarray, np.float32, sp.csr_array, np.flipud]
)
def test_moments_of_weighted_rows(work, layout):
    X, y = regression(3000, 70, targets=2)
    X = layout(X)
    rng = np.random.default_rng(0)
    weights, index = rng.integers(0, 3, 3000) / 2, np.sort(rng.integers(0, 3000, 2500))
    weights[:900] = 0
    moments = work(check_table(X, y, weights), Rows(index))
    expected = scatter((X.toarray() if sp.issparse(X) else X)[index], y[index], weights[index])
    assert_allclose(moments.squares / moments.weight, expected.diagonal(), rtol=1e-12)
    assert_allclose(moments.scatter / moments.weight, expected[-len(moments.scatter) :], atol=1e-13)


def test_merging_and_removing_lose_no_digits_to_a_large_mean():
    X, y = regression(900, 4, mean=1e10)
    table = check_table(X, y)
    parts = [
        blocks.full_moments(table, Rows(range(a, b))) for a, b in [(0, 7), (7, 800), (800, 900)]
    ]
    whole = merge(parts)
    X, y = X - X[0], y - y[0]  # Both are exact.
    assert_allclose(whole.scatter / 900, scatter(X, y), atol=1e-13)
    assert_allclose(whole.without(parts[2]).scatter / 800, scatter(X[:800], y[:800]), atol=1e-13)


def test_removal_is_refused_where_it_would_cancel():
    X, y = regression(100, 3)
    X[20:, 1] = 0.1
    table = check_table(X, y)
    whole, first = (blocks.full_moments(table, rows) for rows in (EVERY_ROW, Rows(range(20))))
    assert whole.without(first) is None
    assert not blocks.full_moments(table, Rows(range(20), inverted=True)).scatter[1].any()
