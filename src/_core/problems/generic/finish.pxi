# The interior-point finish of a piecewise linear–quadratic problem. This file is part of
# methods.pyx.

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite

from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport clear, combine, copy, scale
from pyfast._core.problem cimport DUAL_INFEASIBLE, PRIMAL_INFEASIBLE, RUNNING, Certificate, Progress
from pyfast._core.problems.generic.kernels cimport kernels
from pyfast._core.problems.qp.method cimport QPMethod

# Within this factor of the program's tol, the problem's own gap may close.
cdef double NEAR_THE_END = 100


cdef inline void project(const double[:, ::1] box, double* point) noexcept nogil:
    kernels().project(box.shape[1], point, &box[0, 0], &box[1, 0], point)


@cython.final
cdef class InteriorPointFinish(CertifiedPoints):
    """Takes the steps of `newton` on the dual program, and certifies the problem itself.

    The program's variables are the slopes of the pieces, of which `slopes` maps the first to y, and
    x is minus the multiplier of its rows. Each box is a pair (lower, upper), for x, z or p.
    """

    cdef QPMethod newton
    cdef Operator slopes
    cdef const double[:, ::1] x_box
    cdef const double[:, ::1] z_box
    cdef const double[:, ::1] p_box
    cdef double* variables
    cdef double* multipliers
    cdef double* spare
    cdef Certificate dual    # The program's own, of the latest state.
    cdef double least_error  # Among those.
    cdef bint is_ray
    cdef public int spare_steps  # To spend, near the end, on reaching a polished point.

    def __init__(
        self, QPMethod newton not None, Py_ssize_t n_variables, Operator slopes, boxes, *arguments
    ):
        CertifiedPoints.__init__(self, *arguments)
        self.newton, self.slopes, self.size = newton, slopes, newton.size
        self.x_box, self.z_box, self.p_box = boxes
        self.variables, self.spare = self.vector(n_variables), self.vector(self.size)
        self.multipliers = self.vector(self.n + n_variables)
        self.image, self.rho, self.least_error = self.z, self.rules.natural_rho, INFINITY
        if self.rules.identity:
            self.x = self.z

    cdef int start(self, void* state) except -1 nogil:
        self.newton.start(state)
        return self.certify_program(state)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        if self.dual.verdict:  # The start has already shown a contradiction.
            copy(self.size, <const double*>origin, <double*>out)
            return 0
        self.newton.step(origin, out, progress)
        self.certify_program(out)
        while self.spare_steps and self.dual.error <= NEAR_THE_END * self.newton.tol:
            if self.newton.point_is_polished or self.dual.verdict:
                break
            self.spare_steps -= 1
            copy(self.size, <double*>out, self.spare)
            self.newton.step(self.spare, out, progress)
            self.certify_program(out)
        return 0

    cdef int certify_program(self, const void* state) except -1 nogil:
        self.dual = Certificate(NAN, NAN, NAN, NAN, INFINITY, RUNNING)
        self.newton.certify(state, &self.dual)
        if self.dual.error <= self.least_error:
            self.least_error = self.dual.error
            self.newton.keep(state)
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef const Certificate* dual = &self.dual
        self.read_points()
        if dual.verdict == PRIMAL_INFEASIBLE:
            certificate[0] = Certificate(-INFINITY, NAN, NAN, NAN, INFINITY, DUAL_INFEASIBLE)
            self.is_ray = True
        elif dual.verdict == DUAL_INFEASIBLE:
            certificate[0] = Certificate(INFINITY, NAN, NAN, NAN, INFINITY, PRIMAL_INFEASIBLE)
        else:
            self.make_feasible()
            self.measure_without_constant(certificate)
            certificate.verdict = dual.verdict
            if not self.has_gap:
                self.measure_by_program(dual, certificate)
            certificate.objective += self.rules.constant
        return 0

    cdef int read_points(self) except -1 nogil:
        self.newton.write_point(self.variables, self.multipliers)
        clear(self.n, self.x)
        combine(self.n, 1, self.x, -1, self.multipliers, self.x)  # That leaves no negative zeros.
        if not self.rules.identity:
            self.operator.apply(self.x, self.z)
        self.answer = self.x
        clear(self.m, self.y)
        return 0 if self.slopes is None else self.slopes.adjoint(self.variables, self.y)

    cdef int make_feasible(self) except -1 nogil:
        """Put x, z and p in the domains of f, g and f*, which they miss by the residuals."""
        project(self.x_box, self.x)
        if not self.rules.identity:
            self.operator.apply(self.x, self.z)
        project(self.z_box, self.z)
        if self.rules.g.exact_gradient and self.rules.g.bounds_dual:
            self.g.gradient(self.z, self.y)
        self.operator.adjoint(self.y, self.p)
        scale(self.n, -1, self.p, self.p)
        project(self.p_box, self.p)
        return 0

    cdef int measure_by_program(self, const Certificate* dual, Certificate* out) except -1 nogil:
        """Without a gap, the program must be solved, and the two objectives must meet."""
        cdef double size = max(fabs(out.objective), fabs(dual.objective))
        cdef double gap = fabs(out.objective + dual.objective)
        cdef double distance = max(self.relative_value(gap, size), self.rounding_error(size))
        out.primal_residual, out.dual_residual = dual.dual_residual, dual.primal_residual
        out.error = max(dual.error, distance) if isfinite(distance) else INFINITY
        return self.judge_beside_huge_terms(out, gap, size)

    cdef double entrywise_error(self, Certificate* certificate) except? -1 nogil:
        """The program judges each row on its own, and a polished point is complementary too."""
        return self.dual.error if self.newton.point_is_polished else INFINITY

    cdef tuple _read(self, const double* packed):
        (x, z), y = CertifiedPoints._read(self, packed)
        return (x, z, self.is_ray), y
