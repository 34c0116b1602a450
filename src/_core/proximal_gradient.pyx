"""Steps that minimise f(x) + g(x) by linearising one term: ISTA, ALM and ALM-S.

The algorithm numbers are those of Goldfarb, Ma and Scheinberg, "Fast Alternating Linearization
Methods for Minimizing the Sum of Two Convex Functions", whose step μ is 1 / rho.

A family describes its two terms as `Summand`s. Its `Problem`, whose state is x, takes its steps
from one of the classes here and adds its own certificate.
"""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport NAN, isfinite, sqrt
from libc.string cimport memcmp, memcpy, memset

from pyfast._core.linalg.vector cimport itemsize, vector_operations

# Backtracking multiplies rho by this, at most so many times in a step.
cdef double BACKTRACK = 2.0
cdef enum:
    MOST_BACKTRACKS = 200
# An estimated subgradient is good to about 1e-8, so a relative move below this may be its noise.
cdef double SMALLEST_TRUSTED_MOVE = 1e-6


cdef class Summand:
    """A convex function of `size` reals. Override what the steps need. No output is an input."""

    def __init__(self, Py_ssize_t size, bint single):
        self.size, self.single = size, single

    cdef double value(self, const void* x) except? -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int gradient(self, const void* x, void* out) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef double evaluate(self, const void* x, void* gradient) except? -1 nogil:
        """The value and the gradient, which backtracking needs together."""
        self.gradient(x, gradient)
        return self.value(x)

    cdef int prox(self, const void* x, double step, void* out) except -1 nogil:
        """The minimiser of the function plus ‖· − x‖² / (2·step)."""
        with gil:
            raise NotImplementedError

    cdef int subgradient(self, const void* x, double step, void* out) except -1 nogil:
        """Write a subgradient at x, and return whether it is exact. `step` suits the prox."""
        with gil:
            raise NotImplementedError


cdef class ForwardBackward:
    """ISTA: a gradient step on f, then the prox of g. Nesterov's momentum makes it FISTA."""

    def __init__(self, Summand f not None, Summand g not None, double rho, *, backtracks=False):
        self.f, self.g, self.rho, self.backtracks = f, g, rho, backtracks
        self._size, self._vector, self._buffers = f.size, vector_operations(f.single), []
        self.x, self._slope, self._argument = self._allocate(), self._allocate(), self._allocate()
        self._move, self._new_slope = self._allocate(), self._allocate()

    cdef void* _allocate(self) except NULL:
        cdef Buffer buffer = Buffer()
        cdef Py_ssize_t item = itemsize(self.f.single)
        self._buffers.append(buffer)
        return memset(buffer.reserve(self._size, item), 0, self._size * item)

    cdef int step(self, const void* origin, void* out) except -1 nogil:
        """Step from `origin`, and leave the new point in both `x` and `out`."""
        self._advance(origin)
        memcpy(out, self.x, self._size * itemsize(self.f.single))
        return 0

    cdef void multiplier(self, void* y) noexcept nogil:
        """Write the subgradient of g at `x` that the latest prox implies."""
        # Subtracting first gives exact zeros where the prox has left its argument alone.
        self._vector.combine(self._size, 1, self._argument, -1, self.x, y)
        self._vector.combine(self._size, self.rho, y, 0, y, y)

    cdef int _advance(self, const void* origin) except -1 nogil:
        return self._descend(self.f, self.g, origin, self.x)

    cdef int _descend(
        self, Summand smooth, Summand other, const void* origin, void* out
    ) except -1 nogil:
        """Minimise `other` plus the quadratic model of `smooth` at the origin."""
        cdef double value = 0
        if self.backtracks:
            value = smooth.evaluate(origin, self._slope)
        else:
            smooth.gradient(origin, self._slope)
        if not isfinite(value):  # An extrapolation has left the domain: let the driver undo it.
            self._vector.combine(self._size, NAN, origin, 0, origin, out)
            return 0
        for _ in range(MOST_BACKTRACKS):
            self._vector.combine(self._size, 1, origin, -1 / self.rho, self._slope, self._argument)
            other.prox(self._argument, 1 / self.rho, out)
            if not self.backtracks or self._model_holds(smooth, origin, value, out):
                break
            self.rho *= BACKTRACK
        return 0

    cdef int _model_holds(
        self, Summand smooth, const void* origin, double value, const void* point
    ) except -1 nogil:
        """Whether the model at the origin lies above the function at the new point."""
        cdef Py_ssize_t n = self._size
        cdef const VectorKernels* vector = self._vector
        cdef double rounding = 4 * (FLT_EPSILON if smooth.single else DBL_EPSILON)
        vector.combine(n, 1, point, -1, origin, self._move)
        cdef double squared = vector.dot(n, self._move, self._move)
        if not squared > rounding * rounding * vector.dot(n, origin, origin):
            return True
        cdef double excess = smooth.value(point) - value - vector.dot(n, self._slope, self._move)
        if not isfinite(excess):
            return False
        if excess > self.rho * squared / 2:
            # Near the optimum values differ by rounding alone. Gradients still tell, and by
            # convexity they bound the excess.
            smooth.gradient(point, self._new_slope)
            vector.combine(n, 1, self._new_slope, -1, self._slope, self._new_slope)
            excess = min(excess, vector.dot(n, self._new_slope, self._move))
        self.curvature_met = max(self.curvature_met, 2 * excess / squared)
        return excess <= self.rho * squared / 2


cdef class AlternatingLinearization(ForwardBackward):
    """ALM (Algorithm 3), for a smooth g. Nesterov's momentum makes it FALM (Algorithm 6)."""

    cdef void* midpoint

    def __init__(self, *arguments, **options):
        ForwardBackward.__init__(self, *arguments, **options)
        self.midpoint = self._allocate()

    cdef int _advance(self, const void* origin) except -1 nogil:
        self._descend(self.g, self.f, origin, self.midpoint)
        return self._descend(self.f, self.g, self.midpoint, self.x)


cdef class Skipping(AlternatingLinearization):
    """ALM-S (Algorithm 4): the first half is skipped where g's linear model fails."""

    cdef bint has_stepped

    cdef int _advance(self, const void* origin) except -1 nogil:
        cdef Py_ssize_t length = self._size * itemsize(self.f.single)
        cdef bint exact = True
        if self.has_stepped and not memcmp(origin, self.x, length):
            self.multiplier(self._slope)
        else:
            exact = self.g.subgradient(origin, 1 / self.rho, self._slope)
        self.has_stepped = True
        if self.first_half(origin, exact):
            origin = self.midpoint
        return self._descend(self.f, self.g, origin, self.x)

    cdef int first_half(self, const void* origin, bint exact) except -1 nogil:
        """Write the midpoint, with g linearised along `_slope`, and return whether it stands."""
        cdef Py_ssize_t n = self._size
        cdef const VectorKernels* vector = self._vector
        cdef double value = self.g.value(origin)
        if not isfinite(value):
            return False
        vector.combine(n, 1, origin, -1 / self.rho, self._slope, self._argument)
        self.f.prox(self._argument, 1 / self.rho, self.midpoint)

        vector.combine(n, 1, self.midpoint, -1, origin, self._move)
        cdef double squared = vector.dot(n, self._move, self._move)
        if not exact and squared < SMALLEST_TRUSTED_MOVE ** 2 * vector.dot(n, origin, origin):
            return False
        return self.g.value(self.midpoint) <= (
            value + vector.dot(n, self._slope, self._move) + self.rho * squared / 2
        )


cdef class FastSkipping(Skipping):
    """FALM-S (Algorithm 7). Its momenta depend on the skips, so drive it with no accelerator."""

    cdef double t         # tₖ.
    cdef double t_before  # tₖ₋₁.
    cdef bint skipped     # At step k − 1.
    cdef void* previous
    cdef void* extrapolated

    def __init__(self, *arguments, **options):
        Skipping.__init__(self, *arguments, **options)
        self.t, self.t_before, self.has_momentum = 1, 0, True
        self.previous, self.extrapolated = self._allocate(), self._allocate()

    cdef void extrapolate(self, const void* current) noexcept nogil:
        cdef double momentum = max(self.t_before - 1, 0.0) / self.t
        self._vector.extrapolate(self._size, current, self.previous, momentum, self.extrapolated)

    cdef int _advance(self, const void* origin) except -1 nogil:
        self.extrapolate(origin)
        cdef bint exact = self.g.subgradient(self.extrapolated, 1 / self.rho, self._slope)
        cdef bint skips = not self.first_half(self.extrapolated, exact)
        if skips:
            self.t = (1 + sqrt(1 + (4 if self.skipped else 8) * self.t_before ** 2)) / 2
            self.extrapolate(origin)
        self._descend(self.f, self.g, self.extrapolated if skips else self.midpoint, self.x)
        self.t_before, self.t = self.t, (1 + sqrt(1 + (2 if skips else 4) * self.t ** 2)) / 2
        self.skipped = skips
        memcpy(self.previous, origin, self._size * itemsize(self.f.single))
        return 0
