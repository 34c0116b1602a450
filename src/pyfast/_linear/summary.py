"""Least squares from moments, going back to the rows only for what the moments lack."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from pyfast._linear import blocks
from pyfast._linear.blocks import Models
from pyfast._linear.data import Table
from pyfast._linear.datafits import Datafit, Source, from_source
from pyfast._linear.moments import Moments
from pyfast._linear.rows import Rows

# A Gram matrix gives ‖y − Xw‖² and the gap to about 1e-10 of ‖y‖² while the terms of Xw are at most
# this much larger than y. Beyond that they cancel so heavily that the rows must be read.
_GRAM_CANCELLATION = 1e3


class Reducible(Protocol):
    """Rows in one or more blocks."""

    @property
    def n_features(self) -> int: ...

    def reduce(
        self,
        work: Callable[[Table, Rows], Any],
        selections: Sequence[Rows],
        combine: Callable[[Iterable[Any]], Any] = sum,
    ) -> list[Any]:
        """For each selection, the combined results of ``work`` on every block. It is one pass."""


def cancels(coefs: np.ndarray, norms: np.ndarray, size: Any) -> Any:
    """Whether Xw is too fine a difference, for a result of this squared size, to trust XᵀX."""
    return (np.abs(coefs) @ norms) ** 2 > _GRAM_CANCELLATION**2 * size


class Summary:
    """One target on some rows of a source, in the engine's terms: the weights sum to 1."""

    def __init__(
        self, source: Reducible, rows: Rows, moments: Moments, target: int, *, centred: bool
    ) -> None:
        self.source, self.rows, self.moments, self.target = source, rows, moments, target
        p = source.n_features
        mean, column = moments.mean, p + target
        # With no intercept, the moments about zero are the centred ones plus the means' products.
        centre = mean if centred else np.zeros_like(mean)
        self._rest = np.zeros_like(mean) if centred else mean
        squares = moments.squares / moments.weight + self._rest**2
        products = moments.scatter[column - len(mean), :p] / moments.weight
        self.means, self.y_mean = centre[:p], float(centre[column])
        self.norms, self.yy = np.sqrt(squares[:p]), float(squares[column])
        self.xty = products + self._rest[column] * self._rest[:p]
        self.n_rows, self.has_gram = moments.n_rows, moments.has_gram
        self.deviations = np.sqrt(moments.squares[:p] / moments.weight)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def gram(self, columns: np.ndarray, new: np.ndarray) -> np.ndarray:
        """A block of XᵀX. The ``new`` columns are the last of ``columns``."""
        if not self.has_gram:
            means = self.means[columns]
            return self._sum(blocks.gram_block, columns=columns, n_new=len(new), means=means)
        p = len(self.means)
        if len(new) == p and (np.diff(new) > 0).all():
            block = self.moments.scatter[:p, :p].T / self.moments.weight
        else:
            block = self.moments.scatter[np.ix_(columns, new)] / self.moments.weight
        if self._rest.any():
            block += np.multiply.outer(self._rest[new], self._rest[columns]).T
        return block

    def correlate_many(self, coefs: np.ndarray) -> np.ndarray:
        """For each row of ``coefs``, a column of Xᵀr and then ‖r‖², from one pass."""
        used = np.flatnonzero(coefs.any(axis=0))
        levels = np.full((len(coefs), 1), self.y_mean)
        models = Models(used, coefs[:, used].T[..., None].astype(np.float64), levels)
        sums = self._sum(blocks.correlations, models=models, means=self.means, target=self.target)
        sums[:-1][self.norms == 0] = 0  # Sparse chunks are centred only to rounding.
        return sums

    def correlate(self, w: np.ndarray) -> tuple[np.ndarray, float]:
        """Xᵀr and ‖r‖² for r = y − Xw."""
        if self.has_gram and not cancels(w, self.norms, self.yy):
            p = len(w)
            fitted = self.moments.scatter[:p, :p] @ w / self.moments.weight
            pulls = self.xty - fitted - self._rest[:p] * (self._rest[:p] @ w)
            return pulls, max(self.yy - w @ (self.xty + pulls), 0.0)
        if self._last is None or not np.array_equal(w, self._last[0]):
            self._last = w, self.correlate_many(w[None])[:, 0]
        return self._last[1][:-1], self._last[1][-1]

    def _sum(self, work: Callable[..., np.ndarray], **arguments: Any) -> np.ndarray:
        (total,) = self.source.reduce(partial(work, **arguments), [self.rows])
        return total / self.moments.weight


class _Summaries(Source):
    is_quadratic = True

    def __init__(self, summaries: Sequence[Any], has_output_axis: bool) -> None:
        self._summaries, self.has_output_axis, first = summaries, has_output_axis, summaries[0]
        self.n_rows, self.n_outputs, self.has_hessian = first.n_rows, len(summaries), first.has_gram
        self.means, self.norms, self.deviations = first.means, first.norms, first.deviations
        self.start = np.array([summary.y_mean for summary in summaries])

    def evaluate(self, w: np.ndarray, level: np.ndarray) -> tuple[float, float, Any, Any]:
        parts = [
            summary.correlate(column.copy()) if column.any() else (summary.xty, summary.yy)
            for summary, column in zip(self._summaries, w.T, strict=True)
        ]
        self._descent = np.array([pulls for pulls, _ in parts]).T
        value = sum(squares for _, squares in parts) / 2
        return value, value, None, None

    def descent(self, level_step: np.ndarray) -> np.ndarray:
        return self._descent

    def hessian(self, variables: np.ndarray, first_new: int) -> np.ndarray:
        return self._summaries[0].gram(variables, variables[first_new:])


def from_summaries(summaries: Sequence[Any], multi_task: bool = False) -> Datafit:
    """Least squares from a `Summary` of each target."""
    return from_source(_Summaries(summaries, multi_task))
