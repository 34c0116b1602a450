# The functions whose prox solves a linear system. This file is part of function.pyx.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt

from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport clear, combine, copy, dot, norm, squared_distance, zeros

# The relative residual within which a linear equation counts as met.
cdef double EQUATION_SLACK = 1e-9


cdef class Quadratic(Function):
    """xᵀHx/2 + qᵀx. `build(name)` supplies each costly part when it is first needed.

    `diagonal` is H's, if it is known.
    """

    cdef object build
    cdef const double[::1] q
    cdef const double[::1] diagonal
    cdef double squares  # The sum of H's diagonal times x², at the latest value.
    cdef Operator hessian
    cdef Subproblem proximal
    cdef LinearSubproblem inverse  # With a system of its own, so that the prox keeps its factor.
    cdef double* slope

    def __init__(self, const double[::1] q, build, const double[::1] diagonal=None):
        Function.__init__(self, q.shape[0])
        self.q, self.build, self.diagonal = q, build, diagonal
        self.slope = zeros(self._storage, self.size)

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        if self.hessian is None:
            with gil:
                self.hessian = self.build("hessian")
        self.hessian.apply(x, out)
        combine(self.size, 1, out, 1, &self.q[0], out)
        return 0

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double squares = 0
        for i in range(0 if self.diagonal is None else self.size):
            squares += self.diagonal[i] * x[i] * x[i]
        self.squares = squares
        self.gradient(x, gradient)
        return (dot(self.size, x, gradient) + dot(self.size, x, &self.q[0])) / 2

    cdef double rounding(self) noexcept nogil:
        return DBL_EPSILON * self.squares

    cdef double value(self, const double* x) except? -1 nogil:
        return self.evaluate(x, self.slope)

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        if self.proximal is None:
            with gil:
                self.proximal = self.build("proximal")
        return self.proximal.solve(x, 1 / step, out)

    cdef int minimizer(self, const double* y, double* out) except -1 nogil:
        if self.inverse is None:
            with gil:
                self.inverse = self.build("inverse")
        combine(self.size, 1, y, -1, &self.q[0], self.inverse.rhs)
        self.inverse.solve_system(0)
        copy(self.size, self.inverse.guess, out)
        return 0

    cdef double conjugate(self, const double* y) except? -1 nogil:
        cdef Py_ssize_t n = self.size
        self.minimizer(y, self.work)
        cdef double value = self.evaluate(self.work, self.slope)
        cdef double slack = EQUATION_SLACK * (norm(n, y) + norm(n, &self.q[0]))
        if sqrt(squared_distance(n, self.slope, y)) > slack:
            return INFINITY  # y − q is outside the range of H.
        return dot(n, y, self.work) - value


cdef class LeastSquares(Quadratic):
    """‖Ax − b‖²/2. Values come from the residual, which does not cancel as the Gram form does."""

    cdef Operator operator
    cdef const double[::1] b
    cdef bint uses_gram
    cdef double* residual

    def __init__(
        self, Operator operator not None, const double[::1] b, const double[::1] q, build,
        bint uses_gram,
    ):
        Quadratic.__init__(self, q, build)
        self.operator, self.b, self.uses_gram = operator, b, uses_gram
        self.residual = zeros(self._storage, operator.rows)

    cdef double value(self, const double* x) except? -1 nogil:
        self.operator.apply(x, self.residual)
        return squared_distance(self.operator.rows, self.residual, &self.b[0]) / 2

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        self.operator.normal(x, &self.b[0], self.residual, gradient)
        return dot(self.operator.rows, self.residual, self.residual) / 2

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        if self.uses_gram:
            return Quadratic.gradient(self, x, out)
        return self.operator.normal(x, &self.b[0], self.residual, out)


cdef class AffineSet(Function):
    """The indicator of Ax = b. `fit` is None if the rows of A are orthonormal."""

    cdef Operator operator
    cdef const double[::1] b
    cdef WideLeastSquares fit
    cdef double gain  # About ‖A‖.
    cdef double miss  # The violation of the latest prox.
    cdef double* residual
    cdef double* nearest

    def __init__(
        self, Operator operator not None, const double[::1] b, WideLeastSquares fit, double gain
    ):
        Function.__init__(self, operator.columns)
        self.operator, self.b, self.fit, self.gain, self.indicator = operator, b, fit, gain, True
        self.residual = zeros(self._storage, operator.rows)
        self.nearest = zeros(self._storage, self.size)

    cdef double violation(self, const double* x, double length) except? -1 nogil:
        """‖Ax − b‖, relative to its terms at a point of this length."""
        cdef Py_ssize_t m = self.operator.rows
        self.operator.apply(x, self.residual)
        cdef double distance = sqrt(squared_distance(m, self.residual, &self.b[0]))
        return distance and distance / (self.gain * length + norm(m, &self.b[0]))

    cdef double value(self, const double* x) except? -1 nogil:
        return 0 if self.violation(x, norm(self.size, x)) <= EQUATION_SLACK else INFINITY

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        if self.fit is None:
            self.operator.normal(x, &self.b[0], self.residual, out)
            combine(self.size, 1, x, -1, out, out)
        else:
            self.fit.solve(x, 0, out)
            self.miss = self.violation(out, norm(self.size, x))
        return 0

    cdef double conjugate(self, const double* y) except? -1 nogil:
        """Finite where y is normal to the set, so that it projects where zero does."""
        cdef Py_ssize_t n = self.size
        clear(n, self.work)
        self.prox(self.work, 1, self.nearest)
        self.prox(y, 1, self.work)
        cdef double slack = EQUATION_SLACK * (norm(n, y) + norm(n, self.nearest))
        if sqrt(squared_distance(n, self.work, self.nearest)) > slack:
            return INFINITY
        return dot(n, y, self.nearest)

    cdef double defect(self) noexcept nogil:
        return self.miss
