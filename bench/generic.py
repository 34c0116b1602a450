"""`minimize` against PyProximal and against Clarabel, and under every accelerator.

PyProximal has no certificate and no choice of step, so it is given both for nothing: its Lipschitz
constant, its best step from a grid, and the exact number of iterations that reach the target.
"""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.signal import lfilter

import pyfast
from bench import harness, kinked
from pyfast import functions as fn

TARGET = 1e-6  # The relative error of the objective.
TOLERANCES = tuple(10.0**-k for k in range(2, 11))
GROUP_SIZE = 5
PEER_STEPS = 10.0 ** np.arange(-2, 1.1, 0.5)  # Multiples of the data's natural rho.
PEER_ITERATIONS = 5000
ACCELERATORS = (
    None, "nesterov", "restart", "stationary", "guarded_nesterov", "biggs_andrews", "nu", "stea",
    "gsa", "anderson",
)  # fmt: skip


@dataclass
class Problem:
    """½‖Ax − b‖² + g(Kx). The fused lasso has no A, and the others no K."""

    kind: str
    A: Any
    b: np.ndarray
    weight: float = 0.0
    K: Any = None

    @property
    def size(self) -> int:
        return len(self.b) if self.A is None else self.A.shape[1]

    @property
    def name(self) -> str:
        return f"{self.kind}, " + ("" if self.A is None else f"{len(self.b)}×") + str(self.size)

    def objective(self, x: np.ndarray) -> float:
        if self.A is None:
            return ((x - self.b) ** 2).sum() / 2 + self.weight * np.abs(np.diff(x)).sum()
        if self.kind == "non-negative":  # An infeasible answer is judged at its projection.
            x = np.maximum(x, 0)
        groups = x.reshape(GROUP_SIZE if self.kind == "group lasso" else 1, -1)
        penalty = self.weight * np.linalg.norm(groups, axis=0).sum()
        return ((self.A @ x - self.b) ** 2).sum() / 2 + penalty

    @cached_property
    def optimum(self) -> float:
        return self.objective(self.ours(tol=1e-11))

    def error(self, x: np.ndarray) -> float:
        return self.objective(x) / self.optimum - 1

    @cached_property
    def lipschitz(self) -> float:
        return 4.0 if self.A is None else np.linalg.norm(self.A, 2) ** 2

    def solve(self, **options: Any) -> pyfast.Result:
        if self.A is None:
            return pyfast.minimize(
                fn.SquaredL2(center=self.b), fn.L1(self.weight), self.K, **options
            )
        if self.kind == "group lasso":
            g = fn.GroupL2(self.weight, np.arange(self.size) % (self.size // GROUP_SIZE))
        else:
            g = fn.L1(self.weight) if self.kind == "lasso" else fn.Box(0.0)
        return pyfast.minimize(fn.LeastSquares(self.A, self.b), g, **options)

    def ours(self, tol: float) -> np.ndarray:
        return self.solve(tol=tol).x

    def peer(self, method: str, rho: float, niter: int, callback: Any = None) -> np.ndarray:
        import pylops
        import pyproximal as pp
        from pyproximal.optimization import primal, primaldual

        x0, common = np.zeros(self.size), {"niter": niter, "callback": callback}
        if self.A is None:
            D, f, g = pylops.MatrixMult(self.K), pp.L2(b=self.b), pp.L1(sigma=self.weight)
            if method == "Chambolle–Pock":
                return primaldual.PrimalDual(f, g, D, x0, 1 / (4 * rho), rho, **common)
            # FISTA on the dual, which is a least-squares problem in a box.
            f = pp.L2(Op=D.H, b=self.b, solver="cgls")
            common["callback"] = callback and (lambda y: callback(self.b - self.K.T @ y))
            box = pp.Box(-self.weight, self.weight)
            y = primal.ProximalGradient(f, box, x0[1:], tau=1 / rho, acceleration="fista", **common)
            return self.b - self.K.T @ y

        A = pylops.MatrixMult(self.A)
        A.explicit = method == "ADMM"  # Otherwise it would form AᵀA for nothing.
        f = pp.L2(Op=A, b=self.b, solver="cgls", densesolver="factorize")
        if self.kind == "group lasso":
            g = pp.L21(GROUP_SIZE, self.weight)
        else:
            g = pp.L1(sigma=self.weight) if self.kind == "lasso" else pp.Box(0.0, np.inf)
        if method == "ADMM":
            common["callback"] = callback and (lambda x, z: callback(z))
            return primal.ADMM(f, g, x0, 1 / rho, callbackz=True, **common)[1]
        if method == "Anderson":
            return primal.AndersonProximalGradient(f, g, x0, tau=1 / rho, **common)
        return primal.ProximalGradient(f, g, x0, tau=1 / rho, acceleration="fista", **common)

    def peer_steps(self) -> dict[str, Any]:
        """The peer's methods, each with the values of rho to try."""
        if self.A is None:
            return {"Chambolle–Pock": 10 * PEER_STEPS[2:], "FISTA": [self.lipschitz]}
        steps = [self.lipschitz]
        return {"FISTA": steps, "Anderson": steps, "ADMM": len(self.b) * PEER_STEPS[2:5]}


def regression(kind: str, rows: int, columns: int) -> Problem:
    """Neighbouring columns have the correlation 0.6, and the noise is a tenth of the signal."""
    rng = np.random.default_rng(0)
    A = np.ascontiguousarray(lfilter([0.8], [1, -0.6], rng.normal(size=(rows, columns))))
    if kind == "non-negative":
        truth = np.maximum(rng.normal(size=columns), 0)
    else:
        height = GROUP_SIZE if kind == "group lasso" else 1
        truth = rng.normal(size=(height, columns // height))
        truth[:, rng.permutation(columns // height)[rows // 5 // height :]] = 0
    signal = A @ truth.ravel()
    b = signal + 0.1 * signal.std() * rng.normal(size=rows)
    if kind == "non-negative":
        return Problem(kind, A, b)
    return Problem(kind, A, b, 0.05 * np.linalg.norm((A.T @ b).reshape(height, -1), axis=0).max())


def fused(size: int) -> Problem:
    rng = np.random.default_rng(0)
    b = np.repeat(rng.normal(size=size // 25), 25) + 0.3 * rng.normal(size=size)
    K = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")
    return Problem("fused lasso", None, b, 1.0, K)


def problems(arguments: argparse.Namespace) -> Iterator[Problem]:
    for make in (
        partial(regression, "lasso", 50, 100),
        partial(regression, "lasso", 500, 2000),
        partial(regression, "non-negative", 100, 50),
        partial(regression, "non-negative", 1000, 500),
        partial(regression, "group lasso", 50, 100),
        partial(regression, "group lasso", 500, 2000),
        partial(fused, 200),
        partial(fused, 20000),
    ):
        if arguments.case in (problem := make()).name:
            yield problem


class Reached(Exception):
    """Ends a peer's run from its callback."""


def iterations_needed(problem: Problem, method: str, rho: float, limit: int) -> int:
    count = 0

    def watch(x: np.ndarray) -> None:
        nonlocal count
        count += 1
        if problem.error(x) <= TARGET:
            raise Reached

    with contextlib.suppress(Reached, np.linalg.LinAlgError):
        problem.peer(method, rho, limit, watch)
    return count


def accuracy(arguments: argparse.Namespace) -> None:
    """Time to the target: "auto" against each of the peer's methods at its best."""
    has_peer = not arguments.no_peers and harness.installed("pyproximal")

    def case(problem: Problem) -> harness.Case:
        contenders = [harness.Contender("pyfast", problem.ours, TOLERANCES)]
        for method, steps in problem.peer_steps().items() if has_peer else ():
            niter, best = PEER_ITERATIONS, steps[0]
            for rho in steps:
                if (count := iterations_needed(problem, method, rho, niter)) < niter:
                    niter, best = count, rho
            run = partial(problem.peer, method, best)
            contenders.append(harness.Contender(method, run, [niter], isolate=False))
        return harness.Case(problem.name, contenders, problem.error, TARGET, rounds=2)

    harness.report("generic", map(case, problems(arguments)), arguments)


def _per_iteration(run: Callable[[int], Any], more: int) -> float:
    """The difference of two runs, which leaves out the set-up."""
    short, long = harness.best_times([partial(run, 20), partial(run, 20 + more)], rounds=1)
    return (long - short) / more


def iteration(arguments: argparse.Namespace) -> None:
    """The time of one iteration of the same method, at the same step."""
    if arguments.no_peers or not harness.installed("pyproximal"):
        return
    ours = {
        "FISTA": {"method": "forward_backward", "acceleration": "nesterov"},
        "ADMM": {"method": "admm"},
        "Chambolle–Pock": {"method": "primal_dual"},
    }
    lines, ratios = [], []
    for problem in problems(arguments):
        for method, (rho, *_) in problem.peer_steps().items():
            if method not in ours:
                continue
            options = {**ours[method], "rho": rho, "tol": 0}
            if problem.A is None and method == "FISTA":  # On the dual, that is Fast AMA.
                options.update(method="ama", rho=1 / rho)
            more = 1000 if problem.size < 500 else 100  # Enough to outlast the set-up's jitter.
            mine = _per_iteration(lambda n, p=problem, o=options: p.solve(max_iter=n, **o), more)
            theirs = _per_iteration(partial(problem.peer, method, rho), more)
            ratios.append(theirs / mine)
            times = (f"{1e6 * seconds:.1f} µs" for seconds in (mine, theirs))
            lines.append([problem.name, method, *times, f"{ratios[-1]:.3g}×"])
    lines.append(["Geometric mean", "", "", "", f"**{harness.geometric_mean(ratios):.3g}×**"])
    text = harness.markdown(["Case", "Method", "pyfast", "PyProximal", "Ratio"], lines)
    harness.publish("generic-iteration", text, lines, arguments.out)


def accelerators(arguments: argparse.Namespace) -> None:
    """Iterations and milliseconds to a certified gap of 1e-6, for every accelerator."""
    cases = list(problems(arguments))

    def cell(problem: Problem, **options: Any) -> str:
        run = partial(problem.solve, max_iter=1000, **options)
        first = harness.timed(run)
        if first.answer.status != "solved":
            return "–"
        seconds = min(first.seconds, *(harness.timed(run).seconds for _ in range(2)))
        return f"{first.answer.n_iter} / {1e3 * seconds:.3g}"

    lines = [
        [f"`{name}`", *(cell(problem, acceleration=name) for problem in cases)]
        for name in (*ACCELERATORS, "auto")
    ]
    text = harness.markdown(["`acceleration`", *(problem.name for problem in cases)], lines)
    harness.publish("generic-accelerators", text, lines, arguments.out)


if __name__ == "__main__":
    harness.main(
        __doc__,
        {
            "accuracy": accuracy,
            "kinked": kinked.race,
            "iteration": iteration,
            "accelerators": accelerators,
        },
    )
