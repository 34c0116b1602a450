"""What ``method="auto"`` runs.

Its workhorse is Douglas–Rachford splitting under Anderson acceleration. That is ADMM on a state of
half the size, which halves the cost of the mixing.
"""

from dataclasses import replace

from pyfast._generic.composite import Composite
from pyfast._generic.methods import SMALL_STEP, Candidates, Setup, cheapest_form
from pyfast._generic.phases import Phases
from pyfast._generic.scaling import equilibrated
from pyfast._generic.terms import QuadraticTerm
from pyfast._generic.working_set import run_working_set, suits_working_set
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


def _gradient_budget(problem: Composite) -> int:
    """How many forward–backward steps to try before turning to f's prox."""
    f = problem.f
    if not (problem.is_sum and f.smooth):
        return 0
    if not isinstance(f, QuadraticTerm):
        return 0 if f.built_in else STEPS_IF_UNKNOWN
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


def _run_workhorse(phases: Phases, problem: Composite) -> None:
    options, context = phases.options, phases.context
    if options.rho is None and suits_working_set(problem):
        unfinished = run_working_set(phases, problem, MIXING)
        if unfinished is None:
            return
        problem = unfinished
    if options.rho is None and (budget := _gradient_budget(problem)):
        if phases.drive("forward_backward", Setup(problem, options, context), MIXING, budget):
            return
        (x, _), y = phases.latest.problem.solution()
        problem = replace(problem, x0=x, y0=y)
    phases.drive("douglas_rachford", Setup(problem, options, context), _mixing(problem))


def run_tuned(phases: Phases, candidates: Candidates, form: str) -> None:
    """Choose a method from what the functions offer, and run it."""
    if form != "auto":
        phases.drive("admm", candidates.require("admm", form), MIXING)
        return

    def in_even_units(problem: Composite) -> Composite:
        # A given rho refers to the problem as it is stated.
        return equilibrated(problem) if phases.options.rho is None else problem

    # Momentum with no safeguard is sure to converge only on gradient steps.
    unguarded = isinstance(phases.options.acceleration, Nesterov)
    if not unguarded and (problem := next(filter(_solvable, candidates), None)) is not None:
        _run_workhorse(phases, in_even_units(_smooth_first(problem)))
        return
    for method in (
        ("forward_backward", "ama", "admm") if unguarded else ("admm", "forward_backward")
    ):
        if (setup := candidates.find(method)) is not None:
            setup = replace(setup, problem=in_even_units(setup.problem))
            phases.drive(method, setup, MIXING if method == "admm" else Restart())
            return
    candidates.require("admm")  # It says what is missing.
