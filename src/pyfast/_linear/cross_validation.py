"""`ElasticNetADMMCV` and `LassoADMMCV`."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import sklearn
from numpy.typing import ArrayLike
from sklearn.exceptions import DataConversionWarning
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from pyfast._linear.base import LinearModel
from pyfast._linear.folds import training_sets
from pyfast._linear.grid import Grid
from pyfast._linear.inputs import check_data, in_memory
from pyfast._linear.paths import enet_path, lasso_path
from pyfast._linear.rows import make_folds
from pyfast._linear.search import check_jobs, choose, held_out_errors
from pyfast._linear.solver import METHODS, fit_targets, one_pool
from pyfast._linear.tracing import progress, quiet_run
from pyfast._options import Acceleration, AutoFloat, Callback, estimator_options
from pyfast._run import warn
from pyfast._validation import as_array, check_choice, check_flag, check_number


class CrossValidatedModel(LinearModel):
    def _check_ratios(self) -> list[float]:
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None, **params: Any) -> Self:
        """Choose the penalty by cross-validation, then fit all the rows with it.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Dask collection of shape (n_samples, n_features)
        y : array of shape (n_samples,)
        sample_weight : array of shape (n_samples,), optional
            Weighs the rows in the grid, the fits and the held-out errors.
        **params
            Metadata for the splitter, such as ``groups``. It needs
            ``sklearn.set_config(enable_metadata_routing=True)``.
        """
        name = type(self).__name__
        options = estimator_options(self, METHODS)
        l1_ratios = self._check_ratios()
        grid = Grid(self.alphas, self.eps, l1_ratios)
        rule = check_choice(self.rule, "rule", ("min", "1se"))
        centred = check_flag(self.fit_intercept, "fit_intercept")
        n_jobs, splitter = check_jobs(self.n_jobs), check_cv(self.cv)
        metadata = self._splitter_metadata(sample_weight, params)
        run = quiet_run(name, options)
        data = check_data(X, y, sample_weight, estimator=self)
        _require_one_target(name, data.n_targets, data.y_ndim)
        terms = self._check_terms(data.n_features, data.dtype)
        splits = make_folds(splitter, *data.for_splitter(), data.n_rows, metadata)
        if rule == "1se" and len(splits) < 2:
            raise ValueError(
                "rule='1se' needs at least two folds for a standard error; cv has one."
            )

        n_points = len(l1_ratios) * len(splits) * grid.size
        with one_pool(), progress(name, n_points, options.verbose) as tick:
            folds = training_sets(data, splits, centred)
            grids = grid.alphas(folds.whole, terms, l1_ratios)
            errors = held_out_errors(run, folds, terms, grids, l1_ratios, n_jobs, tick)
            r, a = choose(errors, grids, rule)
            fits = fit_targets(
                name,
                [folds.whole],
                terms,
                data.dtype,
                replace(run.options, time_limit=run.monitor.time_left),
                alpha=grids[r, a],
                l1_ratio=l1_ratios[r],
            )
        self._store(fits, data.dtype, y_ndim=1, centred=centred)
        self.alpha_ = grids[r, a]
        self.alphas_ = grids if grid.given is None and len(grids) > 1 else grids[0]
        self.mse_path_ = errors.squeeze()
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = np.float64(l1_ratios[r])
        return self

    def _splitter_metadata(self, sample_weight: Any, params: dict[str, Any]) -> dict[str, Any]:
        if sklearn.get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", sample_weight=sample_weight, **params)
            return {key: in_memory(value) for key, value in routed.splitter.split.items()}
        if params:
            raise ValueError(
                f"{type(self).__name__}.fit passes {', '.join(params)} to cv only if "
                "enable_metadata_routing=True, which sklearn.set_config sets."
            )
        return {}

    def get_metadata_routing(self) -> MetadataRouter:
        """How metadata reaches ``fit`` and the splitter; see scikit-learn's metadata routing."""
        to_split = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        # A generator of splits asks for nothing, and `check_cv` would use it up.
        splitter = self.cv if hasattr(self.cv, "split") else check_cv(None)
        return router.add(splitter=splitter, method_mapping=to_split)


def _require_one_target(name: str, n_targets: int, y_ndim: int) -> None:
    if n_targets > 1:
        raise ValueError(f"{name} fits one target, and y has {n_targets} columns.")
    if y_ndim == 2:
        # scikit-learn's estimator checks look for the words that this begins with.
        warn(
            "A column-vector y was passed when a 1d array was expected, and is taken as one.",
            DataConversionWarning,
        )


class ElasticNetADMMCV(CrossValidatedModel):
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
        Seconds for the whole search and the last fit.
    callback : callable, optional
        Sees the checks of each fold in turn, then those of the last fit. Returning True ends the
        fold or fit that called it.
    fit_intercept, positive, penalty_weights, bounds, tol, max_iter
        As in `ElasticNetADMM`.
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
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        time_limit: float | None = None,
        callback: Callback = None,
    ) -> None:
        self._hold(locals())

    def _check_ratios(self) -> list[float]:
        given = as_array(self.l1_ratio, "l1_ratio", ndim=(0, 1), dtype=np.float64)
        return [check_number(ratio, "l1_ratio", at_least=0, at_most=1) for ratio in given.flat]


class LassoADMMCV(CrossValidatedModel):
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
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        time_limit: float | None = None,
        callback: Callback = None,
    ) -> None:
        self._hold(locals())

    def _check_ratios(self) -> list[float]:
        return [1.0]
