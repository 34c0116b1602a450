"""From the user's arrays to the solvers' layout, (channels, ...), and back."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyfast._imaging.model import Variation
from pyfast._inputs import as_mask, as_pixels, as_vector, split_bounds
from pyfast._result import Result
from pyfast._validation import (
    as_array,
    check_choice,
    check_finite,
    check_flag,
    check_integer,
    check_number,
)
from pyfast._warnings import warn


@dataclass(frozen=True)
class Channels:
    """Where the user keeps the channels, if there are any."""

    axis: int | None

    @classmethod
    def of(
        cls, array: np.ndarray, name: str, axis: Any, axis_name: str, most_axes: int = 3
    ) -> "Channels":
        if axis is not None:
            if not -array.ndim <= check_integer(axis, axis_name) < array.ndim:
                raise ValueError(
                    f"{axis_name} is {axis}, out of range for {name} of shape {array.shape}."
                )
            axis %= array.ndim
        if not 1 <= array.ndim - (axis is not None) <= most_axes:
            raise ValueError(
                f"{name} must have 1 to {most_axes} dimensions apart from {axis_name}, got shape "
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


def _read_mask(value: Any, name: str, shape: tuple[int, ...], channels: Channels) -> np.ndarray:
    """Flags for an array of this shape. With fewer axes, they serve every channel."""
    value = as_pixels(value, name)
    if channels.axis is None or np.ndim(value) >= len(shape):
        return as_mask(value, name, shape)
    flags = as_mask(value, name, shape[: channels.axis] + shape[channels.axis + 1 :])
    return np.broadcast_to(np.expand_dims(flags, channels.axis), shape)


def read_known(
    value: Any,
    name: str,
    mask: Any,
    mask_name: str,
    axis: Any,
    axis_name: str,
    most_axes: int = 3,
    **kinds: Any,
) -> tuple[np.ndarray, np.ndarray | None, Channels]:
    """Data with zeros where it is missing, and flags for the rest (None if that is all of it)."""
    known = None
    if isinstance(value, np.ma.MaskedArray):
        known, value = ~np.ma.getmaskarray(value), value.data
    array = as_array(value, name, allow_nan=True, **kinds)
    channels = Channels.of(array, name, axis, axis_name, most_axes)
    if mask is not None:
        given = _read_mask(mask, mask_name, array.shape, channels)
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


def is_scaled(image: Any, preserve_range: Any) -> bool:
    """Whether `read_image` brings these pixels into the range of scikit-image's floats."""
    is_short = isinstance(image, np.ndarray) and image.dtype.kind in "iu" and image.itemsize <= 2
    return not check_flag(preserve_range, "preserve_range") and is_short


def read_image(
    image: Any, channel_axis: Any, preserve_range: Any, observed: Any = None, most_axes: int = 4
) -> tuple[np.ndarray, np.ndarray | None, Channels]:
    """`read_known`, with scikit-image's scaling of short integers."""
    image = as_pixels(image, "image")
    data, known, channels = read_known(
        image, "image", observed, "observed", channel_axis, "channel_axis", most_axes
    )
    if channel_axis is None and data.ndim >= 4 and data.shape[-1] in (3, 4):
        warn(
            f"image has shape {data.shape[1:]}, which looks like colour, but is treated as a "
            "volume. Pass channel_axis=-1 if its last axis holds channels."
        )
    if is_scaled(image, preserve_range):
        data *= 1 / np.iinfo(image.dtype).max  # `data` is a converted copy.
        np.maximum(data, -1, out=data)
    return data, known, channels


def read_blurred(
    image: Any, psf: Any, channel_axis: Any, preserve_range: Any
) -> tuple[np.ndarray, np.ndarray, Channels]:
    """An image with no missing pixels, and its kernel."""
    kernel = as_array(as_pixels(psf, "psf"), "psf", dtype=np.float64)
    if channel_axis is None and isinstance(image, np.ndarray) and kernel.ndim == image.ndim - 1 > 1:
        raise ValueError(
            f"psf has shape {kernel.shape} and image has shape {image.shape}. If one axis of the "
            "image holds colours or frames, name it in channel_axis."
        )
    data, known, channels = read_image(image, channel_axis, preserve_range, most_axes=3)
    if known is not None:
        raise ValueError("image has masked entries, and this solver allows no missing values.")
    if kernel.ndim != data.ndim - 1:
        raise ValueError(
            f"psf must have the image's {data.ndim - 1} dimension(s), apart from channel_axis, got "
            f"shape {kernel.shape}."
        )
    if not kernel.any():
        raise ValueError("psf is all zero, so the image says nothing of what was blurred.")
    return data, kernel, channels


def read_bounds(bounds: Any, *, image_is_scaled: bool) -> tuple[float, float]:
    """The limits on a pixel, which are infinite where there are none."""
    lower, upper = split_bounds(bounds)
    lower = -math.inf if lower is None else check_number(lower, "bounds[0]", finite=False)
    upper = math.inf if upper is None else check_number(upper, "bounds[1]", finite=False)
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise ValueError(f"bounds admit no value: lower is {lower} and upper is {upper}.")
    if image_is_scaled and any(1 < abs(limit) < math.inf for limit in (lower, upper)):
        warn(
            f"bounds are ({lower:g}, {upper:g}), but they apply after the image's integers are "
            "scaled to at most 1. Scale them too, or pass preserve_range=True."
        )
    return lower, upper


def warn_if_sigma_is_unscaled(sigma: Any, image: Any, preserve_range: Any) -> None:
    if is_scaled(image, preserve_range) and isinstance(sigma, numbers.Real) and not sigma < 1:
        warn(
            f"sigma is {sigma}, but it applies after the image's integers are scaled to at most 1. "
            "Scale it too, or pass preserve_range=True."
        )


def read_noise(noise: Any, data: np.ndarray) -> str:
    noise = check_choice(noise, "noise", ("gaussian", "poisson", "impulse"))
    if noise == "poisson" and data.min() < 0:
        raise ValueError(
            f"noise='poisson' needs counts, but image has the negative value {data.min():g}."
        )
    return noise


def read_spacing(spacing: Any, ndim: int) -> tuple[float, ...]:
    if spacing is None:
        return (1.0,) * ndim
    sizes = as_vector(spacing, "spacing", ndim, each="axis but the channels'", allow_number=True)
    if sizes.min() <= 0:
        raise ValueError(f"spacing must be positive, got {spacing!r}.")
    return tuple(sizes.tolist())


def read_variation(
    data: np.ndarray, spacing: Any, boundary: Any, isotropic: Any, joint_channels: Any
) -> Variation:
    return Variation(
        read_spacing(spacing, data.ndim - 1),
        periodic=is_periodic(boundary),
        isotropic=check_flag(isotropic, "isotropic"),
        members=len(data) if check_flag(joint_channels, "joint_channels") else 1,
    )


def is_periodic(boundary: Any) -> bool:
    return check_choice(boundary, "boundary", ("reflect", "periodic")) == "periodic"


def answer(result: Result, weight: float, return_result: bool) -> Any:
    return (result.x, replace(result, weight=weight)) if return_result else result.x
