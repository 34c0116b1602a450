"""Selections of rows, and the folds that a splitter makes of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import KFold


@dataclass(frozen=True, eq=False)
class Rows:
    """The ``listed`` rows, which are sorted and may repeat; or, if ``inverted``, all the others."""

    listed: range | np.ndarray
    inverted: bool = False

    def within(self, start: int, stop: int) -> "Rows":
        """The part that lies in a block, numbered from the block's start."""
        if isinstance(self.listed, range):
            first, last = (min(max(k, start), stop) for k in (self.listed.start, self.listed.stop))
            return Rows(range(first - start, last - start), self.inverted)
        inside = self.listed[slice(*self.listed.searchsorted([start, stop]))] - start
        return Rows(inside.astype(np.min_scalar_type(stop - start)), self.inverted)

    def index(self, n_rows: int) -> np.ndarray:
        if self.inverted:
            return np.flatnonzero(self.counts(n_rows)) if len(self.listed) else np.arange(n_rows)
        if isinstance(self.listed, range):
            return np.arange(self.listed.start, self.listed.stop)
        return self.listed.astype(np.intp, copy=False)

    def counts(self, n_rows: int) -> np.ndarray:
        """How often each row is selected."""
        counts = np.bincount(Rows(self.listed).index(n_rows), minlength=n_rows)
        return counts == 0 if self.inverted else counts


EVERY_ROW = Rows(range(0), inverted=True)


class Fold(NamedTuple):
    """``train`` is inverted just where it is the complement of ``test``."""

    train: Rows
    test: Rows


def make_folds(splitter: Any, X: Any, y: Any, n_rows: int, metadata: dict[str, Any]) -> list[Fold]:
    """The folds of a scikit-learn splitter, checked, and in as little memory as they allow."""
    if type(splitter) is KFold and not splitter.shuffle and splitter.n_splits <= n_rows:
        # The default needs no arrays, which for billions of rows would not fit.
        size, longer = divmod(n_rows, splitter.n_splits)
        ends = [k * size + min(k, longer) for k in range(splitter.n_splits + 1)]
        return [_holding_out(rows) for rows in map(range, ends, ends[1:])]
    if type(splitter).__module__.startswith("sklearn."):
        X = np.empty((n_rows, 0))  # These only count the rows, but would first copy a CSC matrix.
    splits = splitter.split(X, y, **metadata)
    folds = [_check_fold(k, train, test, n_rows) for k, (train, test) in enumerate(splits)]
    if not folds:
        raise ValueError("cv gave no folds. If it is a generator, it may have been used up.")
    return folds


def is_partition(folds: Iterable[Fold], n_rows: int) -> bool:
    """Whether each row is held out once, and trained on by every other fold."""
    if not all(fold.train.inverted for fold in folds):
        return False
    tests = [fold.test for fold in folds]
    if sum(len(test.listed) for test in tests) != n_rows:
        return False
    if all(isinstance(test.listed, range) for test in tests):
        return True
    seen = np.zeros(n_rows, bool)
    for test in tests:
        seen[test.index(n_rows)] = True
    return bool(seen.all())


def _holding_out(listed: range | np.ndarray) -> Fold:
    return Fold(Rows(listed, inverted=True), Rows(listed))


def _check_fold(number: int, train: Any, test: Any, n_rows: int) -> Fold:
    train = _check_index(train, f"Fold {number} of cv", "training", n_rows)
    test = np.sort(_check_index(test, f"Fold {number} of cv", "test", n_rows))
    if len(train) + len(test) == n_rows:
        seen = np.zeros(n_rows, bool)
        seen[train] = seen[test] = True
        if seen.all():
            return _holding_out(test)
    return Fold(Rows(np.sort(train)), Rows(test))


def _check_index(rows: Any, fold: str, role: str, n_rows: int) -> np.ndarray:
    index = np.asarray(rows)
    if index.dtype == bool and index.shape == (n_rows,):
        index = np.flatnonzero(index)
    if index.size == 0:
        raise ValueError(f"{fold} has too few rows: its {role} set is empty.")
    if index.ndim != 1 or index.dtype.kind not in "iu":
        raise ValueError(
            f"{fold} must give its {role} set as row numbers or a mask of the {n_rows} rows, got "
            f"an array of {index.dtype} with shape {index.shape}."
        )
    least, greatest = int(index.min()), int(index.max())
    if least < -n_rows or greatest >= n_rows:
        stray = least if least < -n_rows else greatest
        raise ValueError(f"{fold} has {role} row {stray}, but X has {n_rows} rows.")
    index = index.astype(np.intp, copy=False)
    return index % n_rows if least < 0 else index
