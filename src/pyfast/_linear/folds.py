"""The designs that cross-validation trains on, and the errors on the rows that it holds out."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyfast._core.problems.linear.design import Design
from pyfast._linear import blocks
from pyfast._linear.blocks import Models
from pyfast._linear.data import Table
from pyfast._linear.moments import Moments, merge
from pyfast._linear.rows import EVERY_ROW, Fold, Rows, is_partition
from pyfast._linear.summary import Summary, SummaryDesign, cancels

if TYPE_CHECKING:
    from pyfast._linear.dask_table import DaskTable

# Beyond this width, a path computes less of the Gram matrix than the whole that folds could share.
_MOST_GRAM_FEATURES = 4096
# All the folds' moments are found at once if they have no more entries than this (256 MB) for Dask,
# where that saves passes; and in memory, no more than this (32 MB) or half of X.
_DASK_ENTRIES = 2**25
_MEMORY_ENTRIES = 2**22
# An error needs fewer digits than a gap, so its terms may cancel by this much more. Eight are left.
_ERROR_ALLOWANCE = 1e2


def training_sets(data: "Table | DaskTable", folds: Sequence[Fold], centred: bool) -> "Folds":
    """The cheaper of the two ways to cross-validate on this data."""
    if not isinstance(data, Table):
        return MomentFolds(data, folds, centred)
    if isinstance(data.X, np.ndarray) and data.n_features <= min(data.n_rows, _MOST_GRAM_FEATURES):
        return MomentFolds(data, folds, centred)
    return WeightedFolds(data, folds, centred)


class Folds:
    """Folds are numbered from 0. Several threads may work on them at once."""

    whole: Design  # Of all the rows.

    def __init__(self, data: "Table | DaskTable", folds: Sequence[Fold], centred: bool) -> None:
        self.data, self.folds, self.centred = data, folds, centred

    def __len__(self) -> int:
        return len(self.folds)

    def open(self, k: int) -> tuple[Design, Moments | None]:
        """A new design of the training rows, and the test rows' moments if they are of use."""
        raise NotImplementedError

    def errors(self, k: int, design: Design, test: Moments | None, coefs: np.ndarray) -> np.ndarray:
        """The mean squared error on the test rows, for each row of ``coefs``."""
        models = Models.of(coefs, design.means, design.y_mean)
        if test is not None and (errors := _errors_from_moments(test, models)) is not None:
            return errors
        work = partial(blocks.squared_errors, models=models)
        (sums,) = self.data.reduce(work, [self.folds[k].test])
        _require_weight(sums[-1], k, "test")
        return sums[:-1] / sums[-1]


class WeightedFolds(Folds):
    """A fold is the whole table, with no weight on the rows that are left out."""

    data: Table

    def __init__(self, data: Table, folds: Sequence[Fold], centred: bool) -> None:
        super().__init__(data, folds, centred)
        self.whole = next(data.designs(centred))

    def open(self, k: int) -> tuple[Design, None]:
        training = self.data.select(self.folds[k].train)
        _require_weight(np.any(training.weights), k, "training")
        return next(training.designs(self.centred)), None


class MomentFolds(Folds):
    """A fold's moments are those of all the rows, less those of the rows that it holds out."""

    def __init__(self, data: "Table | DaskTable", folds: Sequence[Fold], centred: bool) -> None:
        super().__init__(data, folds, centred)
        tests = [fold.test for fold in folds]
        wanted = tests + [fold.train for fold in folds if not fold.train.inverted]
        at_once = len(wanted) <= self._affordable_moments()
        self._partition = at_once and is_partition(folds, data.n_rows)
        if not self._partition:
            wanted = [EVERY_ROW, *(wanted if at_once else [])]
        self._known = dict(zip(wanted, self._read(wanted), strict=True))
        total = merge(self._known.values()) if self._partition else self._known[EVERY_ROW]
        if total is None:
            raise ValueError("sample_weight is all zero: there is nothing to fit.")
        self._total = total
        self.whole = SummaryDesign(Summary(data, EVERY_ROW, total, centred))

    def open(self, k: int) -> tuple[Design, Moments | None]:
        fold = self.folds[k]
        test = _require_weight(self._moments(fold.test), k, "test")
        train = self._total.without(test) if fold.train.inverted else None
        if train is None and self._partition:
            train = merge(part for rows, part in self._known.items() if rows is not fold.test)
        elif train is None:
            train = self._moments(fold.train)
        summary = Summary(
            self.data, fold.train, _require_weight(train, k, "training"), self.centred
        )
        return SummaryDesign(summary), test if test.has_gram else None

    def _affordable_moments(self) -> int:
        q = self.data.n_features + 1
        if isinstance(self.data, Table):
            return max(_MEMORY_ENTRIES, self.data.n_rows * q // 2) // q**2
        return _DASK_ENTRIES // (q * (q if self.data.is_tall else 4))

    def _moments(self, rows: Rows) -> Moments | None:
        return self._known[rows] if rows in self._known else self._read([rows])[0]

    def _read(self, selections: Sequence[Rows]) -> list[Moments | None]:
        if isinstance(self.data, Table):
            return self.data.reduce(blocks.full_moments, selections)
        return self.data.moments(selections)


def _require_weight(value: Any, k: int, role: str) -> Any:
    if not value:
        raise ValueError(f"Fold {k} of cv has too few rows: its {role} set has no sample_weight.")
    return value


def _errors_from_moments(test: Moments, models: Models) -> np.ndarray | None:
    """The residuals' variance plus their squared mean; None if those would cancel."""
    columns = np.append(models.active, len(models.means))
    mix = np.vstack([-models.coefs, np.ones(models.coefs.shape[1])])
    scatter = test.scatter
    if len(columns) < len(scatter):
        scatter = scatter[np.ix_(columns, columns)]
    variances = np.einsum("jk,jk->k", mix, scatter @ mix) / test.weight
    biases = test.mean_less(np.append(models.means, models.y_mean))[columns] @ mix
    errors = variances + biases**2
    spreads = np.sqrt(test.squares[columns] / test.weight)
    return None if cancels(mix.T, spreads, _ERROR_ALLOWANCE * errors).any() else errors
