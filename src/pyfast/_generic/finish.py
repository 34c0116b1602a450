"""Hands a slow piecewise linear–quadratic problem to the interior-point method of `solve_qp`.

With its pieces stacked as M, the problem is the least, over x, of the greatest
wᵀ(Mx − center) − wᵀ·softness·w/2. Its dual is the quadratic program

    minimise  wᵀ·softness·w/2 + centerᵀw   subject to  Mᵀw = 0,  least ≤ w ≤ greatest.

That has one variable for each kink where the primal program would have two, and a matrix with K's
own structure. x is minus the multiplier of its rows.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyfast._core.driver import Driver
from pyfast._core.linalg.operators import compressed
from pyfast._core.problems.generic import methods as core
from pyfast._generic.composite import Composite
from pyfast._generic.pieces import Piece, stacked, through
from pyfast._generic.rules import dual_side, find_units, make_rules
from pyfast._generic.solver import Solver
from pyfast._qp.embedding import interior_point
from pyfast._run import Phase

# The method needs some tens of steps, if it converges at all.
MOST_NEWTON_STEPS = 300
# Only a polished point has exact zeros, and polishing may need a few more steps than tol does.
STEPS_FOR_ZEROS = 4
# Costs are in multiply-adds by a sparse entry. A splitting step has a fixed cost and a cost for
# each entry of its state, which an accelerator raises. It reads each matrix twice, a dense one
# three times as fast.
STEP_COST, STATE_COST, MIXED_STATE_COST, DENSE_SPEEDUP = 1e3, 3.0, 13.0, 3.0
# The least that a finish can cost: its set-up, and its steps' work on each entry of x and of z,
# and on each multiply-add of a dense matrix's Gram matrix.
SET_UP_COST, ENTRY_COST, GRAM_COST = 6e5, 4e3, 0.6


def run_with_finish(
    solver: Solver, phase: Phase, posed: Composite, explicit: Callable[[], Composite]
) -> None:
    """Run the last phase of "auto", on ``posed``, and finish it if that looks quicker.

    The phase first races a cheap estimate of the finish. Only if it loses is the program set up,
    and it then races the true cost. It also goes on if the finish fails.
    """
    options, run, method = solver.options, solver.run, phase.driver.problem
    assert isinstance(method, core.CompositeMethod)

    def race(steps: float) -> bool:
        """Go on while the phase looks set to need no more steps; return whether all is over."""
        method.alternative_cost = steps
        return solver.advance(phase)

    # Whoever chooses the step or the accelerator wants to see that iteration run.
    if options.tol > 0 and options.rho is None and options.acceleration == "auto":
        step_cost, least_cost = _costs(posed, MIXED_STATE_COST if phase.accelerator else STATE_COST)
        if race(least_cost / step_cost):
            return
        finish, cost = _set_up(solver, explicit(), phase)
        # If its factors are dear, so is a step, which reads n² entries of one that costs n³.
        is_dearer = finish and cost > 2 * least_cost and run.status == "handover"
        if is_dearer and race(cost / (step_cost + cost ** (2 / 3))):
            return
        has_stalled = run.status == "stalled"
        if (finish and solver.advance(finish, MOST_NEWTON_STEPS)) or has_stalled:
            return
        # If the finish has come closer, the phase must show that it can reach tol in time.
        if run.best is finish and race(run.remaining):
            return
        if run.best is finish:
            run.status = "stalled"
            return
    race(math.inf)


def _costs(problem: Composite, state_cost: float) -> tuple[float, float]:
    """That of a splitting step, and a lower estimate of the finish's."""
    f, g, K = problem.f, problem.g, problem.K
    step = STEP_COST + state_cost * g.size + 2 * K.cost / (DENSE_SPEEDUP if K.is_dense else 1)
    step += sum(2 * min(h.cost, h.size**2) / DENSE_SPEEDUP for h in (f, g))
    grams = K.cost * min(K.rows, K.columns) if K.is_dense else 0.0
    for h in (f, g):
        if h.quadratic is not None and h.quadratic.factor_cost:
            grams += h.cost * min(h.size, h.cost / h.size)
    return step, SET_UP_COST + ENTRY_COST * (f.size + g.size) + GRAM_COST * grams


def _set_up(solver: Solver, problem: Composite, earlier: Phase) -> tuple[Phase | None, float]:
    """The finish and its cost, if the problem has one that fits in memory."""
    if problem.is_sum and problem.f.exact_gradient:
        problem = problem.exchanged()  # Only f's kinks are met exactly.
    f, g, K, tol = problem.f, problem.g, problem.K, solver.options.tol
    if K.is_hidden or (of_f := f.pieces()) is None or (of_g := g.pieces()) is None:
        return None, math.inf
    lower, upper, rest = _row_bounds(of_f, f.size)
    if not (pieces := of_g + rest):
        return None, math.inf
    _, least, greatest, center, _ = zip(*pieces, strict=True)
    costs, w_lower, w_upper = (np.concatenate(parts) for parts in (center, least, greatest))
    try:
        M = stacked([through(piece, K) for piece in of_g] + [p.matrix for p in rest], f.size)
        newton = interior_point(
            _softness(pieces), costs, M.T, lower, upper, w_lower, w_upper, solver.run.monitor, tol
        )
    except (MemoryError, ValueError):  # The inverse of a tiny weight may overflow.
        return None, math.inf

    units = find_units(problem)
    # Fenchel's equality would need exact subgradients, which the finish has only in the limit.
    has_formulas = all(h.exact_gradient or h.duality.has_conjugate for h in (f, g))
    side = dual_side(problem, units, tol) if has_formulas else None
    rules = make_rules(problem, units, tol, side)
    slopes = None
    if of_g:
        slopes = compressed(sp.csr_array(stacked([piece.matrix for piece in of_g], g.size)))
    boxes = _domain(of_f, f.size), _domain(of_g, g.size), _slope_range(of_f, f.size)
    kernels = f.kernel, g.kernel, K.kernel
    finish = core.InteriorPointFinish(newton, len(costs), slopes, boxes, *kernels, rules, None)
    finish.spare_steps = STEPS_FOR_ZEROS if (lower < upper).any() else 0
    phase = earlier._replace(
        driver=Driver(finish), finish="interior_point", restore=solver.restorer(problem)
    )
    return phase, newton.program.newton_cost


def _row_bounds(pieces: list[Piece], size: int) -> tuple[np.ndarray, np.ndarray, list[Piece]]:
    """The bounds on the program's rows, and the pieces that they leave.

    A kink at zero in one entry of x needs no variable: its slopes are the range of that entry's
    row. Where the row is inactive, its multiplier is then exactly zero.
    """
    lower, upper, is_taken, rest = np.zeros(size), np.zeros(size), np.zeros(size, bool), []
    for piece in pieces:
        if not piece.is_entrywise:
            rest.append(piece)
            continue
        chosen = (piece.center == 0) & (piece.softness == 0) & ~is_taken[piece.matrix]
        entries = piece.matrix[chosen]
        lower[entries], upper[entries] = -piece.greatest[chosen], -piece.least[chosen]
        is_taken[entries] = True
        rest += piece.without(chosen) if len(entries) else [piece]
    return lower, upper, rest


def _softness(pieces: list[Piece]) -> Any:
    """The program's Hessian, or its diagonal."""
    parts = [piece.softness for piece in pieces]
    if all(part.ndim == 1 for part in parts):
        return np.concatenate(parts)
    return sp.block_diag([sp.diags_array(S) if S.ndim == 1 else S for S in parts], "csr")


def _domain(pieces: list[Piece], size: int) -> np.ndarray:
    """The bounds on each entry, beyond which some slope is infinite."""
    box = np.full((2, size), [[-math.inf], [math.inf]])
    for piece in pieces:
        if piece.is_entrywise:
            for bounds, slopes in zip(box, (piece.least, piece.greatest), strict=True):
                is_wall = np.isinf(slopes) & (piece.softness == 0)
                bounds[piece.matrix[is_wall]] = piece.center[is_wall]
    return box


def _slope_range(pieces: list[Piece], size: int) -> np.ndarray:
    """The bounds on each entry of a subgradient."""
    box = np.zeros((2, size))
    for piece in pieces:
        if not piece.is_entrywise:
            return np.full((2, size), [[-math.inf], [math.inf]])
        box[:, piece.matrix] += piece.least, piece.greatest
    return box
