"""One thread pool at a time.

Idle OpenMP and BLAS workers spin for milliseconds before they sleep, so a loop that alternates
between the two pools has each steal the other's cores. A solver therefore threads either its own
kernels (`serial_blas`) or BLAS (`kernel_threads(1)`).
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import joblib
import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the pools are listed.
import threadpoolctl

from pyfast._core import runtime

# OpenMP counts the machine's cores; joblib also knows a container's CPU quota.
runtime.set_process_limit(2**16 if os.environ.get("OMP_NUM_THREADS") else joblib.cpu_count())


def available_threads() -> int:
    """How many threads the calling thread's kernels may use."""
    return runtime.get_threads()


@contextmanager
def kernel_threads(threads: int) -> Iterator[None]:
    """Limit the kernels that the calling thread runs."""
    earlier = runtime.set_thread_share(max(threads, 1))
    try:
        yield
    finally:
        runtime.set_thread_share(earlier)


@cache
def _blas_pools() -> list[Any]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


class _SerialBlas:
    """Holds BLAS to one thread while any solve, in any thread, is inside this context."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._earlier: list[tuple[Any, int]] = []
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._earlier = [(pool, pool.num_threads) for pool in _blas_pools()]
                for pool, _ in self._earlier:
                    pool.set_num_threads(1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for pool, threads in self._earlier:
                    pool.set_num_threads(threads)


serial_blas = _SerialBlas()
