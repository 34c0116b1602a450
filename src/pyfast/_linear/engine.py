"""Sets the core up for a datafit and a penalty, and solves for one weight or a path of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pyfast._core.accelerators.base import Accelerator as CompiledAccelerator
from pyfast._core.driver import Driver
from pyfast._core.problems.linear.datafits import Datafit, Loss, Squared
from pyfast._core.problems.linear.objective import Objective
from pyfast._core.problems.linear.outer import ADMM, AMA, LinearProblem, WorkingSet
from pyfast._linear.penalty import Penalty
from pyfast._options import Options, check_options
from pyfast._result import Result
from pyfast._run import MAX_ITER, Phase, Run, make_driver
from pyfast._warnings import warn
from pyfast.accelerators import Anderson

_MOST_ROUNDS = 1000

_RELAXATION = 1.7
_ANDERSON = Anderson()
_NULL_MODEL = check_options((), tol=1e-10)

SEPARABLE = (
    "found that the data are separable: some unpenalised coefficients can lower the loss for ever, "
    "so there is no finite optimum. The coefficients returned are finite, but their size means "
    "nothing. Add a penalty."
)


class Fit(NamedTuple):
    result: Result
    intercept: Any


class Path(NamedTuple):
    """One entry, or row, for each alpha. ``statuses`` are the driver's."""

    features: np.ndarray  # Those that are ever non-zero.
    values: np.ndarray  # Their coefficients.
    intercepts: np.ndarray
    gaps: np.ndarray
    errors: np.ndarray
    n_iters: np.ndarray
    statuses: list[str]
    n_features: int

    @property
    def coefs(self) -> np.ndarray:
        coefs = np.zeros((*self.values.shape[:-1], self.n_features), self.values.dtype)
        coefs[..., self.features] = self.values
        return coefs


def methods_for(loss: type[Loss]) -> tuple[str, ...]:
    return ("admm", "ama") if loss is Squared else ("admm",)


def new_run(name: str, options: Options) -> Run:
    return Run(name, options, max_iter=_MOST_ROUNDS if options.tuned else MAX_ITER)


class Solver:
    """Minimises a datafit plus alpha·(l1_ratio·‖w‖₁ + (1 − l1_ratio)·‖w‖²/2), as the penalty
    weighs, groups and bounds those terms. What it learns of the Hessian serves every solve.

    ``n_solves`` is how many penalties or targets will follow. With several outputs, coefficients
    have a row for each. Use it within `serial_blas`.
    """

    def __init__(
        self,
        datafit: Datafit,
        penalty: Penalty,
        options: Options,
        dtype: Any = np.float64,
        n_solves: int = 1,
    ) -> None:
        if datafit.is_quadratic and datafit.has_output_axis:
            if penalty.has_bounds:
                raise ValueError(
                    "positive=True and bounds are not allowed for multi-output (y.ndim != 1)."
                )
            if options.method == "ama":
                raise ValueError(
                    "method='ama' needs a y with one dimension. 'admm' and 'auto' would work."
                )
        self.datafit, self.penalty, self.options = datafit, penalty, options
        self.dtype = dtype
        self._blocks = penalty.blocks(datafit)
        self._objective = Objective(datafit, self._blocks)
        self._problem, self._driver = self._set_up(self._objective, options, dtype, n_solves)

    def retarget(self, datafit: Datafit) -> None:
        """Go on to least squares with another y on the same X."""
        self.datafit = datafit
        self._problem.retarget(datafit)

    def fit(
        self, run: Run, alpha: float, l1_ratio: float, *, start: Any = None, scale: float = 1.0
    ) -> Fit:
        """Solve for one penalty, and warn if that falls short.

        ``start`` is the coefficients, or those and the intercept. ``scale`` multiplies the
        objective and the gap.
        """
        problem, options = self._problem, self.options
        run.restore = lambda w, c: (
            self._by_output(w),
            self._by_output(c if scale == 1 else scale * c),
        )
        self._begin(run, alpha, l1_ratio, start, scale)
        method = "working_set" if options.tuned else options.method
        run.advance(Phase(self._driver, method, options.accelerator_or(None)))
        assert run.best is not None
        if isinstance(problem, WorkingSet) and problem.is_polished:
            run.best = Phase(*run.best[:3], finish="polish")
        result = run.conclude(quiet=problem.recedes)
        if problem.recedes:
            result = replace(result, status="dual_infeasible", message=f"{run.solver} {SEPARABLE}")
            warn(result.message, ConvergenceWarning)
        intercepts = problem.intercepts().astype(self.dtype, copy=False)
        return Fit(result, intercepts if self.datafit.has_output_axis else intercepts[0])

    def path(
        self,
        run: Run,
        alphas: np.ndarray,
        l1_ratio: float,
        *,
        start: Any = None,
        on_point: Callable[[], object] | None = None,
    ) -> Path:
        """Solve for each alpha in turn, with no warning. ``run.monitor.cancel()`` cuts it short."""
        run.restore = lambda w, c: (self._by_output(w), self._by_output(c))
        l1, l2 = alphas * l1_ratio, alphas * (1 - l1_ratio)
        self._begin(run, alphas[0], l1_ratio, start, 1.0)
        features, values, intercepts, gaps, errors, n_iters, statuses = self._problem.follow_path(
            self._driver, l1, l2, self.options.tol, run.max_iter, on_point
        )
        if not self.datafit.has_output_axis:
            values, intercepts = values[:, 0], intercepts[:, 0]
        values, intercepts = (part.astype(self.dtype, copy=False) for part in (values, intercepts))
        p = self.datafit.n_features
        return Path(features, values, intercepts, gaps, errors, n_iters, statuses, p)

    def alpha_max(self, l1_ratio: float) -> float:
        """The alpha at which the first penalised block begins to move, or 0 if none would."""
        is_known = self.penalty.rests_at_zero or not self.penalty.factors.any()
        pulls = self.datafit.null_gradient if is_known else self._null_pulls()
        return self._objective.alpha_max(pulls, l1_ratio)

    def _null_pulls(self) -> np.ndarray:
        """Minus the gradient, with the unpenalised variables fitted and the others at rest."""
        blocks, norms = self._blocks, self.datafit.norms.repeat(self.datafit.copies)
        # No residual is much larger than this, so such a weight holds the penalised at rest.
        rest = np.abs(np.clip(0, blocks.lower, blocks.upper))
        residual = self.datafit.residual_scale + (rest * norms).sum()
        factors = np.where(blocks.l1_factors > 0, blocks.l1_factors, np.inf)
        options = replace(_NULL_MODEL, time_limit=self.options.time_limit)
        run = new_run("The fit that starts the grid of alphas", options)
        problem, driver = self._set_up(Objective(self.datafit, blocks), options, np.float64, 1)
        problem.begin(run.monitor, 100 * residual * (norms / factors).max(), 0.0, None, None, 1.0)
        run.advance(Phase(driver, "working_set"))
        return run.conclude(quiet=problem.recedes or run.status == "time_limit").y

    def _set_up(
        self, objective: Objective, options: Options, dtype: Any, n_solves: int
    ) -> tuple[LinearProblem, Driver]:
        rho, relaxation = options.rho or 0.0, options.relaxation_or(_RELAXATION)
        single = dtype == np.float32
        problem: LinearProblem
        if options.tuned:
            # The options of a splitting belong to the inner solvers, not to the rounds.
            def make_accelerator(iterative: bool) -> CompiledAccelerator | None:
                accelerator = options.accelerator_or(_ANDERSON if iterative else None)
                return None if accelerator is None else accelerator._build()

            problem = WorkingSet(
                objective,
                single,
                self.penalty.has_bounds,
                options.tol,
                make_accelerator,
                rho,
                relaxation,
                n_solves,
            )
            return problem, Driver(problem)
        if options.method == "admm":
            problem = ADMM(objective, single, rho, relaxation)
        elif relaxation == 1:
            problem = AMA(objective, single, rho)
        else:
            raise ValueError(f"method='ama' has no relaxation, got relaxation={relaxation}.")
        return problem, make_driver(problem, options, options.accelerator_or(None))

    def _begin(self, run: Run, alpha: float, l1_ratio: float, start: Any, scale: float) -> None:
        w, intercept = start if isinstance(start, tuple) else (start, None)
        level = None
        if w is not None:
            w = np.asarray(w, np.float64).reshape(self.datafit.n_outputs, self.datafit.n_features)
            level = None if intercept is None else np.ravel(intercept) + w @ self.datafit.means
            w = w.T.ravel()
        self._problem.begin(run.monitor, alpha * l1_ratio, alpha * (1 - l1_ratio), w, level, scale)

    def _by_output(self, flat: np.ndarray) -> np.ndarray:
        if self.datafit.has_output_axis:
            return np.ascontiguousarray(flat.reshape(self.datafit.n_features, -1).T, self.dtype)
        return flat.astype(self.dtype, copy=False)
