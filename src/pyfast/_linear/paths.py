"""`enet_path` and `lasso_path`, and the way to trace a path for any loss."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._core.problems.linear.datafits import Loss, MultiTask, Squared
from pyfast._cross_validation import progress
from pyfast._linear.engine import methods_for
from pyfast._linear.grid import Grid
from pyfast._linear.specification import Bounds, refuses_foreign_keywords, specify
from pyfast._linear.training import Training, endings, quiet_run, warn_of_endings
from pyfast._options import Acceleration, AutoFloat, Callback, options_among
from pyfast._threads import serial_blas
from pyfast._validation import as_array, check_flag, check_number


@refuses_foreign_keywords
def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: int | ArrayLike = 100,
    precompute: bool | str | ArrayLike = "auto",
    Xy: ArrayLike | None = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: bool | int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    fit_intercept: bool = False,
    sample_weight: ArrayLike | None = None,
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
    callback: Callback = None,
    random_state: Any = None,
    selection: str = "cyclic",
    do_screening: bool = True,
) -> tuple[Any, ...]:
    """The elastic net at each of many penalties, in place of scikit-learn's ``enet_path``.

    For each alpha it minimises::

        ‖y − Xw − b‖² / (2n) + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖² / 2

    to a duality gap of at most ``tol·‖y − ȳ‖² / n``. Without an intercept b and ȳ are 0. If y has
    two dimensions its targets share their features: ‖w‖₁ becomes the sum, over the features, of the
    Euclidean norm of a feature's coefficients.

    Parameters
    ----------
    X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
    y : array of shape (n_samples,) or (n_samples, n_targets)
    l1_ratio : float in [0, 1], default 0.5
        1 gives the lasso. 0 gives ridge regression, and needs an array of ``alphas``.
    eps : float, default 1e-3
        The last alpha of an automatic grid over its first.
    alphas : int or array, default 100
        The penalties; or how many to take, evenly spaced in their logarithm, from the one at which
        the first penalised coefficient begins to move.
    coef_init : array of shape (n_features,) or (n_targets, n_features), optional
        Where the solve for the first alpha starts.
    verbose : bool, default False
        Show a progress bar.
    return_n_iter : bool, default False
    fit_intercept : bool, default False
        Fit b, and return it.
    sample_weight : array of shape (n_samples,), optional
        An integer weight acts as that many copies of the row.
    positive, penalty_weights, bounds, feature_groups, standardize
        As in `ElasticNetADMM`. ``positive`` and ``bounds`` need a y of one dimension.
    tol, max_iter, method, acceleration, rho, relaxation
        As in `ElasticNetADMM`, for each point.
    time_limit, callback
        As in `ElasticNetADMM`, for the whole path. Points that are not reached repeat the last
        coefficients, with their true gaps.
    precompute, Xy, copy_X, check_input, random_state, selection, do_screening
        Taken for scikit-learn's sake. They have no effect.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        From the largest to the smallest.
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
    dual_gaps : ndarray of shape (n_alphas,)
    n_iters : list of int
        Only if ``return_n_iter``.
    intercepts : ndarray of shape (n_alphas,) or (n_targets, n_alphas)
        Only if ``fit_intercept``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pyfast import enet_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = enet_path(X, y - y.mean(), l1_ratio=0.9, alphas=5)
    >>> (coefs != 0).sum(axis=0)[[0, -1]]
    array([ 0, 10])
    """
    return trace_path("enet_path", Squared, locals())


@refuses_foreign_keywords
def lasso_path(
    X: Any,
    y: Any,
    *,
    eps: float = 1e-3,
    alphas: int | ArrayLike = 100,
    precompute: bool | str | ArrayLike = "auto",
    Xy: ArrayLike | None = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: bool | int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    fit_intercept: bool = False,
    sample_weight: ArrayLike | None = None,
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
    callback: Callback = None,
    random_state: Any = None,
    selection: str = "cyclic",
    do_screening: bool = True,
) -> tuple[Any, ...]:
    """The lasso at each of many penalties, in place of scikit-learn's ``lasso_path``.

    For each alpha it minimises ``‖y − Xw − b‖² / (2n) + alpha·‖w‖₁``. This is `enet_path` with
    ``l1_ratio=1``, and has its other parameters and its return values.

    Examples
    --------
    >>> from pyfast import lasso_path
    >>> alphas, coefs, gaps = lasso_path([[1, 0], [0, 1]], [4, 1], alphas=[1.0, 0.25])
    >>> coefs.round(2)
    array([[2. , 3.5],
           [0. , 0.5]])
    """
    return trace_path("lasso_path", Squared, locals())


def trace_path(name: str, loss: type[Loss], arguments: dict[str, Any]) -> tuple[Any, ...]:
    """The whole of a public path function, given its ``locals()``."""
    options = options_among(arguments, methods_for(loss))
    run = quiet_run(name, options)
    l1_ratio = check_number(arguments.get("l1_ratio", 1.0), "l1_ratio", at_least=0, at_most=1)
    grid = Grid(arguments["alphas"], arguments["eps"]).refusing_ridge([l1_ratio])
    wants_n_iter = check_flag(arguments["return_n_iter"], "return_n_iter")
    specification = specify(name, loss, arguments)
    if specification.data.y_ndim == 2:
        specification = specification._replace(
            loss=MultiTask, n_outputs=specification.data.n_targets
        )
    start, shape = arguments["coef_init"], specification.coef_shape
    if start is not None and (start := as_array(start, "coef_init", dtype=float)).shape != shape:
        raise ValueError(f"coef_init must have shape {shape}, got {start.shape}.")

    with serial_blas, progress(name, grid.size, shown=options.verbose) as tick:
        training = Training(specification, run.options, n_solves=grid.size)
        alphas = grid.alphas(training, l1_ratio)
        path = training.path(run, alphas, l1_ratio, tick, start)
    warn_of_endings(run, endings(path))

    answer = [alphas, np.moveaxis(path.coefs, 0, -1), path.gaps]
    if wants_n_iter:
        answer.append(path.n_iters.tolist())
    if specification.fit_intercept:
        answer.append(path.intercepts.T)
    return tuple(answer)
