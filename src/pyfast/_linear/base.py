"""What every fitted linear model offers."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import sklearn
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from pyfast._linear.data import screen_features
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
        vars(self).update((name, value) for name, value in arguments.items() if name != "self")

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
        X : array, sparse matrix or data frame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        check_is_fitted(self)
        X = validate_data(
            self, screen_features(X), accept_sparse=("csr", "csc", "coo"), reset=False
        )
        return X @ self.coef_.T + self.intercept_

    @property
    def sparse_coef_(self) -> Any:
        """``coef_`` in compressed sparse rows, with one row for each target."""
        wants_array = sklearn.get_config().get("sparse_interface") == "sparray"
        return (sp.csr_array if wants_array else sp.csr_matrix)(np.atleast_2d(self.coef_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
