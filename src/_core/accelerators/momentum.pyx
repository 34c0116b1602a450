"""Nesterov's momentum, and its restart.

Algorithms 7, 8 and 9 of Goldstein, O'Donoghue, Setzer and Baraniuk, "Fast Alternating Direction
Optimization Methods".
"""

from libc.math cimport INFINITY, sqrt

from pyfast._core.accelerators.base cimport Accelerator
from pyfast._core.problem cimport Iterates, Progress


cdef class Nesterov(Accelerator):
    """Momentum (αₖ − 1) / αₖ₊₁, where α₁ = 1 and αₖ₊₁ = (1 + √(1 + 4αₖ²)) / 2."""

    cdef double alpha
    cdef double pending

    def __cinit__(self):
        self.is_momentum = True

    cdef void reset(self) noexcept nogil:
        self.alpha = 1
        self.pending = 0

    cdef double next_momentum(self) noexcept nogil:
        cdef double momentum = self.pending
        cdef double alpha = (1 + sqrt(1 + 4 * self.alpha * self.alpha)) / 2
        self.pending = (self.alpha - 1) / alpha
        self.alpha = alpha
        self.accepted += momentum > 0
        return momentum


cdef class Restart(Nesterov):
    """Nesterov's momentum, dropped when the merit rises or, without one, the residual stalls."""

    cdef double eta
    cdef double last

    def __init__(self, double eta):
        self.eta = eta
        self.reads_merit = True

    cdef void reset(self) noexcept nogil:
        Nesterov.reset(self)
        self.last = INFINITY

    cdef int observe(
        self, const void* origin, const Iterates* iterates, const Progress* progress
    ) except -1 nogil:
        if self.has_merit:
            if progress.merit > self.last:
                self.alpha, self.pending = 1, 0
                self.rejected += 1
            self.last = progress.merit
        elif progress.residual < self.eta * self.last:
            self.last = progress.residual
        else:
            # Algorithm 8 goes back to the iterate before, which is a momentum of −1.
            self.alpha, self.pending = 1, -1
            self.last /= self.eta
            self.rejected += 1
        return 0
