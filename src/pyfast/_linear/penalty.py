"""The penalty's per-feature terms: checked once, and laid out for the core for each datafit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyfast._core.problems.linear.datafits import Datafit
from pyfast._validation import as_array, check_flag

_ONE, _LOWEST, _HIGHEST = np.ones(1), np.full(1, -np.inf), np.full(1, np.inf)


class Blocks(NamedTuple):
    """The penalty by variable, as penalty.pxd describes it. One number may stand for all."""

    order: np.ndarray  # All the variables, with each group's together.
    live: np.ndarray  # Those of them whose columns are not constant.
    sizes: np.ndarray | None
    units: np.ndarray
    l1_factors: np.ndarray
    l2_factors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Penalty:
    """Each array has an entry for each feature, or one for all. ``groups`` numbers them from 0."""

    factors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    groups: np.ndarray | None = None
    standardize: bool = False

    @cached_property
    def has_bounds(self) -> bool:
        if self.lower is _LOWEST and self.upper is _HIGHEST:
            return False
        return bool(self.lower.max() > -np.inf or self.upper.min() < np.inf)

    def on(self, features: np.ndarray) -> "Penalty":
        """The penalty on some of the features, which must hold whole groups."""
        terms = (self.factors, self.lower, self.upper)
        factors, lower, upper = (term if len(term) == 1 else term[features] for term in terms)
        groups = None if self.groups is None else self.groups[features]
        return Penalty(factors, lower, upper, groups, self.standardize)

    def blocks(self, datafit: Datafit) -> Blocks:
        p, copies = datafit.n_features, datafit.copies
        is_live = datafit.norms > 0
        units, l1_factors, l2_factors = _ONE, self.factors, self.factors
        if self.standardize:
            units = np.where(datafit.deviations > 0, datafit.deviations, 1)
            l1_factors, l2_factors = self.factors * units, self.factors * units**2
        order, sizes = np.arange(p * copies), None
        if self.groups is not None:
            l1_factors = l1_factors * np.sqrt(np.bincount(self.groups))[self.groups]
            # A constant column stays at zero, and an unpenalised one is free of the others.
            labels = np.where(is_live & (self.factors > 0), self.groups, -1 - np.arange(p))
            labels = (labels[:, None] * copies + np.arange(copies)).ravel()
            _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
            if counts.max() > 1:
                order, sizes = np.argsort(labels, kind="stable"), counts[labels]
        live = order
        if np.count_nonzero(is_live) < p:
            live = order[np.repeat(is_live, copies)[order]]
        terms = [units, l1_factors, l2_factors, self.lower, self.upper]
        if copies > 1:
            terms = [np.repeat(term, copies if len(term) > 1 else 1) for term in terms]
        return Blocks(order, live, sizes, *terms)


def check_penalty(
    n_features: int,
    dtype: np.dtype,
    *,
    penalty_weights: Any = None,
    bounds: Any = None,
    positive: Any = False,
    feature_groups: Any = None,
    standardize: Any = False,
) -> Penalty:
    """The penalty that these arguments describe, for coefficients of this type."""
    factors, lower, upper = _ONE, _LOWEST, _HIGHEST
    if penalty_weights is not None:
        factors = _per_feature(penalty_weights, "penalty_weights", n_features)
        if factors.min() < 0:
            raise ValueError(f"penalty_weights must not be negative, got {factors.min()}.")
    if bounds is not None:
        lower, upper = _check_bounds(bounds, n_features, dtype)
    if check_flag(positive, "positive"):
        if upper.min() < 0:
            raise ValueError(
                f"positive=True contradicts bounds: feature {upper.argmin()} has the upper bound "
                f"{upper.min()}."
            )
        lower = np.maximum(lower, 0)
    groups = None
    if feature_groups is not None:
        groups = _check_groups(feature_groups, n_features, factors, (lower, upper))
    return Penalty(factors, lower, upper, groups, check_flag(standardize, "standardize"))


def _check_groups(
    labels: Any, n_features: int, factors: np.ndarray, bounds: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    labels = np.asarray(labels)
    if labels.shape != (n_features,):
        raise ValueError(
            f"feature_groups must have a label for each of the {n_features} features, got shape "
            f"{labels.shape}."
        )
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise ValueError("feature_groups contains NaN. Give a lone feature a label of its own.")
    if labels.dtype == object:  # Labels of mixed types cannot be sorted.
        numbers: dict[Any, int] = {}
        groups = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
    else:
        groups = np.unique(labels, return_inverse=True)[1]
    if len(factors) > 1:
        of_group = np.empty(groups.max() + 1)
        of_group[groups] = factors
        if (uneven := of_group[groups] != factors).any():
            raise ValueError(
                "penalty_weights must be constant within each of the feature_groups, but differs "
                f"in group {labels.tolist()[uneven.argmax()]!r}."
            )
    bounded = (np.isfinite(bounds[0]) | np.isfinite(bounds[1])) & (np.bincount(groups) > 1)[groups]
    if bounded.any():
        raise ValueError(
            "bounds and positive=True are not supported on a grouped coefficient: feature "
            f"{bounded.argmax()} has a bound, and shares its label in feature_groups."
        )
    return groups


def _per_feature(value: Any, name: str, n_features: int, *, infinite: bool = False) -> np.ndarray:
    array = as_array(value, name, dtype=np.float64, allow_infinite=infinite)
    if array.shape not in ((), (n_features,)):
        raise ValueError(
            f"{name} must be a number or have one entry for each of the {n_features} features, "
            f"got shape {array.shape}."
        )
    return array.reshape(-1)


def _check_bounds(bounds: Any, n_features: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be a pair (lower, upper), got {bounds!r}.") from None
    lower = _per_feature(-np.inf if low is None else low, "bounds[0]", n_features, infinite=True)
    upper = _per_feature(np.inf if high is None else high, "bounds[1]", n_features, infinite=True)
    lower, upper = np.broadcast_arrays(lower, upper)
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
