"""Linear models whose optimum is known, because the data is built around it.

The residual θ is drawn first, which fixes c = Xᵀθ. Each block's coefficients and penalty weight are
then chosen to balance its c, and the offset (or y, for least squares) to give that residual.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logsumexp, softmax, xlogy

from pyfast._core.problems.linear import datafits
from pyfast._linear.datafits import from_rows, readable
from pyfast._linear.engine import Fit, Solver, methods_for, new_run
from pyfast._linear.penalty import read_penalty
from pyfast._options import check_options
from pyfast._threads import serial_blas

KINDS = {
    "squared": datafits.Squared,
    "multi_task": datafits.MultiTask,
    "logistic": datafits.Logistic,
    "multinomial": datafits.Multinomial,
    "poisson": datafits.Poisson,
}
LOSSES = tuple(KINDS)
LAYOUTS = (np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array)


@dataclass
class Planted:
    """Arrays over rows or features have a column for each output."""

    loss: str
    X: np.ndarray
    y: np.ndarray
    shares: np.ndarray
    l1_ratio: float
    has_intercept: bool
    units: np.ndarray
    groups: np.ndarray
    arguments: dict[str, Any] = field(default_factory=dict)  # Those of the penalty.
    offset: Any = None
    factors: Any = None
    w: Any = None
    level: Any = None  # The intercept, once X is centred.

    @property
    def means(self):
        return (
            self.X[0] + self.shares @ (self.X - self.X[0]) if self.has_intercept else 0 * self.X[0]
        )

    def block_norms(self, values):
        """Of each feature's block, where the values have a row for each feature."""
        squares = values**2
        if self.loss == "multi_task":
            squares = squares.sum(axis=1, keepdims=True)
        sums = np.zeros((self.groups.max() + 1, squares.shape[1]))
        np.add.at(sums, self.groups, squares)
        return np.sqrt(sums)[self.groups]

    def objective(self, w, level, alpha=1.0):
        """The mean loss, less the saturated model's, plus the penalty."""
        eta = (self.X - self.means) @ w + level + (0 if self.offset is None else self.offset)
        y, eta, shares = (part[self.shares > 0] for part in (self.y, eta, self.shares))
        if self.loss == "logistic":
            losses = np.logaddexp(0, (1 - 2 * y) * eta)
        elif self.loss == "multinomial":
            losses = logsumexp(eta - (y * eta).sum(axis=1, keepdims=True), axis=1, keepdims=True)
        elif self.loss == "poisson":
            losses = np.exp(eta) - y * eta - y + xlogy(y, y)
        else:
            losses = (y - eta) ** 2 / 2
        scaled, sizes = w * self.units[:, None], np.bincount(self.groups)[self.groups]
        l1 = self.factors / np.sqrt(sizes) @ self.block_norms(scaled).sum(axis=1)
        l2 = self.factors @ (scaled**2).sum(axis=1) / 2
        return shares @ losses.sum(axis=1) + alpha * (self.l1_ratio * l1 + (1 - self.l1_ratio) * l2)

    def value_at(self, coefs, intercept, alpha=1.0):
        w = np.atleast_2d(coefs).T.astype(np.float64)
        return self.objective(w, intercept + self.means @ w, alpha)

    def excess(self, fit: Fit) -> float:
        return self.value_at(fit.result.x, fit.intercept) - self.objective(self.w, self.level)

    def solver(self, layout=np.asarray, n_solves=1, dtype=np.float64, **options) -> Solver:
        y = self.y.argmax(axis=1) if self.loss == "multinomial" else self.y
        weights = None if np.ptp(self.shares) == 0 else self.shares
        with serial_blas:
            datafit = from_rows(
                readable(layout(self.X)),
                y if self.loss == "multi_task" else y.ravel(),
                loss=KINDS[self.loss],
                weights=weights,
                offset=self.offset,
                fit_intercept=self.has_intercept,
                n_outputs=self.y.shape[1],
            )
        penalty = read_penalty(
            self.arguments | {"penalty_weights": self.factors}, self.X.shape[1], dtype
        )
        checked = check_options(methods_for(KINDS[self.loss]), **{"tol": 1e-8} | options)
        return Solver(datafit, penalty, checked, dtype, n_solves)

    def fit(self, layout=np.asarray, **options) -> Fit:
        solver = self.solver(layout, **options)
        with serial_blas:
            return solver.fit(new_run("The test", solver.options), 1.0, self.l1_ratio)


def columns(rng, n, p, correlation=0.3, density=1.0):
    X = np.sqrt(1 - correlation) * rng.standard_normal((n, p))
    X += np.sqrt(correlation) * rng.standard_normal((n, 1)) + rng.standard_normal(p)
    return X * (rng.random((n, p)) < density)


def _responses(rng, loss, shares, has_intercept):
    """y, the linear predictor, and the residuals, whose weighted mean is 0 with an intercept."""
    n, k = len(shares), 3 if loss in ("multi_task", "multinomial") else 1
    eta = rng.standard_normal((n, k))
    if loss in ("squared", "multi_task"):
        eta -= has_intercept * (shares @ eta)
        return eta, 0 * eta, eta
    first = np.flatnonzero(shares)[:3]  # These rows make sure that every class has weight.
    if loss == "poisson":
        y = rng.poisson(np.exp(eta)).astype(float)
        y[first] += 1
        eta += has_intercept * np.log(shares @ y / (shares @ np.exp(eta)))
        return y, eta, y - np.exp(eta)
    if loss == "logistic":
        y, mean = (rng.random((n, 1)) < expit(eta)).astype(float), expit
        y[first[:2], 0] = 0, 1
    else:
        y, mean = np.eye(k)[(eta + rng.gumbel(size=(n, k))).argmax(axis=1)], lambda e: softmax(e, 1)
        y[first] = np.eye(k)
    for _ in range(50 if has_intercept else 0):
        mu = mean(eta)
        hessian = np.diag(shares @ mu) - (mu.T * shares) @ mu + (k > 1)
        step = np.linalg.solve(hessian, shares @ (y - mu))
        eta += step / max(1, abs(step).max())
        if abs(step).max() < 1e-14:
            break
    return y, eta, y - mean(eta)


def plant(
    rng,
    loss,
    X,
    *,
    l1_ratio=0.8,
    active=0.3,
    weights=None,
    has_intercept=True,
    group_size=1,
    unpenalised=0,
    bounded=False,
    standardize=False,
) -> Planted:
    """A problem at alpha = 1. About the share ``active`` of its blocks are not zero, and its first
    ``unpenalised`` columns have no penalty."""
    n, p = X.shape
    shares = np.ones(n) / n if weights is None else weights / weights.sum()
    y, eta, residuals = _responses(rng, loss, shares, has_intercept)
    X, roots = X.copy(), np.sqrt(shares)[:, None]
    if unpenalised:
        free = X[:, :unpenalised]
        free -= residuals @ np.linalg.lstsq(roots * residuals, roots * free, rcond=1e-10)[0]
    groups = rng.permutation(p) // group_size + p
    groups[:unpenalised] = np.arange(unpenalised)
    groups = np.unique(groups, return_inverse=True)[1]
    problem = Planted(loss, X, y, shares, l1_ratio, has_intercept, np.ones(p), groups)
    problem.arguments = {"feature_groups": groups if group_size > 1 else None}
    differences = X - X[shares.argmax()]
    deviations = np.sqrt(shares @ (differences - shares @ differences) ** 2)
    if standardize:
        problem.units, problem.arguments["standardize"] = (
            np.where(deviations > 0, deviations, 1),
            True,
        )
    centred = X - problem.means if not has_intercept else differences - shares @ differences
    units = problem.units[:, None]
    c = centred.T @ (shares[:, None] * residuals) / units

    # The strongest of a block's classes gets a size that moves η by about 1, all blocks together.
    pulls, root_sizes = problem.block_norms(c), np.sqrt(np.bincount(groups))[groups]
    spread = problem.block_norms(np.sqrt(shares @ centred**2)[:, None] / units)[:, 0]
    is_active = (rng.random(p) < active)[groups] | (l1_ratio == 0)
    lengths = is_active * rng.uniform(0.2, 2, p)[groups] / np.where(spread > 0, spread, np.inf)
    lengths /= np.sqrt(max(is_active.sum(), 1))
    strongest, holds = pulls.max(axis=1), l1_ratio * root_sizes + (1 - l1_ratio) * lengths
    factors = (
        strongest
        / np.where(holds > 0, holds, 1)
        * np.where(is_active, 1, rng.uniform(1, 2, p)[groups])
    )
    factors[factors == 0] = 1
    if l1_ratio == 1:
        sizes = lengths[:, None] * (pulls == strongest[:, None])
    else:
        sizes = np.maximum(pulls / factors[:, None] - l1_ratio * root_sizes[:, None], 0) / (
            1 - l1_ratio
        )
        sizes = np.where(pulls == strongest[:, None], lengths[:, None], sizes)
    w = sizes * c / np.where(pulls > 0, pulls, 1) / units
    factors[:unpenalised] = 0
    if unpenalised:
        w[:unpenalised] = (
            rng.standard_normal(w[:unpenalised].shape)
            * (lengths / problem.units)[:unpenalised, None]
        )
    if bounded:  # A bound at the optimum takes the pull that a smaller weight leaves.
        is_alone, held = root_sizes == 1, (rng.random(p) < 0.5) & (w.shape[1] == 1)
        factors[is_alone & held] /= 2
        slack = abs(w).max(axis=1) * rng.choice([0.5, 2], p) + np.where(
            rng.random(p) < 0.5, np.inf, 0
        )
        lower = w.min(axis=1) - np.where(held & (c[:, 0] < 0), 0, slack)
        upper = w.max(axis=1) + np.where(held & (c[:, 0] >= 0), 0, slack)
        problem.arguments["bounds"] = (
            np.where(is_alone, lower, -np.inf),
            np.where(is_alone, upper, np.inf),
        )

    problem.w, problem.factors = w, factors
    problem.level = has_intercept * rng.standard_normal(w.shape[1])
    fitted = (X - problem.means) @ w + problem.level
    if loss in ("squared", "multi_task"):
        problem.y = fitted + residuals
    else:
        problem.offset = eta - fitted
    return problem
