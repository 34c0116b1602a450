"""`logistic_path` and `poisson_path`."""

from typing import Any

from numpy.typing import ArrayLike

from pyfast._core.problems.linear.datafits import Logistic, Poisson
from pyfast._linear.paths import trace_path
from pyfast._linear.specification import Bounds, refuses_foreign_keywords
from pyfast._options import Acceleration, AutoFloat, Callback


@refuses_foreign_keywords
def logistic_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: int | ArrayLike = 100,
    coef_init: ArrayLike | None = None,
    return_n_iter: bool = False,
    fit_intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    class_weight: dict[Any, float] | str | None = None,
    penalty_weights: ArrayLike | None = None,
    bounds: Bounds = None,
    feature_groups: ArrayLike | None = None,
    standardize: bool = False,
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    acceleration: Acceleration = "auto",
    rho: AutoFloat = "auto",
    relaxation: AutoFloat = "auto",
    verbose: bool | int = False,
    callback: Callback = None,
) -> tuple[Any, ...]:
    """Logistic regression at each of many penalties, as glmnet's binomial and multinomial paths.

    With η = Xw + b + offset and weights s, for each alpha it minimises::

        Σ sᵢ·logloss(yᵢ, ηᵢ) / Σ sᵢ + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖² / 2

    to a duality gap of at most ``tol`` times the loss of the intercept alone. The loss is a mean,
    so this is `LogisticRegressionADMM` at C = 1 / (alpha·Σ sᵢ).

    Parameters
    ----------
    X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
    y : array of shape (n_samples,)
        Labels. Of two classes, η is the log odds of the one that sorts last.
    fit_intercept : bool, default False
        Fit b, and return it. Most data needs one; the default is that of `enet_path`.
    offset, class_weight
        As in `LogisticRegressionADMM`.
    l1_ratio, eps, alphas, coef_init, return_n_iter, sample_weight, penalty_weights, bounds
        As in `enet_path`.
    feature_groups, standardize, tol, max_iter, time_limit, method, acceleration, rho, relaxation
        As in `enet_path`, but there is no ``method="ama"``.
    verbose, callback
        As in `enet_path`.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        From the largest to the smallest.
    coefs : ndarray of shape (n_features, n_alphas) or (n_classes, n_features, n_alphas)
        The classes have an axis if there are three or more, in the order of ``np.unique(y)``.
    dual_gaps, n_iters, intercepts
        As from `enet_path`.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from pyfast import logistic_path
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> alphas, coefs, gaps, intercepts = logistic_path(
    ...     X, y, l1_ratio=1, alphas=3, eps=0.01, fit_intercept=True, standardize=True, tol=1e-8
    ... )
    >>> (coefs != 0).sum(axis=0)
    array([ 0,  5, 13])
    """
    return trace_path("logistic_path", Logistic, locals())


@refuses_foreign_keywords
def poisson_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: int | ArrayLike = 100,
    coef_init: ArrayLike | None = None,
    return_n_iter: bool = False,
    fit_intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_weights: ArrayLike | None = None,
    bounds: Bounds = None,
    feature_groups: ArrayLike | None = None,
    standardize: bool = False,
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    acceleration: Acceleration = "auto",
    rho: AutoFloat = "auto",
    relaxation: AutoFloat = "auto",
    verbose: bool | int = False,
    callback: Callback = None,
) -> tuple[Any, ...]:
    """Poisson regression at each of many penalties, as glmnet's Poisson path.

    With η = Xw + b + offset and weights s, for each alpha it minimises::

        Σ sᵢ(exp ηᵢ − yᵢηᵢ) / Σ sᵢ + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖² / 2

    to a duality gap of at most ``tol`` times the loss of the intercept alone, measured from that
    of the saturated model.

    Parameters
    ----------
    X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
    y : array of shape (n_samples,)
        Counts or rates, none of them negative.
    fit_intercept : bool, default False
        Fit b, and return it. Most data needs one; the default is that of `enet_path`.
    offset : array of shape (n_samples,), optional
        Added to η. For exposure, pass ``np.log(exposure)``.
    l1_ratio, eps, alphas, coef_init, return_n_iter, sample_weight, penalty_weights, bounds
        As in `enet_path`.
    feature_groups, standardize, tol, max_iter, time_limit, method, acceleration, rho, relaxation
        As in `enet_path`, but there is no ``method="ama"``.
    verbose, callback
        As in `enet_path`.

    Returns
    -------
    alphas, coefs, dual_gaps, n_iters, intercepts
        As from `enet_path`.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import poisson_path
    >>> X, y = [[0], [0], [1], [1]], [1, 3, 8, 4]
    >>> _, coefs, _, _ = poisson_path(X, y, alphas=[9, 0], fit_intercept=True, tol=1e-10)
    >>> np.exp(coefs).round(2)
    array([[1., 3.]])
    """
    return trace_path("poisson_path", Poisson, locals())
