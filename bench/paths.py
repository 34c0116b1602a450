"""100-point paths and 5-fold cross-validation, certified at every point, against the peers.

adelie needs NumPy 1: set ADELIE_PYTHON to an interpreter that has it.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import linear_model

import pyfast
from bench import outside
from bench.harness import Case, Contender, installed, main, report, timed
from bench.linear_cases import L1_RATIO, TARGET, Regression, regressions, relative_gap

N_ALPHAS = 100
ENDLESS = 10**8  # Iterations, so that only a peer's tolerance stops it.
# A peer is given this many times our time, within these seconds. That bounds the ratio from below.
PATIENCE, LEAST_LIMIT, MOST_LIMIT = 10, 1.0, 10.0


def grid(problem: Regression) -> np.ndarray:
    return np.geomspace(problem.alpha_max, problem.alpha, N_ALPHAS)


def worst_gap(problem: Regression, coefs: np.ndarray | None) -> float:
    """`relative_gap` for all the points of a path, given as columns, in two matrix products."""
    if coefs is None:
        return math.inf
    if isinstance(coefs, outside.Models):
        coefs = coefs.coefs.toarray().T
    X, y = problem.X, problem.y
    l1, l2 = np.outer([L1_RATIO, 1 - L1_RATIO], len(y) * grid(problem))
    residuals = y[:, None] - X @ coefs
    scales = np.minimum(1, l1 / np.abs(X.T @ residuals - l2 * coefs).max(axis=0))
    squares = (residuals**2).sum(axis=0) + l2 * (coefs**2).sum(axis=0)
    primal = squares / 2 + l1 * np.abs(coefs).sum(axis=0)
    dual = scales * (y @ residuals) - scales**2 * squares / 2
    return float((primal - dual).max() / (y @ y))


def limit_for(ours: Callable[[float], Any]) -> float:
    seconds = timed(partial(ours, TARGET)).seconds
    return min(max(math.ceil(PATIENCE * seconds), LEAST_LIMIT), MOST_LIMIT)


def path_case(problem: Regression, has_celer: bool) -> Case:
    X, y, settings = problem.X, problem.y, {"l1_ratio": L1_RATIO, "alphas": grid(problem)}
    tall = not sp.issparse(X) and X.shape[1] <= X.shape[0]

    def ours(tol: float) -> np.ndarray:
        return pyfast.enet_path(X, y, tol=tol, **settings)[1]

    def scikit_learn(precompute: bool, tol: float) -> np.ndarray:
        extras = {"precompute": precompute, "max_iter": ENDLESS, "copy_X": False}
        return linear_model.enet_path(X, y, tol=tol, **extras, **settings)[1]

    def celer(tol: float) -> np.ndarray:
        from celer import celer_path

        return celer_path(X, y, "lasso", tol=tol, max_iter=200, max_epochs=ENDLESS, **settings)[1]

    limit, tolerances = limit_for(ours), (TARGET, TARGET / 10, TARGET / 100)
    contenders = [Contender("pyfast", ours, tolerances)]
    for name, precompute in [("scikit-learn", False), ("scikit-learn, Gram", True)][: 1 + tall]:
        contenders.append(Contender(name, partial(scikit_learn, precompute), tolerances))
    if has_celer:
        contenders.append(Contender("celer", celer, tolerances, partial(__import__, "celer")))
    job = outside.Job(X, y, L1_RATIO, fit_intercept=False)
    contenders += outside.path_contenders(job, grid(problem), limit)
    return Case(problem.name, contenders, partial(worst_gap, problem), TARGET, limit)


def paths(arguments: argparse.Namespace) -> None:
    has_celer, problems = installed("celer"), regressions(arguments.data, arguments.case)
    report("paths", (path_case(problem, has_celer) for problem in problems), arguments)


def search_case(problem: Regression, n_jobs: int) -> Case:
    """Both libraries stop each fold's points at the same gap; the judge sees the last fit."""
    X, y = problem.X, problem.y
    settings = {"l1_ratio": L1_RATIO, "alphas": grid(problem), "fit_intercept": False}

    def search(kind: Any, tol: float, **extras: Any) -> tuple[np.ndarray, float]:
        model = kind(tol=tol, cv=5, n_jobs=n_jobs, **settings, **extras).fit(X, y)
        return model.coef_, model.alpha_

    ours = partial(search, pyfast.ElasticNetADMMCV)
    theirs = partial(search, linear_model.ElasticNetCV, max_iter=ENDLESS)
    contenders = [Contender("pyfast", ours, [TARGET]), Contender("scikit-learn", theirs, [TARGET])]
    return Case(
        problem.name,
        contenders,
        lambda answer: relative_gap(X, y, *answer, L1_RATIO),
        TARGET,
        limit_for(ours),
    )


def cross_validation(n_jobs: int, arguments: argparse.Namespace) -> None:
    problems = regressions(arguments.data, arguments.case)
    report(f"cv_{n_jobs}", (search_case(problem, n_jobs) for problem in problems), arguments)


if __name__ == "__main__":
    main(__doc__, {"paths": paths} | {f"cv_{n}": partial(cross_validation, n) for n in (1, 2)})
