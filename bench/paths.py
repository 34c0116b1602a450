"""100-point paths and 5-fold cross-validation of every loss, against glmnet and adelie.

adelie needs NumPy 1: set ADELIE_PYTHON to an interpreter that has it. glmnet needs Rscript.
"""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import ElasticNetCV
from sklearn.model_selection import PredefinedSplit

import pyfast
from bench import harness, outside
from bench.glm_cases import TARGET, Problem, Recipe, problems
from bench.harness import Case, Contender, Row, tolerances

N_ALPHAS, N_FOLDS = 100, 5
JUDGED = [25, 50, 75, 90, 99]  # The points whose gaps are recomputed.
PATIENCE, LONGEST = 10, 8.0
SLOWEST_SEARCHED = 1.2  # Seconds of a path. Beyond it, the peers' searches would take minutes.

LEAST_SQUARES = [
    ("news20", "squared", 1e-2),
    ("w8a", "squared", 1e-3),
    ("we8there", "squared", 2e-2),
    ("fremtpl2", "squared", 1e-2),
    ("leukemia", "squared", 1e-2),
    ("riboflavin", "squared", 1e-2),
    ("spambase", "squared", 1e-3),
    ("letter", "squared", 1e-3),
    ("5000×300 AR(0.5)", "squared", 1e-3),
    ("500×5000 AR(0.5)", "squared", 3e-2),
]
LIKELIHOODS = [
    ("news20", "logistic", 1e-2),
    ("w8a", "logistic", 1e-3),
    ("leukemia", "logistic", 1e-2),
    ("spambase", "logistic", 1e-3),
    ("fremtpl2", "poisson", 1e-2),
    ("nmes", "poisson", 1e-3),
    ("letter", "multinomial", 1e-2),
    ("500×5000 AR(0.5)", "logistic", 3e-2),
    ("10000×20000 sparse", "poisson", 3e-2),
]


def grid(problem: Problem) -> np.ndarray:
    return np.geomspace(problem.alpha_max, problem.alpha, N_ALPHAS)


def path_race(problem: Problem) -> Case:
    alphas, K = grid(problem), problem.Y.shape[1]
    function = {"squared": pyfast.enet_path, "poisson": pyfast.poisson_path}.get(
        problem.loss, pyfast.logistic_path
    )
    settings: dict[str, Any] = {"alphas": alphas, "l1_ratio": problem.l1_ratio}
    settings |= {} if problem.offset is None else {"offset": problem.offset}

    def ours(tol: float) -> np.ndarray:
        return function(problem.X, problem.y, fit_intercept=True, tol=tol, **settings)[1]

    def error(path: Any) -> float:
        if isinstance(path, outside.Models):
            return max(
                problem.gap(path.coefs[K * k : K * k + K].toarray(), alphas[k]) for k in JUDGED
            )
        return max(problem.gap(path[..., k], alphas[k]) for k in JUDGED)

    contenders = [Contender("pyfast", ours, tolerances(TARGET))]
    contenders += outside.contenders(problem.job(), alphas)
    return Case(
        problem.name, contenders, error, TARGET, LONGEST, real=problem.real, patience=PATIENCE
    )


def search_race(problem: Problem, path: Row) -> Case:
    """Each library runs at the tolerance that its path needed, so no answer is judged again."""
    alphas = grid(problem)
    folds = np.random.default_rng(0).permutation(len(problem.y)) % N_FOLDS
    settings = {"alphas": alphas, "l1_ratio": problem.l1_ratio}
    kind: Any = pyfast.PoissonRegressorADMMCV
    if problem.loss == "squared":
        kind = pyfast.ElasticNetADMMCV
    elif problem.loss != "poisson":  # These values of C give each fold the same alphas.
        kind, n_training = pyfast.LogisticRegressionADMMCV, np.count_nonzero(folds)
        settings = {"Cs": 1 / (alphas * n_training), "l1_ratios": [problem.l1_ratio]}
    extras = {} if problem.offset is None else {"offset": problem.offset}

    def search(kind: Any, tol: float) -> Any:
        model = kind(cv=PredefinedSplit(folds), tol=tol, **settings)
        return model.fit(problem.X, problem.y, **extras).coef_

    contenders = [
        replace(each, settings=[path.timings[each.name].setting])
        for each in (
            Contender("pyfast", partial(search, kind)),
            *outside.contenders(problem.job(folds), alphas),
        )
        if each.name in path.timings
    ]
    if problem.loss == "squared":
        peer = partial(ElasticNetCV, max_iter=10**8, n_jobs=-1)
        contenders.append(Contender("scikit-learn", partial(search, peer), [TARGET]))
    return Case(
        problem.name,
        contenders,
        lambda _: 0.0,
        TARGET,
        LONGEST,
        real=problem.real,
        patience=PATIENCE,
    )


def run(suffix: str, recipes: list[Recipe], arguments: argparse.Namespace) -> None:
    cases = list(problems(recipes, arguments))
    paths = harness.report(f"paths{suffix}", map(path_race, cases), arguments)
    searches = (
        search_race(problem, path)
        for problem, path in zip(cases, paths, strict=True)
        if path.timings["pyfast"].seconds < SLOWEST_SEARCHED
    )
    harness.report(f"cv{suffix}", searches, arguments)


if __name__ == "__main__":
    harness.main(
        __doc__,
        {
            "least-squares": partial(run, "", LEAST_SQUARES),
            "likelihoods": partial(run, "-glm", LIKELIHOODS),
        },
    )
