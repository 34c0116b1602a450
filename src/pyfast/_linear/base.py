"""What every fitted linear model offers."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import sklearn
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from pyfast._linear.data import screen_features
from pyfast._linear.inputs import in_memory, is_dask
from pyfast._linear.penalty import check_terms
from pyfast._linear.solver import Fit
from pyfast._storage import Stored
from pyfast._validation import as_array, check_choice, check_flag


def check_inert_arguments(
    n_features: int, *, precompute: Any, copy_X: Any, selection: Any, random_state: Any
) -> None:
    """Check the arguments that are taken for scikit-learn's sake and have no effect."""
    if isinstance(precompute, str):
        check_choice(precompute, "precompute", ("auto",))
    elif not isinstance(precompute, bool | np.bool_):
        shape = as_array(precompute, "precompute", ndim=2).shape
        if shape != (n_features, n_features):
            raise ValueError(
                f"precompute must be a {n_features}×{n_features} Gram matrix, got shape {shape}."
            )
    check_flag(copy_X, "copy_X")
    check_choice(selection, "selection", ("cyclic", "random"))
    if random_state is not None and not isinstance(random_state, int):
        try:
            check_random_state(random_state)
        except ValueError as error:
            raise ValueError(f"random_state is invalid: {error}") from error


class LinearModel(Stored, RegressorMixin, BaseEstimator):
    coef_: np.ndarray
    intercept_: Any

    def _hold(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments, untouched, as attributes."""
        self.__dict__.update((name, value) for name, value in arguments.items() if name != "self")

    def _check_terms(self, n_features: int, dtype: np.dtype) -> np.ndarray:
        """Check the parameters that depend on the features, and return the penalty's terms."""
        check_inert_arguments(
            n_features,
            precompute=self.precompute,
            copy_X=self.copy_X,
            selection=self.selection,
            random_state=self.random_state,
        )
        return check_terms(
            n_features,
            dtype,
            penalty_weights=self.penalty_weights,
            bounds=self.bounds,
            positive=self.positive,
        )

    def _store(self, fits: list[Fit], dtype: np.dtype, *, y_ndim: int, centred: bool) -> None:
        """Set the fitted attributes, in the shapes that scikit-learn gives them."""
        results = [fit.result for fit in fits]
        coefs = np.array([result.x for result in results])
        intercepts = np.array([fit.intercept for fit in fits], dtype)
        gaps = [result.gap for result in results]
        n_iters = [result.n_iter for result in results]
        several = len(fits) > 1
        self.coef_ = coefs if several else coefs[0]
        self.intercept_ = (intercepts if y_ndim == 2 else intercepts[0]) if centred else 0.0
        self.dual_gap_ = np.array(gaps) if several else np.float64(gaps[0])
        self.n_iter_ = n_iters if several else n_iters[0]
        self.result_ = results if several else results[0]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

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
        check_is_fitted(self)
        if is_dask(X):
            from pyfast._linear.dask_input import predict_lazily

            return predict_lazily(self, X)
        X = validate_data(
            self, screen_features(X), accept_sparse=("csr", "csc", "coo"), reset=False
        )
        return X @ self.coef_.T + self.intercept_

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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
