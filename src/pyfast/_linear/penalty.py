"""The penalty's per-feature terms."""

from typing import Any

import numpy as np

from pyfast._validation import as_array, check_flag


def check_terms(
    n_features: int, dtype: np.dtype, *, penalty_weights: Any, bounds: Any, positive: Any
) -> np.ndarray:
    """Three rows for the core: the penalty's factors, the lower bounds and the upper bounds."""
    terms = np.empty((3, n_features))
    factors, lower, upper = terms
    factors[:], lower[:], upper[:] = 1, -np.inf, np.inf
    if penalty_weights is not None:
        factors[:] = _per_feature(penalty_weights, "penalty_weights", n_features)
        if factors.min() < 0:
            raise ValueError(f"penalty_weights must not be negative, got {factors.min()}.")
    if bounds is not None:
        lower[:], upper[:] = _check_bounds(bounds, n_features, dtype)
    if check_flag(positive, "positive"):
        if upper.min() < 0:
            raise ValueError(
                f"positive=True contradicts bounds: feature {upper.argmin()} has the upper bound "
                f"{upper.min()}."
            )
        np.maximum(lower, 0, out=lower)
    return terms


def _per_feature(value: Any, name: str, n_features: int, *, infinite: bool = False) -> np.ndarray:
    array = as_array(value, name, dtype=np.float64, allow_infinite=infinite)
    if array.shape not in ((), (n_features,)):
        raise ValueError(
            f"{name} must be a number or have one entry for each of the {n_features} features, "
            f"got shape {array.shape}."
        )
    return np.broadcast_to(array, n_features)


def _check_bounds(bounds: Any, n_features: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be a pair (lower, upper), got {bounds!r}.") from None
    lower = _per_feature(-np.inf if low is None else low, "bounds[0]", n_features, infinite=True)
    upper = _per_feature(np.inf if high is None else high, "bounds[1]", n_features, infinite=True)
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        j = empty.argmax()
        raise ValueError(
            f"bounds leave feature {j} no value: lower is {lower[j]} and upper is {upper[j]}."
        )

    # Move the bounds inward to numbers of the output's type, so that rounding cannot cross them.
    with np.errstate(over="ignore"):
        inner_lower, inner_upper = lower.astype(dtype), upper.astype(dtype)
    np.nextafter(inner_lower, np.inf, out=inner_lower, where=inner_lower < lower)
    np.nextafter(inner_upper, -np.inf, out=inner_upper, where=inner_upper > upper)
    fits = inner_lower <= inner_upper
    return np.where(fits, inner_lower, lower), np.where(fits, inner_upper, upper)
