"""One elastic-net fit: pyfast against scikit-learn, skglm, celer, glmnet and adelie.

adelie needs NumPy 1: set ADELIE_PYTHON to an interpreter that has it. glmnet needs Rscript.
"""

import argparse
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import ElasticNet

from bench import harness, outside
from bench.harness import Case, Contender, tolerances
from bench.linear_cases import L1_RATIO, TARGET, Regression, regressions, relative_gap, text
from pyfast import ElasticNetADMM

# A peer is stopped at this many times pyfast's time, or after so many seconds.
PATIENCE, LONGEST = 12, 1.0
ENDLESS = 10**6  # Iterations, so that only a peer's tolerance stops it.
installed = cache(harness.installed)


def fit(kind: Any, case: Regression, X: Any, tol: float, **settings: Any) -> np.ndarray:
    model = kind(
        case.alpha, l1_ratio=L1_RATIO, fit_intercept=case.fit_intercept, tol=tol, **settings
    )
    return model.fit(X, case.y).coef_


def python_peers(case: Regression, X: Any) -> Iterator[Contender]:
    call = partial(fit, ElasticNet, case, X, max_iter=ENDLESS)
    settings = tolerances(10 * TARGET)
    if not sp.issparse(X) and X.shape[1] <= X.shape[0]:
        yield Contender("scikit-learn, Gram", partial(call, precompute=True), settings, power=1)
    yield Contender("scikit-learn", call, settings, power=1)
    for peer in ("skglm", "celer"):
        if installed(peer):
            call = partial(fit, __import__(peer).ElasticNet, case, X)
            warm_up = partial(call, 1.0e-3, max_iter=1, max_epochs=20) if peer == "skglm" else None
            solve = partial(call, max_iter=1000, max_epochs=ENDLESS)
            yield Contender(peer, solve, settings, warm_up, power=1)


def race(case: Regression) -> Case:
    def error(answer: Any) -> float:
        w = answer.coefs[[-1]].toarray()[0] if isinstance(answer, outside.Models) else answer
        w = w.astype(np.float64)
        return relative_gap(case.X, case.y, w, case.alpha, L1_RATIO, case.fit_intercept)

    X = case.X
    if case.name.endswith("frame"):
        import pandas as pd

        X = pd.DataFrame(X).add_prefix("x")
    job = outside.Job(case.X, case.y, L1_RATIO, fit_intercept=case.fit_intercept)
    lead_in = np.geomspace(case.alpha / case.share, case.alpha, outside.LEAD_IN)
    contenders = [
        Contender("pyfast", partial(fit, ElasticNetADMM, case, X), tolerances(TARGET)),
        *python_peers(case, X),
        *outside.contenders(job, lead_in[-1:]),
        *outside.contenders(job, lead_in, ", short path")[:1],
    ]
    return Case(case.name, contenders, error, TARGET, LONGEST, real=case.real, patience=PATIENCE)


def fits(arguments: argparse.Namespace) -> None:
    harness.report("linear", map(race, regressions(arguments.data, arguments.case)), arguments)


def growth(arguments: argparse.Namespace) -> None:
    """Time and peak memory on text, and on ten times as much."""
    cases = [text(n, n, 50) for n in (10**5, 10**6)]
    cases += [case for case in regressions(arguments.data, "news20, 0.") if case.name[-1] == "1"]
    lines = []
    for case in cases:
        call = partial(fit, ElasticNetADMM, case, case.X, TARGET)
        support = np.count_nonzero(call())
        seconds, peak = harness.best_time(call), harness.peak_memory(call)
        size = case.X.data.nbytes + case.X.indices.nbytes
        times = f"{1e3 * seconds:.3g} ms", f"{1e9 * seconds / case.X.nnz:.1f}"
        lines.append([case.name, support, *times, f"{size / 1e6:.0f} MB", f"{peak / size:.2f}"])
    heading = ["Case", "Support", "Time", "ns an entry", "X", "Peak beyond X, over X"]
    harness.publish("linear-growth", harness.markdown(heading, lines), lines, arguments.out)


if __name__ == "__main__":
    harness.main(__doc__, {"fits": fits, "growth": growth})
