"""The smooth term of a linear model: from rows in memory, or from a `Source` of sums."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyfast._core.problems.linear.datafits import Datafit, Loss, PythonDatafit, RowDatafit, Squared
from pyfast._core.problems.linear.designs import DenseDesign, NotCanonical, SparseDesign
from pyfast._validation import check_finite, check_sparse_structure

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
_LARGEST_INDEX = np.iinfo(np.int32).max
_EXACT_IN_SINGLE = 2**24  # float32 holds every integer up to this.
# Squares of the data, and their products, must stay well inside the range of float64.
_LEAST_SCALE, _GREATEST_SCALE = 1e-70, 1e70


def readable(X: Any) -> Any:
    """An array, or a CSR or CSC matrix, in a form that the core can read. It is X itself if it can
    be, and never changes X."""
    if isinstance(X, np.ndarray):
        if X.dtype not in _FLOATS:
            return X.astype(np.float64)
        return X if X.flags.aligned and X.itemsize in X.strides else X.copy(order="K")

    if max(X.shape) > _LARGEST_INDEX:
        raise ValueError(f"A sparse X may have at most 2**31 - 1 rows or columns, got {X.shape}.")
    data, indices, indptr = X.data, X.indices, X.indptr
    if (
        indices.dtype != np.int32
        or indptr.shape != (X.shape[X.format == "csc"] + 1,)
        or not 0 == indptr[0] <= indptr[-1] <= min(len(data), len(indices))
        or (indptr[1:] < indptr[:-1]).any()
    ):
        check_sparse_structure(X, "X")  # Otherwise the first pass checks the indices.
    dtype = data.dtype
    if dtype not in _FLOATS:
        is_small = dtype.kind in "biu" and (
            dtype.itemsize <= 2
            or -_EXACT_IN_SINGLE <= data.min(initial=0) <= data.max(initial=0) <= _EXACT_IN_SINGLE
        )
        dtype = _FLOATS[bool(is_small)]
    data, indices = _plain(data, dtype), _plain(indices, np.int32)
    if data is not X.data or indices is not X.indices:
        X = copy.copy(X)
        X.data, X.indices = data, indices
        X.indptr = indptr.astype(np.int32, copy=False) if len(data) <= _LARGEST_INDEX else indptr
    return X


def _plain(vector: np.ndarray, dtype: Any) -> np.ndarray:
    return vector.astype(dtype, order="C", copy=not vector.flags.aligned)


def from_rows(
    X: Any,
    y: np.ndarray,
    *,
    loss: type[Loss] = Squared,
    n_outputs: int = 1,
    weights: np.ndarray | None = None,
    offset: np.ndarray | None = None,
    fit_intercept: bool = True,
) -> Datafit:
    """The mean loss on a `readable` X, which takes one pass over it.

    y and the offset have a row for each row of X. A weight of zero leaves a row out.
    """
    kind = DenseDesign if isinstance(X, np.ndarray) else SparseDesign

    def on(X: Any) -> Datafit:
        design = kind(X, weights, fit_intercept)
        return RowDatafit(design, loss(y, design.weights, n_outputs), by_output(offset))

    try:
        datafit = on(X)
    except NotCanonical:
        check_sparse_structure(X, "X")
        X = X.astype(np.float64)
        X.has_canonical_format = X.has_sorted_indices = False
        X.sum_duplicates()
        datafit = on(readable(X))
    except IndexError:
        check_sparse_structure(X, "X")
        raise
    return _check_scale(datafit, X)


def with_target(datafit: Datafit, y: np.ndarray) -> Datafit:
    """Least squares with another y, on the same X and weights."""
    assert datafit.design is not None
    return _check_scale(RowDatafit(datafit.design, Squared(y, datafit.design.weights), None))


def from_source(source: "Source") -> Datafit:
    return _check_scale(PythonDatafit(source))


def by_output(offset: np.ndarray | None) -> np.ndarray | None:
    """An offset as the core takes it, with a contiguous line for each output."""
    return None if offset is None else np.ascontiguousarray(offset.reshape(len(offset), -1).T)


def _check_scale(datafit: Datafit, X: Any = None) -> Datafit:
    """Refuse data so large or small that its squares would overflow or vanish."""
    largest = datafit.norms[datafit.norms.argmax()]
    if X is not None and not largest < np.inf:  # The first pass carries NaN into the norms.
        check_finite(X.data if sp.issparse(X) else X, "X")
    for name, scale in (("X", largest), ("y", datafit.residual_scale)):
        # A scale of zero is either constant data or squares that have underflowed.
        if not _LEAST_SCALE < scale < _GREATEST_SCALE and (
            scale != 0 or np.any(datafit.null_gradient)
        ):
            size = (
                f"{scale:.1e}" if 0 < scale < np.inf else "over 1e150" if scale else "under 1e-150"
            )
            raise ValueError(
                f"The values of {name} are of size {size}, outside the range from "
                f"{_LEAST_SCALE:g} to {_GREATEST_SCALE:g} that the solver supports. Rescale them."
            )
    return datafit


class Source:
    """What a `PythonDatafit` asks of data that is not in memory. Its columns are centred, if there
    is an intercept, and its weights sum to 1."""

    n_rows: int
    n_outputs: int
    means: np.ndarray
    norms: np.ndarray
    deviations: np.ndarray
    is_quadratic: bool
    has_hessian: bool  # On all the variables, at no further cost.
    has_output_axis: bool
    start: np.ndarray  # The level of each output where there are no features, or a guess at it.
    seeks_level = False  # If not, the start is the best level whatever w is.
    saturated = 0.0
    residual_scale = 1.0

    def evaluate(self, w: np.ndarray, level: np.ndarray) -> tuple[float, float, Any, Any]:
        """Go to a point. Return the deviance and Pearson's sum, and minus the level's gradient and
        its Hessian."""
        raise NotImplementedError

    def descent(self, level_step: np.ndarray) -> np.ndarray:
        """Minus the gradient of w, to first order after this step of the level."""
        raise NotImplementedError

    def hessian(self, variables: np.ndarray, first_new: int) -> np.ndarray:
        """The columns from ``first_new`` on of the Hessian on the level and these variables."""
        raise NotImplementedError

    def rises(self, w: np.ndarray, level: np.ndarray) -> tuple[float, float]:
        """`Loss.rises` along a direction, for a loss that is not quadratic."""
        raise NotImplementedError
