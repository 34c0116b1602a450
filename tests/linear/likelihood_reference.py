"""Data for the tests of every loss, and judges that share no code with the solver."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from scipy.special import logsumexp, softmax, xlogy

import pyfast

LOSSES = ["squared", "multi_task", "logistic", "multinomial", "poisson"]
LIKELIHOODS = LOSSES[2:]

# Later releases rename the logistic penalty, and weigh classes within each fold.
as_in_scikit_learn_1_9 = pytest.mark.skipif(
    not sklearn.__version__.startswith("1.9."), reason="the arguments follow scikit-learn 1.9"
)


def sample(loss, n=80, p=8, *, seed=0, density=1.0):
    """Correlated columns of uneven scale and mean, of which the first few matter."""
    rng = np.random.default_rng(seed)
    Z = (rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))) * (
        rng.random((n, p)) < density
    )
    eta = Z[:, :4] @ rng.uniform(-1, 1, (min(p, 4), 3))
    X = (Z + (density == 1)) * rng.uniform(0.5, 3, p)
    noisy = eta + rng.gumbel(size=(n, 3))
    return X, {
        "squared": noisy[:, 0],
        "multi_task": noisy,
        "logistic": (noisy[:, 0] > noisy[:, 1]).astype(int),
        "multinomial": noisy.argmax(axis=1),
        "poisson": rng.poisson(np.exp(eta[:, 0] / 2 + 0.5)),
    }[loss]


def offsets(loss, n):
    """The keyword of an offset, for the losses that take one."""
    values = np.random.default_rng(1).uniform(-0.5, 0.5, (n, 3))
    if loss not in LIKELIHOODS:
        return {}
    return {"offset": values if loss == "multinomial" else values[:, 0]}


def estimator(loss, alpha, total_weight, **settings):
    """The estimator whose objective is the mean loss plus this penalty, times some factor."""
    if loss in ("logistic", "multinomial"):
        C = 1 / (alpha * total_weight) if alpha else np.inf
        return pyfast.LogisticRegressionADMM(C=C, **settings)
    kinds = {
        "squared": pyfast.ElasticNetADMM,
        "multi_task": pyfast.MultiTaskElasticNetADMM,
        "poisson": pyfast.PoissonRegressorADMM,
    }
    return kinds[loss](alpha=alpha, **settings)


def search(loss, **settings):
    """A short cross-validation."""
    if loss in ("logistic", "multinomial"):
        return pyfast.LogisticRegressionADMMCV(Cs=[0.1, 1.0], l1_ratios=[0.5], **settings)
    kinds = {
        "squared": pyfast.ElasticNetADMMCV,
        "multi_task": pyfast.MultiTaskElasticNetADMMCV,
        "poisson": pyfast.PoissonRegressorADMMCV,
    }
    return kinds[loss](alphas=[0.2, 0.02], l1_ratio=0.5, **settings)


def path_function(loss):
    if loss in ("logistic", "multinomial"):
        return pyfast.logistic_path
    return pyfast.poisson_path if loss == "poisson" else pyfast.enet_path


@dataclass
class Objective:
    """A mean loss and a penalty. W has a row for each output."""

    loss: str
    X: Any
    y: np.ndarray
    alpha: float
    l1_ratio: float
    sample_weight: Any = None
    offset: Any = None
    fit_intercept: bool = True
    penalty_weights: Any = None
    bounds: Any = None
    feature_groups: Any = None
    standardize: bool = False

    def __post_init__(self):
        self.X = np.asarray(self.X.toarray() if sp.issparse(self.X) else self.X, float)
        n, p = self.X.shape
        weights = np.ones(n) if self.sample_weight is None else self.sample_weight
        self.shares = weights / np.sum(weights)
        is_classes = self.loss == "multinomial"
        self.Y = np.eye(self.y.max() + 1)[self.y] if is_classes else self.y.reshape(n, -1)
        self.shift = np.zeros(self.Y.shape) if self.offset is None else self.offset.reshape(n, -1)
        deviations = np.sqrt(self.shares @ (self.X - self.shares @ self.X) ** 2)
        self.units = deviations if self.standardize else np.ones(p)
        self.factors = (
            np.ones(p) if self.penalty_weights is None else np.array(self.penalty_weights)
        )
        labels = np.arange(p) if self.feature_groups is None else np.asarray(self.feature_groups)
        groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        K = self.Y.shape[1]
        outputs = [slice(k, k + 1) for k in range(K)] if is_classes else [slice(None)]
        self.blocks = [(rows, columns) for rows in outputs for columns in groups]

    def l1_weight(self, columns):
        return self.alpha * self.l1_ratio * self.factors[columns[0]] * np.sqrt(len(columns))

    def eta(self, W, b):
        return self.X @ np.atleast_2d(W).T.astype(float) + b + self.shift

    def mean_loss(self, eta):
        if self.loss in ("squared", "multi_task"):
            return self.shares @ ((self.Y - eta) ** 2).sum(axis=1) / 2
        normaliser = {
            "logistic": lambda: np.logaddexp(0, eta[:, 0]),
            "multinomial": lambda: logsumexp(eta, axis=1),
            "poisson": lambda: np.exp(eta[:, 0]),
        }[self.loss]()
        return self.shares @ (normaliser - (self.Y * eta).sum(axis=1))

    def value(self, W, b):
        V = np.atleast_2d(W) * self.units
        l1 = sum(self.l1_weight(cols) * np.linalg.norm(V[rows, cols]) for rows, cols in self.blocks)
        ridge = self.alpha * (1 - self.l1_ratio) * np.sum(self.factors * V**2) / 2
        return self.mean_loss(self.eta(W, b)) + l1 + ridge

    def null_error(self):
        """What tol multiplies, where there is an intercept and no offset."""
        mean = self.shares @ self.Y
        if self.loss in ("squared", "multi_task"):
            return self.shares @ ((self.Y - mean) ** 2).sum(axis=1)
        if self.loss == "poisson":
            return self.shares @ xlogy(self.y, self.y / mean)
        shares = np.append(mean, 1 - mean) if self.loss == "logistic" else mean
        return -xlogy(shares, shares).sum()

    def lower_bound(self, W, b):
        """A value of the dual, from the means that a likelihood's point predicts.

        It needs every feature to be penalised and unbounded, and the intercept to be exact.
        """
        eta = self.eta(W, b)
        if self.loss == "logistic":
            mean = softmax(np.hstack([0 * eta, eta]), axis=1)[:, 1:]
        else:
            mean = np.exp(eta) if self.loss == "poisson" else softmax(eta, axis=1)
        theta = self.shares[:, None] * (self.Y - mean)
        assert not self.fit_intercept or np.abs(theta.sum(axis=0)).max() < 1e-7
        G = theta.T @ self.X / self.units
        sizes = np.array([np.linalg.norm(G[rows, cols]) for rows, cols in self.blocks])
        l1 = np.array([self.l1_weight(cols) for _, cols in self.blocks])
        l2 = self.alpha * (1 - self.l1_ratio) * self.factors[[cols[0] for _, cols in self.blocks]]
        if self.l1_ratio == 1:
            mean, conjugate = self.Y + (mean - self.Y) / max(1, (sizes / l1).max()), 0
        else:
            conjugate = np.sum(np.maximum(sizes - l1, 0) ** 2 / (2 * l2))
        entropy = -xlogy(mean, mean) + (mean - self.Y) * self.shift
        entropy += {"logistic": -xlogy(1 - mean, np.abs(1 - mean)), "poisson": mean}.get(
            self.loss, 0
        )
        return self.shares @ entropy.sum(axis=1) - conjugate

    def optimum(self):
        """The objective at CVXPY's solution."""
        (n, p), K = self.X.shape, self.Y.shape[1]
        lower, upper = (np.broadcast_to(side, (K, p)) for side in self.bounds or (-np.inf, np.inf))
        W, b = cp.Variable((K, p), bounds=[lower.copy(), upper.copy()]), cp.Variable((1, K))
        eta = self.X @ W.T + self.fit_intercept * np.ones((n, 1)) @ b + self.shift
        if self.loss in ("squared", "multi_task"):
            cost = cp.sum_squares(cp.multiply(np.sqrt(self.shares)[:, None], self.Y - eta)) / 2
        else:
            normaliser = {"logistic": cp.logistic, "poisson": cp.exp}.get(self.loss)
            terms = normaliser(eta[:, 0]) if normaliser else cp.log_sum_exp(eta, axis=1)
            cost = self.shares @ (terms - cp.sum(cp.multiply(self.Y, eta), axis=1))
        V = W @ np.diag(self.units)
        cost += sum(self.l1_weight(c) * cp.norm(V[r][:, c], "fro") for r, c in self.blocks)
        ridge = cp.sum_squares(V @ np.diag(np.sqrt(self.factors)))
        cp.Problem(cp.Minimize(cost + self.alpha * (1 - self.l1_ratio) * ridge / 2)).solve(
            "CLARABEL"
        )
        return self.value(np.clip(W.value, lower, upper), self.fit_intercept * b.value)
