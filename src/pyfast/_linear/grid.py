"""The penalties of a path."""

import numbers
from typing import Any, Self

import numpy as np

from pyfast._linear.training import Training
from pyfast._validation import as_array, check_integer, check_number

# Where no penalised feature would ever move, any alpha will do. This is scikit-learn's choice.
_IDLE_ALPHA = 1e-15
# A ridge of this many times the loss's curvature leaves little of any coefficient.
_HEAVY_RIDGE = 30.0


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
        top = training.solver.alpha_max(l1_ratio) if l1_ratio else _heavy_ridge(training)
        if top <= 0:
            return np.full(self.size, _IDLE_ALPHA)
        return top * self.eps ** np.linspace(0, 1, self.size)


def _heavy_ridge(training: Training) -> float:
    """Where a Poisson ridge starts. The curvature of the loss is the mean count times XᵀX."""
    penalty, datafit = training.specification.penalty, training.datafit
    factors = np.broadcast_to(penalty.factors, datafit.n_features)
    moving = (factors > 0) & (datafit.deviations > 0)
    if not moving.any():
        return 0.0
    sizes = datafit.norms[moving] / datafit.deviations[moving] ** penalty.standardize
    return float(_HEAVY_RIDGE * training.mean_count() * np.mean(sizes**2 / factors[moving]))
