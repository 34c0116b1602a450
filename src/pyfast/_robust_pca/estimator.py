"""Robust PCA, as a scikit-learn transformer."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from pyfast._inputs import as_pixels, as_table
from pyfast._options import Acceleration, AutoFloat, Callback, estimator_options
from pyfast._robust_pca import solver
from pyfast._run import Run
from pyfast._storage import Stored
from pyfast._validation import (
    as_array,
    check_decomposition_size,
    check_finite,
    check_number,
    name_all,
)
from pyfast._warnings import warn


class RobustPCA(Stored, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Split a matrix into a low-rank part and sparse outliers (principal component pursuit).

    Minimises ``‖L‖_* + alpha·‖S‖₁`` with ``L + S = X`` on the observed entries. A NaN or a masked
    entry is missing, and `low_rank_` fills it in. The data is not centred.

    Parameters
    ----------
    alpha : float, optional
        The price of an outlier. The default is ``1/√max(X.shape)``; less gives a lower rank.
    tol : float, default 1e-3
        Stop when the duality gap is at most ``tol`` times the objective, and ``‖X − L − S‖`` is at
        most ``tol·‖X‖``.
    max_iter : int, optional
        The cap on iterations.
    time_limit : float, optional
        In seconds, for each call of `fit` or `transform`.
    method : {"auto", "admm", "alternating_linearization"}, default "auto"
        ``"auto"`` is over-relaxed ADMM with a continuation in ``rho``, and ``"admm"`` the textbook
        iteration. The last is the smoothed method of Goldfarb, Ma and Scheinberg, with their
        continuation.
    acceleration : str, Accelerator or None, default "auto"
        ``"auto"`` is none, since an accelerator holds more arrays and saves few steps here.
    rho : float or "auto", default "auto"
        The dual step: singular values are shrunk by ``1/rho``. A number is fixed.
    relaxation : float in (0, 2] or "auto", default "auto"
    verbose : bool, default False
        Print a line at each check.
    callback : callable, optional
        Gets an `Iterate`, whose ``x`` is ``(L, S)``, at each check. It returns True to stop.

    Attributes
    ----------
    low_rank_ : ndarray of shape (n_samples, n_features)
        L, whose rank is `n_components_`.
    sparse_ : ndarray of shape (n_samples, n_features)
        S: ``X − L`` at the outliers, and exactly zero elsewhere, missing entries included.
    components_ : ndarray of shape (n_components, n_features)
        The right singular vectors of L.
    singular_values_ : ndarray of shape (n_components,)
        Its singular values, largest first.
    n_components_ : int
    alpha_ : float
        The penalty that was used.
    n_iter_ : int
    result_ : Result
        Its ``x`` is ``(low_rank_, sparse_)``, and its objective is that of ``(L, X − L)``.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has names for its columns.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import RobustPCA
    >>> rng = np.random.default_rng(0)
    >>> clean = rng.normal(size=(100, 2)) @ rng.normal(size=(2, 80))
    >>> X = clean + 50 * (rng.random(clean.shape) < 0.05)
    >>> X[0, 0] = np.nan
    >>> model = RobustPCA(tol=1e-7).fit(X)
    >>> model.n_components_
    2
    >>> np.allclose(model.low_rank_, clean, atol=1e-3)
    True
    """

    def __init__(
        self,
        alpha: float | None = None,
        *,
        tol: float = 1e-3,
        max_iter: int | None = None,
        time_limit: float | None = None,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        verbose: bool = False,
        callback: Callback = None,
    ) -> None:
        self.alpha = alpha
        self.tol = tol
        self.max_iter = max_iter
        self.time_limit = time_limit
        self.method = method
        self.acceleration = acceleration
        self.rho = rho
        self.relaxation = relaxation
        self.verbose = verbose
        self.callback = callback

    def fit(self, X: Any, y: Any = None) -> Self:
        """Decompose X, of shape (n_samples, n_features). ``y`` is ignored."""
        run = self._begin("RobustPCA")
        alpha = None if self.alpha is None else check_number(self.alpha, "alpha", at_least=0)
        X = self._read(X, reset=True)
        check_decomposition_size(min(X.shape), "SVD", "The shorter side of X")
        self._check_entries(X, is_training=True)
        if alpha is None:
            alpha = 1 / math.sqrt(max(X.shape))
        result, values, components, radius = solver.decompose(run, X, alpha)
        self.low_rank_, self.sparse_ = result.x
        self.components_ = components
        self.singular_values_ = values.astype(X.dtype)
        self.n_components_ = len(values)
        self.alpha_ = alpha
        self.n_iter_ = result.n_iter
        self.result_ = result
        self._radius = radius
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Decompose X, and return the coordinates of `low_rank_` in `components_`."""
        self.fit(X)
        return self.low_rank_ @ self.components_.T

    def transform(self, X: Any) -> np.ndarray:
        """The coordinates of new rows in `components_`, unmoved by outliers and missing entries.

        Each row x gets the c that minimises its own share of the fitted objective,
        ``Σ cₖ²/(2σₖ) + alpha·‖x − c @ components_‖₁``, so a row of the training data gets the
        coordinates of its row of `low_rank_`. The first term grows only linearly beyond the
        largest value that it takes on those rows.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        check_is_fitted(self)
        run = self._begin("RobustPCA.transform")
        X = self._read(X, reset=False)
        self._check_entries(X, is_training=False)
        return solver.project(
            run, X, self.components_, self.singular_values_, self.alpha_, self._radius
        )

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The rows that have the coordinates X, of shape (n_samples, n_components)."""
        check_is_fitted(self)
        X = as_array(X, "X", ndim=2, allow_empty=True)
        if X.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {X.shape[1]} columns, but there are {self.n_components_} components."
            )
        return X @ self.components_.astype(X.dtype, copy=False)

    def _begin(self, name: str) -> Run:
        """Check the options, and start the call's clock."""
        options = estimator_options(self, solver.METHODS)
        if options.method == "alternating_linearization":
            options.refuse_relaxation()
        return Run(name, options)

    def _read(self, X: Any, *, reset: bool) -> np.ndarray:
        """X as a table, with NaN for each masked entry."""
        if isinstance(X, list | tuple) or hasattr(X, "getpixel"):
            X = as_pixels(X, "X")
        if isinstance(X, list | tuple) and X and np.ndim(X[0]) > 1:
            X = np.asarray(X)
        if len(shape := getattr(X, "shape", ())) > 2:
            raise ValueError(
                f"X must have 2 dimensions, got shape {shape}. For a stack or a list of frames, "
                "make each frame a row, with np.reshape(X, (len(X), -1)). The rows of low_rank_ "
                f"and sparse_ become frames again with .reshape({shape})."
            )
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X if X.dtype.kind in "fc" else X.astype(np.float64), np.nan)
        return as_table(X, estimator=self, reset=reset)

    def _check_entries(self, X: np.ndarray, *, is_training: bool) -> None:
        """Refuse infinities, and warn of rows and columns in which nothing is observed."""
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite(X.sum()):
                return
        missing = np.isnan(X)
        if np.isinf(X).any():
            check_finite(np.where(missing, 0, X), "X")
        if is_training and missing.all():
            raise ValueError("X has no observed entry: every one is NaN or masked.")
        places = [("row", missing.all(axis=1), None)]
        if is_training:
            places.append(("column", missing.all(axis=0), getattr(self, "feature_names_in_", None)))
        for kind, empty, names in places:
            if empty.any():
                where = name_all(kind, np.flatnonzero(empty), names)
                warn(f"Nothing is observed in {where} of X, so the low-rank part is zero there.")

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
