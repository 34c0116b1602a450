"""`PoissonRegressorADMM` and `PoissonRegressorADMMCV`."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from pyfast._core.problems.linear.datafits import Loss, Poisson
from pyfast._inputs import as_vector
from pyfast._linear.base import FixedPenaltyModel, LinearModel, single_column
from pyfast._linear.cross_validation import CrossValidatedModel, Search
from pyfast._linear.data import check_offset, check_weights, in_memory
from pyfast._linear.grid import Grid
from pyfast._linear.likelihood_paths import poisson_path
from pyfast._linear.specification import Bounds, refuses_foreign_keywords
from pyfast._options import Acceleration, AutoFloat, Callback


class PoissonModel(RegressorMixin, LinearModel):
    _loss: ClassVar[type[Loss]] = Poisson
    path = staticmethod(poisson_path)

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        """The expected counts, exp(Xw + b + offset).

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        offset : array of shape (n_samples,), optional
            The logarithm of each row's exposure. Without it, these are rates for one unit.

        Returns
        -------
        ndarray of shape (n_samples,)
            For Dask input, a Dask array that is yet to be computed.
        """
        return self._predict(X, offset, _expected_counts)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: ArrayLike | None = None
    ) -> float:
        """D², the share of the deviance that X explains, beyond an intercept and the offset.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        y, sample_weight, offset : arrays of shape (n_samples,)
        """
        eta = in_memory(self._predict(X, offset, single_column)).astype(np.float64)
        y = as_vector(np.asarray(in_memory(y)), "y", len(eta), each="row of X")
        weights, _ = check_weights(in_memory(sample_weight), len(y))
        shares = np.ones(len(y)) if weights is None else weights
        loss = Poisson(y, shares / shares.sum())
        null = check_offset(0.0 if offset is None else in_memory(offset), len(y))
        assert null is not None
        null = null - null.max()
        rate = np.average(y, weights=weights) / np.average(np.exp(null), weights=weights)
        null += np.log(max(rate, np.finfo(float).tiny))
        ours, baseline = loss.held_out(np.column_stack([eta, null])[..., None])
        # As with R², a y that leaves nothing to explain scores 1 if it is predicted, and else 0.
        rounding = 1e-14 * max(y.max(), 1)
        return float(1 - ours / baseline if baseline > rounding else ours <= rounding)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


def _expected_counts(eta: np.ndarray) -> np.ndarray:
    return np.exp(eta[:, 0])


class PoissonRegressorADMM(PoissonModel, FixedPenaltyModel):
    """Regression of counts with ℓ₁ and ℓ₂ penalties, in place of ``PoissonRegressor``.

    With η = Xw + b + offset and sample weights s, it minimises::

        Σ sᵢ(exp ηᵢ − yᵢηᵢ) / Σ sᵢ + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖² / 2

    It stops when a duality gap is at most ``tol`` times the loss of the intercept alone, measured
    from that of the saturated model.

    Parameters
    ----------
    alpha : float, default 1.0
        The weight of the penalty. 0 gives maximum likelihood.
    l1_ratio : float in [0, 1], default 0.0
        0 is scikit-learn's ridge, and 1 the lasso.
    fit_intercept, max_iter, tol, warm_start, penalty_weights, bounds, feature_groups, standardize
        As in `ElasticNetADMM`.
    method : {"auto", "admm"}, default "auto"
        ``"auto"`` is proximal Newton on a working set, and ``"admm"`` the textbook iteration.
    acceleration, rho, relaxation, time_limit, verbose, callback
        As in `ElasticNetADMM`.
    solver
        Taken for scikit-learn's sake. It has no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
    dual_gap_ : float
        A bound on how far the objective is above the optimum.
    n_iter_, result_, n_features_in_, feature_names_in_
        As in `ElasticNetADMM`.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import PoissonRegressorADMM
    >>> X, claims, years = [[0], [0], [1], [1]], [1, 3, 8, 4], [1, 3, 2, 1]
    >>> model = PoissonRegressorADMM(alpha=0, tol=1e-10).fit(X, claims, offset=np.log(years))
    >>> model.predict([[0], [1]]).round(2)
    array([1., 4.])
    """

    @refuses_foreign_keywords
    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        verbose: bool | int = 0,
        penalty_weights: ArrayLike | None = None,
        bounds: Bounds = None,
        feature_groups: ArrayLike | None = None,
        standardize: bool = False,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        time_limit: float | None = None,
        callback: Callback = None,
    ) -> None:
        self._hold(locals())

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        y : array of shape (n_samples,)
            Counts or rates, none of them negative.
        sample_weight : array of shape (n_samples,), optional
            An integer weight acts as that many copies of the row.
        offset : array of shape (n_samples,), optional
            Added to η. For exposure, pass ``np.log(exposure)``.
        """
        return self._fit(X=X, y=y, sample_weight=sample_weight, offset=offset)


class PoissonRegressorADMMCV(PoissonModel, CrossValidatedModel):
    """`PoissonRegressorADMM` with its penalty chosen by the deviance of held-out rows.

    Parameters
    ----------
    l1_ratio : float or list of float in [0, 1], default 0.0
        The ratios to try.
    eps, alphas
        The penalties to try, as in `poisson_path`. No ridge makes a coefficient zero, so for a
        ratio of 0 the automatic grid starts at one that leaves little of the largest column's, and
        ends at ``eps`` times that for the smallest column.
    cv, rule, n_jobs, verbose, time_limit, callback
        As in `ElasticNetADMMCV`.
    fit_intercept, max_iter, tol, penalty_weights, bounds, feature_groups, standardize
        As in `PoissonRegressorADMM`. Columns are standardised within each fold.
    method, acceleration, rho, relaxation, solver
        As in `PoissonRegressorADMM`.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        The chosen penalty.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratio, n_alphas)
    deviance_path_ : ndarray of shape (n_l1_ratio, n_alphas, n_folds)
        The mean Poisson deviance of the held-out rows. Axes of length 1 are left out.
    coef_, intercept_, dual_gap_, n_iter_, result_, n_features_in_, feature_names_in_
        Those of the last fit, as in `PoissonRegressorADMM`.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import PoissonRegressorADMMCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 10))
    >>> y = rng.poisson(np.exp(X[:, 2] - X[:, 5] / 2))
    >>> np.flatnonzero(PoissonRegressorADMMCV(l1_ratio=1, rule="1se").fit(X, y).coef_)
    array([2, 5])
    """

    @refuses_foreign_keywords
    def __init__(
        self,
        *,
        l1_ratio: float | ArrayLike = 0.0,
        eps: float = 1e-3,
        alphas: int | ArrayLike = 100,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int | None = None,
        tol: float = 1e-4,
        cv: Any = None,
        verbose: bool | int = 0,
        n_jobs: int | None = None,
        rule: str = "min",
        penalty_weights: ArrayLike | None = None,
        bounds: Bounds = None,
        feature_groups: ArrayLike | None = None,
        standardize: bool = False,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        time_limit: float | None = None,
        callback: Callback = None,
    ) -> None:
        self._hold(locals())

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty by cross-validation, then fit all the rows with it.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `PoissonRegressorADMM.fit`. They apply to the fits and to the held-out rows.
        **params
            Metadata for the splitter, such as ``groups``. It needs
            ``sklearn.set_config(enable_metadata_routing=True)``.
        """
        return self._fit(params, X, y, sample_weight=sample_weight, offset=offset)

    def _check_grid(self, l1_ratios: list[float]) -> Grid:
        return Grid(self.alphas, self.eps)

    def _store_search(self, search: Search, grid: Grid, place: tuple[int, int]) -> None:
        super()._store_search(search, grid, place)
        self.deviance_path_ = search.losses.squeeze()
