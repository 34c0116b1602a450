"""Centred statistics of rows, which can be merged without losing digits."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

# Taking rows away may magnify a column's rounding error by at most this much.
_MOST_CANCELLATION = 100.0


@dataclass(frozen=True, eq=False)
class Moments:
    """The weighted mean and scatter Σ sᵢ(zᵢ − z̄)(zᵢ − z̄)ᵀ of some rows z of [X y].

    The mean is kept as ``pivot + offset``, with the pivot among the data, so the distance between
    two means is accurate however large they are. A constant column has an exactly zero scatter.
    """

    n_rows: int
    weight: float
    pivot: np.ndarray
    offset: np.ndarray
    squares: np.ndarray  # The diagonal of the scatter matrix.
    scatter: np.ndarray  # Its last rows: all of them, or only the targets'.

    @property
    def mean(self) -> np.ndarray:
        return self.pivot + self.offset

    @property
    def has_gram(self) -> bool:
        return len(self.scatter) == len(self.squares)

    def mean_less(self, pivot: np.ndarray) -> np.ndarray:
        return (self.pivot - pivot) + self.offset

    def without(self, part: "Moments") -> "Moments | None":
        """The moments of the other rows, or None if subtraction would lose their digits.

        That includes any column that varies only in ``part``, and so must come out exactly zero.
        """
        weight = self.weight - part.weight
        if weight * _MOST_CANCELLATION < self.weight:
            return None
        apart = part.mean_less(self.pivot) - self.offset
        lever = apart * np.sqrt(part.weight * self.weight / weight)
        squares = self.squares - part.squares - lever**2
        if (squares * _MOST_CANCELLATION < self.squares).any():
            return None
        scatter = np.multiply.outer(-lever[-len(self.scatter) :], lever)
        scatter -= part.scatter
        scatter += self.scatter
        offset = self.offset - apart * (part.weight / weight)
        return Moments(self.n_rows - part.n_rows, weight, self.pivot, offset, squares, scatter)


def merge(parts: Iterable[Moments | None]) -> Moments | None:
    """The moments of all the rows of ``parts``. None stands for rows with no weight."""
    present = [part for part in parts if part is not None]
    if len(present) < 2:
        return present[0] if present else None
    weights = np.array([part.weight for part in present])
    pivot = present[weights.argmax()].pivot
    with np.errstate(over="ignore", invalid="ignore"):  # The design's check of scale reports it.
        means = np.array([part.mean_less(pivot) for part in present])
        offset = weights @ means / weights.sum()
        levers = (means - offset) * np.sqrt(weights)[:, None]
        squares = (levers**2).sum(axis=0)
        scatter = levers[:, -len(present[0].scatter) :].T.copy() @ levers
        for part in present:
            squares += part.squares
            scatter += part.scatter
    n_rows = sum(part.n_rows for part in present)
    return Moments(n_rows, float(weights.sum()), pivot, offset, squares, scatter)
