"""From the user's arrays to the solvers' layout, (channels, ...), and back."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyfast._result import Result
from pyfast._run import warn
from pyfast._validation import (
    as_array,
    check_choice,
    check_finite,
    check_flag,
    check_integer,
    check_number,
)


@dataclass(frozen=True)
class Channels:
    """Where the user keeps the channels, if there are any."""

    axis: int | None

    @classmethod
    def of(cls, array: np.ndarray, name: str, axis: Any, axis_name: str) -> "Channels":
        if axis is not None:
            if not -array.ndim <= check_integer(axis, axis_name) < array.ndim:
                raise ValueError(
                    f"{axis_name} is {axis}, out of range for {name} of shape {array.shape}."
                )
            axis %= array.ndim
        if not 1 <= array.ndim - (axis is not None) <= 3:
            raise ValueError(
                f"{name} must have 1, 2 or 3 dimensions apart from {axis_name}, got shape "
                f"{array.shape} and {axis_name}={axis}."
            )
        return cls(axis)

    def first(self, array: np.ndarray) -> np.ndarray:
        """The array as contiguous (channels, ...). It may be the user's own."""
        if self.axis is None:
            return np.ascontiguousarray(array)[np.newaxis]
        return np.ascontiguousarray(np.moveaxis(array, self.axis, 0))

    def restore(self, x: np.ndarray, y: np.ndarray | None) -> tuple[np.ndarray, Any]:
        """An image, and a multiplier that may have directions before its channels."""
        if y is not None:
            y = self._put_back(y, y.ndim - x.ndim)
        return self._put_back(x, 0), y

    def _put_back(self, array: np.ndarray, leading: int) -> np.ndarray:
        if self.axis is None:
            return array.squeeze(leading)
        return np.ascontiguousarray(np.moveaxis(array, leading, leading + self.axis))


def as_mask(value: Any, name: str, shape: tuple[int, ...], channels: Channels) -> np.ndarray:
    """Flags for an array of this shape; one set may serve every channel."""
    mask = as_array(value, name, dtype=np.float32)
    if not ((mask == 0) | (mask == 1)).all():
        raise ValueError(f"{name} must hold only True and False, or 1 and 0.")
    if channels.axis is not None and mask.ndim == len(shape) - 1:
        if mask.shape == shape[: channels.axis] + shape[channels.axis + 1 :]:
            return np.broadcast_to(np.expand_dims(mask != 0, channels.axis), shape)
    elif mask.shape == shape:
        return mask != 0
    raise ValueError(f"{name} has shape {mask.shape}, which does not match the data's {shape}.")


def read_known(
    value: Any, name: str, mask: Any, mask_name: str, axis: Any, axis_name: str, **kinds: Any
) -> tuple[np.ndarray, np.ndarray | None, Channels]:
    """Data with zeros where it is missing, and flags for the rest (None if that is all of it)."""
    known = None
    if isinstance(value, np.ma.MaskedArray):
        known, value = ~np.ma.getmaskarray(value), value.data
    array = as_array(value, name, allow_nan=True, **kinds)
    channels = Channels.of(array, name, axis, axis_name)
    if mask is not None:
        given = as_mask(mask, mask_name, array.shape, channels)
        known = given if known is None else known & given
    if known is None or known.all():
        check_finite(array, name)
        return channels.first(array), None, channels

    array = np.where(known, array, 0)
    check_finite(array, f"{name}, where {mask_name} is True,")
    known = channels.first(known)
    if not known.reshape(len(known), -1).any(axis=1).all():
        where = "" if len(known) == 1 else " in at least one channel"
        raise ValueError(f"{mask_name} leaves no data{where}: it must be True somewhere.")
    return channels.first(array), known, channels


def read_image(
    image: Any, channel_axis: Any, preserve_range: Any, observed: Any = None
) -> tuple[np.ndarray, np.ndarray | None, Channels]:
    """`read_known`, with scikit-image's scaling of short integers."""
    preserve_range = check_flag(preserve_range, "preserve_range")
    if hasattr(image, "__array__") and not isinstance(image, np.ndarray):
        image = np.asarray(image)  # Such as a Pillow image, whose type decides the scale.
    data, known, channels = read_known(
        image, "image", observed, "observed", channel_axis, "channel_axis"
    )
    if channel_axis is None and data.ndim == 4 and data.shape[-1] in (3, 4):
        warn(
            f"image has shape {data.shape[1:]}, which looks like colour, but is treated as a "
            "volume. Pass channel_axis=-1 if its last axis holds channels."
        )
    dtype = image.dtype if isinstance(image, np.ndarray) else data.dtype
    if dtype.kind in "iu" and dtype.itemsize <= 2 and not preserve_range:
        data *= 1 / np.iinfo(dtype).max  # `data` is a converted copy.
        np.maximum(data, -1, out=data)
    return data, known, channels


def read_psf(psf: Any, shape: tuple[int, ...]) -> np.ndarray:
    kernel = as_array(psf, "psf", dtype=np.float64)
    if kernel.ndim != len(shape):
        raise ValueError(
            f"psf must have the image's {len(shape)} dimension(s), channels aside, got shape "
            f"{kernel.shape}."
        )
    if any(k > n for k, n in zip(kernel.shape, shape, strict=True)):
        raise ValueError(f"psf is larger than the image: shape {kernel.shape} against {shape}.")
    if not kernel.any():
        raise ValueError("psf is all zero, so the image says nothing of what was blurred.")
    return kernel


def read_bounds(bounds: Any) -> tuple[float, float] | None:
    """The limits on a pixel, or None if there are none."""
    if bounds is None:
        return None
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise TypeError(f"bounds must be None or a pair (lower, upper), got {bounds!r}.") from None
    lower = -math.inf if lower is None else check_number(lower, "bounds[0]", finite=False)
    upper = math.inf if upper is None else check_number(upper, "bounds[1]", finite=False)
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise ValueError(f"bounds admit no value: lower is {lower} and upper is {upper}.")
    return None if (lower, upper) == (-math.inf, math.inf) else (lower, upper)


def is_periodic(boundary: Any) -> bool:
    return check_choice(boundary, "boundary", ("reflect", "periodic")) == "periodic"


def answer(result: Result, return_result: bool) -> Any:
    return (result.x, result) if return_result else result.x
