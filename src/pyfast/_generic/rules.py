"""The data's own scales, and the stopping rule that follows from them.

Nothing here depends on rho or on the iterates, so no choice of step can loosen the rule.
"""

import math
from typing import Any

from pyfast._generic.composite import Composite, Move
from pyfast._generic.floors import ATTAINABLE, Units, value_limits
from pyfast._generic.linear_maps import WIDEST_UNIT
from pyfast._generic.oracles.base import Oracle, Scales
from pyfast._generic.oracles.quadratic import FACTORED_NOISE
from pyfast._linalg.symmetric import norm, probe_vector

# A residual is relative to the terms of its equation or, if they vanish, to this share of the
# data's scale. The share rises as tol falls, so that rounding does not put their product out of
# reach.
RESIDUAL_FLOOR = 1e-4
# A gap is used if rounding lets it reach tol, and always if its noise is below this.
TOLERABLE_NOISE = 1e3


def _least_positive(*values: float) -> float:
    return min((value for value in values if value > 0), default=0.0)


def _natural_rho(f: Scales, g: Scales) -> float:
    if f.curvature or g.curvature:
        return math.sqrt(f.curvature or g.curvature) * math.sqrt(g.curvature or f.curvature)
    length = max(f.length * f.off_origin, g.length * g.off_origin) or _least_positive(
        f.length, g.length
    )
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

    length = _least_positive(f.length * f.off_origin, g.length * g.off_origin)
    slope = _least_positive(f.slope * f.off_origin, g.slope * g.off_origin)
    # If zero minimises both, it is a solution, and only the start has a size.
    length = length or slope / rho or gain * norm(problem.x0) or 1.0
    slope = slope or rho * length
    if not all(1 / WIDEST_UNIT < unit < WIDEST_UNIT for unit in (length, slope)):
        raise ValueError(
            f"The data is too large or too small to square, with values near {length:.0e} and "
            f"slopes near {slope:.0e}: rescale it."
        )
    return Units(length, slope, rho)


def dual_side(problem: Composite, units: Units, tol: float) -> Oracle | None:
    """The function whose conjugate gives a gap that can reach tol, if there is one."""
    f, g, gain = problem.f, problem.g, problem.K.gain
    attained = g.duality.finite or (problem.is_sum and f.duality.finite)
    if not (f.duality.trusted and g.duality.trusted and attained):
        return None
    best, least_noise = None, max(TOLERABLE_NOISE, (tol or 1e-6) / ATTAINABLE)
    sides = [(g, f), (f, g)] if problem.is_sum else [(f, g)]
    for oracle, other in sorted(sides, key=lambda side: not side[0].duality.has_conjugate):
        if best is not None and least_noise <= FACTORED_NOISE:
            break
        # A dual point that is scaled into a ball needs the other conjugate along the way.
        along_the_way = other.duality.has_conjugate or other.duality.least > -math.inf
        if 0 < oracle.duality.dual_radius < math.inf and not along_the_way:
            continue
        noise = oracle.dual_noise(units.length / gain, units.slope * gain)
        if noise <= least_noise:
            best, least_noise = oracle, noise
    return best


def make_rules(
    problem: Composite, units: Units, tol: float, side: Oracle | None, check_cost: float = 0.0
) -> dict[str, Any]:
    """The compiled certificate's `Rules`. ``side`` gives the gap, if any."""
    f, g = problem.f, problem.g
    constant, noise = problem.move or Move()
    attainable = min(ATTAINABLE * noise / tol, 1.0) if tol else 0.0
    value_floor, value_ceiling = value_limits(problem, units, attainable)

    def role(oracle: Oracle) -> dict[str, Any]:
        return {
            "exact_gradient": oracle.exact_gradient,
            "bounds_dual": oracle is side,
            "has_conjugate": oracle.duality.has_conjugate,
            "least": oracle.duality.least,
        }

    return {
        "f": role(f),
        "g": role(g),
        "identity": problem.is_sum,
        # A prox with a kink gives exact zeros and exact bounds.
        "prefers_z": f.exact_gradient or not g.exact_gradient,
        "pair": problem.pair,
        "gain": problem.K.gain,
        "length": units.length,
        "slope": units.slope,
        "level": max(RESIDUAL_FLOOR, attainable),
        "value_floor": value_floor,
        "value_ceiling": value_ceiling,
        "constant": constant,
        "noise": noise,
        "check_cost": check_cost,
        "factor_cost": max(h.quadratic.factor_cost if h.quadratic else 0.0 for h in (f, g)),
        "natural_rho": units.rho,
    }
