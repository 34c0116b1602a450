"""A solve's link to the outside: its clock, Ctrl-C, its history and its observer."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

from pyfast._core.problem cimport RUNNING, STOPPED, TIME_LIMIT

import numpy as np

cdef extern from "platform.h" nogil:
    double pf_now()

# Seconds between looks at pending signals. A look takes the GIL, which can mean a wait of one
# switch interval (5 ms) when other Python threads are busy.
cdef double SIGNAL_INTERVAL = 0.05

RECORD = np.dtype((np.record, [
    ("n_iter", np.int64),
    ("objective", np.float64),
    ("gap", np.float64),
    ("primal_residual", np.float64),
    ("dual_residual", np.float64),
    ("error", np.float64),
    ("rho", np.float64),
    ("accepted", np.int64),
    ("rejected", np.int64),
]))


@cython.final
cdef class Monitor:
    """Watches one solve, which may be several runs of the driver, in turn or nested.

    `observer(record, point)` is called at every recorded check, with a dict of the fields of
    `RECORD` and, if `wants_point`, the problem's snapshot. It returns true to stop the solve.
    """

    def __init__(self, time_limit=None, observer=None, bint wants_point=False):
        cdef double now = pf_now()
        self._deadline = INFINITY if time_limit is None else now + time_limit
        self._next_signal_check = now + SIGNAL_INTERVAL
        self._observer = observer
        self._has_observer = observer is not None
        self._wants_point = wants_point
        self._records = Buffer()

    cdef int poll(self) except -1 nogil:
        """RUNNING (zero), or why the solve must end. Raises what a signal handler raises."""
        cdef double now = pf_now()
        if now >= self._next_signal_check:
            self._next_signal_check = now + SIGNAL_INTERVAL
            with gil:
                PyErr_CheckSignals()
        if self._cancelled:
            return STOPPED
        return TIME_LIMIT if now >= self._deadline else RUNNING

    cdef int record(self, Record record, Problem problem, const void* state) except -1 nogil:
        """Add a check of the current run to the history, and show it to the observer."""
        record.n_iter += self.n_iter
        record.accepted += self._accepted
        record.rejected += self._rejected
        cdef Record* records = <Record*>self._records.grow(self._n_records + 1, sizeof(Record))
        records[self._n_records] = record
        self._n_records += 1
        if self._has_observer:
            with gil:
                if self._observer(record, problem.snapshot(state) if self._wants_point else None):
                    self._cancelled = True
        return 0

    cdef void end_run(
        self, Py_ssize_t n_iter, Py_ssize_t accepted, Py_ssize_t rejected
    ) noexcept nogil:
        self.n_iter += n_iter
        self._accepted += accepted
        self._rejected += rejected

    @property
    def time_left(self):
        return max(self._deadline - pf_now(), 0)

    def count(self, Py_ssize_t n_iter, Py_ssize_t accepted, Py_ssize_t rejected):
        """Add the steps of a nested run to the solve's own."""
        self.end_run(n_iter, accepted, rejected)

    def cancel(self):
        """End the solve at its next poll. Safe to call from another thread."""
        self._cancelled = True

    def history(self):
        """A new record array of every check so far."""
        raw = bytearray((<char*>self._records.data)[: self._n_records * sizeof(Record)])
        return np.ndarray.__new__(np.recarray, self._n_records, RECORD, raw)
