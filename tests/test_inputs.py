"""The readers that every family shares."""

import inspect

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.optimize import Bounds
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from pyfast import _inputs as inputs
from pyfast._keywords import refuses_keywords

pytestmark = pytest.mark.filterwarnings("error")
BYTES = np.arange(48, dtype=np.uint8).reshape(4, 4, 3)


@pytest.mark.parametrize(
    "value",
    [
        [1, 2],
        [[1], [2]],
        [[1, 2]],
        sp.csr_array([[1, 2]]),
        pd.Series([1, 2]),
        pd.Series({"b": 2, "a": 1}),
        pd.DataFrame({"w": [1, 2]}),
        {"b": 2, "a": 1},
    ],
)
def test_forms_of_a_vector(value):
    vector = inputs.as_vector(value, "w", 2, labels=["a", "b"])
    assert_array_equal(vector, np.array([1.0, 2.0]), strict=True)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.eye(2), "a vector"), ([1, 2, 3], "4 entries"), (1, "4 entries"), ({"c": 1}, "one key")],
)
def test_what_is_no_vector_is_named(value, cause):
    with pytest.raises(ValueError, match=f"w must .*{cause}"):
        inputs.as_vector(value, "w", 4, labels=list("abcd"))


@pytest.mark.parametrize(("index", "labels"), [(["x", "y"], ["a", "b"]), ([1, 0], None)])
def test_labels_that_match_nothing_are_noticed(index, labels):
    with pytest.warns(UserWarning, match="by position"):
        vector = inputs.as_vector(pd.Series([1, 2], index), "w", labels=labels)
    assert_array_equal(vector, [1, 2])


def test_reordered_rows_are_noticed():
    X = pd.DataFrame(np.eye(3))
    inputs.warn_if_rows_are_reordered(X, X[0], "y")
    inputs.warn_if_rows_are_reordered(X, [1, 2, 3], "y")
    with pytest.warns(UserWarning, match="another order"):
        inputs.warn_if_rows_are_reordered(X, X[0][::-1], "y")


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, None], None),
        (np.array([0, None]), [None, None]),
        ([[0], [None]], np.inf),
        (pd.Series({"b": None, "a": 0}, dtype=object), None),
        Bounds([0, -np.inf]),
    ],
)
def test_forms_of_bounds(bounds):
    lower, upper = inputs.as_bounds(*inputs.split_bounds(bounds), 2, labels=["a", "b"])
    assert_array_equal([lower, upper], [[0, -np.inf], [np.inf, np.inf]])


@pytest.mark.parametrize("lower", [np.nan, np.inf])
def test_a_bound_that_means_nothing_is_refused(lower):
    with pytest.raises(ValueError, match=r"lower.*index 1"):
        inputs.as_bounds([0, lower], None, 2)


@pytest.mark.parametrize("row", [[1, 2], sp.coo_array(np.array([1, 2]))])
def test_one_constraint_may_be_a_vector(row):
    assert_array_equal(sp.csr_array(inputs.as_matrix(row, "A")).toarray(), [[1, 2]])


def test_a_mask_broadcasts_unless_its_axis_is_in_doubt():
    assert_array_equal(inputs.as_mask([[1], [0]], "mask", (2, 2)), [[1, 1], [0, 0]])
    assert_array_equal(inputs.as_mask([1, 0], "mask", (1, 2)), [[1, 0]])
    with pytest.raises(ValueError, match="more than one axis"):
        inputs.as_mask([1, 0], "mask", (2, 2))


def test_pictures_keep_their_type_and_their_masks():
    picture = Image.fromarray(BYTES)
    assert_array_equal(inputs.as_pixels(picture, "image"), BYTES, strict=True)
    assert_array_equal(inputs.as_pixels([picture], "image"), BYTES[None], strict=True)
    assert inputs.as_pixels([np.ma.masked_equal(BYTES, 0), BYTES], "image").mask.sum() == 1
    with pytest.warns(UserWarning, match="palette"):
        inputs.as_pixels(picture.quantize(4), "image")


def test_a_mask_inside_a_list_is_not_dropped():
    with pytest.raises(ValueError, match="masked"):
        inputs.as_matrix([np.ma.masked_equal([1, 2], 2)], "A")


@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
@pytest.mark.parametrize("sparse", [(), ("csr",)])
def test_a_sparse_frame_is_read_whatever_its_fill(fill, sparse):
    frame = pd.DataFrame(np.eye(2), columns=["a", "b"]).astype(pd.SparseDtype(float, fill))
    estimator = BaseEstimator()
    table = inputs.as_table(frame, estimator=estimator, sparse=sparse)
    assert_array_equal(sp.csr_array(table).toarray(), np.eye(2))
    assert list(estimator.feature_names_in_) == ["a", "b"]
    with pytest.raises(ValueError, match="feature names"):
        inputs.as_table(frame[["b", "a"]], estimator=estimator, reset=False, sparse=sparse)


def test_another_library_s_keyword_names_ours():
    @refuses_keywords(eps="tol", penalty="Write l1_ratio=1.")
    def fit(tol=1):
        return tol

    assert fit(tol=2) == 2
    assert list(inspect.signature(fit).parameters) == ["tol"]
    with pytest.raises(TypeError, match=r"'eps'\. Use tol\."):
        fit(eps=1)
    with pytest.raises(TypeError, match="Write l1_ratio=1"):
        fit(penalty="l1")


@pytest.mark.parametrize(
    "dtypes", [("f8", "f8"), ("f4", "f4"), ("f4", "i8"), ("i8", "i8"), ("f8", "?")]
)
def test_a_frame_is_read_as_scikit_learn_reads_it(dtypes):
    frame = pd.DataFrame({"b": [1, 0, 1], "a": [0, 1, 1]}).astype(
        dict(zip("ba", dtypes, strict=True))
    )
    ours, theirs = BaseEstimator(), BaseEstimator()
    expected = validate_data(theirs, frame, dtype=[np.float64, np.float32])
    assert_array_equal(inputs.as_table(frame, estimator=ours), expected, strict=True)
    assert_array_equal(ours.feature_names_in_, theirs.feature_names_in_, strict=True)


@pytest.mark.parametrize(
    "column",
    [
        pd.date_range("2020", periods=2),
        pd.date_range("2020", periods=2, tz="UTC"),
        pd.period_range("2020", periods=2),
        pd.to_timedelta([1, 2], "D"),
        ["red", "blue"],
        pd.Categorical(["red", "blue"]),
    ],
)
@pytest.mark.parametrize("caught", [TypeError, ValueError])
def test_a_column_that_is_not_numbers_is_named(column, caught):
    frame = pd.DataFrame({"a": [1.0, 2.0], "digits": ["1", "2"], "odd": column})
    with pytest.raises(caught, match="X must hold real numbers, but column 'odd' has"):
        inputs.as_table(frame)
