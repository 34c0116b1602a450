"""One elastic-net fit: pyfast against scikit-learn, skglm and celer."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import ElasticNet

from bench import harness
from bench.harness import Case, Contender
from bench.linear_cases import (
    L1_RATIO,
    TARGET,
    Regression,
    autoregressive,
    prepare,
    regressions,
    relative_gap,
    synthetic,
)
from pyfast import ElasticNetADMM

LADDER = [10.0**-k for k in range(2, 13)]
# The limits that would stop a peer before it reaches its tolerance, lifted.
UNLIMITED = {
    "scikit-learn": {"max_iter": 10**7},
    "scikit-learn, Gram": {"max_iter": 10**7},
    "skglm": {"max_iter": 1000, "max_epochs": 10**6},
    "celer": {"max_iter": 1000, "max_epochs": 10**6},
}


def estimators(problem: Regression) -> dict[str, Any]:
    found: dict[str, Any] = {"pyfast": ElasticNetADMM, "scikit-learn": ElasticNet}
    if not sp.issparse(problem.X) and problem.X.shape[1] <= 5000:
        found["scikit-learn, Gram"] = partial(ElasticNet, precompute=True)
    for peer in ("skglm", "celer"):
        if harness.installed(peer):
            found[peer] = __import__(peer).ElasticNet
    return found


def fit(kind: Any, problem: Regression, X: Any, **settings: Any) -> np.ndarray:
    return kind(alpha=problem.alpha, l1_ratio=L1_RATIO, **settings).fit(X, problem.y).coef_


def fit_to(name: str, kind: Any, problem: Regression, tol: float) -> np.ndarray:
    return fit(kind, problem, problem.X, tol=tol, fit_intercept=False, **UNLIMITED.get(name, {}))


def judge(problem: Regression, w: np.ndarray) -> float:
    return relative_gap(problem.X, problem.y, w, problem.alpha, L1_RATIO)


def compile_skglm(kind: Any, problem: Regression, X: Any, **settings: Any) -> None:
    fit(kind, problem, X, max_iter=1, max_epochs=20, **settings)


def to_accuracy(problems: Iterator[Regression]) -> Iterator[Case]:
    for problem in problems:
        contenders = []
        for name, kind in estimators(problem).items():
            # Every tol but skglm's bounds the very gap that is judged, so it need not be loose.
            ladder = [TARGET] if name == "pyfast" else LADDER if name == "skglm" else LADDER[3:]
            contenders.append(Contender(name, partial(fit_to, name, kind, problem), ladder))
            if name == "skglm":
                warm_up = partial(compile_skglm, kind, problem, problem.X, fit_intercept=False)
                contenders[-1].warm_up = warm_up
        yield Case(problem.name, contenders, partial(judge, problem), TARGET)


def at_defaults(problems: Iterator[Regression]) -> Iterator[Case]:
    """With an intercept and C-ordered input. Whatever accuracy a default gives is accepted."""
    for problem in problems:
        X = problem.X.tocsr() if sp.issparse(problem.X) else np.ascontiguousarray(problem.X)
        contenders = [
            Contender(
                name,
                lambda _, kind=kind, problem=problem, X=X: fit(kind, problem, X),
                warm_up=partial(compile_skglm, kind, problem, X) if name == "skglm" else None,
            )
            for name, kind in estimators(problem).items()
            if name != "scikit-learn, Gram"
        ]
        yield Case(problem.name, contenders, partial(judge, problem), np.inf)


def scaling(arguments: argparse.Namespace) -> None:
    """Time and peak memory beyond X, at ten times the rows and at ten times the columns."""
    lines = []
    for n, p in [(5000, 200), (50000, 200), (200, 5000), (200, 50000)]:
        problem = prepare(f"{n}×{p}", *synthetic(partial(autoregressive, n, p, 0.6)), 1e-2)
        for order in "FC":
            X = np.asarray(problem.X, order=order)
            call = partial(fit, ElasticNetADMM, problem, X, tol=TARGET)
            seconds, peak = harness.best_time(call), harness.peak_memory(call)
            sizes = [f"{size / 1e6:.1f} MB" for size in (X.nbytes, peak)]
            lines.append([problem.name, order, f"{1e3 * seconds:.3g} ms", *sizes])
    heading = ["Shape", "Order", "Time", "X", "Peak beyond X"]
    harness.publish("linear-scaling", harness.markdown(heading, lines), lines, arguments.out)


def racing(name: str, cases: Any, *, other: bool = False) -> Any:
    return lambda arguments: harness.report(
        name, cases(regressions(arguments.data, arguments.case, other=other)), arguments
    )


if __name__ == "__main__":
    harness.main(
        __doc__,
        {
            "accuracy": racing("linear", to_accuracy),
            "other": racing("linear-other-shapes", to_accuracy, other=True),
            "defaults": racing("linear-defaults", at_defaults),
            "scaling": scaling,
        },
    )
