"""The penalties of a path."""

import numbers
from typing import Any, Self

import numpy as np

from pyfast._linear.training import Training
from pyfast._validation import as_array, check_integer, check_number

# Where no penalised feature would ever move, any alpha will do. This is scikit-learn's choice.
_IDLE_ALPHA = 1e-15
# A ridge of this many times the loss's curvature leaves about a tenth of a coefficient.
_HEAVY_RIDGE = 10.0


class Grid:
    """The ``alphas`` and ``eps`` of a path, checked before any work is done."""

    def __init__(self, alphas: Any, eps: Any) -> None:
        self.eps = check_number(eps, "eps", above=0)
        self.given: np.ndarray | None = None
        if isinstance(alphas, numbers.Integral):
            self.size = check_integer(alphas, "alphas", at_least=1)
            return
        if alphas is None or isinstance(alphas, numbers.Real | str):
            raise TypeError(f"alphas must be a count or an array of penalties, got {alphas!r}.")
        self.given = np.sort(as_array(alphas, "alphas", ndim=1, dtype=np.float64))[::-1].copy()
        self.size = len(self.given)
        if self.given[-1] < 0:
            raise ValueError(f"alphas must not be negative, got {self.given[-1]}.")

    def refusing_ridge(self, l1_ratios: list[float]) -> Self:
        if self.given is None and min(l1_ratios) == 0:
            raise ValueError(
                "With l1_ratio=0 no alpha makes the coefficients zero, so there is no "
                "automatic grid. Give alphas as an array."
            )
        return self

    def alphas(self, training: Training, l1_ratio: float) -> np.ndarray:
        """From the largest down. It starts where the first penalised coefficient begins to move."""
        if self.given is not None:
            return self.given
        if l1_ratio:
            top, spread = training.solver.alpha_max(l1_ratio), 1.0
        else:
            top, spread = _heavy_ridges(training)
        if top <= 0:
            return np.full(self.size, _IDLE_ALPHA)
        return top * (self.eps * spread) ** (np.arange(self.size) / max(self.size - 1, 1))


def _heavy_ridges(training: Training) -> tuple[float, float]:
    """A Poisson ridge that is heavy for every column, and the share of it that is for the least.

    The loss's curvature along a column is about the mean count times the column's squared norm.
    """
    penalty, datafit = training.specification.penalty, training.datafit
    factors = np.broadcast_to(penalty.factors, datafit.n_features)
    moving = (factors > 0) & (datafit.deviations > 0)
    if not moving.any():
        return 0.0, 1.0
    sizes = datafit.norms[moving] / datafit.deviations[moving] ** penalty.standardize
    ridges = _HEAVY_RIDGE * training.mean_count() * sizes**2 / factors[moving]
    return float(ridges.max()), float(ridges.min() / ridges.max())
