"""`ElasticNetADMM` and `LassoADMM`."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import metadata_routing

from pyfast._linear.base import LinearModel
from pyfast._linear.inputs import check_data
from pyfast._linear.solver import METHODS, fit_targets
from pyfast._options import Acceleration, AutoFloat, Callback, estimator_options
from pyfast._validation import as_array, check_flag, check_number


class ElasticNetADMM(LinearModel):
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
        The most rounds of ``method="auto"`` (1000 if None), or iterations of a named method
        (100,000 if None).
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
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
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
        options = estimator_options(self, METHODS)
        alpha = check_number(self.alpha, "alpha", at_least=0)
        l1_ratio = check_number(self.l1_ratio, "l1_ratio", at_least=0, at_most=1)
        centred = check_flag(self.fit_intercept, "fit_intercept")
        data = check_data(X, y, sample_weight, estimator=self)
        terms = self._check_terms(data.n_features, data.dtype)
        fits = fit_targets(
            type(self).__name__,
            data.designs(centred),
            terms,
            data.dtype,
            options,
            alpha=alpha,
            l1_ratio=l1_ratio,
            n_targets=data.n_targets,
            starts=self._starts(data.n_targets, data.n_features),
        )
        self._store(fits, data.dtype, y_ndim=data.y_ndim, centred=centred)
        return self

    def _starts(self, n_targets: int, n_features: int) -> np.ndarray | None:
        if not check_flag(self.warm_start, "warm_start") or not hasattr(self, "coef_"):
            return None
        starts = np.atleast_2d(as_array(self.coef_, "coef_", dtype=np.float64))
        if starts.shape != (n_targets, n_features):
            raise ValueError(
                f"warm_start cannot go on from coef_ of shape {np.shape(self.coef_)}: the data "
                f"has {n_features} features and {n_targets} target(s)."
            )
        return starts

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
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        time_limit: float | None = None,
        verbose: bool = False,
        callback: Callback = None,
    ) -> None:
        self._hold(locals())
