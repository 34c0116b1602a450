"""The graphical lasso, with its penalty chosen by cross-validation."""

import dataclasses
import math
import time
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.covariance import log_likelihood
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from pyfast._matrix import likelihood
from pyfast._matrix.graphical_lasso import EPSILON, SparsePrecision, sample_covariance
from pyfast._options import Acceleration, AutoFloat, Callback, Options
from pyfast._run import warn_if_short
from pyfast._validation import as_array, check_integer

_GRID_SPAN = 100  # The first grid's largest penalty over its smallest, as in scikit-learn.


class _Fold:
    """One split's covariances, and its path so far."""

    def __init__(self, train: np.ndarray, test: np.ndarray, assume_centered: bool) -> None:
        train_mean, fitted = sample_covariance(train, assume_centered)
        test_mean, held_out = sample_covariance(test, assume_centered)
        # A column that is constant in this split has no likelihood, whatever the penalty.
        varying = np.ix_(*[np.flatnonzero(fitted.diagonal())] * 2)
        self.train, self.test = fitted[varying], held_out[varying]
        self.shift = (test_mean - train_mean)[varying[1][0]]
        self.scores: dict[float, float] = {}
        self.starts: dict[float, likelihood.Start] = {}
        self.shortfalls: list[tuple[float, str, int]] = []

    def follow(self, alphas: np.ndarray, options: Options, deadline: float) -> Self:
        """Score falling penalties, starting each solve from the nearest larger one."""
        for alpha in alphas.tolist():
            if not self.train.size:
                self.scores[alpha] = 0.0
                continue
            nearest = min((known for known in self.starts if known >= alpha), default=math.nan)
            result, covariance = likelihood.solve(
                "GraphicalLassoADMMCV",
                self.train,
                alpha,
                dataclasses.replace(_until(deadline, options), verbose=False, callback=None),
                start=self.starts.get(nearest),
                quiet=True,
            )
            self.starts[alpha] = result.x, covariance
            self.scores[alpha] = log_likelihood(self.test, result.x)
            if result.status != "solved":
                self.shortfalls.append((result.error, result.status, result.n_iter))
        return self

    def forget_all_but(self, alphas: list[float]) -> None:
        """Free the solutions that the next grid will not start from."""
        self.starts = {alpha: start for alpha, start in self.starts.items() if alpha in alphas}

    def unpenalised_score(self) -> float:
        """The score of the empirical covariance itself, which is −∞ if that is singular."""
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(self.train))
        except np.linalg.LinAlgError:
            return -math.inf
        # scikit-learn measures this one from the training mean.
        return log_likelihood(self.test + np.outer(self.shift, self.shift), inverse.T @ inverse)


def _refine(alphas: list[float], best: int, count: int) -> np.ndarray:
    """A grid between the neighbours of the best of some falling penalties, or beyond the last."""
    if best == len(alphas) - 1:
        ends = alphas[best], alphas[best] / _GRID_SPAN
    else:
        ends = alphas[max(best - 1, 0)], alphas[best + 1]
    return np.geomspace(*ends, count + 2)[1:-1]


def _until(deadline: float, options: Options) -> Options:
    return dataclasses.replace(options, time_limit=max(deadline - time.monotonic(), 0))


class GraphicalLassoADMMCV(SparsePrecision):
    """`GraphicalLassoADMM` with a cross-validated penalty: a drop-in for ``GraphicalLassoCV``.

    Each split follows a warm-started path of falling penalties, scored by the likelihood of its
    held-out rows. The grid is then refined around the best one.

    Parameters
    ----------
    alphas : int or array of floats, default 4
        The number of penalties in each grid, or the positive penalties to try, unrefined.
    n_refinements : int, default 4
        The number of grids.
    cv : int, splitter or iterable of splits, optional
        As in scikit-learn; the default is five folds.
    n_jobs : int, optional
        How many splits are solved at once, in threads.
    time_limit : float, optional
        In seconds, for the whole fit.
    verbose : bool, default False
        Show a bar over the splits and grids.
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
        options = self._check_options()
        deadline = time.monotonic() + (
            math.inf if options.time_limit is None else options.time_limit
        )
        X = self._check_data(X, fewest_samples=2)
        location, covariance = sample_covariance(X, self.assume_centered)
        self._require_variance(covariance.diagonal())
        grid, n_grids = self._first_grid(covariance)
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params)["splitter"]["split"]
        splits = check_cv(self.cv).split(X, y, **params)
        folds = [_Fold(X[train], X[test], self.assume_centered) for train, test in splits]
        if not folds:
            raise ValueError("cv gives no splits.")

        parallel = Parallel(self.n_jobs, prefer="threads", return_as="generator")
        with tqdm(total=n_grids * len(folds), unit="path", disable=not options.verbose) as bar:
            for _ in range(n_grids):
                paths = parallel(delayed(fold.follow)(grid, options, deadline) for fold in folds)
                for k, fold in enumerate(paths):
                    folds[k] = fold
                    bar.update()
                alphas = sorted(folds[0].scores, reverse=True)
                scores = np.array([[fold.scores[alpha] for fold in folds] for alpha in alphas])
                # Of equal scores, scikit-learn takes the one with the smallest penalty.
                best = len(alphas) - 1 - int(scores.mean(axis=1)[::-1].argmax())
                grid = _refine(alphas, best, len(grid))
                for fold in folds:
                    fold.forget_all_but(alphas[max(best - 1, 0) : best + 1])

        if shortfalls := [shortfall for fold in folds for shortfall in fold.shortfalls]:
            error, status, n_iter = max(shortfalls)
            solver = f"The worst of {len(shortfalls)} unfinished solves in cross-validation"
            warn_if_short(solver, status, n_iter, error, options.tol)
        final = dataclasses.replace(_until(deadline, options), verbose=False)
        self._solve(covariance, alphas[best], final, None, X.dtype)
        self.location_ = location.astype(X.dtype)
        self.alpha_ = alphas[best]
        self._tabulate([*alphas, 0], np.vstack([scores, [f.unpenalised_score() for f in folds]]))
        return self

    def _first_grid(self, covariance: np.ndarray) -> tuple[np.ndarray, int]:
        """The first penalties, falling, and the number of grids."""
        n_grids = check_integer(self.n_refinements, "n_refinements", at_least=1)
        if self.n_jobs is not None:
            check_integer(self.n_jobs, "n_jobs")
        if np.ndim(self.alphas) > 0:
            alphas = as_array(self.alphas, "alphas", ndim=1, dtype=np.float64)
            if alphas.min() <= 0:
                raise ValueError(f"alphas must be positive, got {alphas.min():g}.")
            return np.unique(alphas)[::-1], 1
        count = check_integer(self.alphas, "alphas", at_least=1)
        # The least penalty that leaves no edge; with no edge to begin with, any penalty will do.
        largest = np.abs(np.triu(covariance, 1)).max() or covariance.max()
        return np.geomspace(largest, largest / _GRID_SPAN, count), n_grids

    def _tabulate(self, alphas: list[float], scores: np.ndarray) -> None:
        self.cv_results_ = {"alphas": np.array(alphas)}
        for k, column in enumerate(scores.T):
            self.cv_results_[f"split{k}_test_score"] = column
        with np.errstate(invalid="ignore"):
            self.cv_results_["mean_test_score"] = scores.mean(axis=1)
            self.cv_results_["std_test_score"] = scores.std(axis=1)

    def get_metadata_routing(self) -> MetadataRouter:
        """How `fit` routes its ``params``: to the splitter."""
        mapping = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(splitter=check_cv(self.cv), method_mapping=mapping)
