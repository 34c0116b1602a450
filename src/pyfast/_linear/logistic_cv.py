"""`LogisticRegressionADMMCV`."""

import numbers
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from pyfast._linear.cross_validation import CrossValidatedModel, Judge, Search, check_ratios
from pyfast._linear.folds import Folds
from pyfast._linear.grid import Grid
from pyfast._linear.logistic import LogisticModel
from pyfast._linear.scoring import fold_losses, score_rows
from pyfast._linear.specification import Bounds, refuses_foreign_keywords
from pyfast._linear.training import Training
from pyfast._options import Acceleration, AutoFloat, Callback
from pyfast._run import Run
from pyfast._validation import as_array, check_flag, check_integer

_DECADES = 4  # A count of Cs spans this many powers of ten each side of 1, as in scikit-learn.


class LogisticRegressionADMMCV(LogisticModel, CrossValidatedModel):
    """`LogisticRegressionADMM` with a cross-validated penalty, for ``LogisticRegressionCV``.

    On each fold it solves the path of::

        C·Σ sᵢ·logloss(yᵢ, ηᵢ) + l1_ratio·‖w‖₁ + (1 − l1_ratio)·‖w‖² / 2

    with every point certified to ``tol``. It picks a penalty by the score of the rows held out,
    and fits all the rows with it.

    Parameters
    ----------
    Cs : int or array, default 10
        The values of C to try; or how many, evenly spaced in their logarithm from 1e-4 to 1e4.
    l1_ratios : list of float in [0, 1], default (0.0,)
    cv : int, splitter or iterable of (train, test), optional
        By default, 5 stratified folds; or fewer, if no class has five rows.
    scoring : str, callable or None, default "neg_log_loss"
        Any of scikit-learn's scorers; None is accuracy. `score` uses it too.
    rule : {"min", "1se"}, default "min"
        ``"min"`` takes the best mean score. ``"1se"`` keeps its ratio, and takes the least C whose
        mean score is within one standard error of it.
    refit : bool, default True
        If False, the coefficients, ``C_`` and ``l1_ratio_`` are the means of each fold's best, and
        nothing certifies them: ``dual_gap_`` is NaN and ``result_`` is None.
    n_jobs, verbose, time_limit, callback
        As in `ElasticNetADMMCV`.
    fit_intercept, class_weight, max_iter, tol, penalty_weights, bounds, feature_groups, standardize
        As in `LogisticRegressionADMM`. Columns are standardised within each fold.
    method, acceleration, rho, relaxation, solver, dual, intercept_scaling, random_state
        As in `LogisticRegressionADMM`.
    use_legacy_attributes : False
        Taken for scikit-learn's sake.

    Attributes
    ----------
    C_, l1_ratio_ : float
        The chosen penalty.
    Cs_, l1_ratios_ : ndarray
    scores_, n_iter_ : ndarray of shape (n_folds, n_l1_ratios, n_cs)
    coefs_paths_ : ndarray of shape (n_folds, n_l1_ratios, n_cs, 1 or n_classes, n_features [+ 1])
    classes_, coef_, intercept_, dual_gap_, result_, n_features_in_, feature_names_in_
        Those of the last fit, as in `LogisticRegressionADMM`.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from pyfast import LogisticRegressionADMMCV
    >>> X, y = load_wine(return_X_y=True)
    >>> model = LogisticRegressionADMMCV(l1_ratios=[0.5, 1], standardize=True).fit(X, y)
    >>> model.scores_.shape, bool((model.predict(X) == y).mean() > 0.99)
    ((5, 2, 10), True)
    """

    _keeps_paths = True

    @refuses_foreign_keywords
    def __init__(
        self,
        *,
        Cs: int | ArrayLike = 10,
        l1_ratios: ArrayLike = (0.0,),
        fit_intercept: bool = True,
        cv: Any = None,
        dual: bool = False,
        scoring: Any = "neg_log_loss",
        solver: str = "lbfgs",
        tol: float = 1e-4,
        max_iter: int | None = None,
        class_weight: dict[Any, float] | str | None = None,
        n_jobs: int | None = None,
        verbose: bool | int = 0,
        refit: bool = True,
        intercept_scaling: float = 1.0,
        random_state: Any = None,
        use_legacy_attributes: bool = False,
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

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty by cross-validation, then fit all the rows with it.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `LogisticRegressionADMM.fit`. They apply to the fits and to the held-out rows.
        **params
            Metadata for the splitter and the scorer, such as ``groups``. It needs
            ``sklearn.set_config(enable_metadata_routing=True)``.
        """
        if check_flag(self.use_legacy_attributes, "use_legacy_attributes"):
            raise ValueError(
                "use_legacy_attributes=True is not supported: scores_ and coefs_paths_ are arrays, "
                "as scikit-learn's are with use_legacy_attributes=False."
            )
        if not check_flag(self.refit, "refit") and self.rule == "1se":
            raise ValueError("rule='1se' needs refit=True: without it each fold chooses alone.")
        return self._fit(params, X, y, sample_weight=sample_weight, offset=offset)

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: ArrayLike | None = None,
        **score_params: Any,
    ) -> float:
        """The score of these rows by ``scoring``, which by default is minus their mean log loss."""
        routed = self._route("score", score_params, sample_weight=sample_weight)
        metadata = self._scorer_metadata(routed)
        eta = self._predict(X, offset, np.asarray)
        return score_rows(self, X, y, eta, sample_weight, metadata)

    @property
    def coefs_paths_(self) -> np.ndarray:
        """Each fold's coefficients and then its intercept, made when it is asked for."""
        n_rows, p = self.coef_.shape
        paths = np.zeros((*self.scores_.shape, n_rows, p + self.fit_intercept))
        paths[np.isnan(self.scores_) & (self.n_iter_ == 0)] = np.nan
        for place, (features, values, intercepts) in self._paths.items():
            paths[place][..., features] = values
            paths[place][..., p:] = intercepts[..., None]
        return paths

    def get_metadata_routing(self) -> MetadataRouter:
        """How metadata reaches ``fit``, the splitter and the scorer."""
        router = super().get_metadata_routing()
        if callable(self.scoring):
            to_score = MethodMapping().add(caller="fit", callee="score")
            to_score.add(caller="score", callee="score")
            router.add(scorer=self.scoring, method_mapping=to_score)
        return router

    def _scorer_metadata(self, routed: Any) -> dict[str, Any] | None:
        """What the scorer asked for; or None, where it simply gets the weights."""
        return dict(routed.scorer.score) if routed is not None and callable(self.scoring) else None

    def _check_ratios(self) -> list[float]:
        return check_ratios(self.l1_ratios, "l1_ratios")

    def _check_Cs(self) -> np.ndarray:
        if isinstance(self.Cs, numbers.Integral):
            return np.logspace(-_DECADES, _DECADES, check_integer(self.Cs, "Cs", at_least=1))
        Cs = as_array(self.Cs, "Cs", ndim=1, dtype=np.float64, allow_infinite=True).copy()
        if Cs.min() <= 0:
            raise ValueError(f"Cs must be greater than 0, got {Cs.min()}.")
        return Cs

    def _check_grid(self, l1_ratios: list[float]) -> Grid:
        return Grid(1 / self._check_Cs(), 1.0)

    def _judge(self, folds: Folds, routed: Any) -> Judge:
        if isinstance(self.scoring, str) and self.scoring == "neg_log_loss":
            return folds.held_out_losses
        return fold_losses(folds, self.scoring, self._scorer_metadata(routed))

    def _refit(self, run: Run, search: Search, whole: Training, place: tuple[int, int]) -> None:
        Cs = np.sort(self._check_Cs())
        if self.refit:
            super()._refit(run, search, whole, place)
            self.C_, self.l1_ratio_ = float(Cs[place[1]]), search.l1_ratios[place[0]]
            return
        chosen = []
        for k in sorted({k for _, k in search.paths}):
            r, a = search.choose("min", [k])
            path = search.paths[r, k]
            coefs = path._replace(values=path.values[a]).coefs
            chosen.append((Cs[a], search.l1_ratios[r], coefs, path.intercepts[a]))
        C, ratio, mean, intercepts = (np.mean(each, axis=0) for each in zip(*chosen, strict=True))
        dtype, self.classes_ = whole.specification.data.dtype, whole.specification.classes
        self.coef_ = np.atleast_2d(mean).astype(dtype)
        self.intercept_ = np.atleast_1d(intercepts).astype(dtype)
        self.C_, self.l1_ratio_ = float(C), float(ratio)
        self.dual_gap_, self.result_ = np.nan, None

    def _store_search(self, search: Search, grid: Grid, place: tuple[int, int]) -> None:
        self.Cs_, self.l1_ratios_ = self._check_Cs(), np.array(search.l1_ratios)
        ranks = self.Cs_.argsort(kind="stable").argsort()  # The paths went from the least C up.
        self.scores_ = -np.moveaxis(search.losses, 2, 0)[..., ranks]
        self.n_iter_ = np.zeros(self.scores_.shape, np.int32)
        # A path's coefficients are mostly zero, and for text would not fit in memory if dense.
        self._paths = {}
        for (r, k), path in sorted(search.paths.items()):
            intercepts = path.intercepts[ranks].reshape(len(ranks), -1)
            values = path.values[ranks].reshape(*intercepts.shape, len(path.features))
            self._paths[k, r] = path.features, values, intercepts
            self.n_iter_[k, r] = path.n_iters[ranks]
