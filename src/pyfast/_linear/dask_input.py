"""From Dask collections to Dask arrays in which every chunk holds whole rows."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import validate_data

from pyfast._extras import require
from pyfast._linear.inputs import is_dask
from pyfast._validation import as_array, check_finite, refuse_masked, working_dtype

da = require("dask.array", "dask", "Dask input")

# Joining chunks side by side makes them larger, so their rows are first cut in up to this many
# parts, and in more if a joined chunk would be larger than Dask's default size.
_USUAL_CUTS = 4
_CHUNK_BYTES = 2**27


def check_features(X: Any, estimator: Any = None, *, reset: bool = True) -> Any:
    """X as a Dask array. Its features are recorded on, or checked against, the estimator."""
    array = as_dask_array(X, "X")
    if array.ndim != 2:
        raise ValueError(f"X must have 2 dimensions, got shape {array.shape}.")
    if math.isnan(array.shape[1]):
        array = array.copy().compute_chunk_sizes()
    if array.shape[1] == 0:
        raise ValueError(f"X has no features: its shape is {array.shape}.")
    if estimator is not None:
        empty = np.empty((0, array.shape[1]))
        if hasattr(X, "columns"):
            empty = require("pandas", "dask", "A Dask data frame").DataFrame(columns=X.columns)
        validate_data(estimator, empty, skip_check_array=True, reset=reset)
    return array


def as_dask_array(value: Any, name: str) -> Any:
    """A Dask array of numbers. The rows of a data frame stay uncounted."""
    if not is_dask(value):
        array = as_array(value, name, dtype=np.float64)
        return da.from_array(array, chunks=-1, name=False)
    if isinstance(value, da.Array):
        working_dtype(np.dtype(float) if value.dtype == object else value.dtype, name)
        return value
    if not hasattr(value, "to_dask_array"):
        raise TypeError(f"{name} must be a Dask array or data frame, got {type(value).__name__}.")
    kinds = value.dtypes.items() if value.ndim == 2 else [(value.name, value.dtype)]
    single = True
    for column, dtype in kinds:
        if dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, but column {column!r} has {dtype}.")
        single &= dtype == np.float32
    return value.astype(np.float32 if single else np.float64).to_dask_array()


def whole_rows(array: Any) -> Any:
    """One chunk across, without making the chunks much larger."""
    if array.ndim == 1 or array.numblocks[1] == 1:
        return array
    if math.isnan(array.shape[0]):
        return array.rechunk({1: -1})
    row_bytes = array.shape[1] * array.dtype.itemsize
    heights = []
    for height in array.chunks[0]:
        cuts = max(_USUAL_CUTS, math.ceil(height * row_bytes / _CHUNK_BYTES))
        cuts = min(cuts, array.numblocks[1], height)
        heights += [(height + k) // cuts for k in range(cuts)]
    return array.rechunk((tuple(heights) or (0,), -1))


def with_known_rows(arrays: list[Any]) -> list[Any]:
    """The arrays, with the heights of their chunks found in one pass where they are unknown."""
    unknown = {k: array for k, array in enumerate(arrays) if math.isnan(array.shape[0])}
    counts = (
        array.map_blocks(_height, chunks=(1,) * array.ndim, meta=np.empty((0,) * array.ndim, int))
        for array in unknown.values()
    )
    arrays = list(arrays)
    for (k, array), found in zip(unknown.items(), da.compute(*counts), strict=True):
        heights = tuple(found.reshape(len(found), -1)[:, 0].tolist())
        meta = da.utils.meta_from_array(array)
        arrays[k] = array.map_blocks(_same, chunks=(heights, *array.chunks[1:]), meta=meta)
    return arrays


def predict_lazily(estimator: Any, X: Any) -> Any:
    """A Dask array of the estimator's predictions."""
    X = whole_rows(check_features(X, estimator, reset=False))
    coefs = np.atleast_2d(estimator.coef_).T.copy()
    meta = np.empty((0, 0), np.result_type(working_dtype_of(X), coefs))
    predict = _Prediction(coefs, estimator.intercept_, meta.dtype)
    # One target also gets a column, because `drop_axis` would copy every chunk of X.
    columns = X.map_blocks(predict, chunks=(X.chunks[0], coefs.shape[1:]), meta=meta)
    return columns[:, 0] if estimator.coef_.ndim == 1 else columns


def working_dtype_of(X: Any) -> np.dtype:
    return np.dtype(np.float32 if X.dtype.kind == "f" and X.dtype.itemsize == 4 else np.float64)


class _Prediction:
    def __init__(self, coefs: np.ndarray, intercept: Any, dtype: np.dtype) -> None:
        self.coefs, self.intercept, self.dtype = coefs, np.array(intercept, dtype), dtype

    def __call__(self, X: Any) -> np.ndarray:
        refuse_masked(X, "X")
        X = X.tocsr() if sp.issparse(X) else np.asarray(X, self.dtype)
        check_finite(X.data if sp.issparse(X) else X, "A chunk of X")
        return X @ self.coefs + self.intercept


def _height(chunk: Any) -> np.ndarray:
    return np.full((1,) * chunk.ndim, chunk.shape[0])


def _same(chunk: Any) -> Any:
    return chunk
