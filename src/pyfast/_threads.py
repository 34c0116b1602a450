"""How many threads the core's pool may use, and keeping BLAS's own threads out of its way.

BLAS's workers meet at barriers, which cost a time slice whenever a core is taken. So a solver works
inside `serial_blas`, where the core cuts large products into pieces for its own pool.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import joblib
import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the libraries are listed.
import threadpoolctl

from pyfast._core import runtime

# What builds of OpenBLAS add to the names of its functions.
_PREFIXES, _SUFFIXES = ("", "scipy_"), ("", "64_", "_64")


def _default_threads() -> int:
    """OMP_NUM_THREADS, which joblib and Dask set for their workers, or else the usable cores."""
    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if requested.isdecimal() and int(requested):
        return min(int(requested), 2**16)
    return int(joblib.cpu_count())  # It knows the affinity mask and a container's CPU quota.


class _PoolController(threadpoolctl.LibController):
    """Shows the pool to threadpoolctl. Like OpenMP's, its limit is for the calling thread."""

    user_api = "openmp"  # What programs ask for to limit a library's own loops.
    internal_api = "pyfast"
    filename_prefixes = ("runtime.",)
    check_symbols = ("pyfast_thread_pool",)

    def get_num_threads(self) -> int:
        return runtime.get_threads()

    def set_num_threads(self, num_threads: int) -> None:
        runtime.set_thread_limit(max(num_threads, 1))

    def get_version(self) -> None:
        return None


runtime.set_process_limit(_default_threads())
threadpoolctl.register(_PoolController)


def available_threads() -> int:
    """How many threads the calling thread's kernels may use."""
    return runtime.get_threads()


@contextmanager
def kernel_threads(threads: int) -> Iterator[None]:
    """Lower the number of threads for the kernels that the calling thread runs."""
    earlier = runtime.set_thread_limit(max(min(threads, available_threads()), 1))
    try:
        yield
    finally:
        runtime.set_thread_limit(earlier)


class _Limit(NamedTuple):
    """The thread count of one BLAS library."""

    get: Callable[[], int]
    set: Callable[[int], Any]
    is_per_thread: bool = False
    returns_setting: bool = False  # MKL's does; 0 there means that the process's count applies.


def _limit_of(library: Any) -> _Limit:
    """OpenBLAS and MKL are called directly, since what threadpoolctl does varies with its version.

    From 3.8, it lets only one thread set OpenBLAS's count, and ignores all others while that one
    lives. A solve must neither be ignored nor become that thread.
    """
    handle = library.dynlib
    if library.internal_api == "mkl":
        getter, setter = handle.MKL_Get_Max_Threads, handle.MKL_Set_Num_Threads_Local
        return _Limit(getter, setter, is_per_thread=True, returns_setting=True)
    if library.internal_api == "openblas":
        if library.threading_layer == "openmp" and hasattr(handle, "omp_set_num_threads"):
            return _Limit(
                handle.omp_get_max_threads, handle.omp_set_num_threads, is_per_thread=True
            )
        for name in (f"{a}openblas_%s_num_threads{b}" for a in _PREFIXES for b in _SUFFIXES):
            if hasattr(handle, name % "set"):
                return _Limit(getattr(handle, name % "get"), getattr(handle, name % "set"))
    return _Limit(library.get_num_threads, library.set_num_threads)


_Held = list[tuple[_Limit, int]]


def _hold(limits: list[_Limit]) -> _Held:
    held = []
    for limit in limits:
        if (threads := limit.get()) != 1:
            setting = limit.set(1)
            held.append((limit, setting if limit.returns_setting else threads))
    return held


def _release(held: _Held) -> None:
    for limit, threads in held:
        if limit.get() == 1:  # If not, the user has set a count meanwhile, and it stands.
            limit.set(threads)


class _SerialBlas:
    """Holds BLAS to one thread: for the calling thread if its build allows, or else for all.

    It nests, and a count for all is restored when the last solve, in whichever thread, leaves.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shared: list[_Limit] | None = None
        self._per_thread: list[_Limit] = []
        self._n_holders = 0
        self._held: _Held = []
        self._local = threading.local()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_other_threads)

    def _find_libraries(self) -> list[_Limit]:
        libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
        limits = [_limit_of(library) for library in libraries]
        self._per_thread = [limit for limit in limits if limit.is_per_thread]
        for limit in self._per_thread:
            setter: Any = limit.set
            runtime.set_blas_limiter(ctypes.cast(setter, ctypes.c_void_p).value or 0)
        return [limit for limit in limits if not limit.is_per_thread]

    def _forget_other_threads(self) -> None:
        self._lock = threading.Lock()
        earlier, self._n_holders = self._n_holders, min(runtime.count_blas_holds(0), 1)
        if earlier and not self._n_holders:
            _release(self._held)

    def __enter__(self) -> None:
        if not runtime.count_blas_holds(0):
            with self._lock:
                if self._shared is None:
                    self._shared = self._find_libraries()
                if not self._n_holders:
                    self._held = _hold(self._shared)
                self._n_holders += 1
            self._local.held = _hold(self._per_thread)
        runtime.count_blas_holds(1)

    def __exit__(self, *exception: object) -> None:
        if not runtime.count_blas_holds(-1):
            _release(self._local.held)
            with self._lock:
                self._n_holders -= 1
                if not self._n_holders:
                    _release(self._held)


serial_blas = _SerialBlas()
