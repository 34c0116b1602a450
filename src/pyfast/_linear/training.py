"""The engine, set up on some rows of the data: all of them, or those that a fold trains on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pyfast._core.problems.linear.datafits import Squared
from pyfast._cross_validation import Tick, warn_of_shortfalls
from pyfast._linear.data import Table
from pyfast._linear.datafits import Datafit, from_rows, from_source, with_target
from pyfast._linear.engine import SEPARABLE, Fit, Path, Solver, new_run
from pyfast._linear.moments import Moments
from pyfast._linear.newton_sums import NewtonSums
from pyfast._linear.rows import EVERY_ROW, Rows
from pyfast._linear.screening import screened_path
from pyfast._linear.specification import Specification
from pyfast._linear.summary import Summary, from_summaries
from pyfast._options import Options
from pyfast._run import Run
from pyfast._warnings import warn

Ending = tuple[float, str, int]  # A point's error, status and iterations.

# A class with no weight would have an intercept of −∞. Its rows get this share of the whole weight,
# which makes the answer finite and moves the objective by about as much.
_ABSENT_SHARE = 1e-13


def quiet_run(name: str, options: Options) -> Run:
    """A run that prints nothing: over many penalties, ``verbose`` asks for a bar."""
    return new_run(name, replace(options, verbose=False))


def endings(path: Path) -> list[Ending]:
    return list(zip(path.errors.tolist(), path.statuses, path.n_iters.tolist(), strict=True))


def warn_of_endings(run: Run, points: list[Ending]) -> None:
    """One warning for the points that have no optimum, and one for those that fell short."""
    others = [point for point in points if point[1] != "dual_infeasible"]
    if count := len(points) - len(others):
        warn(f"At {count} of {len(points)} points, {run.solver} {SEPARABLE}", ConvergenceWarning)
    warn_of_shortfalls(run, others)


class Training:
    """Solves at a ``strength`` of the penalty: alpha beside a mean loss, and 1/C beside a sum.

    Parameters
    ----------
    moments
        Those of the ``rows``, for least squares, if they are known. They stand in for the rows.
    n_solves
        How many penalties or targets will follow.
    """

    def __init__(
        self,
        specification: Specification,
        options: Options,
        rows: Rows = EVERY_ROW,
        moments: Moments | None = None,
        *,
        n_solves: int = 1,
    ) -> None:
        self.specification, self._rows = specification, rows
        self._summaries: Sequence[Summary] = ()
        data = specification.data
        self.weight = 1.0  # Of the rows, in the user's units, where the loss is a sum.
        if isinstance(data, Table) and moments is None:
            self.datafit = self._from_rows(data.select(rows))
        elif not specification.is_quadratic:
            sums = NewtonSums(specification, rows)
            self.datafit, self._moments = from_source(sums), sums.moments
            if specification.is_summed:
                self.weight = self._moments.weight * data.weight_unit
        else:
            self.datafit = self._from_moments(moments)
        # Only the coefficients of all the rows are the user's to keep.
        self._dtype = data.dtype if rows is EVERY_ROW else np.dtype(np.float64)
        self.solver = Solver(self.datafit, specification.penalty, options, self._dtype, n_solves)

    def fit(self, run: Run, strength: float, l1_ratio: float, start: Any = None) -> Fit:
        """It warns if it falls short."""
        scale = self.weight / (strength or 1) if self.specification.is_summed else 1.0
        return self.solver.fit(run, strength / self.weight, l1_ratio, start=start, scale=scale)

    def fit_each_target(
        self, run: Run, strength: float, l1_ratio: float, starts: Sequence[Any]
    ) -> list[Fit]:
        """One fit, unless least squares has several targets that share nothing but X."""
        fits = [self.fit(run, strength, l1_ratio, starts[0])]
        for target, start in enumerate(starts[1:], 1):
            self.solver.retarget(self._with_target(target))
            run = run.sequel()
            fits.append(self.fit(run, strength, l1_ratio, start))
        return fits

    def path(
        self, run: Run, strengths: np.ndarray, l1_ratio: float, on_point: Tick, start: Any = None
    ) -> Path:
        """It does not warn."""
        alphas, summaries = strengths / self.weight, self._summaries
        is_wide = summaries and not summaries[0].has_gram
        if is_wide and run.options.tuned and self.specification.loss is Squared:
            problem = (self.solver, summaries[0], self.specification.penalty, self._dtype)
            return screened_path(run, *problem, alphas, l1_ratio, start, on_point)
        return self.solver.path(run, alphas, l1_ratio, start=start, on_point=on_point)

    def mean_count(self) -> float:
        """Of a Poisson model's rows."""
        data = self.specification.data
        if isinstance(data, Table):
            return float(np.average(data.y, weights=data.select(self._rows).weights))
        return float(self._moments.mean[-1])

    def _from_rows(self, table: Table) -> Datafit:
        specification = self.specification
        if table.weights is not None and not specification.is_quadratic:
            table = self._with_finite_intercept(table, table.weights)
        if specification.is_summed:
            total = table.n_rows if table.weights is None else table.weights.sum()
            self.weight = float(total) * table.weight_unit
        return from_rows(
            table.X,
            table.y[:, 0] if specification.n_solves > 1 else table.y,
            loss=specification.loss,
            n_outputs=specification.n_outputs,
            weights=table.weights,
            offset=table.offset,
            fit_intercept=specification.fit_intercept,
        )

    def _with_finite_intercept(self, table: Table, weights: np.ndarray) -> Table:
        """The table, with a trace of weight on a class, or on a fold's counts, that have none."""
        classes, is_fold = self.specification.classes, self._rows is not EVERY_ROW
        if classes is None:
            if not is_fold or weights @ table.y:
                return table
            absent, is_absent = "The counts above zero have no weight", table.y > 0
        else:
            if (totals := table.class_totals(len(classes))).all():
                return table
            absent = f"The classes {classes[totals == 0].tolist()} have no weight"
            if np.count_nonzero(totals) < (1 if is_fold else 2):
                raise ValueError(f"{absent}, and a fit needs at least 2 classes.")
            is_absent = (totals == 0)[table.y.astype(np.intp)]
        if not self.specification.fit_intercept:
            return table
        where = " in the training rows of a fold" if is_fold else ""
        warn(f"{absent}{where}, and get a probability that is all but zero.")
        floor = _ABSENT_SHARE * weights.sum() / np.count_nonzero(is_absent)
        return replace(table, weights=np.where(is_absent, floor, weights))

    def _from_moments(self, moments: Moments | None) -> Datafit:
        specification, data = self.specification, self.specification.data
        if moments is None:
            assert not isinstance(data, Table)
            moments = data.require(data.moments([self._rows])[0])
        self._summaries = [
            Summary(data, self._rows, moments, target, centred=specification.fit_intercept)
            for target in range(data.n_targets)
        ]
        if specification.loss.has_output_axis:
            return from_summaries(self._summaries, multi_task=True)
        return from_summaries(self._summaries[:1])

    def _with_target(self, target: int) -> Datafit:
        if isinstance(data := self.specification.data, Table):
            return with_target(self.datafit, data.y[:, target])
        return from_summaries([self._summaries[target]])
