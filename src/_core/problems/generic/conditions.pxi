# The relative residual of one optimality condition, with each entry judged on its own scale. This
# file is part of methods.pyx.

cimport cython
from libc.math cimport fabs, sqrt

from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport clear, norm, zeros

# Where the solutions are unbounded, an iterate may run far out, and any residual is small beside
# its terms. So these count as at most the first multiple of the floor, or the second share of
# themselves, which keeps a tolerance within reach.
cdef double FAR_OUT = 1e2, FAR_SHARE = 1e-6
# Entries that are all within this factor of the size of the whole are left to the ratio of norms.
cdef double EVEN = 10


@cython.final
cdef class Condition:
    """The equation a + sign·M·point = 0.

    A ratio of norms does not see an entry whose units are far below the rest, or any entry beside
    one huge one. Here each entry's residual is relative to the terms of its own equation or, where
    those vanish, to the size that the data gives it, its floor. Where the entries are of one size,
    that comes to the ratio of norms.

    `magnitudes` is |M|, or None if M's entries are hidden.
    """

    cdef const double[::1] floors
    cdef Operator magnitudes
    cdef Py_ssize_t size
    cdef double least_floor
    cdef double* terms
    cdef double* lost  # What rounding may hide of each entry's residual. The caller writes it.
    cdef double* absolute
    cdef list _storage

    def __init__(self, floors, Operator magnitudes):
        self.floors, self.magnitudes, self.size = floors, magnitudes, floors.shape[0]
        self.least_floor, self._storage = floors.min(), []
        self.terms, self.lost = zeros(self._storage, self.size), zeros(self._storage, self.size)
        self.absolute = zeros(self._storage, 0 if magnitudes is None else magnitudes.columns)

    cdef bint is_uneven(self, double most) noexcept nogil:
        """Whether some entry may be far smaller than `most`, the size of the whole, suggests."""
        return most > EVEN * sqrt(<double>self.size) * self.least_floor

    cdef int bound_product(self, const double* point, double* out) except -1 nogil:
        """|M|·|point|, which is what M·point would be without cancellation; or zero if unknown."""
        cdef Py_ssize_t i
        if self.magnitudes is None:
            clear(self.size, out)
            return 0
        for i in range(self.magnitudes.columns):
            self.absolute[i] = fabs(point[i])
        return self.magnitudes.apply(self.absolute, out)

    cdef double residual(
        self, const double* a, double sign, const double* product, const double* point, double most
    ) except? -1 nogil:
        """The relative residual, given M·point. No entry is relative to more than `most`."""
        cdef Py_ssize_t i
        cdef double ratio, own, total = 0, root = sqrt(<double>self.size)
        self.bound_product(point, self.terms)
        for i in range(self.size):
            own = max(max(fabs(a[i]), fabs(product[i])), max(self.terms[i], self.floors[i]))
            own = min(own, max(FAR_OUT * self.floors[i], FAR_SHARE * own))
            ratio = fabs(a[i] + sign * product[i]) + fabs(self.lost[i])
            ratio /= min(root * own, most)
            total += ratio * ratio
        return sqrt(total)

    cdef double floor(self) noexcept nogil:
        return norm(self.size, &self.floors[0])
