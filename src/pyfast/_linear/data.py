"""From a user's X, y and weights to the designs that the core solves on."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import check_X_y, validate_data

from pyfast._core.problems.linear.dense_design import DenseDesign
from pyfast._core.problems.linear.design import Design, RowDesign
from pyfast._core.problems.linear.sparse_design import SparseDesign
from pyfast._linear.rows import Rows
from pyfast._validation import (
    as_array,
    as_sparse,
    check_finite,
    check_sparse_structure,
    refuse_masked,
)

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
# Squares of the data, and their products, must stay well inside the range of float64.
_LEAST_SCALE, _GREATEST_SCALE = 1e-70, 1e70


@dataclass(frozen=True)
class Table:
    """Checked data in memory. X may be the user's own array."""

    X: Any  # Contiguous along one axis; or CSC, with the index types of `SparseDesign`.
    y: np.ndarray  # float64, of one dimension or with a column for each target.
    weights: np.ndarray | None
    dtype: np.dtype  # Of the coefficients.

    @property
    def n_features(self) -> int:
        return int(self.X.shape[1])

    @property
    def n_targets(self) -> int:
        return 1 if self.y.ndim == 1 else self.y.shape[1]

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @property
    def y_ndim(self) -> int:
        return self.y.ndim

    @property
    def targets(self) -> np.ndarray:
        """y, with a column for each target."""
        return self.y.reshape(len(self.y), -1)

    def for_splitter(self) -> tuple[Any, Any]:
        return self.X, self.targets[:, 0]

    def select(self, rows: Rows) -> "Table":
        """The same arrays, with weights that leave only these rows."""
        counts = rows.counts(self.n_rows).astype(np.float64)
        return replace(self, weights=counts if self.weights is None else counts * self.weights)

    def reduce(
        self,
        work: Callable[["Table", Rows], Any],
        selections: Sequence[Rows],
        combine: Callable[[Iterable[Any]], Any] = sum,
    ) -> list[Any]:
        """As a source of one block, it has nothing to combine."""
        return [work(self, rows) for rows in selections]

    def designs(self, fit_intercept: bool) -> Iterator[Design]:
        """A design for each target in turn. Each is valid until the next is asked for."""
        first, *others = np.ascontiguousarray(self.targets.T)
        design: RowDesign
        if isinstance(self.X, np.ndarray):
            design = DenseDesign(self.X, first, self.weights, fit_intercept)
        else:
            columns = (self.X.data, self.X.indices, self.X.indptr)
            design = SparseDesign(*columns, first, self.weights, fit_intercept)
        # The first pass over X would carry any NaN or infinity into the norms.
        if not design.norms.max() < np.inf and isinstance(self.X, np.ndarray):
            check_finite(self.X, "X")
        yield check_scale(design)
        for target in others:
            design.set_target(target)
            yield check_scale(design)


def check_scale(design: Design) -> Design:
    """Refuse data so large or small that its squares would overflow or vanish."""
    for name, scale in (("X", design.norms.max()), ("y", design.yy**0.5)):
        # A scale of zero is either constant data or squares that have underflowed.
        if not _LEAST_SCALE < scale < _GREATEST_SCALE and (scale != 0 or design.xty.any()):
            raise ValueError(
                f"The values of {name} are of size {scale:.1e}, outside the range from "
                f"{_LEAST_SCALE:g} to {_GREATEST_SCALE:g} that the solver supports. Rescale them."
            )
    return design


def check_table(X: Any, y: Any, sample_weight: Any = None, *, estimator: Any = None) -> Table:
    """Check the arguments of a fit, and record the features on ``estimator`` if there is one."""
    if _is_plain(X, y):
        # scikit-learn's checks would take longer than the whole of a small fit.
        if estimator is not None:
            estimator.n_features_in_ = X.shape[1]
            vars(estimator).pop("feature_names_in_", None)
    else:
        X, y = _convert(X, y, estimator)
    dtype = X.dtype
    if not isinstance(X, np.ndarray):
        X = _as_columns(X)
    elif not (X.flags.aligned and X.itemsize in X.strides):
        X = X.copy(order="K")
    y = as_array(y, "y", ndim=(1, 2), dtype=np.float64)
    return Table(X, y, check_weights(sample_weight, len(y)), dtype)


def check_weights(sample_weight: Any, n_samples: int) -> np.ndarray | None:
    """Weights that are non-negative and not all zero, or None where they are all alike."""
    if sample_weight is None:
        return None
    weights = as_array(sample_weight, "sample_weight", dtype=np.float64)
    uniform = isinstance(sample_weight, numbers.Real)
    if not uniform and weights.shape != (n_samples,):
        raise ValueError(
            f"sample_weight must have one entry for each of the {n_samples} rows, "
            f"got shape {weights.shape}."
        )
    if refuse_negative(weights).max() == 0:
        raise ValueError("sample_weight is all zero: at least one weight must be non-zero.")
    return None if uniform else weights / weights.max()


def refuse_negative(weights: np.ndarray) -> np.ndarray:
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min()}.")
    return weights


def screen_features(X: Any) -> Any:
    """Catch what scikit-learn's conversion of X would drop, widen or crash on."""
    refuse_masked(X, "X")
    if sp.issparse(X):
        check_sparse_structure(X, "X")
    elif isinstance(X, np.ndarray) and not X.dtype.isnative:
        return X.astype(X.dtype.newbyteorder("="))
    return X


def _is_plain(X: Any, y: Any) -> bool:
    return (
        (type(X) is np.ndarray or (sp.issparse(X) and X.format in ("csc", "csr")))
        and X.ndim == 2
        and X.dtype in _FLOATS
        and min(X.shape) > 0
        and type(y) is np.ndarray
        and y.dtype.kind in "fiu"
        and y.shape[:1] == X.shape[:1]
    )


def _convert(X: Any, y: Any, estimator: Any) -> tuple[Any, Any]:
    refuse_masked(y, "y")
    X, y = screen_features(X), y.toarray() if sp.issparse(y) else y
    rules = {
        "accept_sparse": ("csc", "csr", "coo"),
        "dtype": [np.float64, np.float32],
        "ensure_all_finite": False,
        "multi_output": True,
        "y_numeric": True,
    }
    if estimator is None:
        return check_X_y(X, y, **rules)
    return validate_data(estimator, X, y, **rules)


def _as_columns(X: Any) -> Any:
    if X.shape[0] > np.iinfo(np.int32).max:
        raise ValueError(f"A sparse X may have at most 2**31 - 1 rows, got {X.shape[0]}.")
    columns = as_sparse(X, "X", dtype=np.float64)  # A new object, though it may share arrays.
    columns.indices = columns.indices.astype(np.int32, copy=False)
    columns.indptr = columns.indptr.astype(np.int64, copy=False)
    return columns
