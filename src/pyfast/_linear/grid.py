"""The alphas of a path."""

import numbers
from typing import Any

import numpy as np

from pyfast._core.problems.linear.design import Design
from pyfast._linear.solver import fit_targets
from pyfast._options import check_options
from pyfast._validation import as_array, check_integer, check_number

# Where no penalised feature would ever move, any alpha will do. This is scikit-learn's choice.
_IDLE_ALPHA = 1e-15
NULL_MODEL_TOL = 1e-10


class Grid:
    """The ``alphas`` and ``eps`` of a path, checked before any work is done."""

    def __init__(self, alphas: Any, eps: Any, l1_ratios: list[float]) -> None:
        self.eps = check_number(eps, "eps", above=0)
        self.given: np.ndarray | None = None
        if isinstance(alphas, numbers.Integral):
            self.size = check_integer(alphas, "alphas", at_least=1)
            if min(l1_ratios) == 0:
                raise ValueError(
                    "With l1_ratio=0 no alpha makes the coefficients zero, so there is no "
                    "automatic grid. Give alphas as an array."
                )
            return
        if alphas is None or isinstance(alphas, numbers.Real | str):
            raise TypeError(f"alphas must be a count or an array of penalties, got {alphas!r}.")
        self.given = np.sort(as_array(alphas, "alphas", ndim=1, dtype=np.float64))[::-1].copy()
        self.size = len(self.given)
        if self.given[-1] < 0:
            raise ValueError(f"alphas must not be negative, got {self.given[-1]}.")

    def below(self, alpha_max: float) -> np.ndarray:
        if alpha_max <= 0:
            return np.full(self.size, _IDLE_ALPHA)
        return alpha_max * self.eps ** np.linspace(0, 1, self.size)

    def alphas(self, design: Design, terms: np.ndarray, l1_ratios: list[float]) -> np.ndarray:
        """A row for each ratio. It starts where the first penalised coefficient begins to move."""
        if self.given is not None:
            return np.tile(self.given, (len(l1_ratios), 1))
        factors, lower, upper = terms
        rest = np.clip(0, lower, upper)
        pulls = _null_pulls(design, terms, rest)
        # A coefficient leaves its resting place only away from zero, and where a bound lets it.
        forces = np.maximum(pulls * (upper > rest), -pulls * (lower < rest))
        moving = np.flatnonzero((factors > 0) & (forces > 0))
        forces, sizes = forces[moving] / factors[moving], np.abs(rest[moving])
        tops = [(forces / (ratio + (1 - ratio) * sizes)).max(initial=0) for ratio in l1_ratios]
        return np.array([self.below(top) for top in tops])


def _null_pulls(design: Design, terms: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Xᵀr under an endless penalty: the unpenalised features fitted, and the others at ``rest``."""
    penalised = terms[0] > 0
    if penalised.all() and not rest.any():
        return design.xty
    pinned = terms.copy()
    pinned[1:, penalised] = rest[penalised]
    (fit,) = fit_targets(
        "The fit that starts the grid of alphas",
        [design],
        pinned,
        np.dtype(np.float64),
        check_options((), tol=NULL_MODEL_TOL),
        alpha=0.0,
        l1_ratio=1.0,
    )
    return fit.result.y
