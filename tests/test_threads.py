"""The pool's thread counts, and what solves leave of BLAS's."""

import os
import subprocess
import sys
import textwrap
import threading

import pytest
import threadpoolctl

from pyfast._threads import available_threads, kernel_threads

PREAMBLE = """
    import threading, numpy as np, threadpoolctl, pyfast
    X, y = np.random.default_rng(0).random((50, 5)), np.arange(50.0)

    def counts():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    before = counts()
"""

SCENARIOS = {
    "the first solve to start is the first to end": """
        first_in, second_in, first_out = (threading.Event() for _ in range(3))

        def fit(arrived, leave):
            def hold(iterate):
                arrived.set()
                leave.wait(20)

            pyfast.LassoADMM(0.01, callback=hold).fit(X, y)

        second = threading.Thread(target=lambda: first_in.wait(20) and fit(second_in, first_out))
        second.start()
        fit(first_in, second_in)
        first_out.set()
        second.join()
    """,
    "another thread can set limits afterwards": """
        pyfast.LassoADMM(0.01).fit(X, y)
        seen = []

        def limit():
            with threadpoolctl.threadpool_limits(1):
                seen.append(counts())

        thread = threading.Thread(target=limit)
        thread.start()
        thread.join()
        assert seen == [{1}]
    """,
    "a solve fails inside the user's limit": """
        with threadpoolctl.threadpool_limits(1):
            try:
                pyfast.LassoADMM(0.01, callback=lambda iterate: 1 / 0).fit(X, y)
            except ZeroDivisionError:
                assert counts() == {1}
    """,
}


@pytest.mark.process
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_blas_is_left_as_it_was(scenario):
    """Each needs a new interpreter, since who controls OpenBLAS is state of the process."""
    parts = (PREAMBLE, SCENARIOS[scenario], "assert counts() == before")
    finished = subprocess.run(
        [sys.executable, "-c", "\n".join(map(textwrap.dedent, parts))],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stderr


def test_threadpoolctl_limits_the_pool_and_restores_it():
    before = available_threads()
    with threadpoolctl.threadpool_limits(1):
        assert available_threads() == 1
    assert available_threads() == before


def test_a_thread_s_limit_is_its_own():
    before, seen = available_threads(), []
    with kernel_threads(1):
        thread = threading.Thread(target=lambda: seen.append(available_threads()))
        thread.start()
        thread.join()
        assert (available_threads(), seen) == (1, [before])
