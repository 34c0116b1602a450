"""`enet_path` and `lasso_path`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._linear.base import check_inert_arguments
from pyfast._linear.grid import Grid
from pyfast._linear.inputs import check_data
from pyfast._linear.multi_task import check_multi_task, fit_multi_task_path
from pyfast._linear.penalty import check_terms
from pyfast._linear.solver import METHODS, one_pool
from pyfast._linear.tracing import path_solver, progress, quiet_run, warn_of_shortfalls
from pyfast._options import Acceleration, AutoFloat, Callback, options_among
from pyfast._validation import as_array, check_flag, check_number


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
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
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
    positive, penalty_weights, bounds
        As in `ElasticNetADMM`. Only ``penalty_weights`` applies to a y with two dimensions.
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
    return _path("enet_path", **locals())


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
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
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
    return _path("lasso_path", l1_ratio=1.0, **locals())


def _path(name: str, **given: Any) -> tuple[Any, ...]:
    def pick(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names}

    options = options_among(given, METHODS)
    l1_ratio = check_number(given["l1_ratio"], "l1_ratio", at_least=0, at_most=1)
    grid = Grid(given["alphas"], given["eps"], [l1_ratio])
    for flag in ("fit_intercept", "return_n_iter", "check_input", "do_screening"):
        check_flag(given[flag], flag)
    run = quiet_run(name, options)
    data = check_data(given["X"], given["y"], given["sample_weight"])
    p = data.n_features
    check_inert_arguments(p, **pick("precompute", "copy_X", "selection", "random_state"))
    terms = check_terms(p, data.dtype, **pick("penalty_weights", "bounds", "positive"))
    start = _check_start(given["coef_init"], (p,) if data.y_ndim == 1 else (data.n_targets, p))
    if data.y_ndim == 2:
        check_multi_task(terms, options)

    designs = data.designs(given["fit_intercept"])
    with one_pool(), progress(name, grid.size, options.verbose) as tick:
        common: dict[str, Any] = {"l1_ratio": l1_ratio, "start": start, "on_point": tick}
        if data.y_ndim == 1:
            design = next(designs)
            (alphas,) = grid.alphas(design, terms, [l1_ratio])
            solve = path_solver(design, options)
            path = solve(run, design, terms, data.dtype, alphas=alphas, **common)
        else:
            alphas, path = fit_multi_task_path(run, designs, terms[0], data.dtype, grid, **common)
    warn_of_shortfalls(run, [path])

    answer = [alphas, np.moveaxis(path.coefs, 0, -1), path.gaps]
    if given["return_n_iter"]:
        answer.append(path.n_iters.tolist())
    if given["fit_intercept"]:
        answer.append(path.intercepts.T)
    return tuple(answer)


def _check_start(coef_init: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    if coef_init is None:
        return None
    start = as_array(coef_init, "coef_init", dtype=np.float64)
    if start.shape != shape:
        raise ValueError(f"coef_init must have shape {shape}, got {start.shape}.")
    return start
