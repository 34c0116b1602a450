"""From Dask collections to Dask arrays in which every chunk holds whole rows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import validate_data

from pyfast._extras import require
from pyfast._linear.data import check_offset_width, find_classes, is_dask
from pyfast._validation import as_array, check_finite, refuse_masked, working_dtype

da = require("dask.array", "dask", "Dask input")
delayed = require("dask", "dask", "Dask input").delayed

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


def aligned(X: Any, others: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """X in counted chunks of whole rows, and the named arrays in chunks of the same rows."""
    X, *counted = with_known_rows([X, *others.values()])
    if X.shape[0] == 0:
        raise ValueError("X has no rows.")
    X, chunked = whole_rows(X), {}
    for name, array in zip(others, counted, strict=True):
        if array.shape[0] != X.shape[0]:
            raise ValueError(f"{name} has {array.shape[0]} rows, and X has {X.shape[0]}.")
        chunked[name] = array.rechunk((X.chunks[0], -1)[: array.ndim])
    return X, chunked


def check_offset(offset: Any, X: Any) -> Any:
    """A Dask vector, or a column for each of several outputs."""
    offset = as_dask_array(offset, "offset")
    if offset.ndim == 0:
        return da.zeros(with_known_rows([X])[0].shape[0]) + offset
    if offset.ndim > 2:
        raise ValueError(f"offset must have 1 or 2 dimensions, got shape {offset.shape}.")
    return offset[:, 0] if offset.shape[1:] == (1,) else offset


def number_classes(y: Any) -> tuple[np.ndarray, Any]:
    """The classes of a Dask vector of labels, and each label's number among them. It reads y."""
    if not isinstance(y, da.Array):  # `to_dask_array` would warn of strings.
        y = y.map_partitions(np.asarray, meta=np.asarray(y._meta))
    found = da.compute(*(delayed(_find_classes)(chunk) for chunk in y.to_delayed()))
    classes = np.unique(np.concatenate([part for part in found if len(part)] or found))
    return classes, y.map_blocks(classes.searchsorted, meta=np.empty(0, np.intp))


def predict_lazily(
    estimator: Any, X: Any, coefs: np.ndarray, offset: Any, respond: Callable[[np.ndarray], Any]
) -> Any:
    """A Dask array of ``respond(η)``, where η has a column for each row of ``coefs``."""
    X = check_features(X, estimator, reset=False)
    if offset is not None:
        X, others = aligned(X, {"offset": check_offset(offset, X)})
        check_offset_width(offset := others["offset"], len(coefs))
    X, dtype = whole_rows(X), np.result_type(working_dtype_of(X), coefs)
    predict = _Prediction(coefs.T.copy(), estimator.intercept_, dtype)
    # One output also gets a column, because `drop_axis` would copy every chunk of X.
    eta = X.map_blocks(predict, chunks=(X.chunks[0], len(coefs)), meta=np.empty((0, 0), dtype))
    if offset is not None:
        eta = eta.map_blocks(_shifted, offset if offset.ndim == 2 else offset[:, None], dtype=dtype)
    sample = respond(np.zeros((1, len(coefs)), dtype))
    chunks = (X.chunks[0], *((width,) for width in sample.shape[1:]))
    return eta.map_blocks(respond, chunks=chunks, drop_axis=[1][sample.ndim - 1 :], meta=sample[:0])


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


def _shifted(eta: np.ndarray, offset: Any) -> np.ndarray:
    return eta + as_array(offset, "offset", dtype=eta.dtype, allow_empty=True)


def _find_classes(chunk: Any) -> np.ndarray:
    refuse_masked(chunk, "y")
    return find_classes(np.asarray(chunk))


def _height(chunk: Any) -> np.ndarray:
    return np.full((1,) * chunk.ndim, chunk.shape[0])


def _same(chunk: Any) -> Any:
    return chunk
