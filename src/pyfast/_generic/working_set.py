"""Least squares with a penalty that favours zeros, solved on a few columns at a time.

Each round takes one short forward–backward step on the whole problem. That certifies the point,
and the entries that it moves off zero are those that break the optimality conditions. The worst of
them join the working set, whose small problem Douglas–Rachford splitting then solves.
"""

from dataclasses import replace

import numpy as np

from pyfast._core.driver import Driver
from pyfast._generic.composite import Composite
from pyfast._generic.linear_maps import LinearMap
from pyfast._generic.methods import METHODS, SMALL_STEP, Setup
from pyfast._generic.phases import Phases
from pyfast._generic.terms import LeastSquaresTerm
from pyfast.accelerators import Accelerator

# A round adds as many entries as are non-zero, and at least this many.
FEWEST_ADDED = 100
# Past this share of the columns, or this many rounds, the whole problem is as quick.
LARGEST_SHARE, MOST_ROUNDS = 0.5, 40
# A round aims this far below the whole problem's error, but no further than this far below tol.
ROUND_REDUCTION, FINAL_MARGIN = 1e-3, 0.1
# A round on an unchanged set aims this far below the last one, until rounding is all that is left.
REPEAT_REDUCTION, LEAST_ROUND_TOL = 1e-3, 1e-13
# Zeros leave the set only while the error is above this, so that the last rounds cannot cycle.
SETTLED_ERROR = 1e-2
LONGEST_ROUND = 2000


def suits_working_set(problem: Composite) -> bool:
    f, g = problem.f, problem.g
    if not (problem.is_sum and isinstance(f, LeastSquaresTerm) and g.restrict is not None):
        return False
    large = f.operator.is_explicit and f.cost > SMALL_STEP and f.size > 4 * FEWEST_ADDED
    # Under a sign constraint alone, only the count of rows limits the support.
    return large and (f.is_wide or g.bounds is None)


def _grow(kept: np.ndarray, moved: np.ndarray, blocks: np.ndarray | None) -> np.ndarray:
    """The mask ``kept``, with the blocks outside it that have moved furthest."""
    scores = np.where(kept, 0.0, moved**2)
    count = max(FEWEST_ADDED, int(np.count_nonzero(kept)))
    if blocks is not None:
        scores = np.bincount(blocks, scores)
        count = max(1, count * len(scores) // len(blocks))
    added = scores > 0
    if np.count_nonzero(added) > count:
        added &= scores >= np.partition(scores, -count)[-count]
    return kept | (added if blocks is None else added[blocks])


def _support(x: np.ndarray, blocks: np.ndarray | None) -> np.ndarray:
    return x != 0 if blocks is None else (np.bincount(blocks, x != 0) > 0)[blocks]


def run_working_set(phases: Phases, problem: Composite, tuned: Accelerator) -> Composite | None:
    """Solve the problem, or return it with a warm start if working sets have stopped paying."""
    f, g, run, options = problem.f, problem.g, phases.run, phases.options
    assert isinstance(f, LeastSquaresTerm) and g.restrict is not None
    accelerator, A = options.accelerator_or(tuned), f.operator
    safe_step = replace(options, rho=A.frobenius**2 or 1.0)  # That is at least ‖A‖².
    x, rho, error, tol, columns = problem.x0, None, np.inf, np.inf, np.empty(0, np.intp)
    kept = _support(x, g.blocks)

    for _ in range(MOST_ROUNDS):
        whole = Setup(replace(problem, x0=x), safe_step, phases.context)
        finished = phases.drive("forward_backward", whole, max_iter=1)
        phases.credit("douglas_rachford", accelerator)
        if finished:
            return None
        (moved, _), y = phases.latest.problem.solution()
        earlier_error, error = error, phases.latest.certificate["error"]
        before = _support(x, g.blocks) if error > SETTLED_ERROR else kept
        kept = _grow(before, moved, g.blocks)
        earlier_columns, columns = columns, np.flatnonzero(kept)
        # The same set again: its last answer was not accurate enough for the whole problem.
        repeats = np.array_equal(columns, earlier_columns)
        stuck = repeats and not (error < earlier_error / 2 or tol > LEAST_ROUND_TOL)
        if stuck or run.remaining < 2 or not 0 < len(columns) <= LARGEST_SHARE * f.size:
            break

        if repeats:  # Its Gram matrix and factor serve again.
            tol = max(tol * REPEAT_REDUCTION, LEAST_ROUND_TOL)
        else:
            tol = max(ROUND_REDUCTION * min(error, 1.0), FINAL_MARGIN * options.tol)
            block = A.data.take(columns, axis=1) if A.is_dense else A.data[:, columns]
            fit = LeastSquaresTerm(LinearMap(block, A.name), f.b, phases.context)
        identity = LinearMap(1.0, "I", len(columns))
        part = Composite(fit, g.restrict(columns), identity, x[columns], y0=y[columns])
        setup = Setup(part, replace(options, tol=tol), phases.context, rho=rho)
        compiled = None if accelerator is None else accelerator._build()
        driver = Driver(
            METHODS["douglas_rachford"].build(setup), compiled, adapt_rho=True, nested=True
        )
        driver.solve(run.monitor, tol, min(run.remaining - 1, LONGEST_ROUND))
        run.monitor.count(driver.n_iter, driver.accelerator.accepted, driver.accelerator.rejected)
        x, rho = np.zeros(f.size), driver.problem.rho
        x[columns] = driver.problem.solution()[0][0]
    return replace(problem, x0=moved, y0=y)
