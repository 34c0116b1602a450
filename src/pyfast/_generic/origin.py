"""Solves a problem again from a nearer origin, if its answer stands on a high level.

Every relative error is relative to something that grows with the distance from the origin: the
terms of an equation, a floor, or the constant in a quadratic. Far enough out, tol of that is more
than a whole box. The first answer shows where the problem lies, and how large its own detail is.
The origin then moves to within that much of the answer, as in iterative refinement.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyfast._generic.composite import Composite, Constrained, Move, Point, Side
from pyfast._generic.contradiction import contradiction
from pyfast._generic.floors import ATTAINABLE
from pyfast._generic.linear_maps import LinearMap
from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.derived import ConjugateOracle, SmoothedOracle
from pyfast._generic.oracles.moving import ShiftedOracle, constant_at, detail, mean_share, moved
from pyfast._generic.oracles.quadratic import QuadraticOracle
from pyfast._generic.oracles.separable import BoxOracle
from pyfast._generic.solver import Solver
from pyfast._linalg.symmetric import norm
from pyfast._linalg.systems import Context
from pyfast._result import Result
from pyfast._run import warn_if_short

Posed = Composite | Constrained
Pair = tuple[np.ndarray, np.ndarray]

# A level this many times the detail is far. A quadratic's constant grows as the level's square.
FAR, FAR_FOR_QUADRATIC = 1e3, 30.0
# Detail below this share of the level is rounding error: the fit is exact.
EXACT = 1e-14
# The endings at which the steps could tell no more, rather than ran out.
_AT_REST = ("solved", "stalled")


def _functions(problem: Posed) -> tuple[Oracle, Oracle]:
    if isinstance(problem, Composite):
        return problem.f, problem.g
    return problem.first.oracle, problem.second.oracle


def _unsmoothed(h: Oracle) -> Oracle:
    return _unsmoothed(h.inner) if isinstance(h, SmoothedOracle) else h


def _has_constant(h: Oracle) -> bool:
    return isinstance(_unsmoothed(h), QuadraticOracle | ConjugateOracle)


def _has_center(h: Oracle) -> bool:
    _, slope, curvature, _ = h.scales
    return bool(curvature or (slope and not _has_constant(h)))


def _arguments(problem: Posed, point: Point) -> Pair:
    """Those of the two functions."""
    if isinstance(problem, Composite):
        return point.x, problem.K.kernel.multiply(point.x)
    return point.x, point.z


def _own_level(h: Oracle, point: np.ndarray) -> np.ndarray:
    """Each entry's size or, if more, the move that would cost as much as the average entry does."""
    curvature = h.entry_scales.curvature
    if not (energy := float((curvature * point) @ point) / h.size):
        return np.abs(point)
    return np.maximum(np.abs(point), np.sqrt(energy / np.where(curvature > 0, curvature, np.inf)))


def _terms(M: LinearMap, level: np.ndarray) -> np.ndarray:
    if M.is_hidden:
        return np.full(M.rows, M.frobenius * norm(level) / math.sqrt(M.rows * M.columns))
    return M.spread(level)


def _shared_levels(M: LinearMap, own: np.ndarray, rows: np.ndarray, data: Any) -> Pair:
    """The levels of a variable and of the rows that M takes it to, each raised by the other.

    A row with no ``data`` may hold nothing but rounding, so it follows the rows that have some.
    """
    own = np.maximum(own, np.maximum(M.least_cause(rows), M.least_cause(rows * (data != 0))))
    return own, np.where(data, rows, np.maximum(rows, _terms(M, own)))


def _is_inside(h: Oracle, point: np.ndarray, level: np.ndarray) -> bool:
    return bool((np.abs(h.kernel.prox_at(point, 1.0) - point) <= EXACT * level).all())


def _survey(problem: Posed, point: Point, least_slope: float) -> tuple[float, Pair]:
    """The problem's detail as a share of its level, and the level of each entry."""
    (f, g), (u, v) = _functions(problem), _arguments(problem, point)
    of_u, of_v = _own_level(f, u), _own_level(g, v)
    if isinstance(problem, Composite):
        K = problem.K
        of_u, of_v = _shared_levels(
            K, of_u, np.maximum(of_v, _terms(K, of_u)), g.entry_scales.length
        )
        # Only z meets g's kinks and bounds exactly.
        miss, v = norm(v - point.z) / (norm(of_v) or 1.0), point.z
    else:
        A, B = problem.first.operator, problem.second.operator
        rows = np.maximum(_terms(A, of_u), _terms(B, of_v))
        data = np.abs(problem.b) + sum(
            _terms(M, np.full(h.size, h.entry_scales.length)) for M, h in ((A, f), (B, g))
        )
        of_u, rows = _shared_levels(A, of_u, rows, data)
        of_v, rows = _shared_levels(B, of_v, rows, data)
        miss = norm(A.kernel.multiply(u) + B.kernel.multiply(v) - problem.b) / (norm(rows) or 1.0)
    first, second = detail(f, u, of_u), detail(g, v, of_v)
    if f.kernel.indicator and g.kernel.indicator:
        # A point in both sets is a solution, however they meet.
        parts = zip((f, g), _arguments(problem, point), (of_u, of_v), strict=True)
        if (isinstance(problem, Composite) or miss <= EXACT) and all(
            _is_inside(*part) for part in parts
        ):
            return 0.0, (of_u, of_v)
    share = min(max(first.distance, second.distance, miss), first.width, second.width)
    own = [part.distance for h, part in ((f, first), (g, second)) if _has_center(h)]
    if own and miss > EXACT:
        # Room in some constraints excuses no miss that is large beside a function's own detail.
        share = min(share, max(miss, *own))
    # Within tol of a quadratic's constant, the point may be far from the other's detail. What is at
    # stake is that distance times the slope, and the constant is the level squared.
    slopes = [part.distance for h, part in ((f, first), (g, second)) if _has_constant(h)]
    if least_slope < max(slopes, default=0.0) < share:
        share = math.sqrt(share * max(slopes))
    elif slopes and least_slope < min(own, default=0.0) < 1 / FAR:
        share = min(share, *own)  # A nearly flat quadratic's centre is far off, and no detail.
    return share, (of_u, of_v)


def _contradiction(
    problem: Posed, point: Point, levels: Pair, rounding: float, context: Context
) -> float:
    sets = [h for h in _functions(problem) if h.kernel.indicator]
    has_offset = isinstance(problem, Constrained) and problem.b.any()
    if not (sets and (has_offset or any(h.scales.off_origin for h in sets))):
        return math.inf  # Zero meets every constraint.
    if isinstance(problem, Composite):
        return contradiction(problem, point.x, levels[0], rounding, context)
    x, level = problem.explicit_variable(point.x, point.z), problem.explicit_variable(*levels)
    return contradiction(problem.explicit(), x, level, rounding, context)


def _recentered(problem: Posed, point: Point, levels: Pair, kept: float) -> tuple[Posed, Pair]:
    """The problem about an origin within a share of the levels from the point, and that origin.

    The point itself would be no origin: every size that an error is relative to would vanish there.
    """
    (f, g), (u, v) = _functions(problem), _arguments(problem, point)
    reach = kept * levels[0], kept * levels[1]
    of_u, of_v = u - np.clip(u, -reach[0], reach[0]), v - np.clip(v, -reach[1], reach[1])
    if isinstance(problem, Composite):
        of_v = problem.K.kernel.multiply(of_u)
    constant = constant_at(f, of_u) + constant_at(g, of_v)
    f, g = moved(f, of_u, levels[0]), moved(g, of_v, levels[1])
    noise = 1 / kept if any(isinstance(_unsmoothed(h), ShiftedOracle) for h in (f, g)) else 1.0
    problem = replace(problem, move=Move(constant, noise))
    if isinstance(problem, Composite):
        return replace(problem, f=f, g=g, x0=u - of_u), (of_u, of_v)
    A, B = problem.first.operator, problem.second.operator
    first = Side(f, A, u - of_u, problem.first.name)
    second = Side(g, B, v - of_v, problem.second.name)
    b = problem.b - A.kernel.multiply(of_u) - B.kernel.multiply(of_v)
    return replace(problem, first=first, second=second, b=b), (of_u, of_v)


def _distances(problem: Posed) -> np.ndarray:
    """How far each part of the data is from the origin."""
    lengths = [h.scales.length * h.scales.off_origin for h in _functions(problem)]
    return np.array(lengths if isinstance(problem, Composite) else [*lengths, norm(problem.b)])


def _moved_back(problem: Posed, point: Point, origin: Pair) -> Point:
    if point.is_ray:
        return point
    (f, g), x, z = _functions(problem), point.x + origin[0], point.z + origin[1]
    # Bounds hold exactly, whatever that sum has rounded.
    if isinstance(g, BoxOracle):
        z = np.clip(z, g.lower, g.upper)
        if isinstance(problem, Composite) and problem.is_sum and np.array_equal(point.x, point.z):
            x = z
    return Point(np.clip(x, f.lower, f.upper) if isinstance(f, BoxOracle) else x, z, point.y)


def _rounding_cost(near: Posed, point: Point, origin: Pair, levels: Pair) -> float:
    """What the objective gains when a point of ``near`` is rounded to the level of its origin."""
    rounded = Point(point.x + origin[0] - origin[0], point.z + origin[1] - origin[1], point.y)
    arguments = _arguments(near, point), _arguments(near, rounded)
    parts = zip(_functions(near), *arguments, levels, strict=True)
    finite = [part for part in parts if part[0].duality.finite]
    # Only kinks make rounding cost anything, and an exact fit's value is all rounding anyway.
    is_exact = all(detail(h, x, level).distance <= EXACT for h, x, _, level in finite)
    if is_exact or all(h.smooth for h, *_ in finite):
        return 0.0
    return sum(
        h.kernel.value_at(after) - h.kernel.value_at(before) for h, before, after, _ in finite
    )


def run_from_near_origin(
    solver: Solver,
    problem: Posed,
    attempt: Callable[[Posed], None],
    present: Callable[[Point], tuple[Any, Any]],
) -> Result:
    """Attempt the problem, and again from nearer origins while the level may hide an error."""
    run, tol = solver.run, solver.options.tol
    latest: list[Point] = []  # The answer about the attempt's origin, and about the user's.

    def run_about(posed: Posed, origin: Pair | None) -> Result:
        def record(point: Point) -> tuple[Any, Any]:
            latest[:] = point, point if origin is None else _moved_back(problem, point, origin)
            return present(latest[1])

        solver.present, run.best = record, None  # Errors about two origins do not compare.
        attempt(posed)
        return run.conclude(quiet=True)

    result = run_about(problem, None)
    has_constant = any(map(_has_constant, _functions(problem)))
    # A gap within tol of an objective with no constant in it is the same about any origin.
    is_proved = isinstance(problem, Composite) and result.gap <= tol * abs(result.objective)
    if not tol or (is_proved and not has_constant):
        return result if run.status == "solved" else run.conclude()

    far, kept = FAR_FOR_QUADRATIC if has_constant else FAR, 1.0  # The share of the level left.
    rounding = max(EXACT, float(np.finfo(result.y.dtype).eps))  # That of float32 data is coarser.
    near, origin, was_solved = problem, None, False
    while run.status in _AT_REST or (was_solved and run.status == "max_iter"):
        share, levels = _survey(problem, latest[1], 0.0 if origin is None else tol * kept)
        if origin is not None:  # The earlier answer may have been a poor guide to this one.
            kept = max(kept, *map(mean_share, _arguments(near, latest[0]), levels))
        if run.status == "solved" and far * share > kept:
            share = min(share, _contradiction(problem, latest[1], levels, rounding, solver.context))
        if share <= rounding:
            if was_solved and run.status != "solved":  # No further step could show in the answer.
                run.status = "solved"
                return run.conclude()
            break
        # The move rounds the data, and that error must stay below tol of what is left.
        wanted = max(share, ATTAINABLE / tol)
        if run.status != "max_iter" and far * wanted <= kept:
            nearer, next_origin = _recentered(problem, latest[1], levels, wanted)
            # An iterate may stand far out along a flat direction while the data does not.
            # If it has not come to rest there, the move's rounding could hide a ray.
            is_runaway = max(map(norm, next_origin)) > FAR * _distances(problem).max()
            is_nearer = (2 * _distances(nearer) < _distances(near)).any()
            if is_nearer and (run.status == "solved" or not is_runaway):
                if not run.remaining:
                    run.status = "max_iter"
                    break
                near, origin, kept, was_solved = nearer, next_origin, wanted, run.status == "solved"
                result = run_about(near, origin)
                continue
        # Less detail than tol of what is left is the error of an exact fit.
        if origin is not None and run.status == "solved" and share > tol * kept:
            return _with_rounding(solver, result, _rounding_cost(near, latest[0], origin, levels))
        break
    return result if run.status == "solved" else run.conclude()


def _with_rounding(solver: Solver, result: Result, cost: float) -> Result:
    """A solved result, whose objective is that of the point which float64 can hold."""
    run, tol = solver.run, solver.options.tol
    objective, gap = result.objective + cost, max(result.gap + cost, 0.0)
    excess = cost if math.isnan(gap) else gap
    if excess > tol * abs(objective) and cost > 0:
        run.status = "stalled"
        result = run.conclude(quiet=True)
        warn_if_short(run.solver, run.status, result.n_iter, excess / (abs(objective) or 1.0), tol)
    return replace(result, objective=objective, gap=gap)
