"""The penalty's per-feature terms: checked once, and laid out for the core for each datafit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyfast._core.problems.linear.datafits import Datafit
from pyfast._inputs import as_bounds, as_vector, in_order_of, split_bounds
from pyfast._validation import check_flag

_ONE, _LOWEST, _HIGHEST = np.ones(1), np.full(1, -np.inf), np.full(1, np.inf)


class Blocks(NamedTuple):
    """The penalty by variable, as penalty.pxd describes it. One number may stand for all."""

    order: np.ndarray | None  # All the variables, with each group's together, if there are groups.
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
        return bool(self.lower.max() > -np.inf or self.upper.min() < np.inf)

    @cached_property
    def rests_at_zero(self) -> bool:
        """Whether enough of the penalty makes every coefficient zero."""
        return bool(self.factors.all() and self.lower.max() <= 0 <= self.upper.min())

    def on(self, features: np.ndarray) -> "Penalty":
        """The penalty on some of the features, which must hold whole groups."""
        terms = (self.factors, self.lower, self.upper)
        factors, lower, upper = (term if len(term) == 1 else term[features] for term in terms)
        groups = None if self.groups is None else self.groups[features]
        return Penalty(factors, lower, upper, groups, self.standardize)

    def blocks(self, datafit: Datafit) -> Blocks:
        p, copies = datafit.n_features, datafit.copies
        units, l1_factors, l2_factors = _ONE, self.factors, self.factors
        if self.standardize:
            units = np.where(datafit.deviations > 0, datafit.deviations, 1)
            l1_factors, l2_factors = self.factors * units, self.factors * units**2
        order = sizes = None
        if self.groups is not None:
            l1_factors = l1_factors * np.sqrt(np.bincount(self.groups))[self.groups]
            # A constant column stays at zero, and an unpenalised one is free of the others.
            labels = np.where(
                (datafit.norms > 0) & (self.factors > 0), self.groups, -1 - np.arange(p)
            )
            labels = (labels[:, None] * copies + np.arange(copies)).ravel()
            _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
            if counts.max() > 1:
                order, sizes = np.argsort(labels, kind="stable"), counts[labels]
        terms = [units, l1_factors, l2_factors, self.lower, self.upper]
        if copies > 1:
            terms = [np.repeat(term, copies if len(term) > 1 else 1) for term in terms]
        return Blocks(order, sizes, *terms)


_PLAIN = Penalty(_ONE, _LOWEST, _HIGHEST)


def read_penalty(
    arguments: Mapping[str, Any], n_features: int, dtype: Any = np.float64, labels: Any = None
) -> Penalty:
    """The penalty that a call's arguments describe, for coefficients of this type.

    An argument with a labelled entry for each feature is matched to the columns' ``labels``.
    """
    factors, bounds, groups = map(arguments.get, ("penalty_weights", "bounds", "feature_groups"))
    positive = check_flag(arguments.get("positive", False), "positive")
    standardize = check_flag(arguments.get("standardize", False), "standardize")
    if factors is bounds is groups is None and not (positive or standardize):
        return _PLAIN
    each: dict[str, Any] = {"size": n_features, "each": "feature", "labels": labels}
    lower, upper = _LOWEST, _HIGHEST
    if factors is None:
        factors = _ONE
    elif (factors := as_vector(factors, "penalty_weights", allow_number=True, **each)).min() < 0:
        raise ValueError(f"penalty_weights must not be negative, got {factors.min()}.")
    if bounds is not None:
        sides = as_bounds(*split_bounds(bounds), names=("bounds[0]", "bounds[1]"), **each)
        lower, upper = _check_bounds(*sides, dtype)
    if positive:
        if bounds is not None and upper.min() < 0:
            raise ValueError(
                f"positive=True contradicts bounds: feature {upper.argmin()} has the upper bound "
                f"{upper.min()}."
            )
        lower = np.maximum(lower, 0)
    if groups is not None:
        groups = _as_labels(in_order_of(labels, groups, "feature_groups"))
        groups = _check_groups(groups, n_features, factors, (lower, upper))
    return Penalty(factors, lower, upper, groups, standardize)


def _as_labels(groups: Any) -> np.ndarray:
    """A label for each column. Each None becomes a label of its own."""
    if not isinstance(groups, list | tuple) and getattr(groups, "dtype", None) != np.dtype(object):
        return np.asarray(groups)
    if any(isinstance(label, list | range | np.ndarray) for label in groups):
        raise ValueError(
            "feature_groups must have a label for each column, and not list each group's columns: "
            "write [0, 0, 1] for [[0, 1], [2]]."
        )
    return np.fromiter((object() if label is None else label for label in groups), object)


def _check_groups(
    labels: np.ndarray, n_features: int, factors: np.ndarray, bounds: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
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


def _check_bounds(
    lower: np.ndarray, upper: np.ndarray, dtype: Any
) -> tuple[np.ndarray, np.ndarray]:
    if (empty := lower > upper).any():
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
