"""Finds a feasible point of the graphical lasso's dual, or says why there is none.

A multiplier U is feasible if it is within the penalties and S + U is positive definite. The
problem has a solution exactly when there is such a U.
"""

from typing import Any

import numpy as np
import scipy.linalg

from pyfast._core.driver import Driver
from pyfast._core.monitor import Monitor
from pyfast._core.problems.graphical_lasso.likelihood import LikelihoodADMM, PackedCovariance
from pyfast._validation import name_all
from pyfast.accelerators import Anderson

_COMPLETION_TOL, _COMPLETION_STEPS = 1e-2, 1000  # Any positive definite completion will do.
_SINGULAR = 1e-11  # The least eigenvalue, over the largest, of a singular correlation matrix.


def by_shrinking(data: PackedCovariance, earlier: np.ndarray | None) -> np.ndarray | None:
    """A packed feasible U that moves S towards an ``earlier`` estimate, or towards its diagonal."""
    S, bound = data.covariance, data.penalty
    if earlier is not None:
        move = data.pack(earlier) - S
        # Clipping changes the estimate less; shrinking is sure to work if the data is the same.
        for multiplier in (np.clip(move, -bound, bound), move):
            if data.make_feasible(multiplier):
                return multiplier
    if data.make_feasible(multiplier := -S):
        return multiplier
    return multiplier if data.make_feasible(multiplier := np.clip(-S, -bound, bound)) else None


def by_completion(
    data: PackedCovariance, covariance: np.ndarray, penalty: np.ndarray, monitor: Monitor
) -> np.ndarray | None:
    """A packed feasible U that moves S towards a definite matrix with its unpenalised entries.

    That matrix solves the problem whose other penalties are as good as infinite, which is well
    conditioned even where S is singular.
    """
    scale = np.sqrt(covariance.diagonal())
    fixed = (penalty == 0) | np.eye(len(penalty), dtype=bool)
    loose = np.where(fixed, 0, np.outer(scale, scale))
    completion = PackedCovariance(covariance * fixed, loose, split=True, rescale=True)
    problem = LikelihoodADMM(completion, None, np.zeros(completion.n_entries), rho=1)
    driver = Driver(problem, Anderson()._build(), adapt_rho=True, nested=True)
    driver.solve(monitor, _COMPLETION_TOL, _COMPLETION_STEPS)
    target = completion.unpack(completion.covariance + problem.solution()[1])
    multiplier = data.pack(target) - data.covariance
    return multiplier if data.make_feasible(multiplier) else None


def check_unpenalised_cliques(
    covariance: np.ndarray, penalty: np.ndarray, names: Any, monitor: Monitor
) -> None:
    """Raise if some variables with no penalty among them have a singular covariance.

    The likelihood is then unbounded, but only logarithmically, which no iteration would prove.
    """
    free = (penalty == 0) & ~np.eye(len(penalty), dtype=bool)
    unseen = free.any(axis=1)
    while unseen.any():
        clique = [int(unseen.argmax())]
        candidates = free[clique[0]].copy()
        while candidates.any():
            clique.append(int(candidates.argmax()))
            candidates &= free[clique[-1]]
        unseen[clique] = False
        values = scipy.linalg.eigvalsh(_correlation(covariance, np.array(clique)))
        if values[0] <= _SINGULAR * values[-1]:
            raise no_solution(covariance, np.sort(clique), names)
        if not monitor.time_left:
            return


def _correlation(covariance: np.ndarray, variables: np.ndarray) -> np.ndarray:
    scale = np.sqrt(covariance.diagonal()[variables])
    return covariance[np.ix_(variables, variables)] / np.outer(scale, scale)


def no_solution(covariance: np.ndarray, variables: np.ndarray, names: Any) -> ValueError:
    """Says why the likelihood is unbounded, and which of these variables are most to blame."""
    values, vectors = scipy.linalg.eigh(_correlation(covariance, variables))
    blame = np.abs(vectors[:, 0])
    columns = name_all("column", variables[blame > 0.3 * blame.max()], names)
    cause = "singular"
    if values[0] < -_SINGULAR * values[-1]:
        cause = f"indefinite (as a correlation matrix, it has the eigenvalue {values[0]:.3g})"
    return ValueError(
        f"The problem has no solution: the covariance is {cause}, chiefly in {columns}, and no "
        "matrix within alpha of it is positive definite beyond rounding error. Increase alpha."
    )
