"""Data in Dask's chunks, which is only ever reduced where it lies."""

import copy
import math
import numbers
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyfast._extras import require
from pyfast._linear import blocks
from pyfast._linear.dask_input import (
    aligned,
    as_dask_array,
    check_features,
    check_offset,
    da,
    working_dtype_of,
)
from pyfast._linear.data import Table, check_table, check_weights, refuse_negative
from pyfast._linear.moments import Moments, merge
from pyfast._linear.rows import EVERY_ROW, Rows
from pyfast._threads import kernel_threads, serial_blas
from pyfast._validation import as_array, as_sparse

Delayed = require("dask.delayed", "dask", "Dask input").Delayed
HighLevelGraph = require("dask.highlevelgraph", "dask", "Dask input").HighLevelGraph

# Up to this width a chunk's whole Gram matrix, of at most 32 MB, is smaller than a usual chunk.
_MOST_GRAM_FEATURES = 2000
_FAN_IN = 8  # Results that one task combines.


class DaskTable:
    """Checked Dask data, with the interface of `Table`. Values are checked as chunks are read."""

    def __init__(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
        *,
        estimator: Any = None,
    ) -> None:
        X, y = check_features(X, estimator), as_dask_array(y, "y")
        if y.ndim not in (1, 2) or not math.prod(y.shape[1:]) > 0:
            raise ValueError(
                f"y must be a vector, or have a column for each target: got {y.shape}."
            )
        self._X, self._others = X, {"y": y}
        self.weight_unit = 1.0
        if isinstance(sample_weight, numbers.Real):
            _, self.weight_unit = check_weights(sample_weight, 1)
        elif sample_weight is not None:
            weights = as_dask_array(sample_weight, "sample_weight")
            if weights.ndim == 0 or weights.shape[1:] not in ((), (1,)):
                raise ValueError(f"sample_weight must have 1 dimension, got shape {weights.shape}.")
            self._others["sample_weight"] = weights if weights.ndim == 1 else weights[:, 0]
        if offset is not None:
            self._others["offset"] = check_offset(offset, X)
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
            for array in (X, *self._others.values())
        ):
            self._align()

    @property
    def n_rows(self) -> int:
        self._align()
        return int(self._X.shape[0])

    @property
    def offset(self) -> Any:
        return self._others.get("offset")

    def for_splitter(self) -> tuple[Any, Any]:
        """X and y, with known shapes. A splitter that reads y computes it."""
        self._align()
        return self._X, self._others["y"]

    def class_totals(self, n_classes: int) -> np.ndarray:
        """The weight of each class. It reads y and the weights, but not X."""
        self._align()
        y, weights = self._others["y"].astype(np.intp), self._others.get("sample_weight")
        return np.asarray(da.bincount(y, weights, n_classes).compute(), np.float64)

    def with_class_weights(self, factors: np.ndarray) -> "DaskTable":
        if "sample_weight" in self._others:
            self._align()
        weights = self._others["y"].astype(np.intp).map_blocks(factors.take, meta=factors[:0])
        weights = weights * self._others.get("sample_weight", 1)
        weighted = copy.copy(self)
        weighted._others = self._others | {"sample_weight": weights}
        return weighted

    def moments(self, selections: Sequence[Rows]) -> list[Moments | None]:
        work = blocks.full_moments if self.is_tall else blocks.marginal_moments
        return self.reduce(work, selections, merge)

    def require(self, moments: Moments | None) -> Moments:
        """The moments of the rows to be fitted, which must have some weight."""
        if moments is None:
            cause = "sample_weight is all zero" if self.n_rows else "X has no rows"
            raise ValueError(f"{cause}: there is nothing to fit.")
        return moments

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
        if not self._aligned:
            self._X, self._others = aligned(self._X, self._others)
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
        keys, arrays, names = [], [self._X, *self._others.values()], list(self._others)
        for k, (start, stop) in enumerate(pairwise(accumulate(self._X.chunks[0], initial=0))):
            local = [rows if rows is EVERY_ROW else rows.within(start, stop) for rows in selections]
            chunks = [(array.name, k, 0)[: 1 + array.ndim] for array in arrays]
            keys.append((f"read-{name}", k, 0))
            tasks[keys[-1]] = (partial(_read_chunk, k, local, names), f"work-{name}", *chunks)
        while len(keys) > 1:
            groups = [keys[k : k + _FAN_IN] for k in range(0, len(keys), _FAN_IN)]
            keys = [(f"combine-{name}", k, keys[0][2] + 1) for k in range(len(groups))]
            for key, group in zip(keys, groups, strict=True):
                tasks[key] = (partial(_combine_chunks, combine), *group)
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=arrays)
        return Delayed(keys[0], graph, layer=name)


def _read_chunk(
    number: int,
    selections: Sequence[Rows],
    names: Sequence[str],
    carrier: tuple[Callable[[Table, Rows], Any]],
    X: Any,
    *others: Any,
) -> list[Any] | None:
    """A result for each selection, or None if the chunks differ in height."""
    if any(len(chunk) != X.shape[0] for chunk in others):
        return None
    if X.shape[0] == 0:
        return [None] * len(selections)
    chunks = dict(zip(names, others, strict=True))
    try:
        X = as_sparse(X, "X", layout="csr") if sp.issparse(X) else X
        table = check_table(X, chunks["y"], offset=chunks.get("offset"))
        if "sample_weight" in chunks:
            weights = as_array(chunks["sample_weight"], "sample_weight", dtype=np.float64)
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
