"""The graphical lasso, as a scikit-learn covariance estimator."""

import math
from typing import Any, Self

import numpy as np
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_is_fitted, validate_data

from pyfast._matrix import likelihood
from pyfast._matrix.inputs import float_types, name_all
from pyfast._options import Acceleration, AutoFloat, Callback, Options, estimator_options
from pyfast._storage import Stored
from pyfast._validation import as_array, check_choice, check_flag, check_number, refuse_masked

EPSILON = float(np.finfo(np.float64).eps)


def sample_covariance(X: np.ndarray, assume_centered: bool) -> tuple[np.ndarray, np.ndarray]:
    """The location and the covariance, in float64. A constant column's variance is exactly zero."""
    location = np.zeros(X.shape[1])
    centred = np.array(X, np.float64, order="C")
    with np.errstate(over="ignore", invalid="ignore"):
        if not assume_centered:
            centred -= X[0]
            location = centred.mean(axis=0)
            centred -= location
            location += X[0]
        covariance = centred.T @ centred
    if not np.isfinite(covariance.diagonal()).all():
        raise ValueError("The covariance of X overflows: rescale it.")
    covariance /= len(X)
    return location, covariance


def _symmetrised(matrix: np.ndarray, name: str, unit: np.ndarray | None = None) -> np.ndarray:
    """The mean of a matrix and its transpose, which must agree to half of their digits."""
    double = np.asarray(matrix, np.float64)
    if np.array_equal(double, double.T):
        return np.require(double, requirements=["C", "A"])
    size = np.abs(double) if unit is None else np.outer(unit, unit)
    excess = np.abs(double - double.T) - math.sqrt(np.finfo(matrix.dtype).eps) * size
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        raise ValueError(
            f"{name} is not symmetric: its entry ({i}, {j}) is {matrix[i, j]:.8g}, "
            f"and ({j}, {i}) is {matrix[j, i]:.8g}."
        )
    return np.ascontiguousarray((double + double.T) / 2)


class SparsePrecision(Stored, EmpiricalCovariance):
    """What the graphical lasso shares with its cross-validated form."""

    store_precision = True
    mode: str
    enet_tol: float
    eps: float
    assume_centered: bool

    def _check_options(self) -> Options:
        check_choice(self.mode, "mode", ("cd", "lars"))
        check_number(self.enet_tol, "enet_tol", above=0, finite=False)
        check_number(self.eps, "eps", at_least=0)
        check_flag(self.assume_centered, "assume_centered")
        return estimator_options(self, likelihood.METHODS)

    def _check_data(self, X: Any, *, fewest_samples: int) -> np.ndarray:
        refuse_masked(X, "X")
        return validate_data(self, X, dtype=float_types(X), ensure_min_samples=fewest_samples)

    def _require_variance(self, variances: np.ndarray) -> None:
        names = getattr(self, "feature_names_in_", None)
        for bad, cause in (
            (variances < 0, "is indefinite, with a negative variance in {}"),
            (variances == 0, "is singular, since X is constant (its variance is zero) in {}"),
        ):
            if bad.any():
                where = name_all("column", np.flatnonzero(bad), names)
                raise ValueError(
                    f"The problem has no solution: the covariance {cause.format(where)}."
                )

    def _solve(
        self,
        covariance: np.ndarray,
        alpha: float | np.ndarray,
        options: Options,
        start: likelihood.Start | None,
        dtype: np.dtype,
    ) -> None:
        result, self.covariance_ = likelihood.solve(
            type(self).__name__,
            covariance,
            alpha,
            options,
            start=start,
            names=getattr(self, "feature_names_in_", None),
            dtype=dtype,
        )
        self.precision_ = result.x
        self.dual_gap_ = result.gap
        self.n_iter_ = result.n_iter
        self.result_ = result
        # scikit-learn's cost carries this constant.
        costs = result.history["objective"] + 2 * len(covariance) * math.log(2 * math.pi)
        self.costs_ = list(zip(costs.tolist(), result.history["gap"].tolist(), strict=True))

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows of ``X_test``. ``y`` is ignored."""
        check_is_fitted(self)
        refuse_masked(X_test, "X_test")
        return float(super().score(X_test))

    def mahalanobis(self, X: Any) -> np.ndarray:
        """The squared Mahalanobis distance of each row of X from `location_`."""
        check_is_fitted(self)
        refuse_masked(X, "X")
        centred = validate_data(self, X, reset=False, dtype=float_types(X)) - self.location_
        return np.einsum("ij,ij->i", centred @ self.precision_, centred)


class GraphicalLassoADMM(SparsePrecision):
    """A sparse inverse covariance, with a certificate: a drop-in for ``GraphicalLasso``.

    For the empirical covariance S, minimises ``−log det P + tr(SP) + Σ alpha·|Pᵢⱼ|``, the sum
    being over i ≠ j. The dual is to maximise ``log det W + n_features`` over the W that have the
    diagonal of S and lie within ``alpha`` of it elsewhere. `precision_` and `covariance_` are
    feasible for the two, and `dual_gap_` is the difference of their objectives.

    Parameters
    ----------
    alpha : float or array of shape (n_features, n_features), default 0.01
        The penalty, or a symmetric matrix of them, whose diagonal is ignored.
    covariance : {None, "precomputed"}, default None
        With ``"precomputed"``, `fit` takes S itself.
    assume_centered : bool, default False
        Do not subtract the mean.
    warm_start : bool, default False
        Start from the last fit, if it had as many features.
    tol : float, default 1e-6
        Stop when the duality gap is at most ``tol·n_features``.
    max_iter : int, optional
        The default is 100,000.
    time_limit : float, optional
        In seconds.
    method : {"auto", "admm", "ama", "symmetric_admm"}, default "auto"
        ``"auto"`` splits the variables into independent blocks and scales them. It then ascends
        the dual, by columns if the graph is sparse and by AMA if it is dense; given an
        ``acceleration``, ``rho`` or ``relaxation``, it runs ADMM. The others are the textbook
        iterations.
    acceleration : str, Accelerator or None, default "auto"
    rho : float or "auto", default "auto"
        The dual step. A number is fixed.
    relaxation : float in (0, 2] or "auto", default "auto"
    verbose : bool, default False
        Print a line at each check.
    callback : callable, optional
        Gets an `Iterate`, whose ``x`` is the precision, at each check. It returns True to stop.
    mode, enet_tol, eps
        Accepted as in scikit-learn, and without effect.

    Attributes
    ----------
    precision_ : ndarray of shape (n_features, n_features)
        Exactly sparse, exactly symmetric and positive definite.
    covariance_ : ndarray of shape (n_features, n_features)
        The dual solution, which is the inverse of `precision_` at the optimum.
    location_ : ndarray of shape (n_features,)
    dual_gap_ : float
        The objective is at most this far above the optimum.
    costs_ : list of (float, float)
        scikit-learn's cost (the objective plus ``2·n_features·log 2π``) and the gap at each check.
    n_iter_ : int
    result_ : Result
        Its ``x`` is `precision_`, and its ``y`` is ``covariance_ − S``.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has names for its columns.

    Examples
    --------
    >>> from pyfast import GraphicalLassoADMM
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.6], [0.3, 0.6, 1.0]]
    >>> model = GraphicalLassoADMM(alpha=0.2, covariance="precomputed").fit(S)
    >>> model.precision_.round(2)
    array([[ 1.19, -0.48,  0.  ],
           [-0.48,  1.38, -0.48],
           [ 0.  , -0.48,  1.19]])
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        covariance: str | None = None,
        assume_centered: bool = False,
        warm_start: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        verbose: bool = False,
        callback: Callback = None,
        mode: str = "cd",
        enet_tol: float = 1e-4,
        eps: float = EPSILON,
    ) -> None:
        self.alpha = alpha
        self.covariance = covariance
        self.assume_centered = assume_centered
        self.warm_start = warm_start
        self.tol = tol
        self.max_iter = max_iter
        self.time_limit = time_limit
        self.method = method
        self.acceleration = acceleration
        self.rho = rho
        self.relaxation = relaxation
        self.verbose = verbose
        self.callback = callback
        self.mode = mode
        self.enet_tol = enet_tol
        self.eps = eps

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to samples of shape (n_samples, n_features), or to their covariance."""
        options = self._check_options()
        warm = check_flag(self.warm_start, "warm_start")
        precomputed = self.covariance is not None
        if precomputed:
            check_choice(self.covariance, "covariance", ("precomputed",))
        X = self._check_data(X, fewest_samples=1 if precomputed or self.assume_centered else 2)
        alpha = self._check_alpha(X.shape[1])
        if not precomputed:
            location, covariance = sample_covariance(X, self.assume_centered)
        elif X.shape[0] == X.shape[1]:
            location = np.zeros(len(X))
            covariance = _symmetrised(X, "The precomputed covariance X", abs(X.diagonal()) ** 0.5)
        else:
            raise ValueError(f"The precomputed covariance X must be square, got shape {X.shape}.")
        self._require_variance(covariance.diagonal())

        start = None
        if warm and hasattr(self, "precision_") and self.precision_.shape == covariance.shape:
            start = np.asarray(self.precision_, float), np.asarray(self.covariance_, float)
        self._solve(covariance, alpha, options, start, X.dtype)
        self.location_ = location.astype(X.dtype)
        return self

    def _check_alpha(self, n_features: int) -> float | np.ndarray:
        if np.ndim(self.alpha) == 0:
            return check_number(self.alpha, "alpha", at_least=0)
        alpha = as_array(self.alpha, "alpha")
        if alpha.shape != (n_features, n_features):
            raise ValueError(
                f"alpha must be a number or have the shape {(n_features, n_features)}, "
                f"got shape {alpha.shape}."
            )
        if alpha.min() < 0:
            raise ValueError(f"alpha must not be negative, got an entry of {alpha.min():g}.")
        return _symmetrised(alpha, "alpha")
