# ADMM in its equivalent forms, and Douglas–Rachford splitting. This file is part of methods.pyx.
#
# The algorithm numbers are those of Yan and Yin, "Self Equivalence of the Alternating Direction
# Method of Multipliers". w is the scaled multiplier y / rho.

from pyfast._core.linalg.vector cimport clear, combine, copy, from_array, scale, scaled_difference
from pyfast._core.problem cimport Progress
from pyfast._core.problems.generic.function cimport Subproblem


cdef class Alternating(CompositeMethod):
    """A method whose first half minimises f(x) + rho·‖Kx − target‖²/2."""

    cdef Subproblem subproblem
    cdef double* target

    def __init__(self, Subproblem subproblem not None, *arguments):
        CompositeMethod.__init__(self, *arguments)
        self.subproblem, self.target = subproblem, self.vector(self.m)

    cdef int solve_for_x(self) except -1 nogil:
        self.subproblem.solve(self.target, self.rho, self.x)
        if not self.rules.identity:
            self.operator.apply(self.x, self.image)
        return 0

    cdef int gather_p(self) except -1 nogil:
        """p = rho·Kᵀ(target − Kx)."""
        if not self.rules.f.exact_gradient:
            scaled_difference(self.m, self.rho, self.target, self.image, self.work_m)
            self.operator.adjoint(self.work_m, self.p)
        return 0


cdef class Primal(Alternating):
    """Scaled, over-relaxed ADMM (Algorithm 1). The state is (z, w).

    At a relaxation of 2 it is symmetric ADMM, which updates the multiplier after each subproblem.
    """

    cdef const double[::1] z0

    def __init__(self, const double[::1] z0 not None, *arguments):
        Alternating.__init__(self, *arguments)
        self.size, self.split, self.z0 = 2 * self.m, self.m, z0

    cdef int write_start(self, void* state) except -1 nogil:
        copy(self.m, &self.z0[0], <double*>state)
        clear(self.m, <double*>state + self.m)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t m = self.m
        cdef const double* old = <const double*>origin
        return self.advance(old, old + m, <double*>out, <double*>out + m)

    cdef int advance(
        self, const double* z, const double* w, double* new_z, double* new_w
    ) except -1 nogil:
        combine(self.m, 1, z, -1, w, self.target)
        self.solve_for_x()
        self.add_relaxed(self.image, z, w, new_w)
        self.g.prox(new_w, 1 / self.rho, new_z)
        combine(self.m, 1, new_w, -1, new_z, new_w)
        return 0

    cdef void add_relaxed(
        self, const double* new, const double* old, const double* w, double* out
    ) noexcept nogil:
        """out = w + relaxation·new + (1 − relaxation)·old."""
        combine(self.m, 1, w, self.relaxation, new, out)
        if self.relaxation != 1:
            combine(self.m, 1, out, 1 - self.relaxation, old, out)

    cdef int gather(self, const double* state) except -1 nogil:
        copy(self.m, state, self.z)
        scale(self.m, self.rho, state + self.m, self.y)
        return self.gather_p()

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef double* w = <double*>state + self.split
        scale(self.split, self.rho / rho, w, w)
        self.rho = rho
        return 0


cdef class Dual(Primal):
    """ADMM on the dual (Algorithm 3), or on min max f(x) + yᵀKx − g*(y) (Algorithm 4).

    Once Moreau's identity turns the dual's first subproblem into f's, the two take the same steps.
    The multiplier of the dual's constraint is z.
    """

    cdef int advance(
        self, const double* z, const double* w, double* new_z, double* new_w
    ) except -1 nogil:
        cdef double* ascent = self.work_m
        combine(self.m, 1, z, -1, w, self.target)
        self.solve_for_x()
        self.add_relaxed(self.image, z, w, ascent)
        scale(self.m, self.rho, ascent, ascent)
        self.g.prox_conjugate(ascent, self.rho, new_w, new_z)
        scale(self.m, 1 / self.rho, new_w, new_w)
        return 0


cdef class Swapped(Primal):
    """ADMM with g's subproblem first (Algorithm 5). The state is (Kx, w)."""

    cdef double* argument  # Of g's prox.
    cdef double* unscaled

    def __init__(self, *arguments):
        Primal.__init__(self, *arguments)
        self.argument = self.vector(self.m)
        self.multiplier = self.unscaled = self.vector(self.m)

    cdef int write_start(self, void* state) except -1 nogil:
        clear(self.m, <double*>state + self.m)
        return self.operator.apply(&self.x0[0], <double*>state)

    cdef int advance(
        self, const double* image, const double* w, double* new_image, double* new_w
    ) except -1 nogil:
        combine(self.m, 1, image, 1, w, self.argument)
        self.g.prox(self.argument, 1 / self.rho, self.z)
        scale(self.m, -1, w, self.target)
        self.add_relaxed(self.z, image, self.target, self.target)
        self.solve_for_x()
        copy(self.m, self.image, new_image)
        combine(self.m, 1, self.image, -1, self.target, new_w)
        return 0

    cdef int gather(self, const double* state) except -1 nogil:
        scaled_difference(self.m, self.rho, self.argument, self.z, self.y)
        scale(self.m, self.rho, state + self.m, self.unscaled)
        return self.gather_p()


cdef class Split(Primal):
    """ADMM in three subproblems, (14): f(x) + g(z) with weight·(c − x) = 0 and Kc = z.

    The state is (weight·x, z), then their multipliers. The subproblem is that of weight²·‖·‖²/2,
    and gives c as a move from the first constraint's target, `center`.
    """

    cdef double* center
    cdef double* consensus

    def __init__(self, double weight, *arguments):
        self.x_weight = weight
        Primal.__init__(self, *arguments)
        self.split = self.n + self.m
        self.size = 2 * self.split
        self.center, self.consensus = self.vector(self.n), self.vector(self.n)

    cdef int write_start(self, void* state) except -1 nogil:
        clear(self.split, <double*>state + self.split)
        scale(self.n, self.x_weight, &self.x0[0], <double*>state)
        copy(self.m, &self.z0[0], <double*>state + self.n)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t n = self.n, m = self.m
        cdef double weight = self.x_weight, alpha = self.relaxation
        cdef const double* old = <const double*>origin
        cdef const double* w = old + self.split
        cdef double* new = <double*>out
        cdef double* new_w = new + self.split

        scaled_difference(n, 1 / weight, old, w, self.center)
        self.operator.apply(self.center, self.target)
        combine(m, 1, old + n, -1, self.target, self.target)
        combine(m, 1, self.target, -1, w + n, self.target)
        self.subproblem.solve(self.target, 1, self.consensus)
        combine(n, 1, self.consensus, 1, self.center, self.consensus)

        self.operator.apply(self.consensus, self.work_m)
        self.add_relaxed(self.work_m, old + n, w + n, new_w + n)
        self.g.prox(new_w + n, 1 / self.rho, new + n)
        combine(m, 1, new_w + n, -1, new + n, new_w + n)

        combine(n, 1 / weight, w, alpha, self.consensus, new_w)
        combine(n, 1, new_w, (1 - alpha) / weight, old, new_w)
        self.f.prox(new_w, 1 / (self.rho * weight * weight), self.x)
        scaled_difference(n, weight, new_w, self.x, new_w)
        scale(n, weight, self.x, new)
        return 0

    cdef int gather(self, const double* state) except -1 nogil:
        copy(self.m, state + self.n, self.z)
        scale(self.n, self.rho * self.x_weight, state + self.split, self.p)
        scale(self.m, self.rho, state + self.split + self.n, self.y)
        return 0 if self.rules.identity else self.operator.apply(self.x, self.image)


cdef class DouglasRachford(Alternating):
    """Relaxed Peaceman–Rachford splitting (Algorithm 6), whose α is half the relaxation.

    With an operator it runs on the image of f under K, which is problem (P4).
    """

    cdef double* reflection

    def __init__(self, const double[::1] y0, *arguments):
        Alternating.__init__(self, *arguments)
        self.size, self.reflection = self.m, self.vector(self.m)
        if y0 is not None:
            from_array(self.m, y0, self.y)

    cdef int write_start(self, void* state) except -1 nogil:
        self.operator.apply(&self.x0[0], self.z)
        self.mark()
        return self.set_rho(self.rho, state)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t m = self.m
        copy(m, <const double*>origin, self.target)
        self.solve_for_x()
        combine(m, 2, self.image, -1, self.target, self.reflection)
        self.g.prox(self.reflection, 1 / self.rho, self.z)
        combine(m, 1, self.z, -1, self.image, <double*>out)
        combine(m, self.relaxation, <double*>out, 1, self.target, <double*>out)
        return 0

    cdef int gather(self, const double* state) except -1 nogil:
        scaled_difference(self.m, self.rho, self.reflection, self.z, self.y)
        return self.gather_p()

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        combine(self.m, 1, self.z, -1 / rho, self.y, <double*>state)
        self.rho = rho
        return 0
