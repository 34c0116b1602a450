"""Quadratic programs against PIQP, Clarabel, OSQP, DAQP and ProxQP.

maros_meszaros  69 problems at 1e-6, set-up included, 5 s each.
hard            Problems on which interior-point methods lose their accuracy.
dense           Small dense portfolios and control problems, solved once.
control         Warm re-solves from Python, against OSQP at equal accuracy.
scaling         A banded problem, and one ten times as large.
"""

import argparse
import importlib
import json
import math
import signal
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import threadpoolctl

import pyfast
from bench import harness, qp_control, qp_dense, qp_hard

TOL, LIMIT, SHIFT = 1e-6, 5.0, 0.01
# An answer is right within this share of the constraints' size and of the published optimum. Those
# have eight digits, and two are 6e-6 too high.
FEASIBLE, OPTIMAL = 1e-5, 1e-4
# A solve this short is repeated, and the least time counts.
SHORT = 0.05
# A problem is listed as lost if a peer is quicker by this factor.
CLEAR_LEAD = 1.1

Answer = tuple[Any, bool]  # x, and whether the solver says that it is a solution.


def _split(A: Any, lower: np.ndarray, upper: np.ndarray) -> tuple[Any, np.ndarray, int]:
    """Gx + s = h with the equalities first, and how many they are."""
    A, equal = sp.csr_matrix(A), lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    G = sp.vstack([A[equal], A[above], -A[below]], format="csc")
    return G, np.r_[upper[equal], upper[above], -lower[below]], int(equal.sum())


def with_pyfast(*problem: Any) -> Answer:
    result = pyfast.solve_qp(*problem, tol=TOL)
    return result.x, result.status == "solved"


def with_piqp(P: Any, q: Any, A: Any, lower: Any, upper: Any) -> Answer:
    import piqp

    n, solver = len(q), piqp.SparseSolver()  # The last n rows are the bounds on x.
    solver.settings.eps_abs = solver.settings.eps_rel = TOL
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = TOL
    rows, low, high = sp.csr_matrix(A)[:-n], lower[:-n], upper[:-n]
    equal = low == high
    other = ~equal & (np.isfinite(low) | np.isfinite(high))
    equalities, inequalities = rows[equal].tocsc(), rows[other].tocsc()
    solver.setup(
        P, q, equalities, low[equal], inequalities, low[other], high[other], lower[-n:], upper[-n:]
    )
    status = solver.solve()
    return np.array(solver.result.x), status == piqp.PIQP_SOLVED


def with_clarabel(P: Any, q: Any, A: Any, lower: Any, upper: Any) -> Answer:
    import clarabel

    G, h, n_equal = _split(A, lower, upper)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOL
    cones = [clarabel.ZeroConeT(n_equal), clarabel.NonnegativeConeT(len(h) - n_equal)]
    result = clarabel.DefaultSolver(sp.triu(P, format="csc"), q, G, h, cones, settings).solve()
    return np.array(result.x), str(result.status) == "Solved"


SOLVERS: dict[str, Callable[..., Answer]] = {
    "pyfast": with_pyfast,
    "piqp": with_piqp,
    "clarabel": with_clarabel,
}


def violation(A: Any, lower: np.ndarray, upper: np.ndarray, x: np.ndarray) -> float:
    Ax = A @ x
    return abs(Ax - np.clip(Ax, lower, upper)).max() / max(1, abs(Ax).max())


def attempt(solver: str, problem: dict[str, Any], optimum: float) -> tuple[str, float]:
    """The verdict and the CPU time of one solver, in a child process that ends at the limit."""
    P, q, A, lower, upper = (problem[key] for key in "PqAlu")

    def run() -> tuple[str, float]:
        threadpoolctl.threadpool_limits(1)
        warnings.simplefilter("ignore")
        signal.setitimer(signal.ITIMER_PROF, LIMIT)
        times: list[float] = []  # Of the thread: under a timer, the process clock moves in ticks.
        while len(times) < 3 and sum(times) < SHORT:
            start = time.thread_time()
            x, claimed = SOLVERS[solver](P, q, A, lower, upper)
            times.append(time.thread_time() - start)
        signal.setitimer(signal.ITIMER_PROF, 0)
        if not claimed:
            return "failed", LIMIT
        error = abs(0.5 * x @ (P @ x) + q @ x + problem["r"] - optimum) / max(1, abs(optimum))
        if error <= OPTIMAL and violation(A, lower, upper, x) <= FEASIBLE:
            return "solved", min(times)
        return "wrong", LIMIT

    return harness.within(10 * LIMIT, run) or ("failed", LIMIT)


def _peers(arguments: argparse.Namespace) -> list[str]:
    solvers = ["pyfast"] if arguments.no_peers else list(filter(harness.installed, SOLVERS))
    for solver in solvers:
        importlib.import_module(solver)
    return solvers


def _attempts(name: str, solvers: list[str], *problem: Any) -> dict[str, tuple[str, float]]:
    row = {solver: attempt(solver, *problem) for solver in solvers}
    print(name, *(f"{solver} {v} {t:.3g} s," for solver, (v, t) in row.items()), flush=True)
    return row


def _each_problem(rows: dict[str, Any], solvers: list[str]) -> str:
    lines = [
        [
            name,
            *(
                f"{1e3 * t:.3g} ms" if t < 1 else f"{t:.2f} s" if v == "solved" else v
                for v, t in row.values()
            ),
        ]
        for name, row in rows.items()
    ]
    return harness.markdown(["Problem", *solvers], lines)


def maros_meszaros(arguments: argparse.Namespace) -> None:
    if arguments.data is None:
        print("maros_meszaros needs --data: skipped.")
        return
    solvers, folder = _peers(arguments), arguments.data / "qp"
    optima = json.loads((folder / "optima.json").read_text())
    rows = {
        path.stem: _attempts(path.stem, solvers, harness.load(path), optima[path.stem])
        for path in sorted(folder.glob("*.npz"))
        if arguments.case in path.stem
    }
    if not rows:
        return
    lines, means = [], {}
    for solver in solvers:
        verdicts, times = zip(*(row[solver] for row in rows.values()), strict=True)
        means[solver] = harness.geometric_mean(seconds + SHIFT for seconds in times) - SHIFT
        counts = f"{verdicts.count('solved')} of {len(verdicts)}", verdicts.count("wrong")
        ratio = harness.as_ratio(means[solver] / means["pyfast"])
        lines.append([solver, *counts, f"{1e3 * means[solver]:.1f} ms", ratio])
    heading = ["Solver", "Solved", "Reported solved, but wrong", "Mean time", "Over pyfast's"]
    harness.publish("qp_maros_meszaros", harness.markdown(heading, lines), rows, arguments.out)
    lost = {
        name: row
        for name, row in rows.items()
        if row["pyfast"][0] != "solved"
        or CLEAR_LEAD * min(t for _, t in row.values()) < row["pyfast"][1]
    }
    harness.publish("qp_maros_meszaros_lost", _each_problem(lost, solvers), lost, arguments.out)


def hard(arguments: argparse.Namespace) -> None:
    """The optimum of a rescaled problem is the published one; the others' are ours, at 1e-8."""
    problems = {
        "Convex fit, 2000 points, ends fixed": qp_hard.chain(2000, 2, pinned=True),
        "Convex fit, 10000 points": qp_hard.chain(10_000, 2),
        "Third differences, 2000 points": qp_hard.chain(2000, 3),
        "Minimax, 20000 weights, 9 dense rows": qp_hard.minimax(20_000, 9),
    }
    optima = {}
    if arguments.data is not None:
        published = json.loads((arguments.data / "qp" / "optima.json").read_text())
        for stem in ("QBORE3D", "QCAPRI", "QPILOTNO", "QSCRS8"):
            name = f"{stem}, units of 10^±4"
            problems[name] = qp_hard.rescaled(
                harness.load(arguments.data / "qp" / f"{stem}.npz"), 4
            )
            optima[name] = published[stem]
    solvers, rows = _peers(arguments), {}
    for name, problem in problems.items():
        if arguments.case in name:
            if name not in optima:
                close = harness.timed(
                    partial(pyfast.solve_qp, *map(problem.get, "PqAlu"), tol=1e-8)
                )
                optima[name] = close.answer.objective + problem["r"]
            rows[name] = _attempts(name, solvers, problem, optima[name])
    if rows:
        harness.publish("qp_hard", _each_problem(rows, solvers), rows, arguments.out)


def dense(arguments: argparse.Namespace) -> None:
    with threadpoolctl.threadpool_limits(1):
        rows = harness.report("qp_dense", map(qp_dense.case, qp_dense.programs()), arguments)
    lines = []
    for peer in qp_dense.PEERS:
        pairs = [row.timings for row in rows if peer in row.timings]
        if ratios := [pair[peer].seconds / pair["pyfast"].seconds for pair in pairs]:
            figures = harness.geometric_mean(ratios), min(ratios), max(ratios)
            lines.append([peer, *map(harness.as_ratio, figures)])
    if lines:
        heading = ["Peer's time over pyfast's", "Geometric mean", "Least", "Most"]
        harness.publish("qp_dense_peers", harness.markdown(heading, lines), lines, arguments.out)


def control_case(loop: qp_control.Loop) -> harness.Case:
    """The time is that of the updates and solves after the first; the error is the worst."""
    P, A, (first, *later) = loop.P, loop.A, loop.vectors

    def ours(tol: float) -> harness.Timed:
        solver, answers = pyfast.QP(P, first[0], A, *first[1:], tol=tol), []
        solver.solve()
        start = time.perf_counter()
        for q, lower, upper in later:
            solver.update(q=q, lower=lower, upper=upper)
            answers.append(solver.solve().x)
        return harness.Timed(answers, time.perf_counter() - start)

    def theirs(tol: float, polishing: bool) -> harness.Timed:
        import osqp

        solver, answers = osqp.OSQP(), []
        settings = {"eps_abs": tol, "eps_rel": tol, "polishing": polishing}
        # Frequent checks suit warm starts. Its default limits end some of these solves early.
        settings |= {"check_termination": 10, "max_iter": 10**5, "eps_prim_inf": 1e-12}
        solver.setup(sp.triu(P, format="csc"), first[0], A, *first[1:], verbose=False, **settings)
        solver.solve(raise_error=False)
        start = time.perf_counter()
        for q, lower, upper in later:
            solver.update(q=q, l=lower, u=upper)
            answers.append(solver.solve(raise_error=False).x.copy())
        return harness.Timed(answers, time.perf_counter() - start)

    exact = ours(1e-9).answer

    def error(answers: list[np.ndarray]) -> float:
        worst = 0.0
        for x, best, (q, lower, upper) in zip(answers, exact, later, strict=True):
            value, optimum = (0.5 * v @ (P @ v) + q @ v for v in (x, best))
            off = abs(value - optimum) / max(1, abs(optimum))
            worst = np.max([worst, off, violation(A, lower, upper, x)])
        return float(worst) if np.isfinite(worst) else math.inf

    contenders = [harness.Contender("pyfast", ours, [TOL])]
    if harness.installed("osqp"):
        contenders += [
            harness.Contender(
                "OSQP, polished" if polishing else "OSQP",
                lambda tol, polishing=polishing: theirs(tol, polishing),
                [1e-3, 1e-4, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8],
                isolate=False,
            )
            for polishing in (False, True)
        ]
    return harness.Case(loop.name, contenders, error, TOL)


def control(arguments: argparse.Namespace) -> None:
    loops = [qp_control.simulated(6, 10), qp_control.simulated(20, 20)]
    if arguments.data is not None:
        loops += qp_control.recorded(arguments.data / "qp" / "mpc")
    harness.report("qp_control", map(control_case, loops), arguments)


def scaling(arguments: argparse.Namespace) -> None:
    lines = []
    for n in (30_000, 300_000):
        rng = np.random.default_rng(0)
        P = sp.diags([-1.0, 2.5, -1.0], [-1, 0, 1], (n, n), format="csr")
        A = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n), format="csr")
        problem = P, rng.normal(size=n), A, -0.5, 0.5

        def run(steps: int, problem: Any = problem) -> Any:
            return pyfast.solve_qp(*problem, tol=0, max_iter=steps, rho=1.0, polish=False)

        long, short = (harness.best_time(lambda k=k: run(k)) for k in (60, 10))
        memory = harness.peak_memory(lambda: harness.timed(lambda: run(10)))
        lines.append([n, f"{1e3 * (long - short) / 50:.2f} ms", f"{memory / 1e6:.1f} MB"])
    heading = ["Variables", "An iteration", "Peak memory"]
    harness.publish("qp_scaling", harness.markdown(heading, lines), lines, arguments.out)


if __name__ == "__main__":
    parts = maros_meszaros, hard, dense, control, scaling
    harness.main(__doc__, {part.__name__: part for part in parts})
