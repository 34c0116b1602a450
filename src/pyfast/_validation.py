"""Checks of arguments. Every error names the argument and the cause; no input is modified."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

_LARGE = 2**16  # From this many entries on, a check avoids making a temporary array.
_MOST_NAMED = 10
# Beyond these orders, the size of LAPACK's workspace overflows its 32-bit integers.
_LARGEST_ORDER = {"eigendecomposition": 32_766, "SVD": 23_169}


def check_number(
    value: Any,
    name: str,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
    finite: bool = True,
) -> float:
    """A real number within the given limits."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, got {value!r}.")
    number = float(value)
    if math.isnan(number) or (finite and math.isinf(number)):
        raise ValueError(f"{name} must be {'finite' if finite else 'a number'}, got {number}.")
    if at_least is not None and number < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, got {value}.")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be greater than {above:g}, got {value}.")
    if at_most is not None and number > at_most:
        raise ValueError(f"{name} must be at most {at_most:g}, got {value}.")
    if below is not None and number >= below:
        raise ValueError(f"{name} must be less than {below:g}, got {value}.")
    return number


def check_integer(value: Any, name: str, *, at_least: int | None = None) -> int:
    """An integer, not a bool or a whole float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if at_least is not None and int(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least}, got {value}.")
    return int(value)


def check_flag(value: Any, name: str) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """One of some names."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_decomposition_size(order: int, kind: str, what: str) -> None:
    """Raise, before any work, if LAPACK could not make a decomposition of this order."""
    if order > _LARGEST_ORDER[kind]:
        raise ValueError(
            f"{what} is {order:,}, and the 32-bit integers of LAPACK's {kind} allow at most "
            f"{_LARGEST_ORDER[kind]:,}."
        )


def name_all(kind: str, indices: np.ndarray, names: Any = None) -> str:
    """Some rows or columns in words, such as "columns 2, 5", with their names if they have any."""
    shown = [str(i) if names is None else f"{i} ({names[i]!r})" for i in indices[:_MOST_NAMED]]
    more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
    return f"{kind}{'s' if len(indices) > 1 else ''} {', '.join(shown)}{more}"


def refuse_masked(value: Any, name: str) -> None:
    """Raise if entries are masked, since converting the array would drop the mask."""
    parts = value if isinstance(value, list | tuple) else (value,)
    if any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts):
        raise ValueError(f"{name} has masked entries, and this solver allows no missing values.")


def check_finite(array: np.ndarray, name: str, *, allow_infinite: bool = False) -> None:
    """Raise at NaN or infinity, saying where the first one is."""
    if array.size < _LARGE:
        if np.isfinite(array).all():
            return
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite(array.sum()):
                return
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        index = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        kind = "NaN" if np.isnan(array[index]) else "infinity"
        where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise ValueError(f"{name} contains {kind}{where}.")


def working_dtype(dtype: np.dtype, name: str, *, allow_complex: bool = False) -> np.dtype:
    """The native dtype to compute in: single precision stays single, and the rest is double."""
    if dtype.kind == "c":
        if not allow_complex:
            raise ValueError(f"{name} must be real, got complex values.")
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold numbers, got dtype {dtype}.")
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def as_array(
    value: Any,
    name: str,
    *,
    ndim: int | Collection[int] | None = None,
    dtype: DTypeLike | None = None,
    allow_complex: bool = False,
    allow_empty: bool = False,
    allow_infinite: bool = False,
    allow_nan: bool = False,
) -> np.ndarray:
    """A C-contiguous, aligned, native float array. It may be the caller's own: never write to it.

    ``dtype`` defaults to `working_dtype`. ``allow_nan`` skips the check of the values altogether.
    """
    if type(value) is not np.ndarray:
        refuse_masked(value, name)
        if sp.issparse(value):
            raise TypeError(f"{name} must be a dense array, got a sparse matrix.")
        if value is None:
            raise TypeError(f"{name} must be an array of numbers, got None.")
    try:
        array = np.asarray(value)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of numbers: {error}") from error
    natural = working_dtype(array.dtype, name, allow_complex=allow_complex)
    allowed = (ndim,) if isinstance(ndim, int) else ndim
    if allowed is not None and array.ndim not in allowed:
        wanted = " or ".join(map(str, allowed))
        raise ValueError(f"{name} must have {wanted} dimension(s), got shape {array.shape}.")
    if array.size == 0 and not allow_empty:
        raise ValueError(f"{name} is empty: its shape is {array.shape}.")
    array = np.asarray(array, dtype=natural if dtype is None else dtype, order="C")
    if not array.flags.aligned:
        array = array.copy()
    if not allow_nan:
        check_finite(array, name, allow_infinite=allow_infinite)
    return array


def check_sparse_structure(matrix: Any, name: str) -> None:
    """Refuse index arrays that would send compiled code, SciPy's included, out of bounds."""

    def refuse(cause: str) -> None:
        raise ValueError(f"{name} is a malformed sparse matrix: {cause}.")

    def check_range(indices: np.ndarray, size: int) -> None:
        if indices.dtype.kind not in "iu":
            refuse("its indices are not integers")
        if indices.size and not 0 <= indices.min() <= indices.max() < size:
            refuse(f"an index is outside the range 0 to {size - 1}")

    if matrix.ndim != 2:
        raise ValueError(f"{name} must have 2 dimensions, got shape {matrix.shape}.")
    if matrix.format == "coo":
        for indices, size in zip(matrix.coords, matrix.shape, strict=True):
            if len(indices) != len(matrix.data):
                refuse("its indices and its values differ in number")
            check_range(indices, size)
    elif matrix.format in ("csc", "csr", "bsr"):
        major, minor = matrix.shape[::-1] if matrix.format == "csc" else matrix.shape
        if matrix.format == "bsr":
            major, minor = major // matrix.blocksize[0], minor // matrix.blocksize[1]
        indptr = matrix.indptr
        if indptr.shape != (major + 1,) or indptr[0] != 0:
            refuse(f"indptr must have {major + 1} entries and begin with 0")
        if (indptr[1:] < indptr[:-1]).any():
            refuse("indptr decreases")
        if indptr[-1] > min(len(matrix.indices), len(matrix.data)):
            refuse("indptr points past the stored entries")
        check_range(matrix.indices[: indptr[-1]], minor)


def as_sparse(
    matrix: Any, name: str, *, layout: str = "csc", dtype: DTypeLike | None = None
) -> Any:
    """A finite CSC or CSR array with sorted, distinct, contiguous entries.

    It may share the caller's arrays: never write to it. Its indices are 32- or 64-bit.
    """
    check_sparse_structure(matrix, name)
    natural = working_dtype(matrix.dtype, name)
    kind = sp.csc_array if layout == "csc" else sp.csr_array
    # The cast comes first, so that repeated small integers do not overflow as they are summed.
    result = kind(matrix.astype(natural if dtype is None else dtype, copy=False))
    parts = (result.data, result.indices, result.indptr)
    if not (all(part.flags.c_contiguous for part in parts) and result.has_canonical_format):
        result = result.copy()
        result.sum_duplicates()
    check_finite(result.data, f"{name}'s data")
    return result
