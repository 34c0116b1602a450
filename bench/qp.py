"""Quadratic programs against OSQP, SCS, PIQP and Clarabel.

maros_meszaros  69 problems at 1e-6, set-up included, 5 s each.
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
from typing import Any

import numpy as np
import scipy.sparse as sp
import threadpoolctl

import pyfast
from bench import harness, qp_control

TOL, LIMIT, SHIFT = 1e-6, 5.0, 0.01
# An answer is right within this share of the constraints' size and of the published optimum. Those
# have eight digits, and two are 6e-6 too high.
FEASIBLE, OPTIMAL = 1e-5, 1e-4
# A solve this short is repeated, and the least time counts.
SHORT = 0.1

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


def with_osqp(P: Any, q: Any, A: Any, lower: Any, upper: Any) -> Answer:
    import osqp

    solver = osqp.OSQP()
    settings = {"eps_abs": TOL, "eps_rel": TOL, "max_iter": 10**9, "polishing": True}
    solver.setup(sp.triu(P, format="csc"), q, A, lower, upper, verbose=False, **settings)
    result = solver.solve(raise_error=False)
    return result.x, result.info.status == "solved"


def with_scs(P: Any, q: Any, A: Any, lower: Any, upper: Any) -> Answer:
    import scs

    G, h, n_equal = _split(A, lower, upper)
    data = {"P": sp.triu(P, format="csc"), "A": G, "b": h, "c": q}
    cones = {"z": n_equal, "l": len(h) - n_equal}
    result = scs.solve(data, cones, eps_abs=TOL, eps_rel=TOL, max_iters=10**9, verbose=False)
    return result["x"], result["info"]["status"] == "solved"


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
    "osqp": with_osqp,
    "scs": with_scs,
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


def maros_meszaros(arguments: argparse.Namespace) -> None:
    """Each problem's figures go to a file of their own, so the table can be made in pieces."""
    if arguments.data is None:
        print("maros_meszaros needs --data: skipped.")
        return
    solvers = ["pyfast"] if arguments.no_peers else list(filter(harness.installed, SOLVERS))
    for solver in solvers:
        importlib.import_module(solver)
    optima = json.loads((arguments.data / "qp" / "optima.json").read_text())
    pieces = arguments.out / "maros_meszaros"
    pieces.mkdir(parents=True, exist_ok=True)
    for path in sorted((arguments.data / "qp").glob("*.npz")):
        if arguments.case not in path.stem:
            continue
        problem, piece = harness.load(path), pieces / f"{path.stem}.json"
        row = json.loads(piece.read_text()) if piece.exists() else {}
        row |= {solver: attempt(solver, problem, optima[path.stem]) for solver in solvers}
        print(path.stem, *(f"{name} {v} {t:.3g} s," for name, (v, t) in row.items()), flush=True)
        piece.write_text(json.dumps(row))

    rows = {path.stem: json.loads(path.read_text()) for path in sorted(pieces.glob("*.json"))}
    lines = []
    for solver in SOLVERS:
        if outcomes := [row[solver] for row in rows.values() if solver in row]:
            verdicts = [verdict for verdict, _ in outcomes]
            mean = harness.geometric_mean(seconds + SHIFT for _, seconds in outcomes) - SHIFT
            solved = f"{verdicts.count('solved')} of {len(verdicts)}"
            lines.append([solver, solved, verdicts.count("wrong"), f"{1e3 * mean:.1f} ms"])
    heading = ["Solver", "Solved", "Reported solved, but wrong", "Shifted geometric mean"]
    harness.publish("qp_maros_meszaros", harness.markdown(heading, lines), rows, arguments.out)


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
    harness.main(
        __doc__, {"maros_meszaros": maros_meszaros, "control": control, "scaling": scaling}
    )
