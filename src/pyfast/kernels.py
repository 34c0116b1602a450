"""The compiled operators that splitting methods are made of.

Each is vectorised, threaded on large arrays, and runs without the GIL. float32 stays float32, and
other real input is computed in float64. NaN in the data comes through, as in a ufunc. ``out`` must
have the result's shape and dtype; it may overlap the input.
"""

import math as _math
from collections.abc import Callable as _Callable

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from pyfast import _validation
from pyfast._core import kernels as _compiled

__all__ = ["divergence", "gradient", "group_shrink", "project_box", "shrink"]


def shrink(x: _ArrayLike, threshold: _ArrayLike, *, out: _np.ndarray | None = None) -> _np.ndarray:
    """Soft thresholding, sign(x)·max(abs(x) − threshold, 0): the prox of threshold·‖x‖₁.

    Parameters
    ----------
    x : array_like
    threshold : float or array_like
        Not negative. An array is broadcast to the shape of ``x``.
    out : ndarray, optional

    Examples
    --------
    >>> from pyfast.kernels import shrink
    >>> shrink([-3.0, 0.5, 2.0], 1.0)
    array([-2.,  0.,  1.])
    """
    x = _data(x, "x")
    t = _parameter(threshold, "threshold", x.shape, x.dtype)
    return _fill(out, x.shape, x, lambda into: _compiled.shrink(x, t, into), t)


def group_shrink(
    x: _ArrayLike, threshold: _ArrayLike, *, axis: int = 0, out: _np.ndarray | None = None
) -> _np.ndarray:
    """Shorten each vector along ``axis`` by ``threshold``: the prox of a sum of Euclidean norms.

    Parameters
    ----------
    x : array_like
    threshold : float or array_like
        Not negative. An array is broadcast to the shape of ``x`` without ``axis``.
    axis : int, default 0
        The axis that a group runs along. The default suits the result of `gradient`.
    out : ndarray, optional

    Examples
    --------
    >>> from pyfast.kernels import group_shrink
    >>> group_shrink([[3.0, 0.3], [4.0, 0.4]], 2.5)
    array([[1.5, 0. ],
           [2. , 0. ]])
    """
    x = _data(x, "x")
    axis = _np.lib.array_utils.normalize_axis_index(_validation.check_integer(axis, "axis"), x.ndim)
    members, after = x.shape[axis], x.shape[axis + 1 :]
    t = _parameter(threshold, "threshold", x.shape[:axis] + after, x.dtype)
    inner = _math.prod(after)
    return _fill(
        out, x.shape, x, lambda into: _compiled.group_shrink(x, t, members, inner, into), t
    )


def project_box(
    x: _ArrayLike, lower: _ArrayLike, upper: _ArrayLike, *, out: _np.ndarray | None = None
) -> _np.ndarray:
    """The nearest point with lower ≤ x ≤ upper.

    Parameters
    ----------
    x : array_like
    lower, upper : float or array_like
        They may be infinite. Arrays are broadcast to the shape of ``x``.
    out : ndarray, optional

    Examples
    --------
    >>> from pyfast.kernels import project_box
    >>> project_box([-3.0, 0.5, 2.0], 0.0, [1.0, 1.0, 1.5])
    array([0. , 0.5, 1.5])
    """
    x = _data(x, "x")
    low = _parameter(lower, "lower", x.shape, x.dtype)
    high = _parameter(upper, "upper", x.shape, x.dtype)
    if (low > high).any():
        raise ValueError("lower must not exceed upper.")
    return _fill(out, x.shape, x, lambda into: _compiled.project_box(x, low, high, into), low, high)


def gradient(
    u: _ArrayLike, *, boundary: str = "reflect", out: _np.ndarray | None = None
) -> _np.ndarray:
    """Forward differences along each axis, stacked on a new first axis.

    Parameters
    ----------
    u : array_like with 1 to 4 dimensions
    boundary : {"reflect", "periodic"}
        The difference across the edge is zero, or wraps round.
    out : ndarray, optional

    Examples
    --------
    >>> from pyfast.kernels import gradient
    >>> gradient([1.0, 4.0, 9.0])
    array([[3., 5., 0.]])
    """
    u, periodic = _data(u, "u", ndim=(1, 2, 3, 4)), _is_periodic(boundary)
    shape = (u.ndim, *u.shape)
    return _fill(out, shape, u, lambda into: _compiled.gradient(u, periodic, into), pointwise=False)


def divergence(
    p: _ArrayLike, *, boundary: str = "reflect", out: _np.ndarray | None = None
) -> _np.ndarray:
    """Minus the adjoint of `gradient`: ⟨gradient(u), p⟩ = −⟨u, divergence(p)⟩.

    Parameters
    ----------
    p : array_like
        One signal, image or volume for each of its axes, stacked on the first axis.
    boundary : {"reflect", "periodic"}
    out : ndarray, optional

    Examples
    --------
    >>> from pyfast.kernels import divergence
    >>> divergence([[3.0, 5.0, 0.0]])
    array([ 3.,  2., -5.])
    """
    p, periodic = _data(p, "p", ndim=(2, 3, 4, 5)), _is_periodic(boundary)
    if len(p) != p.ndim - 1:
        raise ValueError(
            f"p must have one component for each of its other {p.ndim - 1} axes, got shape "
            f"{p.shape}."
        )
    return _fill(
        out, p.shape[1:], p, lambda into: _compiled.divergence(p, periodic, into), pointwise=False
    )


def _data(value: _ArrayLike, name: str, ndim: tuple[int, ...] | None = None) -> _np.ndarray:
    return _validation.as_array(value, name, ndim=ndim, allow_empty=True, allow_nan=True)


def _is_periodic(boundary: str) -> bool:
    return _validation.check_choice(boundary, "boundary", ("reflect", "periodic")) == "periodic"


def _parameter(
    value: _ArrayLike, name: str, shape: tuple[int, ...], dtype: _np.dtype
) -> _np.ndarray:
    """A scalar, or a contiguous array of this shape."""
    with _np.errstate(over="ignore"):
        array = _validation.as_array(value, name, dtype=dtype, allow_empty=True, allow_nan=True)
    least = array.min(initial=_math.inf)  # One pass finds both a NaN and a negative value.
    if _math.isnan(least):
        _validation.check_finite(array, name, allow_infinite=True)
    if least < 0 and name == "threshold":
        raise ValueError(f"threshold must not be negative, got {least}.")
    try:
        spread = _np.broadcast_to(array, shape) if array.ndim else array
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to {shape}."
        ) from None
    return array if array.size == 1 else _np.ascontiguousarray(spread)


def _fill(
    out: _np.ndarray | None,
    shape: tuple[int, ...],
    source: _np.ndarray,
    kernel: _Callable[[_np.ndarray], None],
    *parameters: _np.ndarray,
    pointwise: bool = True,
) -> _np.ndarray:
    """Run a kernel into ``out``, by way of a new array if it cannot safely write there."""
    if out is None:
        out = _np.empty(shape, source.dtype)
    elif not isinstance(out, _np.ndarray) or isinstance(out, _np.ma.MaskedArray):
        raise TypeError(f"out must be a plain NumPy array, got {type(out).__name__}.")
    elif out.shape != shape:
        raise ValueError(f"out must have shape {shape}, got {out.shape}.")
    elif out.dtype != source.dtype:
        raise TypeError(f"out must have dtype {source.dtype}, got {out.dtype}.")
    elif not out.flags.writeable:
        raise ValueError("out is read-only.")
    if out.size == 0:
        return out

    overlaps = _np.may_share_memory(out, source) and not (
        pointwise and out.ctypes.data == source.ctypes.data
    )
    overlaps = overlaps or any(_np.may_share_memory(out, array) for array in parameters)
    if out.flags.c_contiguous and out.flags.aligned and not overlaps:
        kernel(out)
    else:
        kernel(result := _np.empty(shape, source.dtype))
        out[...] = result
    return out
