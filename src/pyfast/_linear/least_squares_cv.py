"""`ElasticNetADMMCV` and `LassoADMMCV`."""

from typing import Any, Self

from numpy.typing import ArrayLike

from pyfast._linear.cross_validation import CrossValidatedModel, Search
from pyfast._linear.grid import Grid
from pyfast._linear.least_squares import LeastSquaresModel
from pyfast._linear.paths import enet_path, lasso_path
from pyfast._linear.specification import Bounds, refuses_foreign_keywords
from pyfast._options import Acceleration, AutoFloat, Callback


class LeastSquaresSearch(LeastSquaresModel, CrossValidatedModel):
    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None, **params: Any) -> Self:
        """Choose the penalty by cross-validation, then fit all the rows with it.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        y : array of shape (n_samples,), or (n_samples, n_targets) for a multi-task model
        sample_weight : array of shape (n_samples,), optional
            Weighs the rows in the grid, the fits and the held-out errors.
        **params
            Metadata for the splitter, such as ``groups``. It needs
            ``sklearn.set_config(enable_metadata_routing=True)``.
        """
        return self._fit(params, X, y, sample_weight=sample_weight)

    def _store_search(self, search: Search, grid: Grid, place: tuple[int, int]) -> None:
        super()._store_search(search, grid, place)
        self.mse_path_ = search.losses.squeeze()


class ElasticNetADMMCV(LeastSquaresSearch):
    """The elastic net with a cross-validated penalty, in place of scikit-learn's ``ElasticNetCV``.

    On each fold it solves the path of::

        ‖y − Xw − b‖² / (2n) + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖² / 2

    with every point certified to ``tol``. It picks a penalty by the mean squared error on the rows
    held out, and fits all the rows with it.

    Parameters
    ----------
    l1_ratio : float or list of float in [0, 1], default 0.5
        The ratios to try.
    eps, alphas
        The penalties to try, as in `enet_path`. An automatic grid comes from all the rows, and
        differs for each ratio.
    cv : int, splitter or iterable of (train, test), optional
        By default, 5 folds of consecutive rows.
    rule : {"min", "1se"}, default "min"
        ``"min"`` takes the least mean error. ``"1se"`` keeps its ratio, and takes the largest alpha
        whose mean error is within one standard error of it.
    n_jobs : int, optional
        How many paths run at once, in threads; -1 for one on each core. By default, as many as the
        threads that one fit would use.
    verbose : bool, default False
        Show a progress bar over the alphas and folds.
    time_limit : float, optional
        Seconds for the whole search and the last fit. Folds that it leaves out have NaN errors.
    callback : callable, optional
        Sees the checks of each fold in turn, then those of the last fit. Returning True ends the
        fold or fit that called it.
    fit_intercept, positive, penalty_weights, bounds, feature_groups, standardize, tol, max_iter
        As in `ElasticNetADMM`. Columns are standardised within each fold.
    method, acceleration, rho, relaxation, precompute, copy_X, random_state, selection
        As in `ElasticNetADMM`.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        The chosen penalty.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratio, n_alphas)
    mse_path_ : ndarray of shape (n_l1_ratio, n_alphas, n_folds)
        The held-out errors. Axes of length 1 are left out.
    coef_, sparse_coef_, intercept_, dual_gap_, n_iter_, result_, n_features_in_, feature_names_in_
        Those of the last fit, as in `ElasticNetADMM`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pyfast import ElasticNetADMMCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ElasticNetADMMCV(l1_ratio=[0.5, 0.9, 1.0]).fit(X, y)
    >>> float(model.l1_ratio_), model.mse_path_.shape
    (1.0, (3, 100, 5))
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
        precompute: bool | str | ArrayLike = "auto",
        max_iter: int | None = None,
        tol: float = 1e-4,
        cv: Any = None,
        copy_X: bool = True,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        positive: bool = False,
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


class LassoADMMCV(LeastSquaresSearch):
    """The lasso with a cross-validated penalty, in place of scikit-learn's ``LassoCV``.

    It minimises ``‖y − Xw − b‖² / (2n) + alpha·‖w‖₁``. This is `ElasticNetADMMCV` with
    ``l1_ratio=1``, and has its other parameters and attributes.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pyfast import LassoADMMCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> int((LassoADMMCV(rule="1se").fit(X, y).coef_ != 0).sum())
    6
    """

    path = staticmethod(lasso_path)

    @refuses_foreign_keywords
    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: int | ArrayLike = 100,
        fit_intercept: bool = True,
        precompute: bool | str | ArrayLike = "auto",
        max_iter: int | None = None,
        tol: float = 1e-4,
        cv: Any = None,
        copy_X: bool = True,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        positive: bool = False,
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
