"""Frames and Series are matched by their labels, wherever they enter a program."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyfast import QP, solve_qp

P = pd.DataFrame([[4.0, 1.0], [1.0, 2.0]], index=["a", "b"], columns=["a", "b"])
A = pd.DataFrame([[1.0, 0.0], [1.0, 3.0]], index=["cap", "mix"], columns=["a", "b"])
DATA = {
    "P": P,
    "q": pd.Series({"a": -3.0, "b": 1.0}),
    "A": A,
    "lower": pd.Series({"cap": -5.0, "mix": 2.0}),
    "upper": pd.Series({"cap": 0.5, "mix": 9.0}),
}
SOLUTION = [0.5, 0.5]  # Both rows are active there, with multipliers 4/3 and −5/6.


def backwards(value):
    return value.iloc[::-1, ::-1] if value.ndim == 2 else value.iloc[::-1]


@pytest.mark.parametrize("name", ["q", "A", "lower", "upper"])
def test_a_solve_matches_labels(name):
    assert_allclose(solve_qp(**DATA | {name: backwards(DATA[name])}).x, SOLUTION)


@pytest.mark.parametrize("name", DATA)
def test_an_update_matches_labels_even_after_pickling(name):
    qp = pickle.loads(pickle.dumps(QP(**DATA)))
    qp.update(**{name: backwards(DATA[name])})
    result = qp.solve()
    assert_allclose(result.x, SOLUTION)
    assert_allclose(result.y, [4 / 3, -5 / 6])


def test_other_labels_get_a_warning():
    with pytest.warns(UserWarning, match="labels of upper are not those of the data"):
        result = solve_qp(**DATA | {"upper": pd.Series({"x": 0.5, "y": np.inf})})
    assert_allclose(result.x, SOLUTION)
