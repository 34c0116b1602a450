"""A user's X, y, weights and offset in memory: read, checked, and cut down to some rows."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.multiclass import check_classification_targets

from pyfast._inputs import as_table, as_vector, warn_if_rows_are_reordered
from pyfast._linear.datafits import readable
from pyfast._linear.rows import EVERY_ROW, Rows
from pyfast._validation import as_array, check_finite, refuse_masked, working_dtype
from pyfast._warnings import warn


@dataclass(frozen=True)
class Table:
    """Checked data in memory. X may be the user's own, and the first pass checks its values."""

    X: Any  # An array that is contiguous along one axis, or CSR or CSC.
    y: np.ndarray  # float64, of one dimension or with a column for each target.
    weights: np.ndarray | None
    offset: np.ndarray | None
    dtype: np.dtype  # Of the coefficients.
    weight_unit: float = 1.0  # The user's weights are these times this.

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
        return self.X, self.y

    def select(self, rows: Rows) -> "Table":
        """The same arrays, with weights that leave only these rows."""
        if rows is EVERY_ROW:
            return self
        counts = rows.counts(self.n_rows).astype(np.float64)
        return replace(self, weights=counts if self.weights is None else counts * self.weights)

    def class_totals(self, n_classes: int) -> np.ndarray:
        """The weight of each class, where y holds their numbers."""
        return np.bincount(self.y.astype(np.intp), self.weights, n_classes).astype(np.float64)

    def with_class_weights(self, factors: np.ndarray) -> "Table":
        weights = factors[self.y.astype(np.intp)]
        return replace(self, weights=weights if self.weights is None else weights * self.weights)

    def reduce(
        self,
        work: Callable[["Table", Rows], Any],
        selections: Sequence[Rows],
        combine: Callable[[Iterable[Any]], Any] = sum,
    ) -> list[Any]:
        """As a source of one block, it has nothing to combine."""
        return [work(self, rows) for rows in selections]


def is_dask(value: Any) -> bool:
    return type(value).__module__.startswith("dask")


def in_memory(value: Any) -> Any:
    return value.compute() if is_dask(value) else value


def check_table(
    X: Any, y: Any, sample_weight: Any = None, offset: Any = None, *, estimator: Any = None
) -> Table:
    """Check the arguments of a fit, and record the features on ``estimator`` if there is one."""
    is_compressed = sp.issparse(X) and X.format in ("csr", "csc") and X.ndim == 2
    if is_compressed and min(X.shape) and X.dtype.kind in "biuf":
        # The engine's first pass checks the indices, so only the width is needed here.
        as_table(np.empty((1, X.shape[1]), np.float32), estimator=estimator)
    else:
        X = as_table(X, estimator=estimator, sparse=("csr", "csc"))
    n_rows, dtype = X.shape[0], working_dtype(X.dtype, "X")
    y = as_array(y.toarray() if sp.issparse(y) else y, "y", ndim=(1, 2), dtype=np.float64)
    if len(y) != n_rows:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has {n_rows} rows, "
            f"and y has {len(y)}."
        )
    weights, unit = check_weights(sample_weight, n_rows)
    return Table(readable(X), y, weights, check_offset(offset, n_rows), dtype, unit)


def check_weights(sample_weight: Any, n_rows: int) -> tuple[np.ndarray | None, float]:
    """The weights over the largest of them, or None where they are all alike; and that largest."""
    if sample_weight is None:
        return None, 1.0
    if hasattr(sample_weight, "loc"):  # Its labels are rows', which are matched by position.
        sample_weight = np.asarray(sample_weight)
    size = 1 if isinstance(sample_weight, numbers.Real) else n_rows
    weights = as_vector(sample_weight, "sample_weight", size, each="row", allow_number=True)
    if (largest := float(refuse_negative(weights).max())) == 0:
        raise ValueError("sample_weight is all zero: at least one weight must be non-zero.")
    return None if weights.min() == largest else weights / largest, largest


def refuse_negative(weights: np.ndarray) -> np.ndarray:
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min()}.")
    return weights


def check_offset(offset: Any, n_rows: int) -> np.ndarray | None:
    """A vector, or a column for each of several outputs."""
    if offset is None:
        return None
    array = as_array(offset, "offset", ndim=(0, 1, 2), dtype=np.float64)
    if array.ndim == 2 and len(array) == n_rows and array.shape[1] > 1:
        return array
    return as_vector(array, "offset", n_rows, each="row", allow_number=True)


def check_offset_width(offset: Any, n_outputs: int) -> None:
    width = 1 if offset is None or offset.ndim == 1 else offset.shape[1]
    if offset is not None and width != n_outputs:
        needs = "be a vector" if n_outputs == 1 else f"have {n_outputs} columns, one a class"
        raise ValueError(f"offset must {needs}, got shape {offset.shape}.")


def warn_of_reordered_rows(X: Any, **vectors: Any) -> None:
    for name, vector in vectors.items() if hasattr(X, "loc") and not is_dask(X) else ():
        if vector is not None and not is_dask(vector):
            warn_if_rows_are_reordered(X, vector, name)


def one_target(y: Any, owner: str) -> Any:
    """y as a vector, where a model has one target. It may be Dask's, and may hold labels."""
    if not is_dask(y):
        refuse_masked(y, "y")
        y = np.asarray(y.toarray() if sp.issparse(y) else y)
    if y.ndim == 1:
        return y
    if y.ndim != 2 or y.shape[1] != 1:
        raise ValueError(f"{owner} fits one target: y should be a 1d array, got shape {y.shape}.")
    # scikit-learn's estimator checks look for the words that this begins with.
    warn(
        "A column-vector y was passed when a 1d array was expected, and is taken as one.",
        DataConversionWarning,
    )
    return getattr(y, "iloc", y)[:, 0]


def find_classes(labels: np.ndarray) -> np.ndarray:
    """The distinct labels in order. They must be labels, and not measurements."""
    kind = labels.dtype.kind
    if kind == "f":
        check_finite(labels, "y")
    try:
        classes = np.unique(labels)
    except TypeError as error:
        raise ValueError(f"y has labels that are missing, or of mixed types: {error}") from error
    if len(classes) and kind not in "biuU" and (kind != "f" or (classes % 1).any()):
        check_classification_targets(labels[:1] if kind == "O" else classes.repeat(3))
    return classes
