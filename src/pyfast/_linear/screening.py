"""A path on wide data that is dear to read: a few passes serve all of its points.

The path is solved on some of the features, from their Gram block. One pass then finds Xᵀr at every
point. Where no other feature is pulled as hard as its ℓ₁ weight, the dual point is feasible for the
whole problem, and the gap is the whole problem's. The rest are solved again on more features.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyfast._core.problems.linear.design import GramDesign
from pyfast._linear.solver import Path, fit_path
from pyfast._linear.summary import Summary, SummaryDesign, cancels
from pyfast._run import Run

_FIRST_SET = 256  # Features added by a pass, until there are this many; then their number doubles.
_NEAR = 0.8  # Features pulled by this share of their ℓ₁ weight are added before they are needed.
_CLEAR = 0.999  # Under this share a feature stays out however the coefficients are rounded.


def fit_screened_path(
    run: Run,
    design: SummaryDesign,
    terms: np.ndarray,
    dtype: np.dtype,
    *,
    alphas: np.ndarray,
    l1_ratio: float,
    start: np.ndarray | None = None,
    on_point: Callable[[], object] | None = None,
) -> Path:
    """What `fit_path` returns, from fewer passes."""
    summary = design.summary
    factors, lower, upper = terms
    start = np.zeros(len(factors)) if start is None else start
    block = _Block(summary)
    needed = np.flatnonzero((factors == 0) | (lower > 0) | (upper < 0) | (start != 0))
    forces = _forces(summary.xty[:, None], terms, needed)
    entrants = np.concatenate([needed, _keenest(forces, alphas[-1] * l1_ratio, _FIRST_SET)])
    pieces = []
    while len(alphas) and len(entrants):
        block.extend(entrants)
        path = block.solve(run, terms, dtype, alphas, l1_ratio, start)
        forces = _forces(summary.correlate_many(path.coefs)[:-1], terms, block.features)
        inexact = cancels(path.coefs, summary.norms, summary.yy)
        wrong = (forces > _CLEAR * l1_ratio * alphas).any(axis=0) | inexact
        done = int(wrong.argmax()) if wrong.any() else len(alphas)
        pieces.append(Path._make(field[:done] for field in path))
        for _ in range(done):
            if on_point is not None:
                on_point()
        alphas, start = alphas[done:], path.coefs[min(done, len(alphas) - 1)].astype(np.float64)
        if "stopped" in path.statuses:
            run.monitor.cancel()
        if {"stopped", "time_limit"} & set(path.statuses) or inexact[done : done + 1].any():
            break
        most = max(_FIRST_SET, len(block.features))
        entrants = _keenest(forces[:, done:], alphas * l1_ratio, most)

    if len(alphas):  # Screening cannot certify these, so each is checked against the rows.
        solve = partial(fit_path, l1_ratio=l1_ratio, on_point=on_point)
        pieces.append(solve(run, design, terms, dtype, alphas=alphas, start=start))
    *arrays, statuses = zip(*pieces, strict=True)
    return Path._make([*map(np.concatenate, arrays), [s for part in statuses for s in part]])


class _Block:
    """The features in play and their Gram matrix."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.features = np.empty(0, np.intp)
        self.gram = np.empty((0, 0))

    def extend(self, entrants: np.ndarray) -> None:
        old = len(self.features)
        self.features = np.concatenate([self.features, entrants])
        new = self.summary.gram(self.features, entrants)
        self.gram = np.ascontiguousarray(np.block([[self.gram, new[:old]], [new.T]]))

    def solve(
        self,
        run: Run,
        terms: np.ndarray,
        dtype: np.dtype,
        alphas: np.ndarray,
        l1_ratio: float,
        start: np.ndarray,
    ) -> Path:
        """The path with every other feature held at zero."""
        summary, held = self.summary, self.features
        design = GramDesign(
            summary.moments.n_rows,
            summary.means[held],
            self.gram,
            summary.xty[held],
            summary.y_mean,
            summary.yy,
        )
        widen = partial(_widen, features=held, n_features=len(start))
        part = Run(
            run.solver,
            replace(run.options, time_limit=run.monitor.time_left),
            max_iter=run.max_iter,
            restore=lambda x, y: (widen(x, 0), widen(y, np.nan)),
        )
        terms = np.ascontiguousarray(terms[:, held])
        path = fit_path(
            part, design, terms, dtype, alphas=alphas, l1_ratio=l1_ratio, start=start[held]
        )
        return path._replace(coefs=widen(path.coefs, 0))


def _widen(values: np.ndarray, fill: float, *, features: np.ndarray, n_features: int) -> np.ndarray:
    wide = np.full((*values.shape[:-1], n_features), fill, values.dtype)
    wide[..., features] = values
    return wide


def _forces(pulls: np.ndarray, terms: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The ℓ₁ weight that would keep each feature at zero; 0 for those that are ``held``."""
    factors, lower, upper = terms[:, :, None]
    forces = np.maximum(pulls * (upper > 0), -pulls * (lower < 0))
    forces[held] = 0
    return np.divide(forces, factors, out=forces, where=factors > 0)


def _keenest(forces: np.ndarray, l1: np.ndarray | float, most: int) -> np.ndarray:
    """The features that come near to entering, those at the largest penalties first."""
    scores = forces.max(axis=1, where=forces > _NEAR * l1, initial=0)
    return np.argsort(-scores, kind="stable")[: min(most, np.count_nonzero(scores))]
