"""`LogisticRegressionADMM`, and what every logistic model offers."""

import numbers
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
import sklearn
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from pyfast._core.problems.linear.datafits import Logistic, Loss
from pyfast._linear.base import FixedPenaltyModel, LinearModel, single_column
from pyfast._linear.data import in_memory
from pyfast._linear.engine import Fit, methods_for
from pyfast._linear.likelihood_paths import logistic_path
from pyfast._linear.specification import Bounds, refuses_foreign_keywords
from pyfast._linear.training import Training
from pyfast._options import Acceleration, AutoFloat, Callback, Options, options_among
from pyfast._validation import check_number


class LogisticModel(ClassifierMixin, LinearModel):
    """For Dask input, each kind of prediction is a Dask array that is yet to be computed."""

    _loss: ClassVar[type[Loss]] = Logistic
    path = staticmethod(logistic_path)

    def _check_options(self) -> Options:
        if not (isinstance(self.max_iter, numbers.Integral) and self.max_iter == 0):
            return super()._check_options()
        # scikit-learn's classifier, unlike its other models, may be asked for its start.
        arguments = vars(self) | {"max_iter": None}
        return replace(options_among(arguments, methods_for(self._loss)), max_iter=0)

    def _store(self, fits: list[Fit], training: Training) -> None:
        super()._store(fits, training)
        self.classes_: Any = training.specification.classes
        self.coef_ = np.atleast_2d(self.coef_)
        self.intercept_ = np.full(len(self.coef_), self.intercept_, self.coef_.dtype)
        self.n_iter_ = np.array([self.n_iter_], np.int32)

    def decision_function(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        """η = Xw + b + offset: the log odds of the second class, or a column for each class.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        offset : array of the shape of η, optional
        """
        return self._predict(X, offset, single_column)

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        """The most probable class of each row. The arguments are those of `decision_function`."""
        return self._predict(X, offset, partial(_likeliest, getattr(self, "classes_", None)))

    def predict_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        """The probabilities, with a column for each of ``classes_``."""
        return self._predict(X, offset, _probabilities)

    def predict_log_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        """The logarithms of the probabilities, which stay finite where those would underflow."""
        return self._predict(X, offset, _log_probabilities)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: ArrayLike | None = None
    ) -> float:
        """The share of the rows whose class is predicted."""
        y, predicted, weights = map(in_memory, (y, self.predict(X, offset=offset), sample_weight))
        return float(accuracy_score(y, predicted, sample_weight=weights))

    def sparsify(self) -> Self:
        """Keep ``coef_`` in compressed sparse rows, which saves memory if most are zero."""
        check_is_fitted(self)
        wants_array = sklearn.get_config().get("sparse_interface") == "sparray"
        self.coef_ = (sp.csr_array if wants_array else sp.csr_matrix)(self.coef_)
        return self

    def densify(self) -> Self:
        """Keep ``coef_`` as an array, as it is after a fit."""
        check_is_fitted(self)
        if sp.issparse(self.coef_):
            self.coef_ = self.coef_.toarray()
        return self


def _likeliest(classes: Any, eta: np.ndarray) -> np.ndarray:
    return classes[(eta[:, 0] > 0).astype(np.intp) if eta.shape[1] == 1 else eta.argmax(axis=1)]


def _probabilities(eta: np.ndarray) -> np.ndarray:
    return expit(np.hstack([-eta, eta])) if eta.shape[1] == 1 else softmax(eta, axis=1)


def _log_probabilities(eta: np.ndarray) -> np.ndarray:
    return log_expit(np.hstack([-eta, eta])) if eta.shape[1] == 1 else log_softmax(eta, axis=1)


class LogisticRegressionADMM(LogisticModel, FixedPenaltyModel):
    """Logistic regression with ℓ₁ and ℓ₂ penalties, in place of ``LogisticRegression``.

    With η = Xw + b + offset, and weights s that include ``class_weight``, it minimises::

        C·Σ sᵢ·logloss(yᵢ, ηᵢ) + l1_ratio·‖w‖₁ + (1 − l1_ratio)·‖w‖² / 2

    Three or more classes are multinomial. It stops when a duality gap is at most ``tol`` times the
    first term's value with the intercept alone.

    Parameters
    ----------
    C : float, default 1.0
        The inverse of the penalty's weight. ``np.inf`` gives maximum likelihood, whose objective
        is the sum alone.
    l1_ratio : float in [0, 1], default 0.0
        0 is a ridge, and 1 the lasso.
    class_weight : dict or "balanced", optional
        A factor on the weight of each class's rows. ``"balanced"`` makes the classes weigh alike.
    fit_intercept, max_iter, tol, warm_start, penalty_weights, bounds, feature_groups, standardize
        As in `ElasticNetADMM`. They apply to the coefficients of each class apart.
    method : {"auto", "admm"}, default "auto"
        ``"auto"`` is proximal Newton on a working set, and ``"admm"`` the textbook iteration.
    acceleration, rho, relaxation, time_limit, verbose, callback
        As in `ElasticNetADMM`.
    solver, dual, intercept_scaling, random_state, n_jobs
        Taken for scikit-learn's sake. They have no effect, and b is never penalised.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_features) for two classes, or (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    dual_gap_ : float
        A bound on how far the objective is above the optimum.
    n_iter_ : ndarray of shape (1,)
    result_, n_features_in_, feature_names_in_
        As in `ElasticNetADMM`.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from pyfast import LogisticRegressionADMM
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = LogisticRegressionADMM(l1_ratio=1).fit(X, y)
    >>> model.result_.status, round(model.score(X, y), 2)
    ('solved', 0.96)
    """

    @refuses_foreign_keywords
    def __init__(
        self,
        *,
        C: float = 1.0,
        l1_ratio: float = 0.0,
        dual: bool = False,
        tol: float = 1e-4,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: dict[Any, float] | str | None = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int | None = None,
        verbose: bool | int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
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
            Labels: numbers, booleans or strings.
        sample_weight : array of shape (n_samples,), optional
            An integer weight acts as that many copies of the row.
        offset : array of shape (n_samples,), or (n_samples, n_classes) for three or more, optional
            Added to η.
        """
        return self._fit(X=X, y=y, sample_weight=sample_weight, offset=offset)

    def _check_strength(self) -> float:
        return 1 / check_number(self.C, "C", above=0, finite=False)
