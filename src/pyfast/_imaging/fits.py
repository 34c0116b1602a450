"""Data terms, in units in which the data and ‖K‖ are about 1.

The units are powers of two, so a change to them is exact, and every scale is solved alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pyfast._core.problems.imaging.restoration import Instrument
from pyfast._imaging.bases import Basis, basis_for

NO_BOX = (-math.inf, math.inf)
# An impulse counts for no more than this multiple of a typical pixel's distance from the median. A
# hot pixel may be of any size without changing the solution, and must not loosen tol.
IMPULSE_REACH = 8
# Data that are this small once their level is taken out are rescaled again.
SMALL_REST = 0.01


def power_of_two(size: float) -> float:
    """The nearest one that is not above ``size``, or 1 for 0."""
    return math.ldexp(1, math.frexp(size)[1] - 1) if size else 1.0


def unit_of_gain(size: float) -> float:
    """The nearest power of two, so that a gain of about 1 stays as it is."""
    return power_of_two(math.sqrt(2) * size)


def largest(array: np.ndarray) -> float:
    return max(float(array.max()), -float(array.min()))


@dataclass(frozen=True)
class Units:
    """The user's data are ours times ``data``, and the user's K is ours times ``gain``.

    Total variation is blind to a constant, so our image may also lack one: the ``level``.
    """

    data: float = 1.0
    gain: float = 1.0
    noise: str = "gaussian"
    level: float = 0.0

    @property
    def image(self) -> float:
        return self.data / self.gain

    @property
    def objective(self) -> float:
        return self.data * self.data if self.noise == "gaussian" else self.data

    @property
    def weight(self) -> float:
        """Also that of a multiplier."""
        return self.gain * self.data if self.noise == "gaussian" else self.gain

    @property
    def rho(self) -> float:
        return self.gain * (self.gain if self.noise == "gaussian" else self.gain / self.data)

    def from_image(self, value: Any) -> Any:
        return value / self.image - self.level

    def to_image(self, u: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """This may overwrite u."""
        image = u.astype(np.promote_types(u.dtype, dtype), copy=False)
        if self.level:
            image += self.level
        if self.image != 1:
            image *= self.image
        return image.astype(dtype, copy=False)


def ordinary_range(values: np.ndarray) -> tuple[float, float]:
    """The median, and how far from it a value may be before it is surely an impulse."""
    middle = float(np.median(values))
    distances = abs(values - middle)
    distances = distances[distances > 0]
    return middle, IMPULSE_REACH * float(np.median(distances)) if distances.size else 0.0


def rescale(
    image: np.ndarray,
    noise: str,
    *,
    gain: float = 1.0,
    flat_gain: float = 0.0,
    box: tuple[float, float] = NO_BOX,
    observed: np.ndarray | None = None,
) -> tuple[np.ndarray, Units]:
    """The data in new units, as a new array.

    ``flat_gain`` is our K's response to a constant. Unless it is 0, the level in the box that best
    explains the data is taken out, which leaves more digits for the rest.
    """
    nearest_in_box = min(max(0.0, box[0]), box[1])
    unit = power_of_two(max(largest(image), gain * abs(nearest_in_box)))
    if not 0 < unit / gain < float(np.finfo(image.dtype).max):
        raise ValueError(
            f"Data of size {unit:.0e} and a gain of {gain:.0e} lead to an image that "
            f"{image.dtype} cannot hold. Rescale them."
        )
    data = image / unit
    if not flat_gain or noise == "poisson":
        return data, Units(unit, gain, noise)
    known = data if observed is None else data[observed]
    if noise == "impulse":
        mean, reach = ordinary_range(known)
    else:
        mean, reach = float(known.mean(dtype=np.float64)), math.inf
    lower, upper = (limit * (gain / unit) for limit in box)
    level = float(data.dtype.type(min(max(mean / flat_gain, lower), upper)))
    np.subtract(data, np.float64(level * flat_gain), out=data, casting="same_kind")
    if observed is not None:
        data *= observed
    # What is left may be far smaller. Near the end of the type's range it cannot be rescaled.
    rest = power_of_two(min(largest(data), max(reach, abs(mean - level * flat_gain))))
    if rest > SMALL_REST or not unit * rest / gain > float(np.finfo(image.dtype).tiny):
        return data, Units(unit, gain, noise, level)
    data /= rest
    return data, Units(unit * rest, gain, noise, level / rest)


@dataclass(kw_only=True)
class Fit:
    """A data term, as the arrays and numbers of the core's `Objective`.

    Attributes
    ----------
    dtype
        The user's precision, which its arrays have.
    norm, deviation
        ‖data‖, and about how far a pixel is from its channel's mean.
    guess
        A rough image, for the splittings that need one.
    instrument, samples
        For a loss that is split off: K in a given precision, and its data.
    pixels, observed
        The data if K = I, and where there are any.
    unseen
        The pixels that are held at zero, if any.
    cap
        The most that one pixel's loss adds to the size that the gap is measured against.
    box
        In the user's units.
    """

    basis: Basis
    dtype: np.dtype
    units: Units
    norm: float
    deviation: float
    gain: np.ndarray | None = None
    target: np.ndarray | None = None
    constant: float = 0.0
    flat_gain: float = 1.0
    guess: np.ndarray | None = None
    instrument: Callable[[DTypeLike], Instrument] | None = None
    samples: np.ndarray | None = None
    pixels: np.ndarray | None = None
    observed: np.ndarray | None = None
    unseen: np.ndarray | None = None
    cap: float = math.inf
    box: tuple[float, float] = NO_BOX


def describe(data: np.ndarray, noise: str, observed: np.ndarray | None = None) -> dict[str, Any]:
    """What a `Fit` needs to know of an image. The guess is the image without gaps or impulses."""
    guess, cap = data, math.inf
    if observed is not None:
        guess = np.where(observed, data, np.median(data[observed]))
    if noise == "impulse":
        middle, reach = ordinary_range(data if observed is None else data[observed])
        guess, cap = np.clip(guess, middle - reach, middle + reach), reach or math.inf
    deviation = math.sqrt(np.mean([channel.var() for channel in guess]))
    norm = float(np.linalg.norm(data))
    return {"dtype": data.dtype, "norm": norm, "deviation": deviation, "guess": guess, "cap": cap}


def identity_fit(
    image: np.ndarray, observed: np.ndarray | None, noise: str, periodic: bool, *, centred: bool
) -> Fit:
    """The data term of denoising. ``image`` is zero where it is not observed."""
    data, units = rescale(image, noise, flat_gain=centred, observed=observed)
    basis = basis_for(data.shape, periodic)
    fit = Fit(
        basis=basis, units=units, pixels=data, observed=observed, **describe(data, noise, observed)
    )
    if observed is None and noise == "gaussian":
        fit.gain = basis.symbol(np.ones(1), data.dtype)
        fit.target = basis.transform(data.dtype).spectrum(data)
    return fit
