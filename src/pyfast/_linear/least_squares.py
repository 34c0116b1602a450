"""`ElasticNetADMM` and `LassoADMM`, and what every model of least squares offers."""

from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
import sklearn
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import metadata_routing

from pyfast._core.problems.linear.datafits import Loss, Squared
from pyfast._linear.base import FixedPenaltyModel, LinearModel, single_column
from pyfast._linear.data import in_memory
from pyfast._linear.engine import Fit
from pyfast._linear.paths import enet_path
from pyfast._linear.specification import Bounds, refuses_foreign_keywords
from pyfast._linear.training import Training
from pyfast._options import Acceleration, AutoFloat, Callback


class LeastSquaresModel(RegressorMixin, LinearModel):
    _loss: ClassVar[type[Loss]] = Squared

    def _store(self, fits: list[Fit], training: Training) -> None:
        specification = training.specification
        if len(fits) == 1:
            super()._store(fits, training)
        else:
            self.result_ = results = [fit.result for fit in fits]
            self.coef_ = np.array([result.x for result in results])
            self.dual_gap_ = np.array([result.gap for result in results])
            self.n_iter_ = [result.n_iter for result in results]
        if specification.data.y_ndim == 2:
            intercepts = np.ravel([fit.intercept for fit in fits])
            self.intercept_ = intercepts if specification.fit_intercept else 0.0

    def predict(self, X: Any) -> Any:
        """Predict with the linear model.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            For Dask input, a Dask array that is yet to be computed.
        """
        is_vector = np.ndim(getattr(self, "coef_", ())) == 1
        return self._predict(X, None, single_column if is_vector else np.asarray)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The coefficient of determination, R², of the predictions for X.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        y : array of shape (n_samples,) or (n_samples, n_targets)
        sample_weight : array of shape (n_samples,), optional
        """
        y, predictions, weights = map(in_memory, (y, self.predict(X), sample_weight))
        return float(r2_score(y, predictions, sample_weight=weights))

    @property
    def sparse_coef_(self) -> Any:
        """``coef_`` in compressed sparse rows, with one row for each target."""
        wants_array = sklearn.get_config().get("sparse_interface") == "sparray"
        return (sp.csr_array if wants_array else sp.csr_matrix)(np.atleast_2d(self.coef_))


class ElasticNetADMM(LeastSquaresModel, FixedPenaltyModel):
    """Linear regression with ℓ₁ and ℓ₂ penalties, in place of scikit-learn's ``ElasticNet``.

    It minimises::

        ‖y − Xw − b‖² / (2n) + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖² / 2

    and stops when a duality gap is at most ``tol·‖y − ȳ‖² / n``. Without an intercept ȳ is 0.

    Parameters
    ----------
    alpha : float, default 1.0
        The weight of the penalty. 0 gives least squares.
    l1_ratio : float in [0, 1], default 0.5
        1 gives the lasso, and 0 ridge regression.
    fit_intercept : bool, default True
        Whether to fit b, which is never penalised.
    max_iter : int, optional
        The cap on the rounds of ``method="auto"``, or on the iterations of a named method.
    tol : float, default 1e-4
        The bound on the relative gap. 0 runs to ``max_iter``.
    warm_start : bool, default False
        Start from the last fit's coefficients.
    positive : bool, default False
        Keep the coefficients at or above zero.
    penalty_weights : array of shape (n_features,), optional
        A factor on each feature's whole penalty. 0 leaves the feature unpenalised.
    bounds : (lower, upper), optional
        Limits on the coefficients: numbers, arrays of shape (n_features,), or None.
    feature_groups : array of shape (n_features,), optional
        A label for each column. ‖w‖₁ becomes the sum, over the groups, of √size·‖w_g‖₂, so a group
        is kept or dropped whole. Its members share one penalty weight, and take no bounds.
    standardize : bool, default False
        Penalise as if each column had unit deviation. Coefficients and bounds keep X's units.
    method : {"auto", "admm", "ama"}, default "auto"
        ``"auto"`` runs ADMM on a growing working set and polishes its answer. The others are the
        textbook iterations on all the features.
    acceleration, rho, relaxation, time_limit, verbose, callback
        The options of every solver. Under ``"auto"`` the first three apply to the inner iteration.
    precompute, copy_X, random_state, selection
        Taken for scikit-learn's sake. They have no effect: X is never changed, and the solver
        decides how much of the Gram matrix to compute.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    sparse_coef_ : sparse matrix of shape (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    dual_gap_ : float or ndarray of shape (n_targets,)
        A bound on how far the objective at ``coef_`` is above the optimum.
    n_iter_ : int or list of int
    result_ : Result or list of Result
        Its ``y`` is the multiplier Xᵀ(y − Xw − b) / n.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Set when X has string column names.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pyfast import ElasticNetADMM
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ElasticNetADMM(alpha=0.01, l1_ratio=0.9).fit(X, y)
    >>> model.result_.status, round(model.score(X, y), 2)
    ('solved', 0.49)
    """

    __metadata_request__fit: ClassVar = {"check_input": metadata_routing.UNUSED}
    path = staticmethod(enet_path)

    @refuses_foreign_keywords
    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: bool | ArrayLike = False,
        max_iter: int | None = None,
        copy_X: bool = True,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_weights: ArrayLike | None = None,
        bounds: Bounds = None,
        feature_groups: ArrayLike | None = None,
        standardize: bool = False,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        time_limit: float | None = None,
        verbose: bool = False,
        callback: Callback = None,
    ) -> None:
        self._hold(locals())

    def fit(
        self, X: Any, y: Any, sample_weight: ArrayLike | None = None, check_input: bool = True
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        y : array of shape (n_samples,) or (n_samples, n_targets)
            Each target is fitted on its own.
        sample_weight : array of shape (n_samples,), optional
            An integer weight acts as that many copies of the row.
        check_input : bool
            Taken for scikit-learn's sake. The input is always checked.
        """
        return self._fit(X=X, y=y, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class LassoADMM(ElasticNetADMM):
    """Linear regression with an ℓ₁ penalty, in place of scikit-learn's ``Lasso``.

    It minimises ``‖y − Xw − b‖² / (2n) + alpha·‖w‖₁``. This is `ElasticNetADMM` with
    ``l1_ratio=1``, and has its other parameters and its attributes.

    Examples
    --------
    >>> from pyfast import LassoADMM
    >>> LassoADMM(alpha=0.1).fit([[0, 1], [1, 1], [2, 1]], [0, 1, 2]).coef_.round(2)
    array([0.85, 0.  ])
    """

    l1_ratio = 1.0

    @refuses_foreign_keywords
    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: bool | ArrayLike = False,
        max_iter: int | None = None,
        copy_X: bool = True,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_weights: ArrayLike | None = None,
        bounds: Bounds = None,
        feature_groups: ArrayLike | None = None,
        standardize: bool = False,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        time_limit: float | None = None,
        verbose: bool = False,
        callback: Callback = None,
    ) -> None:
        self._hold(locals())
