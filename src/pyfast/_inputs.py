"""What people hold in place of an array, read in one way for every family.

Vectors, bounds, matrices, masks, pictures and tables of samples each have one reader. What a reader
returns may share memory with its input, so never write to it.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike
from sklearn.utils.validation import check_array, validate_data

from pyfast._validation import as_array, as_sparse, check_sparse_structure, refuse_masked
from pyfast._warnings import warn

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


def column_labels(table: Any) -> list[Any] | None:
    """The names of a frame's columns, or None for an array."""
    columns = getattr(table, "columns", None)
    return None if columns is None else list(columns)


def row_labels(table: Any) -> list[Any] | None:
    """Those of a pandas frame's rows, or None for anything else."""
    return list(table.index) if hasattr(table, "columns") and hasattr(table, "loc") else None


def frame_in_order_of(rows: list[Any] | None, columns: list[Any] | None, table: Any) -> Any:
    """A pandas frame with each axis in the order of some labels, if it has just those."""
    if (own_rows := row_labels(table)) is None:
        return table
    if _is_reordering(own_rows, rows):
        table = table.loc[rows]
    return table.loc[:, columns] if _is_reordering(list(table.columns), columns) else table


def _is_reordering(own: list[Any], labels: list[Any] | None) -> bool:
    return labels is not None and len(own) == len(labels) == len(set(own) & set(labels))


def in_order_of(labels: list[Any] | None, value: Any, name: str) -> Any:
    """A Series or a mapping with its entries in the order of ``labels``; anything else as it is."""
    if isinstance(value, Mapping):
        if labels is None:
            raise TypeError(f"{name} is a mapping, which needs data whose columns have names.")
        if unmatched := set(value) ^ set(labels):
            raise ValueError(
                f"{name} must have one key for each column, but {unmatched.pop()!r} is in only one "
                "of the two."
            )
        return [value[label] for label in labels]
    if not _is_series(value):
        return value
    index = list(value.index)
    positions = list(range(len(index)))
    if index == labels:
        return value
    if _is_reordering(index, labels):
        return value.loc[labels]
    if index != positions and (labels is not None or set(index) == set(positions)):
        warn(f"The labels of {name} are not those of the data. It is read by position.")
    return value


def warn_if_rows_are_reordered(table: Any, value: Any, name: str, owner: str = "X") -> None:
    """Rows are matched by position, as in scikit-learn, even where their labels say otherwise."""
    if not all(hasattr(getattr(part, "index", None), "equals") for part in (table, value)):
        return
    ours, theirs = table.index, value.index
    if len(ours) == len(theirs) and not ours.equals(theirs) and ours.isin(theirs).all():
        warn(
            f"{name} has the row labels of {owner} in another order, and is read by position. To "
            f"match them by label, pass {name}.loc[{owner}.index]."
        )


def as_vector(
    value: Any,
    name: str,
    size: int | None = None,
    *,
    each: str = "",
    allow_number: bool = False,
    labels: list[Any] | None = None,
    dtype: DTypeLike | None = np.float64,
    allow_empty: bool = False,
    allow_infinite: bool = False,
) -> np.ndarray:
    """A contiguous vector, from a vector, a single row or column, or a labelled Series.

    Parameters
    ----------
    each
        What an entry stands for, such as "row of A", for the error about ``size``.
    allow_number
        One number stands for ``size`` equal entries.
    labels
        Those of the entries, which a Series or a mapping is matched to.
    """
    if type(value) is not np.ndarray:
        value = value.toarray() if sp.issparse(value) else in_order_of(labels, value, name)
    array = as_array(
        value,
        name,
        dtype=dtype,
        allow_empty=allow_empty or size == 0,
        allow_infinite=allow_infinite,
    )
    if array.ndim == 1 and size in (None, len(array)):
        return array
    if array.ndim == 0 and allow_number and size is not None:
        return np.full(size, array)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise ValueError(f"{name} must be a vector, of 1 dimension, got shape {array.shape}.")
    if size not in (None, array.size):
        either = "be a number or " if allow_number else ""
        meaning = f", one for each {each}" if each else ""
        raise ValueError(
            f"{name} must {either}have {size} entries{meaning}; got shape {array.shape}."
        )
    return array.reshape(-1)


def split_bounds(bounds: Any, name: str = "bounds") -> tuple[Any, Any]:
    """The two sides of a pair (lower, upper), of SciPy's `Bounds`, or of None."""
    if bounds is None:
        return None, None
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise _UnreadableError(f"{name} must be a pair (lower, upper), got {bounds!r}.") from None
    return lower, upper


class _UnreadableError(TypeError, ValueError):
    """The wrong type or the wrong content; callers may catch either."""


def fill_absent(side: Any, absent: float) -> Any:
    """One side of some bounds, with ``absent`` (an infinity) wherever it holds None."""
    if side is None:
        return absent
    if isinstance(side, list | tuple):
        return [fill_absent(entry, absent) for entry in side]
    if getattr(side, "dtype", None) == np.dtype(object):
        return fill_absent(side.tolist(), absent)
    return side


def as_bounds(
    lower: Any,
    upper: Any,
    size: int,
    *,
    names: tuple[str, str] = ("lower", "upper"),
    each: str = "",
    labels: list[Any] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Two float64 vectors, infinite where there is no bound. Whether they cross is not checked."""

    def read(side: Any, name: str, absent: float) -> np.ndarray:
        side = fill_absent(in_order_of(labels, side, name), absent)
        vector = as_vector(side, name, size, each=each, allow_number=True, allow_infinite=True)
        if (impossible := vector == -absent).any():
            raise ValueError(
                f"{name} is {-absent} at index {impossible.argmax()}, which no value can meet."
            )
        return vector

    return read(lower, names[0], -math.inf), read(upper, names[1], math.inf)


def as_matrix(value: Any, name: str, *, layout: str = "csr", allow_empty: bool = False) -> Any:
    """A C-ordered array or a canonical sparse array. A vector is a matrix of one row."""
    value = _unwrap_sparse_frame(value)
    if sp.issparse(value):
        matrix = as_sparse(value.reshape(1, -1) if value.ndim == 1 else value, name, layout=layout)
        if 0 in matrix.shape and not allow_empty:
            raise ValueError(f"{name} is empty: its shape is {matrix.shape}.")
        return matrix
    return np.atleast_2d(as_array(value, name, ndim=(1, 2), allow_empty=allow_empty))


def as_mask(value: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Read-only flags of this shape, from booleans or zeros and ones that broadcast to it."""
    mask = as_array(value.toarray() if sp.issparse(value) else value, name, dtype=np.float32)
    flags = mask != 0
    if (mask != flags).any():
        raise ValueError(f"{name} must hold only True and False, or 1 and 0.")
    if flags.ndim == 1 and sum(length == len(flags) for length in shape) > 1:
        raise ValueError(
            f"{name} has shape {flags.shape}, which fits more than one axis of the data's {shape}. "
            "Give it axes of length 1 to say which, as mask[:, None] or mask[None, :] does."
        )
    try:
        return np.broadcast_to(flags, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {flags.shape}, which does not match the data's {shape}."
        ) from None


def as_pixels(image: Any, name: str) -> Any:
    """A Pillow image or a list of frames as an array of its own type, which decides its scale.

    Arrays come back as they are, masked or not, and so do plain lists of numbers.
    """
    if isinstance(image, np.ndarray) or sp.issparse(image):
        return image
    if isinstance(image, list | tuple):
        if not any(_has_pixels(frame) for frame in image):
            return image
        frames = [np.asanyarray(as_pixels(frame, name)) for frame in image]
        if len({frame.shape for frame in frames}) > 1:
            raise ValueError(f"The frames of {name} differ in shape.")
        types = {frame.dtype for frame in frames}
        if len(types) > 1 and any(dtype.kind in "iu" for dtype in types):
            warn(f"The frames of {name} differ in type, and so may differ in scale.")
        is_masked = any(isinstance(frame, np.ma.MaskedArray) for frame in frames)
        return np.ma.stack(frames) if is_masked else np.stack(frames)
    if getattr(image, "mode", None) in ("P", "PA"):
        warn(
            f"{name} is a palette image, whose values are indices and not brightness. Pass "
            f"{name}.convert('RGB') or {name}.convert('L')."
        )
    return np.asarray(image) if _has_pixels(image) else image


def as_table(
    X: Any, *, estimator: Any = None, reset: bool = True, sparse: Collection[str] = ()
) -> Any:
    """Samples in rows, as a float32 or float64 array or, if ``sparse`` names formats, one of those.

    It reads X for `fit`, recording the features on ``estimator``, and with ``reset=False`` for
    `predict` and the like. The array keeps its memory order, and its values are not checked: that
    takes a pass, which a solver may get for free.
    """
    if estimator is None or reset:
        # scikit-learn's checks would take longer than the whole of a small fit.
        plain, names = _unwrap_plain_frame(X)
        if type(plain) is np.ndarray and plain.ndim == 2 and plain.size and plain.dtype in _FLOATS:
            if estimator is not None:
                estimator.n_features_in_ = plain.shape[1]
                vars(estimator).pop("feature_names_in_", None)
                if names is not None:
                    estimator.feature_names_in_ = np.array(names, dtype=object)
            return plain

    refuse_masked(X, "X")
    given, X = X, _unwrap_sparse_frame(X)
    if sp.issparse(X):
        check_sparse_structure(X, "X")
        if X is not given and not sparse:
            X = X.toarray()
    dtype = getattr(X, "dtype", None)
    single = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize <= 4
    try:
        table = check_array(
            X,
            accept_sparse=list(sparse) or False,
            dtype=np.float32 if single else [np.float64, np.float32],
            ensure_all_finite=False,
            estimator=estimator,
            input_name="X",
        )
    except (TypeError, ValueError):
        _refuse_other_than_numbers(X)
        raise
    if estimator is not None:
        named = table if column_labels(given) is None else given
        validate_data(estimator, named, reset=reset, skip_check_array=True)
    return table


def _refuse_other_than_numbers(table: Any) -> None:
    """Name the first column of a pandas frame that cannot be read as numbers, if there is one."""
    if not (hasattr(table, "iloc") and getattr(table, "ndim", None) == 2):
        return
    for label, column in table.items():
        if column.dtype.kind in "mM":
            advice = "Convert it to a number, such as a count of days, or drop it."
        elif not _holds_numbers(column):
            advice = "Encode it, for instance with pandas.get_dummies, or drop it."
        else:
            continue
        raise _UnreadableError(
            f"X must hold real numbers, but column {label!r} has {column.dtype}. {advice}"
        ) from None


def _holds_numbers(column: Any) -> bool:
    try:
        if column.dtype.kind not in "biufc":
            np.asarray(column, np.float64)
    except (TypeError, ValueError):
        return False
    return True


def _is_series(value: Any) -> bool:
    return hasattr(value, "loc") and getattr(value, "ndim", None) == 1


def _has_pixels(value: Any) -> bool:
    is_array = hasattr(value, "__array__") or hasattr(value, "__array_interface__")
    return is_array and not isinstance(value, np.generic)


def _unwrap_plain_frame(value: Any) -> tuple[Any, list[str] | None]:
    """The array and the names of a pandas frame of NumPy numbers with distinct string names.

    Anything else comes back as it is, with no names.
    """
    if hasattr(value, "iloc") and getattr(value, "ndim", None) == 2:
        names, dtypes = value.columns.tolist(), set(value.dtypes.tolist())
        if (
            all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes)
            and {type(name) for name in names} == {str}
            and len(set(names)) == len(names)
        ):
            array = np.asarray(value)
            if array.dtype in _FLOATS:
                return array, names
    return value, None


def _unwrap_sparse_frame(value: Any) -> Any:
    """A frame of sparse columns as a sparse matrix or, if what they leave out is not 0, dense."""
    if not (hasattr(value, "columns") and hasattr(value, "dtypes")):
        return value
    fills = [getattr(dtype, "fill_value", None) for dtype in value.dtypes]
    if not fills or any(fill is None for fill in fills):
        return value
    if all(np.isscalar(fill) and fill == 0 for fill in fills):
        return value.sparse.to_coo()
    return value.sparse.to_dense()
