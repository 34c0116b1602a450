"""What cross-validation trains on, and the losses on the rows that it holds out."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pyfast._linear import blocks
from pyfast._linear.blocks import Models
from pyfast._linear.data import Table
from pyfast._linear.engine import Path
from pyfast._linear.moments import Moments, merge
from pyfast._linear.rows import EVERY_ROW, Fold, Rows, is_partition
from pyfast._linear.specification import Specification
from pyfast._linear.summary import cancels
from pyfast._linear.training import Training
from pyfast._options import Options

# Beyond this width, a path computes less of the Gram matrix than the whole that folds could share.
_MOST_GRAM_FEATURES = 4096
# All the folds' moments are found at once if they have no more entries than this (256 MB) for Dask,
# where that saves passes; and in memory, no more than this (32 MB) or half of X.
_DASK_ENTRIES = 2**25
_MEMORY_ENTRIES = 2**22
_FLOPS = 1e10  # A second, on a slow core.
# An error needs fewer digits than a gap, so its terms may cancel by this much more. Eight are left.
_ERROR_ALLOWANCE = 1e2
# A path on this many entries, of X or of its Gram matrix, takes as long as a fold's Python.
_LEAST_THREADED_ENTRIES = 2500


def make_training_sets(
    specification: Specification, splits: Sequence[Fold], options: Options
) -> "Folds":
    """The cheaper of the two ways to cross-validate on this data."""
    data = specification.data
    has_moments = not isinstance(data, Table) or (
        isinstance(data.X, np.ndarray) and data.n_features <= min(data.n_rows, _MOST_GRAM_FEATURES)
    )
    if isinstance(data, Table) and options.time_limit is not None:
        # The pass that finds the moments cannot be cut short, and a path's own passes can.
        has_moments &= data.n_rows * data.n_features**2 < _FLOPS * max(options.time_limit, 0.1)
    kind = MomentFolds if has_moments and specification.is_quadratic else Folds
    return kind(specification, splits, options)


class Folds:
    """A fold is the whole table, with no weight on the rows that are left out.

    Folds are numbered from 0. Several threads may work on them at once.
    """

    def __init__(
        self, specification: Specification, splits: Sequence[Fold], options: Options
    ) -> None:
        self.specification, self.splits, self._options = specification, splits, options
        self.whole = Training(specification, options, EVERY_ROW, self._moments_of_all())

    def open(self, k: int, n_solves: int) -> tuple[Training, Moments | None]:
        """The engine on the training rows, and the test rows' moments if they are of use."""
        data, rows = self.specification.data, self.splits[k].train
        if isinstance(data, Table) and data.weights is not None:
            require_weight(data.weights @ rows.counts(data.n_rows), k, "training")
        return Training(self.specification, self._options, rows, n_solves=n_solves), None

    def held_out_losses(self, k: int, path: Path, test: Moments | None) -> np.ndarray:
        """The mean loss on the test rows, at each point of a path."""
        models = Models.of(path)
        if test is not None and (errors := _errors_from_moments(test, models)) is not None:
            return errors
        work = partial(blocks.held_out_losses, models=models, loss=self.specification.loss)
        (sums,) = self.specification.judged.reduce(work, [self.splits[k].test])
        return sums[:-1] / require_weight(sums[-1], k, "test")

    @property
    def is_worth_threads(self) -> bool:
        """Whether a fold's path outweighs its Python, for which threads would only queue."""
        data = self.specification.data
        return data.n_features * self._rows_read() > _LEAST_THREADED_ENTRIES

    def _rows_read(self) -> int:
        """By one step of the solver."""
        return self.specification.data.n_rows

    def _moments_of_all(self) -> Moments | None:
        return None


class MomentFolds(Folds):
    """A fold's moments are those of all the rows, less those of the rows that it holds out."""

    def open(self, k: int, n_solves: int) -> tuple[Training, Moments | None]:
        fold = self.splits[k]
        test = require_weight(self._moments(fold.test), k, "test")
        train = self._total.without(test) if fold.train.inverted else None
        if train is None and self._partition:
            train = merge(part for rows, part in self._known.items() if rows is not fold.test)
        elif train is None:
            train = self._moments(fold.train)
        require_weight(train, k, "training")
        training = Training(self.specification, self._options, fold.train, train, n_solves=n_solves)
        return training, test if test.has_gram else None

    def _moments_of_all(self) -> Moments:
        """If there is room, the same pass finds the moments of every fold."""
        folds = self.splits
        wanted = [fold.test for fold in folds]
        wanted += [fold.train for fold in folds if not fold.train.inverted]
        at_once = len(wanted) <= self._affordable_moments()
        self._partition = at_once and is_partition(folds, self.specification.data.n_rows)
        if not self._partition:
            wanted = [EVERY_ROW, *(wanted if at_once else [])]
        self._known = dict(zip(wanted, self._read(wanted), strict=True))
        total = merge(self._known.values()) if self._partition else self._known[EVERY_ROW]
        if total is None:
            raise ValueError("sample_weight is all zero: there is nothing to fit.")
        self._total = total
        return total

    def _rows_read(self) -> int:
        return self.specification.data.n_features

    def _affordable_moments(self) -> int:
        data = self.specification.data
        q = data.n_features + data.n_targets
        if isinstance(data, Table):
            return max(_MEMORY_ENTRIES, data.n_rows * q // 2) // q**2
        return _DASK_ENTRIES // (q * (q if data.is_tall else 3 + data.n_targets))

    def _moments(self, rows: Rows) -> Moments | None:
        return self._known[rows] if rows in self._known else self._read([rows])[0]

    def _read(self, selections: Sequence[Rows]) -> list[Moments | None]:
        data = self.specification.data
        if isinstance(data, Table):
            return data.reduce(blocks.full_moments, selections)
        return data.moments(selections)


def require_weight(value: Any, k: int, role: str) -> Any:
    if not value:
        raise ValueError(f"Fold {k} of cv has too few rows: its {role} set has no sample_weight.")
    return value


def _errors_from_moments(test: Moments, models: Models) -> np.ndarray | None:
    """The residuals' variance plus their squared mean, over the targets; None if those cancel."""
    n_points, K = models.intercepts.shape
    columns = np.append(models.features, np.arange(len(test.squares))[-K:])
    coefs = models.coefs.reshape(len(models.features), n_points * K)
    mix = np.vstack([-coefs, np.tile(np.eye(K), n_points)])
    scatter = test.scatter
    if len(columns) < len(scatter):
        scatter = scatter[np.ix_(columns, columns)]
    variances = np.einsum("jk,jk->k", mix, scatter @ mix) / test.weight
    errors = variances + (test.mean[columns] @ mix - models.intercepts.ravel()) ** 2
    spreads = np.sqrt(test.squares[columns] / test.weight)
    if cancels(mix.T, spreads, _ERROR_ALLOWANCE * errors).any():
        return None
    return errors.reshape(n_points, K).mean(axis=1)
