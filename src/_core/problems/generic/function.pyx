"""What a method may ask of a convex function. The included files hold the built-in functions.

Arguments are flat float64 vectors, and no output overlaps an input. The Python layer knows which
operations each function offers, and asks for no others.
"""

from libc.math cimport NAN

from pyfast._core.linalg.vector cimport (
    clear, combine, from_array, scale, scaled_difference, to_array, zeros
)

import numpy as np

# A prox whose step is this far from the natural one stands for its limit. The square root of the
# rounding unit balances the limit's error against rounding error.
cdef double EXTREME_STEP = 1e8


cdef class Function:
    """A closed convex function f of `size` variables."""

    def __init__(self, Py_ssize_t size):
        self.size, self._storage = size, []
        self.work = zeros(self._storage, size)

    cdef double value(self, const double* x) except? -1 nogil:
        """f(x), or NaN if it cannot be told."""
        return NAN

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        """The minimiser of f + ‖· − x‖² / (2·step)."""
        with gil:
            raise NotImplementedError

    cdef int prox_of_entries(
        self, Py_ssize_t count, const Py_ssize_t* entries, const double* x, double step, double* out
    ) except -1 nogil:
        """The prox of some whole blocks of a sum over blocks. `x` and `out` hold only those."""
        with gil:
            raise NotImplementedError

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        self.evaluate(x, out)
        return 0

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        """f(x) and its gradient. A smooth function overrides this, `gradient`, or both."""
        self.gradient(x, gradient)
        return self.value(x)

    cdef int subgradient(self, const double* x, double step, double* out) except -1 nogil:
        """A subgradient at x, and whether it is exact. `step` is a natural one for the prox."""
        self.prox(x, step / EXTREME_STEP, out)
        scaled_difference(self.size, EXTREME_STEP / step, x, out, out)
        return False

    cdef double conjugate(self, const double* y) except? -1 nogil:
        """f*(y), for a y whose `reach` is 1; NaN if it cannot be told."""
        return NAN

    cdef double reach(self, const double* y) except -1 nogil:
        """The largest t ≤ 1 that puts t·y in the domain of f*, where that is a ball."""
        return 1

    cdef int minimizer(self, const double* y, double* out) except -1 nogil:
        """∇f*(y), the minimiser of f − yᵀ·. By default, two long proximal-point steps."""
        cdef double step = EXTREME_STEP / self.convexity
        clear(self.size, out)
        for _ in range(2):
            combine(self.size, 1, out, step, y, self.work)
            self.prox(self.work, step, out)
        return 0

    cdef int prox_conjugate(
        self, const double* y, double step, double* out, double* partner
    ) except -1 nogil:
        """The prox of f*, by Moreau's identity. `partner` is where `out` is a subgradient of f."""
        scale(self.size, 1 / step, y, out)
        self.prox(out, 1 / step, partner)
        scaled_difference(self.size, step, out, partner, out)
        return 0

    cdef double defect(self) noexcept nogil:
        """The relative error of the latest prox, if that was iterative and cannot be rechecked."""
        return 0

    cdef double rounding(self) noexcept nogil:
        """The rounding error of the latest value, if its terms can be far larger than it is."""
        return 0

    def value_at(self, const double[::1] x):
        cdef double value
        with nogil:
            value = self.value(address(self, x))
        return value

    def prox_at(self, const double[::1] x, double step):
        cdef double[::1] out = np.empty(self.size)
        with nogil:
            self.prox(address(self, x), step, &out[0])
        return out.base

    def gradient_at(self, const double[::1] x):
        cdef double[::1] out = np.empty(self.size)
        with nogil:
            self.evaluate(address(self, x), &out[0])
        return out.base


cdef const double* address(Function function, const double[::1] x) except NULL nogil:
    if x.shape[0] != function.size:
        with gil:
            raise ValueError(f"Expected {function.size} values, got {x.shape[0]}.")
    return &x[0]


cdef class Callback(Function):
    """Python functions of flat float64 arrays."""

    cdef object value_of
    cdef object prox_of
    cdef object gradient_of

    def __init__(self, Py_ssize_t size, value, prox, gradient):
        Function.__init__(self, size)
        self.value_of, self.prox_of, self.gradient_of = value, prox, gradient

    cdef double value(self, const double* x) except? -1 nogil:
        with gil:
            return self.value_of(to_array(self.size, x))

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        with gil:
            return from_array(self.size, self.prox_of(to_array(self.size, x), step), out)

    cdef int gradient(self, const double* x, double* out) except -1 nogil:
        with gil:
            return from_array(self.size, self.gradient_of(to_array(self.size, x)), out)


include "derived.pxi"
include "norms.pxi"
include "spectral.pxi"
include "subproblems.pxi"
include "quadratics.pxi"
