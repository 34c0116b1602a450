"""What each method needs of a problem, its default step, and the compiled problem that runs it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import tee
from typing import Any, NamedTuple

from pyfast._core import proximal_gradient
from pyfast._core.problems.generic import methods as core
from pyfast._generic.composite import Composite
from pyfast._generic.floors import Units, make_conditions
from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.derived import ImageOracle
from pyfast._generic.oracles.quadratic import has_subproblem, make_subproblem
from pyfast._generic.oracles.separable import ElasticOracle
from pyfast._generic.rules import dual_side, find_units, make_rules
from pyfast._linalg.systems import Context
from pyfast._options import Options
from pyfast.accelerators import Nesterov

FORMS = ("auto", "primal", "dual", "saddle", "swapped", "split")
# A named method is certified at every step if a step reads no more entries than this.
SMALL_STEP = 1e5
# A certificate costs about this many steps.
CHECK_COST = 1.5
# Over-relaxation under "auto".
TUNED_RELAXATION = 1.5


@dataclass
class Setup:
    """One way to pose the problem, and what the user asked for."""

    problem: Composite
    options: Options
    context: Context
    form: str = "auto"

    @cached_property
    def units(self) -> Units:
        return find_units(self.problem)

    def arguments(
        self, rho: float, relaxation: float = 1.0, *, descends: bool = False
    ) -> tuple[Any, ...]:
        """What every compiled method takes, given its own defaults."""
        problem, options = self.problem, self.options
        small = problem.f.cost + problem.g.cost + problem.K.cost <= SMALL_STEP
        check_cost = 0.0 if small and not options.tuned else CHECK_COST
        side = dual_side(problem, self.units, options.tol)
        rules = make_rules(problem, self.units, options.tol, side, check_cost)
        rules["f"]["exact_gradient"] |= descends  # A gradient step implies no subgradient of f.
        conditions = partial(make_conditions, problem, self.units)
        parts = (problem.f.kernel, problem.g.kernel, problem.K.kernel, rules, conditions)
        return (*parts, problem.x0, options.rho or rho, options.relaxation_or(relaxation))


def _lacks_prox(problem: Composite, which: int) -> str | None:
    oracle, name = (problem.f, problem.g)[which], problem.names[which]
    if oracle.has_prox:
        return None
    if isinstance(oracle, ImageOracle) and oracle.inner.has_prox:
        return f"{name} to be quadratic, or its operator to have orthogonal columns of one length"
    return f"a prox of {name}"


def _lacks_subproblem(problem: Composite) -> str | None:
    if has_subproblem(problem.f, problem.K):
        return None
    return _lacks_prox(problem, 0) or (
        f"{problem.names[0]} to be quadratic, or {problem.K.name} to have orthogonal columns "
        "of one length"
    )


def _lacks_convexity(problem: Composite, which: int) -> str | None:
    if (problem.f, problem.g)[which].convexity > 0:
        return None
    return f"{problem.names[which]} to be strongly convex"


def _lacks_gradient(problem: Composite) -> str | None:
    if not problem.is_sum:
        return f"either no {problem.K.name}, or a gradient of {problem.names[1]}"
    return None if problem.f.smooth else f"a gradient of {' or of '.join(problem.names)}"


def _lacks_proxes(problem: Composite) -> str | None:
    return _lacks_prox(problem, 0) or _lacks_prox(problem, 1)


def _admm_lacks(setup: Setup) -> str | None:
    if setup.form in ("auto", "split"):
        return _lacks_proxes(setup.problem)
    return _lacks_subproblem(setup.problem) or _lacks_prox(setup.problem, 1)


def cheapest_form(problem: Composite) -> str:
    """The form whose step costs least. All but the split have the same iterates."""
    f, K = problem.f, problem.K
    if not has_subproblem(f, K):
        return "split"
    if K.tight_gain is not None:
        return "dual" if f.is_wide else "primal"
    if f.ridge is not None and K.is_wide:
        return "dual"
    # A wide f fills the n×n system of the primal form, where its own prox needs only a small one.
    return "split" if f.is_wide and f.size**2 > 8 * (f.cost + K.cost) > 8 * SMALL_STEP else "primal"


def _admm(setup: Setup, relaxation_factor: float = 1.0) -> core.CompositeMethod:
    problem, options = setup.problem, setup.options
    if setup.form == "auto":
        setup.form = cheapest_form(problem)
    *arguments, relaxation = setup.arguments(setup.units.rho)
    arguments.append(relaxation * relaxation_factor)
    z0 = problem.K.kernel.multiply(problem.x0) if problem.z0 is None else problem.z0
    if setup.form != "split":
        kind = {"primal": core.Primal, "swapped": core.Swapped}.get(setup.form, core.Dual)
        return kind(z0, make_subproblem(problem.f, problem.K, setup.context), *arguments)
    # The textbook gives both constraints one weight. Left to us, they get the same units.
    weight = 1.0 if options.rho and not options.tuned else problem.K.gain
    distance = ElasticOracle(0.0, weight**2, problem.f.size)
    return core.Split(weight, z0, make_subproblem(distance, problem.K, setup.context), *arguments)


def _symmetric_admm(setup: Setup) -> core.CompositeMethod:
    if setup.options.relaxation_or(1.0) > 1:
        raise ValueError(
            "relaxation must be at most 1 with method='symmetric_admm', which is already ADMM "
            f"at a relaxation of 2; got {setup.options.relaxation}."
        )
    return _admm(setup, 2.0)


def _douglas_rachford(setup: Setup) -> core.CompositeMethod:
    subproblem = make_subproblem(setup.problem.f, setup.problem.K, setup.context)
    return core.DouglasRachford(
        setup.problem.y0,
        subproblem,
        *setup.arguments(setup.units.rho, TUNED_RELAXATION),
    )


def _dual_lipschitz(problem: Composite) -> float:
    return (problem.K.squared_norm or 1.0) / problem.f.convexity


def _ama(setup: Setup) -> core.CompositeMethod:
    return core.AMA(*setup.arguments(1 / _dual_lipschitz(setup.problem)))


def _dual_ascent(setup: Setup) -> core.CompositeMethod:
    lipschitz = _dual_lipschitz(setup.problem) + 1 / setup.problem.g.convexity
    return core.DualAscent(*setup.arguments(1 / lipschitz))


def _primal_dual(setup: Setup) -> core.CompositeMethod:
    K = setup.problem.K
    return core.PrimalDual(math.sqrt(K.squared_norm) or 1.0, *setup.arguments(setup.units.rho))


def _descent_arguments(setup: Setup, *smooth: Oracle) -> tuple[Any, ...]:
    """Whether to backtrack, and then the usual arguments with the step 1/L."""
    if setup.options.rho is not None:
        return (False, *setup.arguments(setup.options.rho, descends=True))
    # Backtracking only raises rho, so it starts from a curvature, which is at most L.
    constants = [oracle.lipschitz for oracle in smooth]
    guesses = (
        oracle.scales.curvature if known is None else known
        for oracle, known in zip(smooth, constants, strict=True)
    )
    return (None in constants, *setup.arguments(max(guesses) or setup.units.rho, descends=True))


def _forward_backward(setup: Setup) -> core.CompositeMethod:
    arguments = _descent_arguments(setup, setup.problem.f)
    return core.GradientSteps(proximal_gradient.ForwardBackward, *arguments)


def _alternating_linearization(setup: Setup) -> core.CompositeMethod:
    f, g = setup.problem.f, setup.problem.g
    if g.smooth:
        arguments = _descent_arguments(setup, f, g)
        return core.GradientSteps(proximal_gradient.AlternatingLinearization, *arguments)
    fast = isinstance(setup.options.acceleration, Nesterov)
    kind = proximal_gradient.FastSkipping if fast else proximal_gradient.Skipping
    return core.GradientSteps(kind, *_descent_arguments(setup, f))


class Method(NamedTuple):
    lacks: Callable[[Setup], str | None]  # The first need that is not met.
    build: Callable[[Setup], core.CompositeMethod]


METHODS = {
    "admm": Method(_admm_lacks, _admm),
    "ama": Method(lambda s: _lacks_convexity(s.problem, 0) or _lacks_prox(s.problem, 1), _ama),
    "dual_ascent": Method(
        lambda s: _lacks_convexity(s.problem, 0) or _lacks_convexity(s.problem, 1), _dual_ascent
    ),
    "symmetric_admm": Method(_admm_lacks, _symmetric_admm),
    "douglas_rachford": Method(
        lambda s: _lacks_subproblem(s.problem) or _lacks_prox(s.problem, 1), _douglas_rachford
    ),
    "primal_dual": Method(lambda s: _lacks_proxes(s.problem), _primal_dual),
    "forward_backward": Method(
        lambda s: _lacks_gradient(s.problem) or _lacks_prox(s.problem, 1), _forward_backward
    ),
    "alternating_linearization": Method(
        lambda s: _lacks_gradient(s.problem) or _lacks_proxes(s.problem), _alternating_linearization
    ),
}


class Candidates:
    """The ways to pose one problem, each made only when the ones before it will not do."""

    def __init__(self, problems: Iterator[Composite], options: Options, context: Context) -> None:
        self._problems, self.options, self.context = problems, options, context

    def __iter__(self) -> Iterator[Composite]:
        self._problems, problems = tee(self._problems)
        return problems

    def find(self, method: str, form: str = "auto") -> Setup | None:
        """The first that meets a method's needs."""
        setups = (Setup(problem, self.options, self.context, form) for problem in self)
        return next((setup for setup in setups if METHODS[method].lacks(setup) is None), None)

    def require(self, method: str, form: str = "auto") -> Setup:
        """`find`, or an error that says what is missing and what would work."""
        if (setup := self.find(method, form)) is not None:
            return setup
        missing = METHODS[method].lacks(Setup(next(iter(self)), self.options, self.context, form))
        working = [repr(name) for name in METHODS if self.find(name) is not None]
        if not working:
            raise ValueError(
                f"No method can solve this problem: {method!r}, for one, needs {missing}."
            )
        asked = f"method={method!r}" + ("" if form == "auto" else f" with form={form!r}")
        advice = " Use form='split'." if form != "auto" and self.find(method, "split") else ""
        raise ValueError(
            f"{asked} needs {missing}.{advice} These methods would work: {', '.join(working)}."
        )
