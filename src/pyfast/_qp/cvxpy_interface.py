"""The quadratic-programming solver, for CVXPY."""

import time
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyfast._extras import require
from pyfast._qp.data import read_hessian, read_program
from pyfast._qp.schedule import Schedule, check_settings
from pyfast._qp.solver import QP, with_defaults
from pyfast._result import Result
from pyfast._run import Run

NAME = "PYFAST"
# CVXPY reads this option itself, and leaves it among the solver's.
_CVXPY_OPTIONS = ("use_quad_obj",)
_STATUSES = {
    "solved": "optimal",
    "max_iter": "user_limit",
    "time_limit": "user_limit",
    "stopped": "user_limit",
    "diverged": "solver_error",
    "primal_infeasible": "infeasible",
}


def cvxpy_solver(**options: Any) -> Any:
    """A solver object for CVXPY's linear and quadratic programs.

    Parameters
    ----------
    **options
        Options of `solve_qp`. Those given to ``problem.solve`` take precedence, but ``method`` can
        only be given here: CVXPY has an argument of that name.

    Returns
    -------
    cvxpy.reductions.solvers.qp_solvers.qp_solver.QpSolver
        With CVXPY's ``warm_start=True``, a problem whose parameters have changed is solved from
        its last solution, with the same factor if it can be. The `Result` is in
        ``problem.solver_stats.extra_stats``.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from pyfast import cvxpy_solver
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [cp.sum(x) <= 1])
    >>> print(round(problem.solve(solver=cvxpy_solver(), tol=1e-8), 6), problem.status)
    0.5 optimal
    """
    with_defaults(**{key: options[key] for key in options.keys() - set(_CVXPY_OPTIONS)})
    return _solver_class()(options)


def _standard_form(data: dict[str, Any]) -> dict[str, Any]:
    """CVXPY's Ax = b and Fx ≤ g, as one set of bounded rows."""
    return {
        "P": data["P"],
        "q": np.array(data["q"], np.float64),
        "A": sp.vstack([data["A"], data["F"]], format="csr"),
        "lower": np.concatenate([data["b"], np.full(len(data["G"]), -np.inf)]),
        "upper": np.concatenate([data["b"], data["G"]]),
    }


def _differs(new: Any, old: Any) -> bool:
    return (new != old).nnz > 0 if sp.issparse(new) else not np.array_equal(new, old)


def _set_up(problem: dict[str, Any], options: dict[str, Any], cached: Any, run: Run) -> QP:
    """A solver for the problem, going on from the cached (solver, problem, options, result)."""
    is_alike = cached is not None and cached[1]["A"].shape == problem["A"].shape
    if is_alike and cached[2] == options:
        changes = {key: new for key, new in problem.items() if _differs(new, cached[1][key])}
        cached[0]._update(run.monitor, **changes)
        return cached[0]
    solver = QP.__new__(QP)
    solver._configure(**options)
    solver._build(read_program(**problem).copied(), run.monitor)
    if is_alike and cached[3].status == "solved":
        solver.warm_start(cached[3].x, cached[3].y)
    return solver


def _judge(solver: QP, result: Result, run: Run) -> tuple[str, Result]:
    """CVXPY's status, and the result that shows it."""
    if result.status != "dual_infeasible":
        return _STATUSES[result.status], result
    # A ray of descent makes the problem unbounded only if it has a feasible point.
    n = len(solver._data.q)
    constraints = solver._data._replace(P=read_hessian(None, n)[0], q=np.zeros(n))
    limits = {"max_iter": run.options.max_iter, "time_limit": run.monitor.time_left}
    settings = check_settings(**with_defaults(tol=run.options.tol, **limits))
    second = Run(run.solver, settings.options)
    feasibility = Schedule(constraints, settings, second.monitor).solve(second, quiet=True)
    if feasibility.status == "primal_infeasible":
        return "infeasible", feasibility
    return "unbounded" if feasibility.status == "solved" else "infeasible_or_unbounded", result


@cache
def _solver_class() -> type:
    """The class, which cannot be defined until CVXPY has been imported."""
    cvxpy = require("cvxpy", "cvxpy", "cvxpy_solver")
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

    names = cvxpy.settings

    class PyfastSolver(QpSolver):
        def __init__(self, options: dict[str, Any]) -> None:
            super().__init__()
            self._options = options

        def __reduce__(self) -> tuple[Any, ...]:
            return cvxpy_solver, (), vars(self)

        # CVXPY keeps a problem's compiled form and warm start while the solver compares equal.
        def __eq__(self, other: object) -> bool:
            return isinstance(other, PyfastSolver) and self._options == other._options

        def __hash__(self) -> int:
            return hash(NAME)

        def name(self) -> str:
            return NAME

        def import_solver(self) -> None:
            """It is imported already."""

        def cite(self, data: Any) -> str:
            return "@misc{pyfast, title = {pyfast: accelerated splitting solvers}}"

        def solve_via_data(
            self,
            data: dict[str, Any],
            warm_start: bool,
            verbose: bool,
            solver_opts: dict[str, Any],
            solver_cache: dict[str, Any] | None = None,
        ) -> tuple[str, Result, float]:
            start = time.perf_counter()
            options = {**self._options, **solver_opts}
            options["verbose"] = verbose or options.get("verbose", False)
            for name in _CVXPY_OPTIONS:
                options.pop(name, None)
            options = with_defaults(**options)
            # One clock runs over the set-up and both solves.
            run = Run("cvxpy_solver", check_settings(**options).options)
            solver_cache = {} if solver_cache is None else solver_cache
            cached = solver_cache.pop(NAME, None)
            problem = _standard_form(data)
            try:
                solver = _set_up(problem, options, cached if warm_start else None, run)
            except (ValueError, MemoryError) as refusal:
                raise cvxpy.SolverError(f"{NAME} refused the problem: {refusal}") from refusal
            is_whole = run.monitor.time_left > 0  # A set-up that was cut short cannot serve again.
            result = solver._schedule.solve(run, quiet=True)  # CVXPY gives its own warning.
            if is_whole:
                solver_cache[NAME] = solver, problem, options, result
            return *_judge(solver, result, run), time.perf_counter() - start

        def invert(self, solution: tuple[str, Result, float], inverse_data: Any) -> Any:
            status, result, seconds = solution
            statistics = {
                names.SOLVE_TIME: seconds,
                names.NUM_ITERS: result.n_iter,
                names.EXTRA_STATS: result,
            }
            rows = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = get_dual_values(result.y, extract_dual_value, rows)
            if status not in names.SOLUTION_PRESENT:
                proof = duals if status == names.INFEASIBLE else {}
                return failure_solution(status, statistics, proof)
            value = result.objective + inverse_data[names.OFFSET]
            return Solution(status, value, {inverse_data[self.VAR_ID]: result.x}, duals, statistics)

    return PyfastSolver
