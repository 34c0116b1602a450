"""The multi-task elastic net: ½‖Y − XW‖² + Σ factorⱼ·(l1·‖Wⱼ‖ + l2·‖Wⱼ‖²/2), Wⱼ being row j of W.

Matrices over the features and the targets are stored one target after another.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from pyfast._core.monitor cimport Monitor

import numpy as np

cdef double NEGLIGIBLE = 1e-8        # A penalty this far below the data's scale gives no gap.
cdef double ROUNDING_ERRORS = 16     # In xⱼᵀr, of its largest terms.
cdef double GRAM_CANCELLATION = 1e3  # XᵀX serves while XW's terms are at most this times Y.


@cython.final
cdef class Tasks:
    """The objective, and a point W with C = Xᵀ(Y − XW). `xty` has a row for each target.

    The design may have any of the targets. `l1` and `l2` may change between solves.
    """

    def __init__(self, Design design not None, xty, double yy, factors, start, Monitor monitor):
        self.design, self.cache, self.xty, self.yy = design, GramCache(design), xty, yy
        self.k, self.p = xty.shape
        if not self.p == design.n_features == len(factors):
            raise ValueError("The design, XᵀY and the factors differ in their features.")
        self.factors, design.monitor = factors, monitor
        self.w = self.coefs = np.zeros(xty.shape)
        self.c = self.pulls = np.array(xty)
        self.support, self.values = np.empty(self.p, np.intp), np.empty(self.p)
        self.rss = yy
        if start is not None and yy:
            self.coefs[:] = start * (design.norms > 0)
            self.refresh()

    cdef double row_norm(self, const double* matrix, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t t
        cdef double total = 0
        for t in range(self.k):
            total += matrix[t * self.p + j] ** 2
        return sqrt(total)

    cdef double size_of_terms(self, Columns columns) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double size = 0
        for i in range(columns.count):
            j = columns.index[i]
            size += self.row_norm(&self.w[0, 0], j) * self.design._norms[j]
        return size

    cdef int refresh(self) except -1 nogil:
        """Compute C and the residual's norm from W."""
        cdef Py_ssize_t i, j, t
        cdef Columns support = Columns(&self.support[0], 0)
        for j in range(self.p):
            self.support[support.count] = j
            support.count += self.row_norm(&self.w[0, 0], j) != 0
        cdef bint by_gram = self.cache.count == self.p and (
            self.size_of_terms(support) <= GRAM_CANCELLATION * sqrt(self.yy)
        )
        for t in range(self.k):
            for i in range(support.count):
                self.values[i] = self.w[t, support.index[i]]
            if by_gram:
                memcpy(&self.c[t, 0], &self.xty[t, 0], self.p * sizeof(double))
                self.cache.subtract_product(support, &self.values[0], &self.c[t, 0])
            else:
                self.design.correlate(support, &self.values[0], NULL, &self.c[t, 0])
                for j in range(self.p):
                    self.c[t, j] += self.xty[t, j] - self.design._xty[j]
        self.sum_squares(support)
        return 0

    cdef void sum_squares(self, Columns support) noexcept nogil:
        cdef Py_ssize_t i, j, t
        self.rss = self.yy
        for t in range(self.k):
            for i in range(support.count):
                j = support.index[i]
                self.rss -= self.w[t, j] * (self.xty[t, j] + self.c[t, j])
        self.rss = max(self.rss, 0)

    cdef bint is_free(self, Py_ssize_t j) noexcept nogil:
        """Whether the feature's penalty is too slight for a dual point to be made feasible."""
        cdef double norm = self.design._norms[j], factor = self.factors[j]
        return norm > 0 and self.l1 * factor <= NEGLIGIBLE * norm * sqrt(self.yy) and (
            self.l2 * factor <= NEGLIGIBLE * norm * norm
        )

    cdef double slope(self, Py_ssize_t j, double size) noexcept nogil:
        """The penalty's gradient over Wⱼ, where Wⱼ has this norm."""
        return self.factors[j] * (self.l2 + self.l1 / size) if size else 0

    cdef double gap(self, Columns columns, bint strict) noexcept nogil:
        """The lesser of the gaps at the dual points R and s·(R, −√l2·W), as for one target.

        A free feature's violation counts as zero if it is within rounding error, and its effect is
        added. Unless `strict`, a larger one adds what a step along that feature would gain.
        """
        cdef Py_ssize_t i, j, t
        cdef double l1, l2, size, force, along, pull, off, norm, penalty
        cdef double s = 1, lasso = 0, aligned = 0, ridge = 0, conjugate = 0, excused = 0
        cdef double level = ROUNDING_ERRORS * DBL_EPSILON * (
            sqrt(self.yy) + self.size_of_terms(columns)
        )
        for i in range(columns.count):
            j = columns.index[i]
            l1, l2 = self.l1 * self.factors[j], self.l2 * self.factors[j]
            size, force = self.row_norm(&self.w[0, 0], j), self.row_norm(&self.c[0, 0], j)
            if size == 0 and force <= l1:
                continue
            along = pull = off = 0
            for t in range(self.k):
                along += self.c[t, j] * self.w[t, j]
                pull += (self.c[t, j] - l2 * self.w[t, j]) ** 2
                off += (self.c[t, j] - self.slope(j, size) * self.w[t, j]) ** 2
            pull, off, norm = sqrt(pull), sqrt(off), self.design._norms[j]
            lasso += l1 * size
            ridge += l2 * size * size
            if off <= level * norm or (not strict and self.is_free(j)):
                aligned += l1 * size
                excused += off * size if off <= level * norm else (off / norm) ** 2
                continue
            aligned += along - l2 * size * size
            s = l1 / pull if s * pull > l1 else s
            penalty = l1 * size + 0.5 * l2 * size * size
            conjugate += penalty - along
            if force > l1:
                conjugate += (force - l1) ** 2 / (2 * l2) if l2 else INFINITY
        cdef double scaled = lasso - s * aligned + 0.5 * (1 - s) ** 2 * (self.rss + ridge)
        return max(min(scaled, conjugate), 0) + excused

    cdef void certify(self, Certificate* certificate, bint single) noexcept nogil:
        """If `single`, allow for what rounding W to float32 adds to the objective."""
        cdef Py_ssize_t j, t
        cdef double size, rounded, rounded_size, objective = 0.5 * self.rss, shift = 0, moved = 0
        for j in range(self.p):
            size = self.row_norm(&self.w[0, 0], j)
            objective += self.factors[j] * size * (self.l1 + 0.5 * self.l2 * size)
            if single and size:
                rounded_size = 0
                for t in range(self.k):
                    rounded = <float>self.w[t, j]
                    rounded_size += rounded * rounded
                    shift -= self.c[t, j] * (rounded - self.w[t, j])
                    moved += fabs(rounded - self.w[t, j]) * self.design._norms[j]
                rounded_size = sqrt(rounded_size)
                shift += self.factors[j] * (rounded_size - size) * (
                    self.l1 + 0.5 * self.l2 * (rounded_size + size)
                )
        shift += 0.5 * moved * moved
        certificate.objective = objective + shift
        certificate.gap = max(self.gap(self.design.every, True) + shift, 0)
        certificate.error = certificate.gap / self.yy if certificate.gap else 0
        certificate.error += 0 * objective  # NaN if that overflowed.
