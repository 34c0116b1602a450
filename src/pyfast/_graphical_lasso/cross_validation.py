"""The graphical lasso, with its penalty chosen by cross-validation."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.linalg
from sklearn.covariance import log_likelihood
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter

from pyfast import _cross_validation as shared
from pyfast._graphical_lasso import solver
from pyfast._graphical_lasso.estimator import EPSILON, SparsePrecision, sample_covariance
from pyfast._inputs import as_vector
from pyfast._options import Acceleration, AutoFloat, Callback
from pyfast._run import Run
from pyfast._threads import serial_blas
from pyfast._validation import check_integer

_GRID_SPAN = 100  # The first grid's largest penalty over its smallest, as in scikit-learn.
_SAME_PENALTY = 1e-9  # A grid of odd size meets the last grid's best penalty again, to rounding.
_SEARCH_SHARE = 0.8  # Of a time limit. The rest is kept for the final fit, which is the answer.
_FEWEST_THREADED_FEATURES = 128  # With fewer, threads lose their gain to the GIL and BLAS's locks.


class _Split:
    """One split of the rows, with its solutions so far."""

    def __init__(self, X: np.ndarray, rows: tuple[Any, Any], assume_centered: bool) -> None:
        self._X, self._rows, self._assume_centered = X, rows, assume_centered
        self._train: np.ndarray | None = None
        self.estimates: dict[float, solver.Estimate] = {}
        self.endings: list[tuple[float, str, int]] = []  # The error, status and steps of each.

    def score(self, run: Run, alpha: float) -> float:
        """The held-out likelihood at a penalty, which may be 0; NaN if there is no time for it."""
        if not run.monitor.time_left:
            self.endings.append((math.inf, "time_limit", 0))
            return math.nan
        if self._train is None:
            self._train = self._form_covariances()
        if not self._train.size:
            return 0.0
        if not alpha:
            return self._score_empirical_covariance(self._train)
        nearest = min((known for known in self.estimates if known >= alpha), default=math.nan)
        result, self.estimates[alpha] = solver.solve(
            run, self._train, alpha, start=self.estimates.get(nearest), quiet=True
        )
        self.endings.append((result.error, result.status, result.n_iter))
        return math.nan if result.status == "time_limit" else log_likelihood(self._test, result.x)

    def _form_covariances(self) -> np.ndarray:
        """Keep the held-out covariance, and return the training one."""
        (train_mean, train), (test_mean, test) = (
            sample_covariance(self._X[rows], self._assume_centered) for rows in self._rows
        )
        # A column that is constant in this split has no likelihood, whatever the penalty.
        varying = np.flatnonzero(train.diagonal())
        self._test, self._shift = test[np.ix_(varying, varying)], (test_mean - train_mean)[varying]
        return train[np.ix_(varying, varying)]

    def _score_empirical_covariance(self, train: np.ndarray) -> float:
        """It is −∞ if that is singular. scikit-learn measures this score from the training mean."""
        factor, failed = scipy.linalg.lapack.dpotrf(train)
        if failed:
            return -math.inf
        upper = scipy.linalg.lapack.dpotri(factor)[0]
        precision = upper + np.triu(upper, 1).T
        return log_likelihood(self._test + np.outer(self._shift, self._shift), precision)


class _Search:
    """The penalties tried so far, falling, and a row of the splits' scores for each."""

    def __init__(self, run: Run, splits: list[_Split], n_jobs: int, tick: shared.Tick) -> None:
        self._run, self._splits, self._n_jobs, self._tick = run, splits, n_jobs, tick
        self.alphas, self.scores = np.empty(0), np.empty((0, len(splits)))

    def score(self, alpha: float) -> list[float]:
        """All the splits take each penalty together, so a time limit leaves scores to compare."""
        work = partial(self._score_split, alpha)
        return shared.run_folds(self._run, work, self._splits, self._n_jobs)

    def _score_split(self, alpha: float, run: Run, split: _Split) -> float:
        score = split.score(run, alpha)
        if self._tick is not None:
            self._tick()
        return score

    def add(self, grid: np.ndarray) -> None:
        """Score some falling penalties."""
        alphas = np.concatenate([self.alphas, grid])
        scores = np.vstack([self.scores, *map(self.score, grid.tolist())])
        order = np.argsort(-alphas, kind="stable")
        self.alphas, self.scores = alphas[order], scores[order]

    def best(self) -> float:
        """The smallest of the best penalties, as in scikit-learn; with no scores, the largest."""
        if not np.isfinite(self.scores).all(axis=1).any():
            return float(self.alphas[0])
        rising = self.alphas[::-1]
        return float(rising[shared.choose(-self.scores[None, ::-1], rising[None])[1]])

    def refine(self, count: int) -> None:
        """Add a grid between the best penalty's neighbours, or beyond it if it is the smallest."""
        best = self.best()
        larger = self.alphas[self.alphas > best * (1 + _SAME_PENALTY)]
        smaller = self.alphas[self.alphas < best * (1 - _SAME_PENALTY)]
        top = larger[-1] if len(larger) and len(smaller) else best
        bottom = smaller[0] if len(smaller) else best / _GRID_SPAN
        for split in self._splits:  # The new grid starts from no other solutions.
            split.estimates = {a: held for a, held in split.estimates.items() if a in (top, best)}
        self.add(np.geomspace(top, bottom, count + 2)[1:-1])


class GraphicalLassoADMMCV(SparsePrecision):
    """`GraphicalLassoADMM` with a cross-validated penalty: a drop-in for ``GraphicalLassoCV``.

    Each split follows a warm-started path of falling penalties, scored by the likelihood of its
    held-out rows. The grid is then refined around the best one.

    Parameters
    ----------
    alphas : int or array of floats, default 4
        The number of penalties in each grid, or the positive penalties to try, unrefined.
        An infinite one stands for the graph with no edges.
    n_refinements : int, default 4
        The number of grids.
    cv : int, splitter or iterable of splits, optional
        As in scikit-learn; the default is five folds.
    n_jobs : int, optional
        How many splits are solved at once, in threads. By default, as many as there are cores.
    time_limit : float, optional
        In seconds, for the whole fit. A penalty that the search has no time for scores NaN.
    verbose : bool, default False
        Show a bar over the solves.
    callback : callable, optional
        Sees the final fit only.
    assume_centered, tol, max_iter, method, acceleration, rho, relaxation, mode, enet_tol, eps
        As in `GraphicalLassoADMM`, for each solve.

    Attributes
    ----------
    alpha_ : float
        The penalty with the best mean score.
    cv_results_ : dict of ndarray
        ``alphas`` (falling, and ending with 0 for the empirical covariance, which is never
        chosen), ``split0_test_score`` and so on, ``mean_test_score`` and ``std_test_score``.
    precision_, covariance_, location_, dual_gap_, costs_, n_iter_, result_
        Those of `GraphicalLassoADMM`, fitted to all the rows at `alpha_`.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has names for its columns.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import GraphicalLassoADMMCV
    >>> X = np.random.default_rng(0).normal(size=(200, 6)).cumsum(axis=1)
    >>> model = GraphicalLassoADMMCV().fit(X)
    >>> bool((np.diag(model.precision_, 1) < -0.5).all())
    True
    """

    def __init__(
        self,
        *,
        alphas: Any = 4,
        n_refinements: int = 4,
        cv: Any = None,
        n_jobs: int | None = None,
        assume_centered: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        verbose: bool = False,
        callback: Callback = None,
        mode: str = "cd",
        enet_tol: float = 1e-4,
        eps: float = EPSILON,
    ) -> None:
        self.alphas = alphas
        self.n_refinements = n_refinements
        self.cv = cv
        self.n_jobs = n_jobs
        self.assume_centered = assume_centered
        self.tol = tol
        self.max_iter = max_iter
        self.time_limit = time_limit
        self.method = method
        self.acceleration = acceleration
        self.rho = rho
        self.relaxation = relaxation
        self.verbose = verbose
        self.callback = callback
        self.mode = mode
        self.enet_tol = enet_tol
        self.eps = eps

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Choose the penalty and fit to X. ``params``, such as ``groups``, go to the splitter."""
        run = self._begin()
        n_jobs = shared.check_jobs(self.n_jobs)
        X = self._read_training_data(X, run, fewest_samples=2)
        if self.n_jobs is None and X.shape[1] < _FEWEST_THREADED_FEATURES:
            n_jobs = 1
        location, covariance = sample_covariance(X, self.assume_centered)
        self._require_variance(covariance.diagonal())
        grid, n_grids = self._first_grid(covariance)
        all_rows = check_cv(self.cv).split(X, y, **shared.splitter_metadata(self, params))
        splits = [_Split(X, rows, self.assume_centered) for rows in all_rows]
        if not splits:
            raise ValueError("cv gives no splits.")

        time_limit = _SEARCH_SHARE * run.monitor.time_left
        options = replace(run.options, time_limit=time_limit, verbose=False, callback=None)
        search_run = Run(f"{run.solver}'s cross-validation", options, max_iter=run.max_iter)
        n_scores = (n_grids * len(grid) + 1) * len(splits)
        with shared.progress(run.solver, n_scores, shown=bool(self.verbose)) as tick, serial_blas:
            search = _Search(search_run, splits, n_jobs, tick)
            search.add(grid)
            for _ in range(n_grids - 1):
                search.refine(len(grid))
            scores = np.vstack([search.scores, search.score(0.0)])
        shared.warn_of_shortfalls(search_run, (end for split in splits for end in split.endings))

        self.alpha_ = search.best()
        options = replace(run.options, time_limit=run.monitor.time_left, verbose=False)
        final_run = Run(run.solver, options, max_iter=run.max_iter)
        self._solve(final_run, covariance, self.alpha_, None, X.dtype)
        self.location_ = location.astype(X.dtype)
        self._tabulate(np.append(search.alphas, 0), scores)
        return self

    def _first_grid(self, covariance: np.ndarray) -> tuple[np.ndarray, int]:
        """The first penalties, falling, and the number of grids."""
        n_grids = check_integer(self.n_refinements, "n_refinements", at_least=1)
        if np.ndim(self.alphas) > 0:
            alphas = as_vector(self.alphas, "alphas", allow_infinite=True)
            if alphas.min() <= 0:
                raise ValueError(f"alphas must be positive, got {alphas.min():g}.")
            return np.sort(alphas)[::-1], 1
        count = check_integer(self.alphas, "alphas", at_least=1)
        # The least penalty that leaves no edge; with no edge to begin with, any penalty will do.
        largest = np.abs(np.triu(covariance, 1)).max() or covariance.max()
        return np.geomspace(largest, largest / _GRID_SPAN, count), n_grids

    def _tabulate(self, alphas: np.ndarray, scores: np.ndarray) -> None:
        self.cv_results_ = {"alphas": alphas}
        for k, column in enumerate(scores.T):
            self.cv_results_[f"split{k}_test_score"] = column
        with np.errstate(invalid="ignore"):
            self.cv_results_["mean_test_score"] = scores.mean(axis=1)
            self.cv_results_["std_test_score"] = scores.std(axis=1)

    def get_metadata_routing(self) -> MetadataRouter:
        """How `fit` routes its ``params``: to the splitter."""
        return shared.splitter_router(self)
