"""What people hold in place of an array."""

import numpy as np
import pytest

from pyfast import functions as fn
from pyfast import minimize, solve
from tests.generic.problems import regression

A, B = regression(6, 3)


def test_none_in_a_list_of_bounds_is_no_bound():
    box = fn.Box([0, None, None], [None, None, 1])
    np.testing.assert_array_equal(box.prox([-1.0, -1.0, 2.0], 1.0), [0, -1, 1])


def test_one_constraint_may_be_a_vector():
    for result in (
        minimize(fn.SquaredL2(), fn.AffineSet([1, 1], 2)),
        minimize(fn.SquaredL2(), fn.Box(2), [1, 1]),
    ):
        np.testing.assert_allclose(result.x, 1, atol=1e-3)


def test_columns_serve_as_vectors():
    best = minimize(fn.LeastSquares(A, B), fn.L1()).objective
    ones = np.ones((3, 1))
    assert minimize(fn.LeastSquares(A, B[:, None]), fn.L1(ones)).objective == pytest.approx(best)
    assert solve(fn.L1(ones), fn.SquaredL2(), A, None, B[:, None]).objective == pytest.approx(best)


def test_frames_are_read_and_labels_in_another_order_are_noticed():
    pd = pytest.importorskip("pandas")
    frame, b = pd.DataFrame(A, columns=list("abc")), pd.Series(B)
    weights = pd.Series({"a": 0.0, "b": 1.0, "c": 2.0})
    best = minimize(fn.LeastSquares(A, B), fn.L1([0, 1, 2])).objective
    for matrix in (frame, frame.astype(pd.SparseDtype(float, 0.0))):
        result = minimize(fn.LeastSquares(matrix, b), fn.L1(weights))
        assert result.objective == pytest.approx(best)
    for call in (
        lambda: fn.LeastSquares(frame, b[::-1]),
        lambda: minimize(fn.LeastSquares(frame, b), fn.L1(weights[::-1])),
        lambda: minimize(fn.L1(weights), fn.SquaredL2(center=b[::-1]), frame),
        lambda: solve(fn.L1(weights[::-1]), fn.SquaredL2(), frame, None, b),
    ):
        with pytest.warns(UserWarning, match="same labels in different orders"):
            call()
