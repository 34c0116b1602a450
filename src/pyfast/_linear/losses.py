"""Each loss on NumPy arrays: to judge held-out rows, and to sum over Dask's chunks.

The engine has its own, compiled. Here y is a column for each target, and the last axis of the
linear predictor η is the outputs.
"""

from typing import ClassVar

import numpy as np
from scipy.special import expit, softmax, xlogy

_WORST_LOG_LOSS = -np.log(np.finfo(float).eps)  # scikit-learn clips probabilities there.


class Loss:
    name: ClassVar[str]  # The engine's.

    def held_out(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Each row's term of what cross-validation reports. It may overwrite η."""
        raise NotImplementedError


class Squared(Loss):
    name = "squared"

    def held_out(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        squares = np.square(np.subtract(eta, y, out=eta), out=eta)
        return squares[..., 0] if squares.shape[-1] == 1 else squares.mean(axis=-1)


class MultiTask(Squared):
    name = "multi_task"


class Likelihood(Loss):
    """The negative log-likelihood of an exponential family, whose natural parameter is η."""

    def deviance(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Each row's loss, measured from that of the saturated model."""
        raise NotImplementedError

    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each row's gradient μ − y, its Hessian, and its term of Pearson's statistic."""
        raise NotImplementedError


class Logistic(Likelihood):
    name = "logistic"

    def held_out(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        eta *= 1 - 2 * y
        return np.log1p(np.exp(np.minimum(eta, _WORST_LOG_LOSS, out=eta), out=eta), out=eta)[..., 0]

    def deviance(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        against = ((1 - 2 * y) * eta)[..., 0]
        return np.maximum(against, 0) + np.log1p(np.exp(-np.abs(against)))

    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        sign = 1 - 2 * y
        wrong, right = expit(sign * eta), expit(-sign * eta)
        return sign * wrong, (wrong * right)[..., None], (wrong / right)[:, 0]


class Multinomial(Likelihood):
    name = "multinomial"

    def held_out(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.minimum(self.deviance(y, eta), _WORST_LOG_LOSS)

    def deviance(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        eta = eta - eta.max(axis=-1, keepdims=True)
        own = np.take_along_axis(eta, y.astype(np.intp), axis=-1)[..., 0]
        return np.log(np.exp(eta, out=eta).sum(axis=-1)) - own

    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        mean, identity = softmax(eta, axis=1), np.eye(eta.shape[1])
        observed = identity[y[:, 0].astype(np.intp)]
        wrong, right = (mean * (1 - observed)).sum(axis=1), (mean * observed).sum(axis=1)
        return mean - observed, mean[:, :, None] * (identity - mean[:, None, :]), wrong / right


class Poisson(Likelihood):
    name = "poisson"

    def held_out(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return 2 * self.deviance(y, eta)  # The deviance of statistics is twice the loss's.

    def deviance(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return (np.exp(eta) - y * eta + (xlogy(y, y) - y))[..., 0]

    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        mean = np.exp(eta)
        pearson = np.where(y > 0, (y - mean) ** 2 / mean, mean)
        return mean - y, mean[..., None], pearson[:, 0]


def check_counts(y: np.ndarray) -> None:
    if y.min() < 0:
        raise ValueError(
            "Some value(s) of y are out of the valid range of the Poisson loss: counts must not "
            f"be negative, got {y.min()}."
        )
