"""A path on wide data that is dear to read: a few passes serve all of its points.

The path is solved on some of the features, from their Gram block. One pass then finds Xᵀr at every
point. Where that is within the ℓ₁ weight for every other feature, the dual point is feasible for
the whole problem, and so the gap is true. The rest are solved again on more features.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyfast._cross_validation import Tick
from pyfast._linear.engine import Path, Solver
from pyfast._linear.penalty import Penalty
from pyfast._linear.summary import Summary, cancels, from_summaries
from pyfast._run import Run

_FIRST_SET = 256  # Features added by a pass, until there are this many; then their number doubles.
_NEAR = 0.8  # Features within this share of their ℓ₁ weight are added before they are needed.
_CLEAR = 0.999  # Under this share a feature stays out however the coefficients are rounded.


def screened_path(
    run: Run,
    solver: Solver,
    summary: Summary,
    penalty: Penalty,
    dtype: np.dtype,
    alphas: np.ndarray,
    l1_ratio: float,
    start: np.ndarray | None,
    on_point: Tick,
) -> Path:
    """What ``solver.path`` returns, from fewer passes."""
    point = np.zeros(len(summary.means)) if start is None else start
    block = _Block(summary, penalty)
    needed = (penalty.factors == 0) | (penalty.lower > 0) | (penalty.upper < 0) | (point != 0)
    thresholds = block.thresholds(summary.xty[:, None])
    entrants = np.union1d(np.flatnonzero(needed), _nearest(thresholds, alphas[-1] * l1_ratio, 0))
    pieces = []
    while len(alphas) and len(entrants):
        block.extend(entrants)
        path = block.solve(run, dtype, alphas, l1_ratio, point)
        coefs = path.coefs
        thresholds = block.thresholds(summary.correlate_many(coefs)[:-1])
        inexact = cancels(coefs, summary.norms, summary.yy)
        wrong = (thresholds > _CLEAR * l1_ratio * alphas).any(axis=0) | inexact
        done = int(wrong.argmax()) if wrong.any() else len(alphas)
        pieces.append((path, done))
        for _ in range(done):
            if on_point is not None:
                on_point()
        alphas, point = alphas[done:], coefs[min(done, len(alphas) - 1)].astype(np.float64)
        if "stopped" in path.statuses:
            run.monitor.cancel()
        if {"stopped", "time_limit"} & set(path.statuses) or inexact[done : done + 1].any():
            break
        entrants = _nearest(thresholds[:, done:], alphas * l1_ratio, len(block.features))

    if len(alphas):  # Screening cannot certify these, so each is checked against the rows.
        path = solver.path(run, alphas, l1_ratio, start=point, on_point=on_point)
        pieces.append((path, len(alphas)))
    return _join(pieces)


class _Block:
    """The features in play and their Gram matrix. It serves the engine as their `Summary`."""

    has_gram = True

    def __init__(self, summary: Summary, penalty: Penalty) -> None:
        self._summary, self._penalty = summary, penalty
        self.n_rows, self.y_mean, self.yy = summary.n_rows, summary.y_mean, summary.yy
        self.features = np.empty(0, np.intp)
        self._gram = np.empty((0, 0))

    def gram(self, columns: np.ndarray, new: np.ndarray) -> np.ndarray:
        return self._gram[np.ix_(columns, new)]

    def correlate(self, w: np.ndarray) -> tuple[np.ndarray, float]:
        correlations = self.xty - self._gram @ w
        return correlations, max(self.yy - w @ (self.xty + correlations), 0.0)

    def extend(self, entrants: np.ndarray) -> None:
        """Add these features, with the rest of their groups."""
        summary, old, groups = self._summary, len(self.features), self._penalty.groups
        if groups is not None:
            entrants = np.flatnonzero(np.isin(groups, groups[entrants]))
        self.features = held = np.concatenate([self.features, entrants])
        new = summary.gram(held, entrants)
        self._gram = np.block([[self._gram, new[:old]], [new.T]])
        self.means, self.xty = summary.means[held], summary.xty[held]
        self.norms, self.deviations = summary.norms[held], summary.deviations[held]

    def solve(
        self, run: Run, dtype: np.dtype, alphas: np.ndarray, l1_ratio: float, start: np.ndarray
    ) -> Path:
        """The path with every other feature held at zero."""
        held, callback = self.features, run.options.callback
        widen = partial(_widen, features=held, n_features=len(start))
        options = replace(
            run.options,
            time_limit=run.monitor.time_left,
            callback=callback
            and (lambda at: callback(replace(at, x=widen(at.x, 0), y=widen(at.y, np.nan)))),
        )
        part = Run(run.solver, options, max_iter=run.max_iter)
        penalty = self._penalty.on(held)
        solver = Solver(from_summaries([self]), penalty, run.options, dtype, len(alphas))
        path = solver.path(part, alphas, l1_ratio, start=start[held])
        return path._replace(features=held[path.features], n_features=len(start))

    def thresholds(self, correlations: np.ndarray) -> np.ndarray:
        """The least ℓ₁ weight that keeps each feature at zero; 0 for those that are in play."""
        penalty, deviations = self._penalty, self._summary.deviations
        rising, falling = (penalty.upper > 0)[:, None], (penalty.lower < 0)[:, None]
        sizes = np.maximum(correlations * rising, -correlations * falling)
        weights = penalty.factors * (np.where(deviations > 0, deviations, 1) ** penalty.standardize)
        np.divide(sizes, weights[:, None], out=sizes, where=weights[:, None] > 0)
        if (groups := penalty.groups) is not None:
            squares = np.zeros((groups.max() + 1, sizes.shape[1]))
            np.add.at(squares, groups, sizes**2)
            sizes = np.sqrt(squares[groups] / np.bincount(groups)[groups, None])
        sizes[self.features] = 0
        return sizes


def _widen(values: np.ndarray, fill: float, *, features: np.ndarray, n_features: int) -> np.ndarray:
    wide = np.full((*values.shape[:-1], n_features), fill, values.dtype)
    wide[..., features] = values
    return wide


def _nearest(thresholds: np.ndarray, l1: np.ndarray | float, n_held: int) -> np.ndarray:
    """The features that come near to entering, those at the largest penalties first."""
    scores = thresholds.max(axis=1, where=thresholds > _NEAR * l1, initial=0)
    most = min(max(_FIRST_SET, n_held), np.count_nonzero(scores))
    return np.argsort(-scores, kind="stable")[:most]


def _join(pieces: list[tuple[Path, int]]) -> Path:
    """One path from the first few points of each of several."""
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(path, name)[:count] for path, count in pieces])
        for name in ("coefs", "intercepts", "gaps", "errors", "n_iters", "statuses")
    }
    coefs, statuses = joined.pop("coefs"), joined.pop("statuses").tolist()
    features = np.flatnonzero(coefs.any(axis=0))
    values = coefs[:, features]
    return pieces[0][0]._replace(features=features, values=values, statuses=statuses, **joined)
