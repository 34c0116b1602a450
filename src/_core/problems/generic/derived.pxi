# Functions that are made from other functions. This file is part of function.pyx.

from libc.math cimport INFINITY, NAN
from libc.string cimport memcmp

from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport (
    combine, copy, dot, scale, scaled_difference, squared_distance, zeros
)
from pyfast._core.problems.generic.kernels cimport kernels

# A point that rounding alone has put outside a conjugate's domain counts as inside.
cdef double DOMAIN_SLACK = 1e-12


cdef class Derived(Function):
    """A function that is defined through another, h."""

    cdef Function inner

    def __init__(self, Function inner not None):
        Function.__init__(self, inner.size)
        self.inner = inner

    cdef double defect(self) noexcept nogil:
        return self.inner.defect()

    cdef double rounding(self) noexcept nogil:
        return self.inner.rounding()


cdef class Mapped(Derived):
    """h(factor·x + shift)."""

    cdef double factor
    cdef const double[::1] shift
    cdef double* mapped

    def __init__(self, Function inner, double factor, const double[::1] shift):
        Derived.__init__(self, inner)
        self.factor, self.shift, self.indicator = factor, shift, inner.indicator
        self.mapped = zeros(self._storage, self.size)

    cdef const double* forward(self, const double* x) noexcept nogil:
        combine(self.size, self.factor, x, 1, &self.shift[0], self.mapped)
        return self.mapped

    cdef const double* dual(self, const double* y) noexcept nogil:
        if self.factor == 1:
            return y
        scale(self.size, 1 / self.factor, y, self.mapped)
        return self.mapped

    cdef double value(self, const double* x) except? -1 nogil:
        return self.inner.value(self.forward(x))

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        self.inner.prox(self.forward(x), self.factor * self.factor * step, out)
        # What the prox leaves alone keeps its bits, so that its subgradient is exactly zero.
        kernels().unmap(self.size, 1 / self.factor, x, self.mapped, &self.shift[0], out)
        return 0

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        cdef double value = self.inner.evaluate(self.forward(x), gradient)
        if self.factor != 1:
            scale(self.size, self.factor, gradient, gradient)
        return value

    cdef double conjugate(self, const double* y) except? -1 nogil:
        cdef const double* dual = self.dual(y)
        return self.inner.conjugate(dual) - dot(self.size, dual, &self.shift[0])

    cdef double reach(self, const double* y) except -1 nogil:
        return self.inner.reach(self.dual(y))

    cdef int minimizer(self, const double* y, double* out) except -1 nogil:
        self.inner.minimizer(self.dual(y), out)
        scaled_difference(self.size, 1 / self.factor, out, &self.shift[0], out)
        return 0


cdef class Conjugate(Derived):
    """h*. At its latest prox, Fenchel's equality gives the value even where h has no formula."""

    cdef double* latest
    cdef double* partner
    cdef bint has_latest

    def __init__(self, Function inner):
        Derived.__init__(self, inner)
        self.latest = zeros(self._storage, self.size)
        self.partner = zeros(self._storage, self.size)

    cdef double value(self, const double* x) except? -1 nogil:
        if self.has_latest and memcmp(x, self.latest, self.size * sizeof(double)) == 0:
            return dot(self.size, x, self.partner) - (
                0 if self.inner.indicator else self.inner.value(self.partner)
            )
        return INFINITY if self.inner.reach(x) < 1 - DOMAIN_SLACK else self.inner.conjugate(x)

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        self.inner.prox_conjugate(x, step, out, self.partner)
        copy(self.size, out, self.latest)
        self.has_latest = True
        return 0

    cdef int prox_conjugate(
        self, const double* y, double step, double* out, double* partner
    ) except -1 nogil:
        self.inner.prox(y, step, out)
        scaled_difference(self.size, 1 / step, y, out, partner)
        copy(self.size, out, self.partner)
        copy(self.size, partner, self.latest)
        self.has_latest = True
        return 0

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        return self.inner.minimizer(x, out)

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        self.inner.minimizer(x, gradient)
        return dot(self.size, x, gradient) - self.inner.value(gradient)

    cdef double conjugate(self, const double* y) except? -1 nogil:
        return self.inner.value(y)

    cdef int minimizer(self, const double* y, double* out) except -1 nogil:
        self.inner.gradient(y, out)
        copy(self.size, y, self.partner)
        copy(self.size, out, self.latest)
        self.has_latest = True
        return 0


cdef class Smoothed(Derived):
    """Nesterov's smoothing of h, which is its Moreau envelope: (h* + σ‖·‖²/2)*."""

    cdef double sigma

    def __init__(self, Function inner, double sigma):
        Derived.__init__(self, inner)
        self.sigma = sigma

    cdef double value(self, const double* x) except? -1 nogil:
        self.inner.prox(x, self.sigma, self.work)
        return squared_distance(self.size, x, self.work) / (2 * self.sigma) + (
            0 if self.inner.indicator else self.inner.value(self.work)
        )

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        self.inner.prox(x, self.sigma, out)
        scaled_difference(self.size, 1 / self.sigma, x, out, out)
        return 0

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        cdef double value = self.value(x)
        scaled_difference(self.size, 1 / self.sigma, x, self.work, gradient)
        return value

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        cdef double total = step + self.sigma
        self.inner.prox(x, total, out)
        combine(self.size, 1, out, -1, x, out)
        combine(self.size, 1, x, step / total, out, out)
        return 0

    cdef double conjugate(self, const double* y) except? -1 nogil:
        return self.inner.conjugate(y) + self.sigma * dot(self.size, y, y) / 2

    cdef double reach(self, const double* y) except -1 nogil:
        return self.inner.reach(y)

    cdef int minimizer(self, const double* y, double* out) except -1 nogil:
        self.inner.minimizer(y, out)
        combine(self.size, 1, out, self.sigma, y, out)
        return 0


cdef class Composed(Derived):
    """h(Kx), for a smooth h."""

    cdef Operator operator
    cdef double* image
    cdef double* slope

    def __init__(self, Function inner not None, Operator operator not None):
        Function.__init__(self, operator.columns)
        self.inner, self.operator = inner, operator
        self.image = zeros(self._storage, inner.size)
        self.slope = zeros(self._storage, inner.size)

    cdef double value(self, const double* x) except? -1 nogil:
        self.operator.apply(x, self.image)
        return self.inner.value(self.image)

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        self.operator.apply(x, self.image)
        self.inner.gradient(self.image, self.slope)
        return self.operator.adjoint(self.slope, out)

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        self.operator.apply(x, self.image)
        cdef double value = self.inner.evaluate(self.image, self.slope)
        self.operator.adjoint(self.slope, gradient)
        return value


cdef class Stacked(Function):
    """first(u) + second(v), of x = (u, v)."""

    cdef Function first
    cdef Function second

    def __init__(self, Function first not None, Function second not None):
        Function.__init__(self, first.size + second.size)
        self.first, self.second = first, second

    cdef double value(self, const double* x) except? -1 nogil:
        """Only at a point that a prox has given, and so that is in both domains."""
        return (0 if self.first.indicator else self.first.value(x)) + (
            0 if self.second.indicator else self.second.value(x + self.first.size)
        )

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        self.first.prox(x, step, out)
        return self.second.prox(x + self.first.size, step, out + self.first.size)

    cdef double defect(self) noexcept nogil:
        return max(self.first.defect(), self.second.defect())

    cdef double rounding(self) noexcept nogil:
        return self.first.rounding() + self.second.rounding()


cdef class Image(Function):
    """G(z) = min g(v) over Bv = b − z, which turns a constraint Au + Bv = b into G(Au).

    Its value is known only at its latest output, whose v is `hidden`.
    """

    def __init__(
        self, Function inner not None, Operator operator not None, const double[::1] b,
        Subproblem subproblem,
    ):
        Function.__init__(self, operator.rows)
        self.inner, self.operator, self.b, self.subproblem = inner, operator, b, subproblem
        self.indicator = inner.indicator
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
        scale(self.inner.size, -1, self.slope, self.slope)
        self.inner.minimizer(self.slope, self.hidden)
        return self.emit(out)

    cdef double defect(self) noexcept nogil:
        return 0 if self.subproblem is None else self.subproblem.defect()

    cdef double rounding(self) noexcept nogil:
        return self.inner.rounding()
