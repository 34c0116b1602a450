"""What ``method="auto"`` runs.

Its workhorse is Douglas–Rachford splitting under Anderson acceleration. That is ADMM on a state of
half the size, which halves the cost of the mixing.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyfast._core.driver import Driver
from pyfast._core.linalg.operators import Scalar
from pyfast._core.problems.generic import methods as core
from pyfast._core.problems.generic.function import ProxSubproblem
from pyfast._generic.composite import Composite
from pyfast._generic.finish import run_with_finish
from pyfast._generic.methods import (
    CHECK_COST,
    SMALL_STEP,
    TUNED_RELAXATION,
    Candidates,
    Setup,
    cheapest_form,
)
from pyfast._generic.oracles.quadratic import FactoredOracle, LeastSquaresOracle
from pyfast._generic.oracles.separable import BoxOracle
from pyfast._generic.scaling import equilibrated
from pyfast._generic.solver import Solver
from pyfast._run import Phase
from pyfast.accelerators import Anderson, Nesterov, Restart

MIXING = Anderson(memory=10)
# A denoising step is a few passes over the state, and mixing saves few of them. Once its history
# outgrows the cache, it costs more than it saves.
LARGEST_MIXED_STATE = 2000
# Gradient steps go first where a prox is dear, for about as long as its factors would take. That
# wastes at most half the time, and a well-conditioned problem needs no factor at all.
STEPS_PER_ROW = 0.1  # Of a dense matrix's smaller side.
STEPS_IF_UNKNOWN = 300
FEWEST_STEPS = 100
# A working set pays among at least this many columns. It holds at most the share of them that
# follows, and its cube is at most the last multiple of a dense matrix's entries: beyond either, a
# step on the whole problem is as quick.
FEWEST_COLUMNS, LARGEST_SHARE, LARGEST_CUBE = 400, 0.5, 2e4


def _gradient_budget(problem: Composite) -> int:
    """How many forward–backward steps to try before turning to f's prox."""
    f = problem.f
    if not (problem.is_sum and f.smooth):
        return 0
    if not isinstance(f, FactoredOracle):
        return 0 if f.duality.trusted else STEPS_IF_UNKNOWN
    A = f.operator
    if A.is_dense:
        budget = int(STEPS_PER_ROW * min(A.rows, A.columns))
        return budget if budget >= FEWEST_STEPS else 0
    return 0 if A.is_sparse and A.cost <= SMALL_STEP else STEPS_IF_UNKNOWN


def _solvable(problem: Composite) -> bool:
    return problem.g.has_prox and cheapest_form(problem) != "split"


def _smooth_first(problem: Composite) -> Composite:
    """A sum in the order that lets gradient steps and working sets apply."""
    exchange = problem.is_sum and problem.g.smooth and not problem.f.smooth
    return problem.exchanged() if exchange else problem


def _mixing(problem: Composite) -> Anderson | None:
    """The accelerator that wins in wall time."""
    f, K = problem.f, problem.K
    cheap = f.ridge is not None and K.is_sparse and K.rows > LARGEST_MIXED_STATE
    return None if cheap else MIXING


def _working_set(solver: Solver, problem: Composite) -> Phase | None:
    """The phase that solves a large least-squares problem on a few columns at a time."""
    f, g, options = problem.f, problem.g, solver.options
    if not (problem.is_sum and isinstance(f, LeastSquaresOracle) and f.operator.is_explicit):
        return None
    is_large = f.cost > SMALL_STEP and f.size > FEWEST_COLUMNS
    # Under a sign constraint alone, only the count of rows limits the support.
    is_sparse = f.is_wide or not isinstance(g, BoxOracle)
    if not (is_large and is_sparse) or (blocks := g.blocks()) is None:
        return None
    safe_rho = f.operator.frobenius**2 or 1.0  # That is at least ‖A‖².
    whole = Setup(problem, options, solver.context)
    arguments = whole.arguments(safe_rho)

    capacity = int(LARGEST_SHARE * f.size)
    if f.operator.is_dense:
        capacity = min(capacity, int((LARGEST_CUBE * f.cost) ** (1 / 3)))
    fit = core.RestrictedLeastSquares(f.operator.data, f.q, capacity, solver.run.monitor)
    identity = Scalar(capacity, 1.0)
    # The restricted functions have only a prox, so a round stops on its residuals.
    role = {"exact_gradient": False, "bounds_dual": False, "has_conjugate": False, "least": 0.0}
    rules = arguments[3] | {"f": role, "g": role, "pair": False, "check_cost": CHECK_COST}
    part = core.DouglasRachford(
        None,
        ProxSubproblem(fit, identity, 1.0, True),
        *(fit, core.RestrictedPenalty(g.kernel, capacity), identity, rules, None),
        *(np.zeros(capacity), whole.units.rho, options.relaxation_or(TUNED_RELAXATION)),
    )
    accelerator = options.accelerator_or(MIXING)
    mixing = None if accelerator is None else accelerator._build()
    inner = Driver(part, mixing, adapt_rho=True, nested=True)
    rounds = core.WorkingSet(inner, solver.run.monitor, blocks, solver.run.remaining, *arguments)
    return Phase(Driver(rounds), "douglas_rachford", accelerator, restore=solver.restorer(problem))


def _warmed(problem: Composite, phase: Phase) -> Composite:
    (x, _), y = phase.driver.problem.solution()
    return replace(problem, x0=x, y0=y)


def _run_workhorse(solver: Solver, problem: Composite, explicit: Callable[[], Composite]) -> None:
    options, context = solver.options, solver.context
    if options.rho is None and (phase := _working_set(solver, problem)) is not None:
        if solver.advance(phase):
            return
        problem = _warmed(problem, phase)
    if options.rho is None and (budget := _gradient_budget(problem)):
        phase = solver.phase("forward_backward", Setup(problem, options, context), MIXING)
        if solver.advance(phase, budget):
            return
        problem = _warmed(problem, phase)
    phase = solver.phase("douglas_rachford", Setup(problem, options, context), _mixing(problem))
    run_with_finish(solver, phase, problem, explicit)


def run_tuned(
    solver: Solver, candidates: Candidates, explicit: Callable[[], Composite], form: str
) -> None:
    """Choose a method from what the functions offer, and run it.

    ``explicit`` poses the problem in the user's units, with no variable minimised out.
    """
    if form != "auto":
        solver.advance(solver.phase("admm", candidates.require("admm", form), MIXING))
        return

    def in_even_units(problem: Composite) -> Composite:
        # A given rho refers to the problem as it is stated.
        return equilibrated(problem) if solver.options.rho is None else problem

    # Momentum with no safeguard is sure to converge only on gradient steps.
    unguarded = isinstance(solver.options.acceleration, Nesterov)
    if not unguarded and (problem := next(filter(_solvable, candidates), None)) is not None:
        _run_workhorse(solver, in_even_units(_smooth_first(problem)), explicit)
        return
    for method in (
        ("forward_backward", "ama", "admm") if unguarded else ("admm", "forward_backward")
    ):
        if (setup := candidates.find(method)) is not None:
            setup = replace(setup, problem=in_even_units(setup.problem))
            phase = solver.phase(method, setup, MIXING if method == "admm" else Restart())
            run_with_finish(solver, phase, setup.problem, explicit)
            return
    candidates.require("admm")  # It says what is missing.
