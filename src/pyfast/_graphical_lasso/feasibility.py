"""Finds a feasible point of the graphical lasso's dual, or says why there is none.

A multiplier U is feasible if it is within the penalties and S + U is positive definite. The
problem has a solution exactly when there is such a U.
"""

from typing import Any

import numpy as np
import scipy.linalg

from pyfast._core.monitor import Monitor
from pyfast._core.problems.graphical_lasso.likelihood import PackedCovariance
from pyfast._graphical_lasso.ascent import ascend_the_dual
from pyfast._options import check_options
from pyfast._run import Run
from pyfast._validation import name_all

# The continuation's first matrix has this least eigenvalue, and each stage gives up this share.
_FIRST_MARGIN, _LOWERING = 0.1, 0.9
_STAGE_TOL, _STAGE_STEPS, _MOST_STAGES = 1e-2, 100, 200  # A rough solution of each will do.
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


def by_continuation(
    data: PackedCovariance,
    covariance: np.ndarray,
    penalty: np.ndarray,
    names: Any,
    monitor: Monitor,
) -> np.ndarray | None:
    """A packed feasible U, from problems whose diagonal is raised by less and less.

    Each one's solution is far from singular, so it stays feasible when the diagonal is lowered by
    most of its least eigenvalue. If the true diagonal is out of reach, a semidefinite Z shows it:
    ⟨S, Z⟩ + Σ Λ|Z| is at least ⟨S + U, Z⟩, which is positive for a feasible U.
    """
    raised = PackedCovariance(covariance, penalty, split=True, rescale=True)
    S, identity = raised.covariance.copy(), raised.pack(np.diag(covariance.diagonal()))
    scale = np.sqrt(covariance.diagonal())

    def refuse_if_proved_by(Z: np.ndarray) -> None:
        terms = S * Z + raised.penalty * np.abs(Z)
        if terms.sum() <= _SINGULAR * np.abs(terms).sum():
            raise no_solution(covariance, np.arange(len(covariance)), names)

    def least_eigenvalue(packed: np.ndarray) -> float:
        """Its eigenvector is tried as a proof too."""
        matrix = raised.unpack(packed) / np.outer(scale, scale)
        values, vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))
        refuse_if_proved_by(raised.pack(np.outer(vectors.T * scale, vectors.T * scale)))
        return float(values[0])

    shift = _FIRST_MARGIN - least_eigenvalue(S)
    precision, multiplier = None, np.zeros_like(S)
    for _ in range(_MOST_STAGES):
        raised.covariance[:] = S + shift * identity
        if not (monitor.time_left and raised.make_feasible(multiplier)):
            break
        options = check_options((), tol=_STAGE_TOL, time_limit=monitor.time_left)
        stage = Run("The search for a feasible point", options, max_iter=_STAGE_STEPS)
        ascend_the_dual(stage, raised, multiplier, precision)
        assert stage.best is not None
        precision, multiplier = stage.best.driver.problem.solution()
        feasible = data.pack(raised.unpack(S + multiplier)) - data.covariance
        if data.make_feasible(feasible):
            return feasible
        refuse_if_proved_by(precision)
        shift -= _LOWERING * least_eigenvalue(raised.covariance + multiplier)
    return None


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
    """Says why no solution is within reach, and which of these variables are most to blame."""
    values, vectors = scipy.linalg.eigh(_correlation(covariance, variables))
    blame = np.abs(vectors[:, 0])
    columns = name_all("column", variables[blame > 0.3 * blame.max()], names)
    cause = "singular"
    if values[0] < -_SINGULAR * values[-1]:
        cause = f"indefinite (as a correlation matrix, it has the eigenvalue {values[0]:.3g})"
    return ValueError(
        f"The problem has no solution that float64 can resolve: the covariance is {cause}, chiefly "
        f"in {columns}, and no matrix within alpha of it is positive definite beyond rounding "
        "error. Increase alpha."
    )
