"""A likelihood on rows that are dear to read: one pass gives all that a Newton step needs.

On wide data the Hessian of the working set takes a second.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import xlogy

from pyfast._linear import blocks, losses
from pyfast._linear.data import Table
from pyfast._linear.datafits import Datafit, from_sums
from pyfast._linear.moments import Moments, merge
from pyfast._linear.rows import Rows
from pyfast._linear.specification import Specification

# Up to this many coefficients, each pass sums the whole Hessian, of at most 32 MB. Beyond it, a
# second pass sums the working set's block, which must have room in every worker (288 MB).
_MOST_WHOLE, _MOST_IN_BLOCK = 2000, 6000


class _Survey(NamedTuple):
    """What the first pass finds: the columns' moments, and weighted sums over y."""

    moments: Moments | None
    totals: np.ndarray


@dataclass
class _Sums:
    """The weighted means of a loss and its derivatives, on X − centre and a column of ones."""

    data: Any
    rows: Rows
    loss: losses.Likelihood
    centre: np.ndarray
    weight: float
    is_whole: bool

    def at(self, coefs: np.ndarray, levels: np.ndarray) -> tuple[Any, ...]:
        """Go to a point, and return what `from_sums` asks for."""
        self._point = point = np.vstack([coefs, levels])
        everything = np.arange(len(point))
        total = self._pass(everything, everything if self.is_whole else everything[-1:])
        scalars, gradient, hessian = np.split(total, [2, 2 + point.size])
        return *scalars, gradient.reshape(point.shape), hessian.reshape(point.size, -1)

    def block(self, variables: np.ndarray) -> np.ndarray:
        q, K = self._point.shape
        features, outputs = np.divmod(variables % (q * K), K)
        kept = np.union1d(features, [q - 1])
        if len(kept) * K > _MOST_IN_BLOCK:
            raise ValueError(
                f"On Dask input at most {_MOST_IN_BLOCK} coefficients can be in play, since a pass "
                f"sums their Hessian, and this fit needs {len(kept) * K}. Raise l1_ratio or the "
                "penalty, or pass X in memory, where it may be sparse and of any width."
            )
        hessian = self._pass(kept, kept)[2 + q * K :].reshape(len(kept) * K, -1)
        places = kept.searchsorted(features) * K + outputs
        return hessian[np.ix_(places, places)]

    def _pass(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        terms: dict[str, Any] = {"loss": self.loss, "centre": self.centre, "point": self._point}
        (total,) = self.data.reduce(partial(_sums, **terms, left=left, right=right), [self.rows])
        return total / self.weight


def summed_datafit(specification: Specification, rows: Rows) -> tuple[Datafit, Moments]:
    """The datafit of these rows of Dask data, and their marginal moments."""
    data: Any = specification.data
    loss, classes = specification.loss, specification.classes
    assert isinstance(loss, losses.Likelihood)
    p, n_outputs = data.n_features, specification.n_outputs
    work = partial(_survey, n_classes=0 if classes is None else len(classes))
    (survey,) = data.reduce(work, [rows], _merge_surveys)
    moments = data.require(survey and survey.moments)
    shares, means = survey.totals / moments.weight, moments.mean[:p]
    if specification.fit_intercept and not (shares[0] if classes is None else shares.all()):
        cause = "y is all zero"
        if classes is not None:
            cause = f"The classes {classes[shares == 0].tolist()} have no weight"
        raise ValueError(f"{cause} in the rows to be fitted, so the intercept has no finite value.")

    extras: dict[str, float] = {}
    logs = np.log(np.maximum(shares, np.finfo(float).tiny))
    if classes is None:
        start = logs[:1] - logs[1]
        extras = {"saturated": shares[2], "residual_scale": np.sqrt(shares[3])}
    else:
        start = logs[1:] - logs[0] if n_outputs == 1 else logs - logs.mean()
    centre = means if specification.fit_intercept else np.zeros(p)

    is_whole = (p + 1) * n_outputs <= _MOST_WHOLE
    sums = _Sums(data, rows, loss, centre, moments.weight, is_whole)
    datafit = from_sums(
        sums.at,
        block=None if is_whole else sums.block,
        n_rows=moments.n_rows,
        means=means,
        deviations=np.sqrt(moments.squares[:p] / moments.weight),
        n_outputs=n_outputs,
        fit_intercept=specification.fit_intercept,
        start=start * specification.fit_intercept,
        **extras,
    )
    return datafit, moments


def _survey(table: Table, rows: Rows, *, n_classes: int) -> _Survey:
    moments, part, y = blocks.marginal_moments(table, rows), table.select(rows), table.y
    if n_classes:
        return _Survey(moments, part.class_totals(n_classes))
    losses.check_counts(y)
    exposure = np.ones(len(y)) if table.offset is None else np.exp(table.offset)
    terms = np.array([y, exposure, y - xlogy(y, y), y**2])
    return _Survey(moments, terms.sum(axis=1) if part.weights is None else terms @ part.weights)


def _merge_surveys(parts: Iterable[_Survey]) -> _Survey:
    moments, totals = zip(*parts, strict=True)
    return _Survey(merge(moments), np.sum(totals, axis=0))


def _sums(
    table: Table,
    rows: Rows,
    *,
    loss: losses.Likelihood,
    centre: np.ndarray,
    point: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
) -> np.ndarray:
    """The deviance, Pearson's statistic, the gradient and a block of the Hessian, end to end.

    The rows of ``point`` are the coefficients of X − centre, and then the levels. The block is that
    of the rows ``left`` by the rows ``right``, which are the same or else the last alone.
    """
    q, K = point.shape
    scalars, gradient = np.zeros(2), np.zeros((q, K))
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
            eta = Z @ point + strip.offset
            slopes, curvatures, pearson = loss.derivatives(strip.y, eta)
            scalars += np.array([loss.deviance(strip.y, eta), pearson]) @ strip.weights
            gradient += Z.T @ (strip.weights[:, None] * slopes)
            curvatures = strip.weights[:, None, None] * curvatures
            _add_hessian(hessian, Z if len(left) == q else Z[:, left], curvatures)
        if shift.any():
            gradient -= np.outer(shift, gradient[-1])
            hessian -= shift[left, None, None, None] * hessian[-1:]
            hessian -= shift[right, None] * hessian[:, :, -1:]
    return np.concatenate([scalars, gradient.ravel(), hessian.ravel()])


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
