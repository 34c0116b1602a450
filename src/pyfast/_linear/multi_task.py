"""The estimators for several targets that share their features."""

from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from pyfast._core.problems.linear.datafits import Loss, MultiTask
from pyfast._linear.base import FixedPenaltyModel
from pyfast._linear.engine import Fit
from pyfast._linear.least_squares import LeastSquaresModel
from pyfast._linear.least_squares_cv import LeastSquaresSearch
from pyfast._linear.paths import enet_path, lasso_path
from pyfast._linear.specification import Bounds, refuses_foreign_keywords
from pyfast._linear.training import Training
from pyfast._options import Acceleration, AutoFloat, Callback


class MultiTaskModel(LeastSquaresModel):
    _loss: ClassVar[type[Loss]] = MultiTask

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


class MultiTaskElasticNetADMM(MultiTaskModel, FixedPenaltyModel):
    """Regression of several targets on shared features, in place of ``MultiTaskElasticNet``.

    With Wⱼ the coefficients of feature j on all the targets, it minimises::

        ‖Y − XW − b‖² / (2n) + alpha·l1_ratio·Σⱼ ‖Wⱼ‖₂ + alpha·(1 − l1_ratio)·‖W‖² / 2

    so a feature is used for every target or for none. It stops when a duality gap is at most
    ``tol·‖Y − Ȳ‖² / n``.

    Parameters
    ----------
    alpha, l1_ratio, fit_intercept, max_iter, tol, warm_start, penalty_weights, standardize
        As in `ElasticNetADMM`.
    feature_groups : array of shape (n_features,), optional
        A label for each column. A group is kept or dropped whole, for all the targets at once.
    bounds
        Finite bounds are not supported, since every coefficient is in a group.
    method : {"auto", "admm"}, default "auto"
    acceleration, rho, relaxation, time_limit, verbose, callback, copy_X, random_state, selection
        As in `ElasticNetADMM`.

    Attributes
    ----------
    coef_, sparse_coef_ : of shape (n_targets, n_features)
    intercept_ : ndarray of shape (n_targets,)
    dual_gap_ : float
        A bound on how far the objective at ``coef_`` is above the optimum.
    eps_ : float
        ``tol·‖Y − Ȳ‖²``, as in scikit-learn.
    n_iter_, result_, n_features_in_, feature_names_in_
        As in `ElasticNetADMM`.

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from pyfast import MultiTaskElasticNetADMM
    >>> X, Y = load_linnerud(return_X_y=True)
    >>> model = MultiTaskElasticNetADMM(alpha=5, l1_ratio=0.9, standardize=True).fit(X, Y)
    >>> (model.coef_ != 0).sum(axis=0)
    array([3, 3, 0])
    """

    path = staticmethod(enet_path)

    @refuses_foreign_keywords
    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        verbose: bool = False,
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

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        y : array of shape (n_samples, n_targets)
        sample_weight : array of shape (n_samples,), optional
            An integer weight acts as that many copies of the row.
        """
        return self._fit(X=X, y=y, sample_weight=sample_weight)

    def _store(self, fits: list[Fit], training: Training) -> None:
        super()._store(fits, training)
        self.eps_ = self.tol * training.datafit.null_error * training.specification.data.n_rows


class MultiTaskLassoADMM(MultiTaskElasticNetADMM):
    """The lasso for several targets on shared features, in place of ``MultiTaskLasso``.

    It minimises ``‖Y − XW − b‖² / (2n) + alpha·Σⱼ ‖Wⱼ‖₂``. This is `MultiTaskElasticNetADMM` with
    ``l1_ratio=1``, and has its other parameters and its attributes.

    Examples
    --------
    >>> from pyfast import MultiTaskLassoADMM
    >>> X, Y = [[0, 1], [1, 1], [2, 1]], [[0, 0], [3, 4], [6, 8]]
    >>> MultiTaskLassoADMM(alpha=1 / 3, tol=1e-10).fit(X, Y).coef_.round(2)
    array([[2.7, 0. ],
           [3.6, 0. ]])
    """

    l1_ratio = 1.0

    @refuses_foreign_keywords
    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        verbose: bool = False,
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


class MultiTaskElasticNetADMMCV(MultiTaskModel, LeastSquaresSearch):
    """`MultiTaskElasticNetADMM` with a cross-validated penalty, for ``MultiTaskElasticNetCV``.

    It has the parameters and the attributes of `ElasticNetADMMCV`, except ``positive`` and
    ``precompute``. ``mse_path_`` is a mean over the targets too, and ``coef_`` has a row for each.

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from pyfast import MultiTaskElasticNetADMMCV
    >>> model = MultiTaskElasticNetADMMCV(l1_ratio=[0.5, 1]).fit(*load_linnerud(return_X_y=True))
    >>> model.coef_.shape, model.mse_path_.shape
    ((3, 3), (2, 100, 5))
    """

    path = staticmethod(enet_path)

    @refuses_foreign_keywords
    def __init__(
        self,
        *,
        l1_ratio: float | ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: int | ArrayLike = 100,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        cv: Any = None,
        copy_X: bool = True,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        selection: str = "cyclic",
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


class MultiTaskLassoADMMCV(MultiTaskModel, LeastSquaresSearch):
    """`MultiTaskLassoADMM` with a cross-validated penalty, in place of ``MultiTaskLassoCV``.

    This is `MultiTaskElasticNetADMMCV` with ``l1_ratio=1``.

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from pyfast import MultiTaskLassoADMMCV
    >>> MultiTaskLassoADMMCV(cv=4).fit(*load_linnerud(return_X_y=True)).mse_path_.shape
    (100, 4)
    """

    path = staticmethod(lasso_path)

    @refuses_foreign_keywords
    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: int | ArrayLike = 100,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        cv: Any = None,
        copy_X: bool = True,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        selection: str = "cyclic",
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
