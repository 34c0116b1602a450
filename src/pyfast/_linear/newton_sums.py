"""A likelihood on rows that are dear to read: one pass gives all that a Newton step needs.

On wide data the Hessian of the working set takes a second.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from pyfast._core.problems.linear.datafits import Loss
from pyfast._linear import blocks
from pyfast._linear.data import Table
from pyfast._linear.datafits import Source, by_output
from pyfast._linear.moments import Moments, merge
from pyfast._linear.rows import Rows
from pyfast._linear.specification import Specification

# Up to this many coefficients, each pass sums the whole Hessian, of at most 32 MB. Beyond it, a
# second pass sums the working set's block, which must have room in every worker (288 MB).
_MOST_WHOLE, _MOST_IN_BLOCK = 2000, 6000


class _Survey(NamedTuple):
    """What the first pass finds: the columns' moments, and weighted sums over y."""

    moments: Moments | None
    totals: np.ndarray  # Those of the loss.
    scales: np.ndarray  # Its saturated value, and the square of its residuals' size.


class NewtonSums(Source):
    """The mean loss of some rows of Dask data, on X − means and a column of ones.

    A point has a row of coefficients for each feature, and then the levels.
    """

    is_quadratic = False

    def __init__(self, specification: Specification, rows: Rows) -> None:
        self._data = cast(Any, specification.data)
        self._rows, self._loss, classes = rows, specification.loss, specification.classes
        p, self.n_outputs = self._data.n_features, specification.n_outputs
        work = partial(_survey, loss=self._loss, n_outputs=self.n_outputs)
        (survey,) = self._data.reduce(work, [rows], _merge_surveys)
        self.moments = moments = self._data.require(survey and survey.moments)
        self.n_rows, self.has_output_axis = moments.n_rows, self._loss.has_output_axis
        self.has_hessian = (p + 1) * self.n_outputs <= _MOST_WHOLE
        self.saturated, square = survey.scales / moments.weight
        self.residual_scale, self.seeks_level = np.sqrt(square) or 1, specification.fit_intercept
        self.means = moments.mean[:p]
        self.norms = self.deviations = np.sqrt(moments.squares[:p] / moments.weight)
        if not specification.fit_intercept:
            self.norms = np.hypot(self.means, self.deviations)
            self.means, self.start = np.zeros(p), np.zeros(self.n_outputs)
        elif classes is not None and not survey.totals[0].all():
            raise ValueError(
                f"The classes {classes[survey.totals[0] == 0].tolist()} have no weight in the rows "
                "to be fitted, so the intercept has no finite value."
            )
        else:
            self.start = self._loss.start(survey.totals / moments.weight)

    def evaluate(self, w: np.ndarray, level: np.ndarray) -> tuple[float, float, Any, Any]:
        self._point = point = np.vstack([w, level])
        everything, K = np.arange(len(point)), self.n_outputs
        total = self._pass(everything, everything if self.has_hessian else everything[-1:])
        (deviance, pearson), pulls, hessian = np.split(total, [2, 2 + point.size])
        self._pulls, self._hessian = pulls.reshape(point.shape), hessian.reshape(point.size, -1)
        return deviance, pearson, self._pulls[-1], self._hessian[-K:, -K:]

    def descent(self, level_step: np.ndarray) -> np.ndarray:
        K = self.n_outputs
        descent = self._pulls[:-1] - (self._hessian[:-K, -K:] @ level_step).reshape(-1, K)
        descent[self.norms == 0] = 0  # Sparse chunks are centred only to rounding.
        return descent

    def hessian(self, variables: np.ndarray, first_new: int) -> np.ndarray:
        q, K = self._point.shape
        if self.seeks_level:
            variables = np.concatenate([np.arange((q - 1) * K, q * K), variables])
        if self.has_hessian:
            return self._hessian[np.ix_(variables, variables[first_new:])]
        features, outputs = np.divmod(variables, K)
        kept = np.union1d(features, [q - 1])
        if len(kept) * K > _MOST_IN_BLOCK:
            raise ValueError(
                f"On Dask input at most {_MOST_IN_BLOCK} coefficients can be in play, since a pass "
                f"sums their Hessian, and this fit needs {len(kept) * K}. Raise l1_ratio or the "
                "penalty, or pass X in memory, where it may be sparse and of any width."
            )
        hessian = self._pass(kept, kept)[2 + q * K :].reshape(len(kept) * K, -1)
        places = kept.searchsorted(features) * K + outputs
        return hessian[np.ix_(places, places[first_new:])]

    def rises(self, w: np.ndarray, level: np.ndarray) -> tuple[float, float]:
        used = np.flatnonzero(w.any(axis=1))
        direction = blocks.Models(used, w[used, None], (level - self.means @ w)[None])
        work = partial(_rises, loss=self._loss, direction=direction)
        return self._data.reduce(work, [self._rows], _extremes)[0]

    def _pass(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        terms: dict[str, Any] = {"loss": self._loss, "centre": self.means, "point": self._point}
        (total,) = self._data.reduce(partial(_sums, **terms, left=left, right=right), [self._rows])
        return total / self.moments.weight


def _survey(table: Table, rows: Rows, *, loss: type[Loss], n_outputs: int) -> _Survey:
    weights = table.select(rows).weights
    part = loss(table.y, np.ones(table.n_rows) if weights is None else weights, n_outputs)
    scales = np.array([part.saturated, part.residual_scale**2])
    return _Survey(
        blocks.marginal_moments(table, rows), part.totals(by_output(table.offset)), scales
    )


def _merge_surveys(parts: Iterable[_Survey]) -> _Survey:
    moments, totals, scales = zip(*parts, strict=True)
    return _Survey(merge(moments), np.sum(totals, axis=0), np.sum(scales, axis=0))


def _rises(
    table: Table, rows: Rows, *, loss: type[Loss], direction: blocks.Models
) -> tuple[float, float]:
    return _extremes(
        strip.loss(loss, eta.shape[2]).rises(eta[:, 0])
        for strip, eta in direction.predict(replace(table, offset=None), rows)
    )


def _extremes(parts: Iterable[tuple[float, float]]) -> tuple[float, float]:
    most, least = zip((0.0, 0.0), *parts, strict=True)
    return max(most), min(least)


def _sums(
    table: Table,
    rows: Rows,
    *,
    loss: type[Loss],
    centre: np.ndarray,
    point: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
) -> np.ndarray:
    """The deviance, Pearson's statistic, minus the gradient and a block of the Hessian, end to end.

    The rows of ``point`` are the coefficients of X − centre, and then the levels. The block is that
    of the rows ``left`` by the rows ``right``, which are the same or else the last alone.
    """
    q, K = point.shape
    scalars, pulls = np.zeros(2), np.zeros((q, K))
    hessian = np.zeros((len(left), K, len(right), K))
    # Sparse rows stay sparse. They are summed as they are, and the sums are then centred.
    shift = np.append(centre, 0) * sp.issparse(table.X)
    point = np.vstack([point[:-1], point[-1] - shift @ point])
    width = K * K if sp.issparse(table.X) else max(q, K * K)
    with np.errstate(all="ignore"):  # A trial step may overflow, and is then refused.
        for strip in blocks.strips(table, rows, None, width):
            if sp.issparse(strip.X):
                Z = sp.hstack([strip.X, sp.csr_array(np.ones((len(strip.y), 1)))], format="csr")
            else:
                Z = np.empty((len(strip.y), q))
                Z[:, -1] = 1
                np.subtract(strip.X, centre, out=Z[:, :-1])
            terms = strip.loss(loss, K).derivatives(Z @ point + strip.offset)
            residuals, diagonals, couplings = (lines.T for lines in terms[2:])
            scalars += terms[:2]
            pulls += Z.T @ residuals
            curvatures = -couplings[:, :, None] * couplings[:, None, :]
            curvatures[:, range(K), range(K)] += diagonals
            _add_hessian(hessian, Z if len(left) == q else Z[:, left], curvatures)
        if shift.any():
            pulls -= np.outer(shift, pulls[-1])
            hessian -= shift[left, None, None, None] * hessian[-1:]
            hessian -= shift[right, None] * hessian[:, :, -1:]
    return np.concatenate([scalars, pulls.ravel(), hessian.ravel()])


def _add_hessian(hessian: np.ndarray, Z: Any, curvatures: np.ndarray) -> None:
    """Add Zᵀ·diag(curvature)·Z for each pair of outputs: all of its columns, or the last alone."""
    n_rows, K, _ = curvatures.shape
    if hessian.shape[2] == 1:
        hessian += (Z.T @ curvatures.reshape(n_rows, K * K)).reshape(hessian.shape)
        return
    for k, m in combinations_with_replacement(range(K), 2):
        # A class's curvature with itself is positive, and with another it is negative.
        roots = np.sqrt(np.abs(curvatures[:, k, m]))[:, None]
        scaled = Z.multiply(roots).tocsr() if sp.issparse(Z) else Z * roots
        product = (scaled.T @ scaled).toarray() if sp.issparse(Z) else scaled.T @ scaled
        if k == m:
            hessian[:, k, :, k] += product
        else:
            hessian[:, k, :, m] -= product
            hessian[:, m, :, k] -= product
