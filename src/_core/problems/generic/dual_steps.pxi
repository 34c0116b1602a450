# Methods that take explicit steps in the multiplier: AMA, dual ascent and Chambolle–Pock. This
# file is part of methods.pyx.
#
# AMA is Algorithms 2 and 9 of Goldstein, O'Donoghue, Setzer and Baraniuk, "Fast Alternating
# Direction Optimization Methods".

from pyfast._core.linalg.vector cimport clear, combine, copy, dot, scale, scaled_difference
from pyfast._core.problem cimport Certificate, Progress


cdef class AMA(CompositeMethod):
    """Forward–backward splitting on the dual, for a strongly convex f. The state is y."""

    cdef double* trial

    def __init__(self, *arguments):
        CompositeMethod.__init__(self, *arguments)
        self.size, self.offers_merit, self.trial = self.m, True, self.vector(self.n)

    cdef int minimize_lagrangian(self, const double* y, double* p, double* x) except -1 nogil:
        """The x that minimises f(x) + yᵀKx, and p = −Kᵀy."""
        self.operator.adjoint(y, p)
        scale(self.n, -1, p, p)
        return self.f.minimizer(p, x)

    cdef int solve_for_x(self, const double* y) except -1 nogil:
        self.minimize_lagrangian(y, self.p, self.x)
        return 0 if self.rules.identity else self.operator.apply(self.x, self.image)

    cdef double dual_loss(self, const double* y, const double* z) except? -1 nogil:
        """f*(−Kᵀy) + g*(y), where y ∈ ∂g(z)."""
        self.minimize_lagrangian(y, self.work_n, self.trial)
        return (
            dot(self.n, self.work_n, self.trial) - self.f.value(self.trial)
            + dot(self.m, y, z) - (0 if self.g.indicator else self.g.value(z))
        )

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* y = <const double*>origin
        self.solve_for_x(y)
        combine(self.m, 1, self.image, 1 / self.rho, y, self.work_m)
        self.g.prox(self.work_m, 1 / self.rho, self.z)
        scaled_difference(self.m, self.rho, self.work_m, self.z, self.y)
        copy(self.m, self.y, <double*>out)
        self.relax(y, <double*>out)
        if self.merit_wanted:
            progress.merit = self.dual_loss(self.y, self.z)
        return 0

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        return self.rho  # It is already the longest safe step.


cdef class DualAscent(AMA):
    """Gradient ascent on the dual, for strongly convex f and g. The state is y."""

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef double* new_y = <double*>out
        copy(self.m, <const double*>origin, self.y)
        self.solve_for_x(self.y)
        self.g.minimizer(self.y, self.z)
        combine(self.m, 1, self.image, -1, self.z, new_y)
        combine(self.m, self.rho * self.relaxation, new_y, 1, self.y, new_y)
        if self.merit_wanted:
            self.g.minimizer(new_y, self.work_m)
            progress.merit = self.dual_loss(new_y, self.work_m)
        return 0

    cdef int gather(self, const double* state) except -1 nogil:
        self.multiplier = state
        # The merit has moved g on from z, and some functions know only their latest point.
        return self.g.minimizer(self.y, self.z) if self.merit_wanted else 0


cdef class PrimalDual(CompositeMethod):
    """Chambolle–Pock, with the dual step rho and the primal step 1 / (rho·‖K‖²).

    The state is (‖K‖·x, y / rho), whose blocks have the same units.
    """

    cdef double norm
    cdef double* argument  # Of f's prox.

    def __init__(self, double norm, *arguments):
        CompositeMethod.__init__(self, *arguments)
        self.norm, self.size, self.split = norm, self.n + self.m, self.n
        self.argument = self.vector(self.n)

    cdef int write_start(self, void* state) except -1 nogil:
        scale(self.n, self.norm, &self.x0[0], <double*>state)
        clear(self.m, <double*>state + self.n)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t n = self.n, m = self.m
        cdef const double* old = <const double*>origin
        cdef double* new = <double*>out
        cdef double norm = self.norm

        self.operator.adjoint(old + n, self.argument)
        combine(n, 1 / norm, old, -1 / (norm * norm), self.argument, self.argument)
        self.f.prox(self.argument, 1 / (self.rho * norm * norm), self.x)
        scale(n, norm, self.x, new)

        combine(n, 2, self.x, -1 / norm, old, self.work_n)
        self.operator.apply(self.work_n, self.work_m)
        combine(m, 1, self.work_m, 1, old + n, self.work_m)
        self.g.prox(self.work_m, 1 / self.rho, self.z)  # That of g*, by Moreau's identity.
        combine(m, 1, self.work_m, -1, self.z, new + n)
        self.relax(old, new)
        return 0

    cdef int gather(self, const double* state) except -1 nogil:
        scaled_difference(self.m, self.rho, self.work_m, self.z, self.y)
        scaled_difference(self.n, self.rho * self.norm * self.norm, self.argument, self.x, self.p)
        return 0 if self.rules.identity else self.operator.apply(self.x, self.image)

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef double* w = <double*>state + self.n
        scale(self.m, self.rho / rho, w, w)
        self.rho = rho
        return 0
