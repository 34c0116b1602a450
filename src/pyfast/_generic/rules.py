"""The data's own scales, and the stopping rule that follows from them.

Nothing here depends on rho or on the iterates, so no choice of step can loosen the rule.
"""

import math
from typing import Any, NamedTuple

from pyfast._generic.composite import Composite
from pyfast._generic.terms import FACTORED_NOISE, Scales, Term
from pyfast._linalg.symmetric import norm, probe_vector

# A residual is relative to the terms of its equation or, if they vanish, to this share of the
# data's scale. A gap's floor is this share too, or its square where the function is smooth.
RESIDUAL_FLOOR, GAP_FLOOR = 1e-4, 1e-7
# The floors rise as tol falls, so that their product asks for no more than this.
ATTAINABLE = 1e-14
# A gap is used if rounding lets it reach tol, and always if its noise is below this.
TOLERABLE_NOISE = 1e3
# Beyond this, or its reciprocal, a residual's square would overflow, or vanish and pass for zero.
WIDEST_UNIT = 1e140


class Units(NamedTuple):
    """The sizes of z = Kx and of y that the data suggest, and a step that suits them."""

    length: float
    slope: float
    rho: float
    scales: tuple[Scales, Scales]  # Those of f and g, both in terms of z.


def _least_positive(*values: float) -> float:
    return min((value for value in values if value > 0), default=0.0)


def _natural_rho(f: Scales, g: Scales) -> float:
    if f.curvature or g.curvature:
        return math.sqrt(f.curvature or g.curvature) * math.sqrt(g.curvature or f.curvature)
    length = max(f.length * f.pulls, g.length * g.pulls) or _least_positive(f.length, g.length)
    return length and max(f.slope, g.slope) / length


def find_units(problem: Composite) -> Units:
    gain = problem.K.gain
    f, g = problem.f.scales.through(1 / gain), problem.g.scales
    rho = _natural_rho(f, g)
    if not rho and (length := max(f.length, g.length) or gain * norm(problem.x0)):
        # A function that zero minimises shows its steepness only further out.
        near_f = problem.f.scales_near(length / gain * probe_vector(problem.f.size))
        near_g = problem.g.scales_near(length * probe_vector(problem.g.size))
        rho = max(near_f.slope / gain, near_g.slope) / length
    rho = rho or 1.0

    length = _least_positive(f.length * f.pulls, g.length * g.pulls)
    slope = _least_positive(f.slope * f.pulls, g.slope * g.pulls)
    # If neither pulls, zero is a solution, and only the start has a size.
    length = length or slope / rho or gain * norm(problem.x0) or 1.0
    slope = slope or rho * length
    if not all(1 / WIDEST_UNIT < unit < WIDEST_UNIT for unit in (length, slope)):
        raise ValueError(
            f"The data is too large or too small to square, with values near {length:.0e} and "
            f"slopes near {slope:.0e}: rescale it."
        )
    return Units(length, slope, rho, (f, g))


def _dual_side(problem: Composite, units: Units, tol: float) -> Term | None:
    """The function whose conjugate gives a gap that can reach tol, if there is one."""
    f, g, gain = problem.f, problem.g, problem.K.gain
    if not (f.built_in and g.built_in and (g.finite or (problem.is_sum and f.finite))):
        return None
    best, least_noise = None, max(TOLERABLE_NOISE, (tol or 1e-6) / ATTAINABLE)
    sides = [(g, f), (f, g)] if problem.is_sum else [(f, g)]
    for term, other in sorted(sides, key=lambda side: not side[0].has_conjugate):
        if best is not None and least_noise <= FACTORED_NOISE:
            break
        # A dual point that is scaled into a ball needs the other conjugate along the way.
        if 0 < term.dual_radius < math.inf and not (other.has_conjugate or other.least > -math.inf):
            continue
        noise = term.dual_noise(units.length / gain, units.slope * gain)
        if noise <= least_noise:
            best, least_noise = term, noise
    return best


def make_rules(problem: Composite, units: Units, tol: float, check_cost: float) -> dict[str, Any]:
    """The compiled certificate's `Rules`."""
    side = _dual_side(problem, units, tol)
    attainable = min(ATTAINABLE / tol, 1.0) if tol else 0.0
    first_order = max(GAP_FLOOR, attainable)
    second_order = max(GAP_FLOOR**2, attainable * ATTAINABLE * 100)
    pulling = [
        term for term, s in zip((problem.f, problem.g), units.scales, strict=True) if s.pulls
    ]
    smooth_gap = side is not None and all(term.recompute for term in pulling)
    share = second_order if smooth_gap else first_order

    def role(term: Term) -> dict[str, Any]:
        return {
            "recompute": term.recompute,
            "bounds_dual": term is side,
            "has_conjugate": term.has_conjugate,
            "least": term.least,
        }

    return {
        "f": role(problem.f),
        "g": role(problem.g),
        "identity": problem.is_sum,
        # A prox with a kink gives exact zeros and exact bounds.
        "prefers_z": problem.f.recompute or not problem.g.recompute,
        "pair": problem.pair,
        "gain": problem.K.gain,
        "level": max(RESIDUAL_FLOOR, attainable),
        "length": units.length,
        "slope": units.slope,
        "value_share": share,
        "check_cost": check_cost,
        "factor_cost": max(problem.f.factor_cost, problem.g.factor_cost),
        "natural_rho": units.rho,
    }
