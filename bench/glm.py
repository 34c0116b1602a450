"""Single fits of the logistic, multinomial, Poisson, group and multi-task models, and their memory.

adelie needs NumPy 1: set ADELIE_PYTHON to an interpreter that has it. glmnet needs Rscript.
"""

import argparse
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import linear_model

import pyfast
from bench import harness, outside
from bench.glm_cases import TARGET, Problem, Recipe, problems
from bench.harness import Case, Contender, tolerances

PATIENCE, LONGEST = 10, 3.0
ENDLESS = 10**6  # Iterations, so that only a peer's tolerance stops it.

FITS = [
    ("news20", "logistic", 1e-2),
    ("w8a", "logistic", 1e-3),
    ("leukemia", "logistic", 1e-2),
    ("spambase", "logistic", 1e-3),
    ("fremtpl2", "poisson", 1e-2),
    ("nmes", "poisson", 1e-3),
    ("letter", "multinomial", 1e-2),
    ("news20", "multinomial", 1e-1),
    ("news20", "logistic", 1e-2, "lasso", "bare"),
    ("news20", "logistic", None),
    ("spambase", "logistic", None),
    ("letter", "multinomial", None),
    ("5000×300 AR(0.5)", "multinomial", 1e-2),
    ("500×5000 AR(0.5)", "logistic", 3e-2),
    ("10000×20000 sparse", "poisson", 3e-2),
]
GROUPS = [
    ("splice", "logistic", 1e-2, "groups"),
    ("splice", "squared", 1e-2, "groups"),
    ("nmes", "poisson", 1e-2, "groups"),
    ("fremtpl2", "squared", 1e-2, "groups"),
    ("5000×300 AR(0.5)", "squared", 1e-2, "groups"),
    ("500×5000 AR(0.5)", "squared", 3e-2, "groups"),
]
MULTI_TASK = [
    ("yeast", "multi_task", 1e-1, "lasso"),
    ("yeast", "multi_task", 1e-2, "lasso"),
    ("5000×300 AR(0.5)", "multi_task", 1e-2, "lasso"),
    ("500×5000 AR(0.5)", "multi_task", 1e-1, "lasso"),
]
installed = cache(harness.installed)


def fit(kind: Any, problem: Problem, X: Any = None, **settings: Any) -> np.ndarray:
    model = kind(fit_intercept=problem.fit_intercept, **settings)
    extras = {} if problem.offset is None else {"offset": problem.offset}
    return model.fit(problem.X if X is None else X, problem.y, **extras).coef_


def ours(problem: Problem, tol: float = TARGET) -> np.ndarray:
    settings = {"l1_ratio": problem.l1_ratio, "feature_groups": problem.groups, "tol": tol}
    if problem.loss in ("logistic", "multinomial"):
        C = 1 / (problem.alpha * len(problem.y))
        return fit(pyfast.LogisticRegressionADMM, problem, C=C, **settings)
    kind = {
        "squared": pyfast.ElasticNetADMM,
        "multi_task": pyfast.MultiTaskElasticNetADMM,
        "poisson": pyfast.PoissonRegressorADMM,
    }[problem.loss]
    return fit(kind, problem, alpha=problem.alpha, **settings)


def peer(name: str, call: Any, loosest: float, power: int = 2, warm_up: Any = None) -> Contender:
    """Most bound a gradient by their ``tol``, and the gap goes as its square."""
    return Contender(name, lambda tol: call(tol=tol), tolerances(loosest), warm_up, power=power)


def scikit_learn(problem: Problem) -> Iterator[Contender]:
    """The solvers that suit the problem. liblinear penalises an intercept, so it needs none."""
    settings = {"l1_ratio": problem.l1_ratio, "max_iter": ENDLESS}
    if problem.loss == "multi_task":
        call = partial(fit, linear_model.MultiTaskElasticNet, problem, alpha=problem.alpha)
        yield peer("scikit-learn", partial(call, **settings), 10 * TARGET, power=1)
    elif problem.loss in ("logistic", "multinomial") and problem.groups is None:
        solvers = ["saga"] if problem.fit_intercept else ["liblinear"]
        if problem.l1_ratio == 0:
            solvers = ["newton-cg" if sp.issparse(problem.X) else "newton-cholesky", "lbfgs"]
        C = 1 / (problem.alpha * len(problem.y))
        call = partial(fit, linear_model.LogisticRegression, problem, C=C, **settings)
        for solver in solvers:
            name = "lbfgs" if solver == "lbfgs" else "scikit-learn"
            yield peer(name, partial(call, solver=solver), 1e-2)


def glum(problem: Problem) -> Iterator[Contender]:
    # It forms the Hessian of all the features.
    suits = problem.groups is None and problem.X.shape[1] < 5000 and problem.l1_ratio > 0
    if problem.loss in ("logistic", "poisson") and suits and installed("glum"):
        from glum import GeneralizedLinearRegressor

        family = "binomial" if problem.loss == "logistic" else "poisson"
        settings = {"family": family, "alpha": problem.alpha, "l1_ratio": problem.l1_ratio}
        call = partial(fit, GeneralizedLinearRegressor, problem, max_iter=1000, **settings)
        yield peer("glum", lambda tol: call(gradient_tol=tol), 1e-2)


def skglm(problem: Problem) -> Iterator[Contender]:
    """It has no multinomial loss and no offset, and its groups of a likelihood need dense X."""
    suits = problem.loss != "multinomial" and problem.offset is None and problem.l1_ratio > 0
    if not suits or not installed("skglm"):
        return
    from skglm import GroupLasso, MultiTaskLasso, datafits, penalties, solvers

    limits = {"max_iter": 1000, "max_epochs": ENDLESS}
    if problem.loss == "multi_task":
        call = partial(fit, MultiTaskLasso, problem, alpha=problem.alpha)
    elif problem.groups is not None:
        if problem.loss != "squared":
            return
        sizes = np.unique(problem.groups, return_counts=True)[1]
        settings = {"groups": sizes.tolist(), "weights": np.sqrt(sizes), "alpha": problem.alpha}
        call = partial(fit, GroupLasso, problem, **settings)
    else:
        is_logistic, limits = problem.loss == "logistic", {"max_iter": 1000}

        def call(**settings: Any) -> np.ndarray:
            X = problem.X.tocsc() if sp.issparse(problem.X) else np.asfortranarray(problem.X)
            y = 2.0 * problem.y - 1 if is_logistic else problem.y
            datafit = datafits.Logistic() if is_logistic else datafits.Poisson()
            penalty = penalties.L1_plus_L2(problem.alpha, problem.l1_ratio)
            solver = solvers.ProxNewton(fit_intercept=problem.fit_intercept, **settings)
            return solver.solve(X, y, datafit, penalty)[0][: X.shape[1]]

    warm_up = partial(call, max_iter=2, **{name: 20 for name in limits if name != "max_iter"})
    yield peer("skglm", partial(call, **limits), 1e-3, warm_up=warm_up)


def race(problem: Problem) -> Case:
    def error(answer: Any) -> float:
        if isinstance(answer, outside.Models):
            answer = answer.coefs[-problem.Y.shape[1] :].toarray()
        return problem.gap(answer, problem.alpha)

    first, others = list(glum(problem)), [*skglm(problem), *scikit_learn(problem)]
    if problem.loss != "multi_task":
        job, lead_in = (
            problem.job(),
            np.geomspace(problem.alpha_max, problem.alpha, outside.LEAD_IN),
        )
        first += outside.contenders(job, lead_in, ", short path")
        first += outside.contenders(job, lead_in[-1:])
    # Those that are likely to be fastest go first, and so cut the others short.
    peers = others + first if problem.l1_ratio in (0, 1) else first + others
    contenders = [Contender("pyfast", partial(ours, problem), tolerances(TARGET)), *peers]
    return Case(
        problem.name, contenders, error, TARGET, LONGEST, real=problem.real, patience=PATIENCE
    )


def fits(name: str, recipes: list[Recipe], arguments: argparse.Namespace) -> None:
    harness.report(name, map(race, problems(recipes, arguments)), arguments)


def memory(arguments: argparse.Namespace) -> None:
    """The most that a fit, and a search on one thread, hold beyond X."""
    recipes = [FITS[0], FITS[7], ("news20", "squared", 1e-2), ("500×5000 AR(0.5)", "logistic", 0.1)]
    lines = []
    for problem in problems(recipes, arguments):
        X, n = problem.X, len(problem.y)
        alphas = np.geomspace(problem.alpha_max, problem.alpha, 4)
        search: Any = pyfast.LogisticRegressionADMMCV(Cs=1 / (n * alphas), l1_ratios=[0.9])
        if problem.loss == "squared":
            search = pyfast.ElasticNetADMMCV(alphas=alphas, l1_ratio=0.9)
        calls = partial(ours, problem), partial(search.set_params(n_jobs=1).fit, X, problem.y)
        size = X.data.nbytes + X.indices.nbytes if sp.issparse(X) else X.nbytes
        sizes = [size, *map(harness.peak_memory, calls)]
        lines.append([problem.name, *(f"{each / 1e6:.1f} MB" for each in sizes)])
    text = harness.markdown(["Case", "X", "A fit, beyond X", "5-fold CV, beyond X"], lines)
    harness.publish("glm-memory", text, lines, arguments.out)


if __name__ == "__main__":
    harness.main(
        __doc__,
        {
            "fits": partial(fits, "glm", FITS),
            "groups": partial(fits, "glm-groups", GROUPS),
            "multi-task": partial(fits, "glm-multi-task", MULTI_TASK),
            "memory": memory,
        },
    )
