"""The graphical lasso, as a scikit-learn covariance estimator."""

import math
from typing import Any, Self

import numpy as np
from sklearn.covariance import EmpiricalCovariance, log_likelihood
from sklearn.utils.validation import check_is_fitted

from pyfast._graphical_lasso import solver
from pyfast._inputs import as_table, column_labels
from pyfast._options import Acceleration, AutoFloat, Callback, estimator_options
from pyfast._run import Run
from pyfast._storage import Stored
from pyfast._validation import (
    as_array,
    check_choice,
    check_finite,
    check_flag,
    check_number,
    name_all,
)
from pyfast._warnings import warn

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
        check_finite(X, "X")
        raise ValueError("The covariance of X overflows: rescale it.")
    covariance /= len(X)
    return location, covariance


def _symmetrised(matrix: np.ndarray, name: str, unit: np.ndarray | None = None) -> np.ndarray:
    """The mean of a matrix and its transpose, which must agree to half of their digits."""
    double = np.asarray(matrix, np.float64)
    if np.array_equal(double, double.T):
        return np.require(double, requirements=["C", "A"])
    size = np.abs(double) if unit is None else np.outer(unit, unit)
    allowed = math.sqrt(np.finfo(matrix.dtype).eps) * np.minimum(size, size.T)
    with np.errstate(invalid="ignore"):  # Two infinite penalties agree.
        differs = np.abs(double - double.T) > allowed
    if differs.any():
        i, j = np.unravel_index(differs.argmax(), differs.shape)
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

    def _begin(self) -> Run:
        """Check the options, and start the fit's clock."""
        check_choice(self.mode, "mode", ("cd", "lars"))
        check_number(self.enet_tol, "enet_tol", above=0, finite=False)
        check_number(self.eps, "eps", at_least=0)
        check_flag(self.assume_centered, "assume_centered")
        options = estimator_options(self, solver.METHODS)
        if options.method in ("ama", "symmetric_admm"):
            options.refuse_relaxation()
        return Run(type(self).__name__, options)

    def _read_training_data(self, X: Any, run: Run, *, fewest_samples: int) -> np.ndarray:
        table: np.ndarray = as_table(X, estimator=self)
        if len(table) < fewest_samples:
            raise ValueError(f"X has 1 sample, and a covariance needs at least {fewest_samples}.")
        solver.check_size(table.shape[1], run.options)
        return table

    def _read_deviations(self, X: Any) -> np.ndarray:
        """New samples, less `location_`."""
        check_is_fitted(self)
        table = as_table(X, estimator=self, reset=False)
        check_finite(table, "X")
        return table - self.location_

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
        run: Run,
        covariance: np.ndarray,
        alpha: float | np.ndarray,
        start: solver.Estimate | None,
        dtype: np.dtype,
    ) -> None:
        names = getattr(self, "feature_names_in_", None)
        result, (self.precision_, self.covariance_) = solver.solve(
            run, covariance, alpha, start=start, names=names, dtype=dtype
        )
        self.dual_gap_ = result.gap
        self.n_iter_ = result.n_iter
        self.result_ = result
        # scikit-learn's cost carries this constant.
        costs = result.history["objective"] + 2 * len(covariance) * math.log(2 * math.pi)
        self.costs_ = list(zip(costs.tolist(), result.history["gap"].tolist(), strict=True))

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows of ``X_test``. ``y`` is ignored."""
        covariance = sample_covariance(self._read_deviations(X_test), assume_centered=True)[1]
        return float(log_likelihood(covariance, np.asarray(self.precision_, float)))

    def mahalanobis(self, X: Any) -> np.ndarray:
        """The squared Mahalanobis distance of each row of X from `location_`."""
        centred = self._read_deviations(X)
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
        The penalty, or a symmetric matrix of them, whose diagonal is ignored. An infinite one
        forbids its edge, and a data frame is matched to the columns of X by its labels.
    covariance : {None, "precomputed"}, default None
        With ``"precomputed"``, `fit` takes S itself.
    assume_centered : bool, default False
        Do not subtract the mean.
    warm_start : bool, default False
        Start from the last fit, if it had as many features.
    tol : float, default 1e-6
        Stop when the duality gap is at most ``tol·n_features``.
    max_iter : int, optional
        The cap on iterations.
    time_limit : float, optional
        In seconds, for the whole fit.
    method : {"auto", "admm", "ama", "symmetric_admm"}, default "auto"
        ``"auto"`` splits the variables into independent blocks and scales them. It then ascends
        the dual, by columns if the graph is sparse and by AMA if it is dense; given an
        accelerator, ``rho`` or ``relaxation``, it runs ADMM. The others are the textbook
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
        run = self._begin()
        warm = check_flag(self.warm_start, "warm_start")
        precomputed = self.covariance is not None
        if precomputed:
            check_choice(self.covariance, "covariance", ("precomputed",))
        labels, fewest = column_labels(X), 1 if precomputed or self.assume_centered else 2
        X = self._read_training_data(X, run, fewest_samples=fewest)
        alpha = self._read_alpha(X.shape[1], labels)
        if not precomputed:
            location, covariance = sample_covariance(X, self.assume_centered)
        elif X.shape[0] == X.shape[1]:
            check_finite(X, "X")
            location = np.zeros(len(X))
            covariance = _symmetrised(X, "The precomputed covariance X", abs(X.diagonal()) ** 0.5)
        else:
            raise ValueError(f"The precomputed covariance X must be square, got shape {X.shape}.")
        self._require_variance(covariance.diagonal())

        start = None
        if warm and hasattr(self, "precision_") and self.precision_.shape == covariance.shape:
            start = solver.Estimate(self.precision_.astype(float), self.covariance_.astype(float))
        self._solve(run, covariance, alpha, start, X.dtype)
        self.location_ = location.astype(X.dtype)
        return self

    def _read_alpha(self, n_features: int, labels: list[Any] | None) -> float | np.ndarray:
        alpha = self.alpha
        if np.ndim(alpha) == 0:
            return check_number(alpha, "alpha", at_least=0, finite=False)
        if labels is not None and column_labels(alpha) not in (None, labels, [*range(n_features)]):
            if set(alpha.columns) == set(alpha.index) == set(labels):
                alpha = alpha.loc[labels, labels]
            else:
                warn("The labels of alpha are not those of X's columns. It is read by position.")
        alpha = as_array(alpha, "alpha", allow_infinite=True)
        if alpha.shape != (n_features, n_features):
            raise ValueError(
                f"alpha must be a number or have the shape {(n_features, n_features)}, "
                f"got shape {alpha.shape}."
            )
        if alpha.min() < 0:
            raise ValueError(f"alpha must not be negative, got an entry of {alpha.min():g}.")
        return _symmetrised(alpha, "alpha")
