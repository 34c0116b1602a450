"""How an estimator's time and memory grow with its input."""

import argparse
from typing import Any

import numpy as np
from sklearn.base import clone

from bench import harness

HEADING = ["Case", "Iterations", "Time", "Peak memory", "In arrays of the input's size"]


def measure(estimator: Any, X: np.ndarray) -> list[object]:
    model = clone(estimator)
    runs: list[harness.Timed] = []
    peak = harness.peak_memory(lambda: runs.append(harness.timed(lambda: model.fit(X))))
    sizes = f"{peak / 1e6:.0f} MB", f"{peak / X.nbytes:.1f}"
    return [model.n_iter_, f"{runs[0].seconds:.3g} s", *sizes]


def report_growth(
    name: str, estimator: Any, fits: list[tuple[str, np.ndarray]], arguments: argparse.Namespace
) -> None:
    """Fit to each named input that the command line selects, and write the table."""
    lines = [[case, *measure(estimator, X)] for case, X in fits if arguments.case in case]
    harness.publish(name, harness.markdown(HEADING, lines), lines, arguments.out)
