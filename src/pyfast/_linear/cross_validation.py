"""What all the cross-validated linear estimators share: the search, and the fit that follows it."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import sklearn
from sklearn.model_selection import StratifiedKFold, check_cv
from sklearn.utils.metadata_routing import MetadataRouter, process_routing

from pyfast._cross_validation import (
    Tick,
    check_jobs,
    choose,
    progress,
    run_folds,
    splitter_router,
)
from pyfast._linear.base import LinearModel
from pyfast._linear.data import in_memory
from pyfast._linear.engine import Path
from pyfast._linear.folds import Folds, make_training_sets
from pyfast._linear.grid import Grid
from pyfast._linear.moments import Moments
from pyfast._linear.rows import Fold, make_folds
from pyfast._linear.specification import Specification
from pyfast._linear.training import Ending, Training, endings, quiet_run, warn_of_endings
from pyfast._run import Run
from pyfast._threads import serial_blas
from pyfast._validation import as_array, check_choice, check_number

# From a fold's number, its path and its test rows' moments, to a loss for each point.
Judge = Callable[[int, Path, Moments | None], np.ndarray]


@dataclass(frozen=True)
class Search:
    """A path for each ratio and fold. A fold that the time limit left out has NaN losses."""

    l1_ratios: list[float]
    strengths: np.ndarray  # By ratio and point, from the largest down.
    losses: np.ndarray  # By ratio, point and fold.
    paths: dict[tuple[int, int], Path]  # By ratio and fold: the first fold's, or every one's.

    def choose(self, rule: str, folds: Any = None) -> tuple[int, int]:
        """The places of the best ratio and point, on the folds listed or on all that have run."""
        if folds is None:
            is_missing = np.isnan(self.losses).all(axis=1)
            folds = np.flatnonzero(~is_missing[is_missing.sum(axis=1).argmin()])
        if len(folds) == 0:
            raise ValueError("Every held-out score is NaN, so there is no best penalty.")
        return choose(self.losses[..., folds], self.strengths, rule if len(folds) > 1 else "min")


class CrossValidatedModel(LinearModel):
    """The estimators that choose their penalty. Each keeps the search under its own names."""

    _keeps_paths = False

    def _check_ratios(self) -> list[float]:
        return check_ratios(getattr(self, "l1_ratio", 1.0), "l1_ratio")

    def _check_grid(self, l1_ratios: list[float]) -> Grid:
        return Grid(self.alphas, self.eps).refusing_ridge(l1_ratios)

    def _judge(self, folds: Folds, routed: Any) -> Judge:
        return folds.held_out_losses

    def _store_search(self, search: Search, grid: Grid, place: tuple[int, int]) -> None:
        strengths = search.strengths
        self.alpha_ = strengths[place]
        self.alphas_ = strengths if grid.given is None and len(strengths) > 1 else strengths[0]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_: float = np.float64(search.l1_ratios[place[0]])

    def _fit(self, params: dict[str, Any], X: Any, y: Any, **per_row: Any) -> Self:
        name = type(self).__name__
        options = self._check_options()
        run = quiet_run(name, options)
        l1_ratios = self._check_ratios()
        grid, n_jobs = self._check_grid(l1_ratios), check_jobs(self.n_jobs)
        rule = check_choice(self.rule, "rule", ("min", "1se"))
        routed = self._route("fit", params, **per_row)
        specification = self._specify(X=X, y=y, **per_row)
        splits = self._split(specification, routed)
        if rule == "1se" and len(splits) < 2:
            raise ValueError(
                "rule='1se' needs at least two folds for a standard error; cv has one."
            )

        n_points = len(l1_ratios) * len(splits) * grid.size
        with serial_blas, progress(name, n_points, shown=options.verbose) as tick:
            folds = make_training_sets(specification, splits, run.options)
            if self.n_jobs is None and not folds.is_worth_threads:
                n_jobs = 1
            strengths = np.array([grid.alphas(folds.whole, ratio) for ratio in l1_ratios])
            losses = np.full((*strengths.shape, len(splits)), np.nan)
            search = Search(l1_ratios, strengths, losses, {})
            self._run_search(run, search, folds, self._judge(folds, routed), n_jobs, tick)
            place = search.choose(rule)
            self._refit(run, search, folds.whole, place)
        self._store_search(search, grid, place)
        return self

    def _run_search(
        self, run: Run, search: Search, folds: Folds, judge: Judge, n_jobs: int, on_point: Tick
    ) -> None:
        """Fill in the search, and warn if points fell short."""
        n_ratios, n_points, n_folds = search.losses.shape
        # A fold's set-up serves every ratio, unless that would leave threads with nothing to do.
        ratios = list(range(n_ratios))
        batches = [ratios] if n_folds >= n_jobs else [[r] for r in ratios]
        jobs = [(k, batch) for k in range(n_folds) for batch in batches]

        def validate(part: Run, job: tuple[int, list[int]]) -> list[Ending]:
            k, batch = job
            points: list[Ending] = []
            for r in batch:
                if (k or r) and not run.monitor.time_left:
                    points += [(np.inf, "time_limit", 0)] * n_points
                    continue
                with serial_blas:  # Some builds of BLAS are held for one thread at a time.
                    if not points:
                        training, test = folds.open(k, len(batch) * n_points)
                    path = training.path(part, search.strengths[r], search.l1_ratios[r], on_point)
                search.losses[r, :, k] = judge(k, path, test)
                if k == 0 or self._keeps_paths:
                    search.paths[r, k] = path
                points += endings(path)
            part.restore = None  # It refers to the fold's workspace, and outlives the fold.
            return points

        outcomes = run_folds(run, validate, jobs, n_jobs)
        warn_of_endings(run, [point for points in outcomes for point in points])

    def _refit(self, run: Run, search: Search, whole: Training, place: tuple[int, int]) -> None:
        (r, a), start = place, None
        # With no time left, a fold's answer is a far better last word than zero.
        if not run.monitor.time_left and (path := search.paths.get((r, 0))) is not None:
            start = path._replace(values=path.values[a]).coefs, path.intercepts[a]
        fit = whole.fit(run.sequel(), search.strengths[place], search.l1_ratios[r], start)
        self._store([fit], whole)

    def _route(self, method: str, params: dict[str, Any], **own: Any) -> Any:
        """Where scikit-learn's routing sends a method's metadata; None if routing is off."""
        if sklearn.get_config()["enable_metadata_routing"]:
            given = {name: value for name, value in own.items() if value is not None}
            return process_routing(self, method, **given, **params)
        if params:
            raise ValueError(
                f"Passing extra keyword arguments to {type(self).__name__}.{method} is only "
                "supported if enable_metadata_routing=True, which sklearn.set_config sets. "
                f"It was given {', '.join(params)}."
            )
        return None

    def _split(self, specification: Specification, routed: Any) -> list[Fold]:
        splitter, classes = check_cv(self.cv), specification.classes
        X, y = specification.data.for_splitter()
        if classes is not None and isinstance(self.cv, numbers.Integral | None):
            n_folds = splitter.n_splits
            if self.cv is None and isinstance(y, np.ndarray):  # Some class must reach every fold.
                n_folds = int(np.clip(np.bincount(y.astype(np.intp)).max(), 2, n_folds))
            splitter = StratifiedKFold(n_folds)
        elif classes is not None and isinstance(y, np.ndarray):
            y = classes[y.astype(np.intp)]
        asked = {} if routed is None else routed.splitter.split
        metadata = {name: in_memory(value) for name, value in asked.items()}
        return make_folds(splitter, X, y, specification.data.n_rows, metadata)

    def get_metadata_routing(self) -> MetadataRouter:
        """How metadata reaches ``fit`` and the splitter; see scikit-learn's metadata routing."""
        return splitter_router(self).add_self_request(self)


def check_ratios(ratios: Any, name: str) -> list[float]:
    given = as_array(ratios, name, ndim=(0, 1), dtype=np.float64)
    return [check_number(ratio, name, at_least=0, at_most=1) for ratio in given.flat]
