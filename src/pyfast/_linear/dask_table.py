"""Data in Dask's chunks, which is only ever reduced where it lies."""

import math
import numbers
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pyfast._core.problems.linear.design import Design
from pyfast._extras import require
from pyfast._linear import blocks
from pyfast._linear.dask_input import (
    as_dask_array,
    check_features,
    whole_rows,
    with_known_rows,
    working_dtype_of,
)
from pyfast._linear.data import Table, check_table, check_weights, refuse_negative
from pyfast._linear.moments import Moments, merge
from pyfast._linear.rows import EVERY_ROW, Rows
from pyfast._linear.summary import Summary, SummaryDesign
from pyfast._threads import kernel_threads, serial_blas
from pyfast._validation import as_array

Delayed = require("dask.delayed", "dask", "Dask input").Delayed
HighLevelGraph = require("dask.highlevelgraph", "dask", "Dask input").HighLevelGraph

# Up to this width a chunk's whole Gram matrix, of at most 32 MB, is smaller than a usual chunk.
_MOST_GRAM_FEATURES = 2000
_FAN_IN = 8  # Results that one task combines.


class DaskTable:
    """Checked Dask data, with the interface of `Table`. Values are checked as chunks are read."""

    def __init__(self, X: Any, y: Any, sample_weight: Any = None, estimator: Any = None) -> None:
        if y is None:
            raise ValueError("The fit requires y to be passed, but the target y is None.")
        X, y = check_features(X, estimator), as_dask_array(y, "y")
        if y.ndim not in (1, 2) or not math.prod(y.shape[1:]) > 0:
            raise ValueError(
                f"y must be a vector, or have a column for each target: got {y.shape}."
            )
        self._arrays = [X, y]
        if isinstance(sample_weight, numbers.Real):
            check_weights(sample_weight, 1)
        elif sample_weight is not None:
            weights = as_dask_array(sample_weight, "sample_weight")
            if weights.ndim != 1:
                raise ValueError(f"sample_weight must have 1 dimension, got shape {weights.shape}.")
            self._arrays.append(weights)
        self.n_features: int = X.shape[1]
        self.n_targets: int = math.prod(y.shape[1:])
        self.y_ndim: int = y.ndim
        self.dtype = working_dtype_of(X)
        self.is_tall = self.n_features <= _MOST_GRAM_FEATURES

        # Counting rows takes a pass. Uncounted chunks that are alike in number, such as those of
        # one data frame, nearly always match, so they are taken to until a pass finds otherwise.
        self._aligned = False
        if not all(
            math.isnan(array.shape[0]) and array.numblocks[0] == X.numblocks[0] == array.npartitions
            for array in self._arrays
        ):
            self._align()

    @property
    def n_rows(self) -> int:
        self._align()
        return int(self._arrays[0].shape[0])

    def for_splitter(self) -> tuple[Any, Any]:
        """X and y, with known shapes. A splitter that reads y computes it."""
        self._align()
        X, y = self._arrays[:2]
        return X, y if y.ndim == 1 else y[:, 0]

    def moments(self, selections: Sequence[Rows]) -> list[Moments | None]:
        work = blocks.full_moments if self.is_tall else blocks.marginal_moments
        return self.reduce(work, selections, merge)

    def designs(self, fit_intercept: bool) -> Iterator[Design]:
        """A design for each target in turn, all from one pass."""
        (moments,) = self.moments([EVERY_ROW])
        if moments is None:
            cause = "sample_weight is all zero" if self.n_rows else "X has no rows"
            raise ValueError(f"{cause}: there is nothing to fit.")
        for target in range(self.n_targets):
            yield SummaryDesign(Summary(self, EVERY_ROW, moments, fit_intercept, target))

    def reduce(
        self,
        work: Callable[[Table, Rows], Any],
        selections: Sequence[Rows],
        combine: Callable[[Iterable[Any]], Any] = sum,
    ) -> list[Any]:
        """For each selection, the combined results of ``work`` on every chunk. It is one pass."""
        if any(rows is not EVERY_ROW for rows in selections):
            self._align()
        results = self._graph(work, selections, combine).compute()
        if results is None:
            self._align()
            results = self._graph(work, selections, combine).compute()
        return results

    def _align(self) -> None:
        """Count the rows, and chunk y and the weights as X is."""
        if self._aligned:
            return
        X, *others = with_known_rows(self._arrays)
        if X.shape[0] == 0:
            raise ValueError("X has no rows: there is nothing to fit.")
        for name, array in zip(("y", "sample_weight"), others, strict=False):
            if array.shape[0] != X.shape[0]:
                raise ValueError(f"{name} has {array.shape[0]} rows, and X has {X.shape[0]}.")
        X = whole_rows(X)
        self._arrays = [X, *(array.rechunk((X.chunks[0], -1)[: array.ndim]) for array in others)]
        self._aligned = True

    def _graph(
        self,
        work: Callable[[Table, Rows], Any],
        selections: Sequence[Rows],
        combine: Callable[[Iterable[Any]], Any],
    ) -> Any:
        """A task for each chunk, and a tree of fixed shape, so that no bit depends on timing."""
        name = f"pyfast-{uuid.uuid4().hex}"
        # The work carries coefficients. As a task of its own, it travels once to each worker.
        tasks: dict[Any, Any] = {f"work-{name}": (partial(tuple, [work]),)}
        keys = []
        heights = self._arrays[0].chunks[0]
        for k, (start, stop) in enumerate(pairwise(accumulate(heights, initial=0))):
            local = [rows.within(start, stop) if self._aligned else rows for rows in selections]
            chunks = [(array.name, k, 0)[: 1 + array.ndim] for array in self._arrays]
            keys.append((f"read-{name}", k, 0))
            tasks[keys[-1]] = (partial(_read_chunk, k, local), f"work-{name}", *chunks)
        while len(keys) > 1:
            groups = [keys[k : k + _FAN_IN] for k in range(0, len(keys), _FAN_IN)]
            keys = [(f"combine-{name}", k, keys[0][2] + 1) for k in range(len(groups))]
            for key, group in zip(keys, groups, strict=True):
                tasks[key] = (partial(_combine_chunks, combine), *group)
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=self._arrays)
        return Delayed(keys[0], graph, layer=name)


def _read_chunk(
    number: int,
    selections: Sequence[Rows],
    carrier: tuple[Callable[[Table, Rows], Any]],
    X: Any,
    y: Any,
    weights: Any = None,
) -> list[Any] | None:
    """A result for each selection, or None if the chunks differ in height."""
    if len(y) != X.shape[0] or (weights is not None and len(weights) != len(y)):
        return None
    if len(y) == 0:
        return [None] * len(selections)
    try:
        table = check_table(X, y)
        if weights is not None:
            weights = as_array(weights, "sample_weight", dtype=np.float64)
            table = replace(table, weights=refuse_negative(weights))
        with serial_blas, kernel_threads(1):  # Dask runs a task on each core.
            return [carrier[0](table, rows) for rows in selections]
    except ValueError as error:
        raise ValueError(f"In chunk {number} of the rows: {error}") from error


def _combine_chunks(combine: Callable[[Iterable[Any]], Any], *chunks: Any) -> list[Any] | None:
    if any(results is None for results in chunks):
        return None
    columns = ([part for part in parts if part is not None] for parts in zip(*chunks, strict=True))
    return [combine(parts) if parts else None for parts in columns]
