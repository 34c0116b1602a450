"""The driver's view of a splitting whose step calls `scipy.fft`.

Those transforms have no C entry, so such a step takes the GIL to call them. It is then written in
Python, as a sequence of transforms and fused passes, each of which releases the GIL again.
"""

cimport cython

from pyfast._core.grid cimport borrow
from pyfast._core.problem cimport HANDOVER, STALLED, Certificate, Iterates, Problem, Progress
from pyfast._core.linalg.vector cimport itemsize

import numpy as np


@cython.final
cdef class TransformedProblem(Problem):
    """Forwards each call to a `pyfast._imaging.splitting.Splitting`, with the state as an array."""

    cdef object splitting
    cdef double proposed_rho

    def __init__(self, splitting, bint in_place):
        self.batch = self.in_place = in_place
        self.splitting = splitting
        self.size, self.split, self.rho = splitting.size, splitting.split, splitting.rho
        self.single = splitting.dtype == np.float32
        self.check_every = splitting.wait
        self.certifies_start = splitting.certifies_start
        self.offers_merit = splitting.offers_merit

    cdef object view(self, const void* state):
        return np.frombuffer(borrow(state, self.size * itemsize(self.single)), self.splitting.dtype)

    cdef int start(self, void* state) except -1 nogil:
        with gil:
            self.splitting.start(self.view(state))
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        with gil:
            self.splitting.step(self.view(origin), self.view(out))
            if self.merit_wanted:
                progress.merit = self.splitting.merit(self.view(out))
        return 0

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        """One plain step, in place, which halves the memory that it touches."""
        return self.step(iterates.current, iterates.current, progress)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        with gil:
            verdict = self.splitting.certify(self.view(state))
            certificate.objective, certificate.gap = verdict.objective, verdict.gap
            certificate.error = verdict.error
            if verdict.hands_over or verdict.stalled:
                certificate.verdict = HANDOVER if verdict.hands_over else STALLED
            # Read here, where Python may raise, for the two hooks that cannot.
            self.check_every, self.proposed_rho = self.splitting.wait, self.splitting.proposed_rho
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        with gil:
            self.splitting.keep(self.view(state))
        return 0

    cdef tuple snapshot(self, const void* state):
        return self.splitting.snapshot(self.view(state))

    def solution(self):
        return self.splitting.solution()

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        return self.proposed_rho

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        with gil:
            self.splitting.set_rho(rho, self.view(state))
        self.rho = rho
        return 0
