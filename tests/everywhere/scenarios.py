"""The scenarios of test_process.py. Usage: python -m tests.everywhere.scenarios NAME"""

import contextlib
import gc
import multiprocessing
import os
import resource
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose


def solvers():
    from tests.everywhere.solvers import SOLVERS

    for solver in SOLVERS:
        print(solver, flush=True)  # A failure's output then ends with the solver at fault.
        yield solver


def memory(field):
    """In bytes: field 0 is the address space, and field 1 what is resident."""
    return int(Path("/proc/self/statm").read_text().split()[field]) * resource.getpagesize()


def importing():
    handler = signal.getsignal(signal.SIGINT)
    import pyfast
    from pyfast._threads import available_threads

    pyfast.LassoADMM().fit(np.eye(3), np.arange(3.0))
    assert signal.getsignal(signal.SIGINT) is handler
    assert np.float64(5e-324) * np.float64(1) > 0, "subnormal numbers are flushed to zero"
    assert available_threads() <= int(os.environ["OMP_NUM_THREADS"])
    assert not {"cvxpy", "dask", "matplotlib", "pywt"} & set(sys.modules)


def interrupting():
    """These solves would never end, so returning at all shows that the signal was heard."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for solver in solvers():
        for method in ("auto", "admm"):
            data = solver.data()
            expected, _ = solver(data)
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.05)
                solver(data, tol=0, max_iter=10**12, method=method)
            assert_allclose(solver(data)[0], expected)


def forking():
    for solver in solvers():
        rows, columns = (1100, 400) if "Graphical" not in solver.name else (300, 60)
        data = solver.data(rows, columns)
        expected, _ = solver(data, max_iter=3)

        def solve_again(solver=solver, data=data, expected=expected):
            assert_allclose(solver(data, max_iter=3)[0], expected, atol=1e-5)

        child = multiprocessing.get_context("fork").Process(target=solve_again, daemon=True)
        child.start()
        child.join(120)
        assert child.exitcode == 0


def running_out_of_memory():
    """A history of a million steps needs terabytes, which the core must fail to get, cleanly."""
    from pyfast import LassoADMM, denoise_tv
    from pyfast.accelerators import Anderson

    cases = [(solver, solver.data()) for solver in solvers()]
    expected = [solver(data)[0] for solver, data in cases]
    image, X = np.random.default_rng(0).random((2, 6000, 6000), dtype=np.float32)
    resource.setrlimit(resource.RLIMIT_AS, (memory(0) + 200 * 2**20, resource.RLIM_INFINITY))
    for (solver, data), answer in zip(cases, expected, strict=True):
        with pytest.raises(MemoryError):
            solver(data, method="admm", acceleration=Anderson(10**6))
        assert_allclose(solver(data)[0], answer)
    with pytest.raises(MemoryError):
        denoise_tv(image)
    with pytest.raises(MemoryError):
        LassoADMM(1e-4, method="admm").fit(X, X[:, 0])


def exceeding_32_bits():
    """Only the far corner of X is written, and the pages of zeros before it take no memory."""
    from pyfast import LassoADMM

    rng = np.random.default_rng(0)
    corner, (n, p) = rng.standard_normal((40, 6), dtype=np.float32), (2**16, 2**15 + 8)
    y = np.r_[np.zeros(n - 40), corner @ [1, 0, -2, 0, 0, 3]]
    settings = {"fit_intercept": False, "tol": 1e-6}
    expected = LassoADMM(0.1, **settings).fit(corner, y[-40:]).coef_
    for order in "CF":
        X = np.zeros((n, p), np.float32, order)
        X[-40:, -6:] = corner
        found = LassoADMM(0.1 * 40 / n, **settings).fit(X, y).coef_
        assert_allclose(found, np.r_[np.zeros(p - 6), expected], atol=1e-4)
        del X


def repeating():
    """Ten thousand solves, two thirds of them interrupted or failing, do not grow the process."""

    def interrupt(iterate):
        raise KeyboardInterrupt

    cases = [(solver, solver.data(10, 5)) for solver in solvers()]

    def cycle(count):
        for _ in range(count):
            for solver, data in cases:
                solver(data, max_iter=2)
                with contextlib.suppress(KeyboardInterrupt):
                    solver(data, max_iter=2, callback=interrupt)
                with contextlib.suppress(ValueError):
                    solver(data | {name: data[name] * np.inf for name in solver.in_units})
        gc.collect()
        return memory(1)

    settled = cycle(20)
    assert cycle(10_000 // (3 * len(cases)) + 1) - settled < 2 * 2**20


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    globals()[sys.argv[1]]()
