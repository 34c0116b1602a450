"""The smooth term of a linear model: from rows in memory, or from sums that are made elsewhere."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyfast._core.problems.linear import datafits as core
from pyfast._core.problems.linear.datafits import Datafit
from pyfast._core.problems.linear.designs import DenseDesign, Design, NotCanonical, SparseDesign
from pyfast._validation import check_finite, check_sparse_structure

LOSSES: dict[str, Callable[..., core.Loss]] = {
    "squared": core.Squared,
    "multi_task": core.Squared,
    "logistic": core.Logistic,
    "multinomial": core.Multinomial,
    "poisson": core.Poisson,
}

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
    data, indices = np.require(data, dtype, ("C", "A")), np.require(indices, np.int32, ("C", "A"))
    if data is not X.data or indices is not X.indices:
        X = copy.copy(X)
        X.data, X.indices = data, indices
        X.indptr = indptr.astype(np.int32, copy=False) if len(data) <= _LARGEST_INDEX else indptr
    return X


def from_rows(
    X: Any,
    y: np.ndarray,
    *,
    loss: str = "squared",
    weights: np.ndarray | None = None,
    offset: np.ndarray | None = None,
    fit_intercept: bool = True,
    n_classes: int | None = None,
) -> Datafit:
    """The mean loss on a `readable` X, which takes one pass over it.

    y and the offset have a row for each row of X. A weight of zero leaves a row out.
    """
    if weights is not None:
        weights = np.asarray(weights, np.float64)
    kind = DenseDesign if isinstance(X, np.ndarray) else SparseDesign
    arguments = (y, loss, offset, n_classes)
    try:
        datafit = _on_design(kind(X, weights, fit_intercept), *arguments)
    except NotCanonical:
        check_sparse_structure(X, "X")
        X = X.astype(np.float64)
        X.has_canonical_format = X.has_sorted_indices = False
        X.sum_duplicates()
        datafit = _on_design(kind(readable(X), weights, fit_intercept), *arguments)
    except IndexError:
        check_sparse_structure(X, "X")
        raise
    # The first pass carries any NaN or infinity into the norms.
    if not datafit.norms.max() < np.inf:
        check_finite(X.data if sp.issparse(X) else X, "X")
    return _check_scale(datafit)


def with_target(datafit: Datafit, y: np.ndarray) -> Datafit:
    """Least squares with another y, on the same X and weights."""
    assert datafit.design is not None
    return _check_scale(_on_design(datafit.design, y, "squared", None, None))


def _on_design(
    design: Design, y: np.ndarray, loss: str, offset: np.ndarray | None, n_classes: int | None
) -> Datafit:
    def by_output(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values.reshape(len(values), -1).T, np.float64)

    offset = None if offset is None else by_output(offset)
    y = by_output(y) if LOSSES[loss] is core.Squared else np.ascontiguousarray(y, np.float64)
    extra = [n_classes or int(y.max()) + 1] if loss == "multinomial" else []
    with np.errstate(over="ignore", invalid="ignore"):  # The check of scale reports it.
        compiled = LOSSES[loss](y, design.weights, offset, design.centred, *extra)
        datafit = core.RowDatafit(design, compiled, offset)
    datafit.has_output_axis = loss in ("multi_task", "multinomial")
    return datafit


def _check_scale(datafit: Datafit) -> Datafit:
    """Refuse data so large or small that its squares would overflow or vanish."""
    for name, scale in (("X", datafit.norms.max()), ("y", datafit.residual_scale)):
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
    start: np.ndarray | None = None  # The first level, if the solver must find the intercept.
    origin: Any = 0.0  # Or else the level that is known to be best.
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


class _Summaries(Source):
    is_quadratic = True

    def __init__(self, summaries: Sequence[Any]) -> None:
        self._summaries, first = summaries, summaries[0]
        self.n_rows, self.n_outputs, self.has_hessian = first.n_rows, len(summaries), first.has_gram
        self.means, self.norms, self.deviations = first.means, first.norms, first.deviations
        self.origin = np.array([summary.y_mean for summary in summaries])

    def evaluate(self, w: np.ndarray, level: np.ndarray) -> tuple[float, float, Any, Any]:
        parts = [
            summary.correlate(column.copy()) if column.any() else (summary.xty, summary.yy)
            for summary, column in zip(self._summaries, w.T, strict=True)
        ]
        self._descent = np.column_stack([pulls for pulls, _ in parts])
        value = sum(squares for _, squares in parts) / 2
        return value, value, None, None

    def descent(self, level_step: np.ndarray) -> np.ndarray:
        return self._descent

    def hessian(self, variables: np.ndarray, first_new: int) -> np.ndarray:
        return self._summaries[0].gram(variables, variables[first_new:])


def from_summaries(summaries: Sequence[Any], multi_task: bool = False) -> Datafit:
    """Least squares from a `Summary` of each target."""
    datafit = core.PythonDatafit(_Summaries(summaries))
    datafit.has_output_axis = multi_task
    return _check_scale(datafit)


Sums = Callable[[np.ndarray, np.ndarray], tuple[float, float, np.ndarray, np.ndarray]]


class _Sums(Source):
    is_quadratic = False

    def __init__(self, sums: Sums, block: Callable[[np.ndarray], np.ndarray] | None) -> None:
        self._sums, self._block, self.has_hessian = sums, block, block is None

    def evaluate(self, w: np.ndarray, level: np.ndarray) -> tuple[float, float, Any, Any]:
        deviance, pearson, self._gradient, self._hessian = self._sums(w, level)
        k = self.n_outputs
        return deviance, pearson, -self._gradient[-1], self._hessian[-k:, -k:]

    def descent(self, level_step: np.ndarray) -> np.ndarray:
        k = self.n_outputs
        descent = -self._gradient[:-1] - (self._hessian[:-k, -k:] @ level_step).reshape(-1, k)
        descent[self.norms == 0] = 0  # Sparse chunks are centred only to rounding.
        return descent

    def hessian(self, variables: np.ndarray, first_new: int) -> np.ndarray:
        if self.start is not None:
            variables = np.concatenate([np.arange(-self.n_outputs, 0), variables])
        if self._block is not None:
            return self._block(variables)[:, first_new:]
        return self._hessian[np.ix_(variables, variables[first_new:])]


def from_sums(
    sums: Sums,
    *,
    n_rows: int,
    means: np.ndarray,
    deviations: np.ndarray,
    n_outputs: int,
    fit_intercept: bool,
    start: Any,
    saturated: float = 0.0,
    residual_scale: float = 1.0,
    block: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Datafit:
    """A loss that is not quadratic, from one pass for each point.

    ``sums(W, level)`` gives the deviance, Pearson's sum, the gradient and the Hessian at
    η = (X − means)W + level. W has a row for each feature, and the gradient one more for the level.
    With ``block``, the Hessian has only the level's columns, and ``block(variables)`` gives it on
    some variables at the last point. Negative ones count from the end, and so are the level's.
    """
    source = _Sums(sums, block)
    source.n_rows, source.n_outputs, source.deviations = n_rows, n_outputs, deviations
    source.saturated, source.residual_scale = saturated, residual_scale
    if fit_intercept:
        source.means, source.norms = means, deviations
        source.start = np.array(start, np.float64).reshape(n_outputs)
    else:
        source.means, source.norms = np.zeros_like(means), np.hypot(means, deviations)
    datafit = core.PythonDatafit(source)
    datafit.has_output_axis = n_outputs > 1
    return _check_scale(datafit)
