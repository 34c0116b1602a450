"""ADMM's subproblem, and the functions whose prox is such a subproblem."""

from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.string cimport memcmp

from pyfast._core.linalg.vector cimport (
    clear, combine, copy, dot, norm, scale, squared_distance, zeros
)
from pyfast._core.problems.generic.function cimport Function
from pyfast._core.linalg.shifted cimport ShiftedSystem

# The relative residual within which a linear equation counts as met.
cdef double EQUATION_SLACK = 1e-9


cdef class Subproblem:
    """The minimiser of f(x) + rho·‖Kx − target‖²/2."""

    def __init__(self, Operator operator not None):
        self.operator, self._storage = operator, []

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef double defect(self) noexcept nogil:
        """The relative error of the latest solve."""
        return 0


cdef class Proximal(Subproblem):
    """Any f with a prox, where KᵀK = gain·I."""

    cdef Function function
    cdef double gain
    cdef bint identity
    cdef double* point

    def __init__(self, Function function not None, Operator operator, double gain, bint identity):
        Subproblem.__init__(self, operator)
        self.function, self.gain, self.identity = function, gain, identity
        self.point = zeros(self._storage, 0 if identity else function.size)

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        if self.identity:
            return self.function.prox(target, 1 / rho, x)
        self.operator.adjoint(target, self.point)
        scale(self.function.size, 1 / self.gain, self.point, self.point)
        return self.function.prox(self.point, 1 / (rho * self.gain), x)

    cdef double defect(self) noexcept nogil:
        return self.function.defect()


cdef class Solved(Subproblem):
    """A subproblem that comes to a linear system, whose last solution is the next guess."""

    cdef ShiftedSystem system
    cdef const double[::1] vector
    cdef double* rhs
    cdef double* guess

    def __init__(self, Operator operator, ShiftedSystem system not None, const double[::1] vector):
        Subproblem.__init__(self, operator)
        self.system, self.vector = system, vector
        self.rhs = zeros(self._storage, system.size)
        self.guess = zeros(self._storage, system.size)

    cdef int solve_system(self, double rho) except -1 nogil:
        if not isfinite(self.guess[0]):  # A wild extrapolation must not poison later solves.
            clear(self.system.size, self.guess)
        return self.system.solve(rho, self.rhs, self.guess)

    cdef double defect(self) noexcept nogil:
        return self.system.defect


cdef class Normal(Solved):
    """f = xᵀHx/2 + vectorᵀx, by the normal equations. The system is H + rho·KᵀK."""

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        cdef Py_ssize_t n = self.system.size
        self.operator.adjoint(target, self.rhs)
        combine(n, rho, self.rhs, -1, &self.vector[0], self.rhs)
        self.solve_system(rho)
        copy(n, self.guess, x)
        return 0


cdef class Ridge(Solved):
    """f = weight·‖x − vector‖²/2, by the smaller system of a wide K, which is KKᵀ + rho·I."""

    cdef double weight

    def __init__(
        self, Operator operator, ShiftedSystem system, const double[::1] center, double weight
    ):
        Solved.__init__(self, operator, system, center)
        self.weight = weight

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        return self.pull(&self.vector[0], target, self.weight / rho, x)

    cdef int pull(
        self, const double* center, const double* target, double ridge, double* x
    ) except -1 nogil:
        """x = center − Kᵀ(KKᵀ + ridge·I)⁻¹(K·center − target)."""
        self.operator.apply(center, self.rhs)
        combine(self.operator.rows, 1, self.rhs, -1, target, self.rhs)
        self.solve_system(ridge)
        self.operator.adjoint(self.guess, x)
        combine(self.operator.columns, 1, center, -1, x, x)
        return 0


cdef class Quadratic(Function):
    """xᵀHx/2 + qᵀx. `build(name)` supplies each costly part when it is first needed."""

    cdef object build
    cdef const double[::1] q
    cdef Operator hessian
    cdef Subproblem proximal
    cdef Solved inverse  # With a system of its own, so that the prox keeps its factor.
    cdef double* slope

    def __init__(self, const double[::1] q, build):
        Function.__init__(self, q.shape[0])
        self.q, self.build = q, build
        self.slope = zeros(self._storage, self.size)

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        if self.hessian is None:
            with gil:
                self.hessian = self.build("hessian")
        self.hessian.apply(x, out)
        combine(self.size, 1, out, 1, &self.q[0], out)
        return 0

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        self.gradient(x, gradient)
        return (dot(self.size, x, gradient) + dot(self.size, x, &self.q[0])) / 2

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


cdef class Fit(Ridge):
    """The prox of ‖Ax − vector‖²/2 for a wide A, whose system is AAᵀ + rho·I."""

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        return self.pull(target, &self.vector[0], rho, x)


cdef class AffineSet(Function):
    """The indicator of Ax = b. `fit` is None if the rows of A are orthonormal."""

    cdef Operator operator
    cdef const double[::1] b
    cdef Fit fit
    cdef double gain  # About ‖A‖.
    cdef double miss  # The violation of the latest prox.
    cdef double* residual
    cdef double* nearest

    def __init__(self, Operator operator not None, const double[::1] b, Fit fit, double gain):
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


cdef class Image(Function):
    """G(z) = min g(v) over Bv = b − z, which turns a constraint Au + Bv = b into G(Au).

    Its value is known only at its latest output, whose v is `hidden`.
    """

    cdef Function inner
    cdef Operator operator
    cdef Subproblem subproblem
    cdef const double[::1] b
    cdef double* latest
    cdef double* slope

    def __init__(
        self, Function inner not None, Operator operator not None, const double[::1] b,
        Subproblem subproblem,
    ):
        Function.__init__(self, operator.rows)
        self.inner, self.operator, self.b, self.subproblem = inner, operator, b, subproblem
        self.indicator, self.hidden_size = inner.indicator, inner.size
        self.hidden = zeros(self._storage, inner.size)
        self.slope = zeros(self._storage, inner.size)
        self.latest = zeros(self._storage, self.size)

    cdef int emit(self, double* out) except -1 nogil:
        self.operator.apply(self.hidden, out)
        combine(self.size, 1, &self.b[0], -1, out, out)
        copy(self.size, out, self.latest)
        return 0

    cdef double value(self, const double* x) except? -1 nogil:
        if memcmp(x, self.latest, self.size * sizeof(double)):
            return NAN
        return self.inner.value(self.hidden)

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        combine(self.size, 1, &self.b[0], -1, x, self.work)
        self.subproblem.solve(self.work, 1 / step, self.hidden)
        return self.emit(out)

    cdef int minimizer(self, const double* y, double* out) except -1 nogil:
        self.operator.adjoint(y, self.slope)
        scale(self.hidden_size, -1, self.slope, self.slope)
        self.inner.minimizer(self.slope, self.hidden)
        return self.emit(out)

    cdef double defect(self) noexcept nogil:
        return 0 if self.subproblem is None else self.subproblem.defect()
