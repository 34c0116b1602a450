"""What all the linear estimators share: their arguments, one fit, and the linear predictor."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from pyfast._core.problems.linear.datafits import Loss
from pyfast._inputs import as_table
from pyfast._linear.data import check_offset, check_offset_width, in_memory, is_dask
from pyfast._linear.engine import Fit, methods_for, new_run
from pyfast._linear.specification import FOREIGN_KEYWORDS, Specification, specify
from pyfast._linear.training import Training
from pyfast._options import Options, estimator_options
from pyfast._storage import Stored
from pyfast._threads import serial_blas
from pyfast._validation import as_array, check_finite, check_flag, check_number


class LinearModel(Stored, BaseEstimator):
    """A subclass for each loss sets the fitted attributes, and predicts from η."""

    _loss: ClassVar[type[Loss]]
    coef_: Any
    intercept_: Any
    result_: Any

    @property
    def penalty(self) -> str:
        """``"l1"``, ``"l2"`` or ``"elasticnet"``, which ``SelectFromModel`` goes by."""
        asked = getattr(self, "l1_ratio", getattr(self, "l1_ratios", 1.0))
        ratios = np.asarray(getattr(self, "l1_ratio_", asked), object)
        return "l1" if np.all(ratios == 1) else "l2" if np.all(ratios == 0) else "elasticnet"

    def set_params(self, **params: Any) -> Self:
        """Set the parameters of this estimator, and return it."""
        if foreign := params.keys() & FOREIGN_KEYWORDS:
            type(self)(**dict.fromkeys(foreign))  # The constructor says what to write.
        return super().set_params(**params)

    def _hold(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments, untouched, as attributes."""
        self.__dict__.update(arguments)
        self.__dict__.pop("self", None)

    def _check_options(self) -> Options:
        return estimator_options(self, methods_for(self._loss))

    def _specify(self, **data: Any) -> Specification:
        return specify(type(self).__name__, self._loss, vars(self) | data, estimator=self)

    def _store(self, fits: list[Fit], training: Training) -> None:
        """Set the fitted attributes, in the shapes that scikit-learn gives them."""
        ((self.result_, intercept),) = fits
        self.coef_ = self.result_.x.copy()
        self.intercept_ = intercept if training.specification.fit_intercept else 0.0
        self.dual_gap_: Any = np.float64(self.result_.gap)
        self.n_iter_: Any = self.result_.n_iter

    def _predict(self, X: Any, offset: Any, response: Callable[[np.ndarray], Any]) -> Any:
        """``response(η)``, where η has a column for each output. It is lazy if X is."""
        check_is_fitted(self)
        coefs = self._dense_coefs()
        if is_dask(X):
            from pyfast._linear.dask_input import predict_lazily

            return predict_lazily(self, X, coefs, offset, response)
        X = as_table(X, estimator=self, reset=False, sparse=("csr", "csc", "coo"))
        check_finite(X.data if sp.issparse(X) else X, "X")
        eta = X @ coefs.T + self.intercept_
        if (offset := check_offset(in_memory(offset), len(eta))) is not None:
            check_offset_width(offset, len(coefs))
            eta += offset.reshape(eta.shape)
        return response(eta)

    def _dense_coefs(self) -> np.ndarray:
        """``coef_`` with a row for each output."""
        return self.coef_.toarray() if sp.issparse(self.coef_) else np.atleast_2d(self.coef_)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class FixedPenaltyModel(LinearModel):
    """The estimators that fit one penalty."""

    def _check_strength(self) -> float:
        return check_number(self.alpha, "alpha", at_least=0)

    def _fit(self, **data: Any) -> Self:
        run = new_run(type(self).__name__, self._check_options())
        strength = self._check_strength()
        l1_ratio = check_number(self.l1_ratio, "l1_ratio", at_least=0, at_most=1)
        specification = self._specify(**data)
        starts = self._starts(specification)
        with serial_blas:
            training = Training(specification, run.options, n_solves=len(starts))
            self._store(training.fit_each_target(run, strength, l1_ratio, starts), training)
        return self

    def _starts(self, specification: Specification) -> list[Any]:
        """For each solve, None or its coefficients and its intercept."""
        n_solves = specification.n_solves
        if not check_flag(self.warm_start, "warm_start") or not hasattr(self, "coef_"):
            return [None] * n_solves
        p, n_outputs = specification.data.n_features, specification.n_outputs
        coefs = as_array(self._dense_coefs(), "coef_", dtype=np.float64)
        if coefs.shape != (n_solves * n_outputs, p):
            raise ValueError(
                f"warm_start cannot go on from coef_ of shape {np.shape(self.coef_)}: the data "
                f"has {p} features and {n_solves * n_outputs} output(s)."
            )
        coefs = coefs.reshape(n_solves, *specification.coef_shape)
        intercept = getattr(self, "intercept_", None) if n_solves == 1 else None
        return [(coef, intercept if specification.fit_intercept else None) for coef in coefs]


def single_column(eta: np.ndarray) -> np.ndarray:
    """η as a vector, where a model has one output."""
    return eta[:, 0] if eta.shape[1] == 1 else eta
