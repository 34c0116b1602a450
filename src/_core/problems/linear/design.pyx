"""What the elastic net needs from its data: Xᵀ(y − Xw), and blocks of XᵀX.

Throughout this package X and y stand for the data after centring, with row i scaled by √sᵢ, where
the weights s sum to 1. The loss is then ½‖y − Xw‖². Neither change is ever made in memory.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from pyfast._core.linalg.vector cimport vector_operations

import numpy as np

cdef enum:
    MIRROR_TILE = 16  # Transposing in tiles this wide uses every cache line that it fetches.


cdef void mirror(
    double* matrix, Py_ssize_t stride, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Copy what some columns hold above the diagonal into the rows of the same numbers."""
    cdef Py_ssize_t i, k, end
    while start < stop:
        end = min(start + MIRROR_TILE, stop)
        for i in range(end):
            for k in range(max(start, i + 1), end):
                matrix[k + i * stride] = matrix[i + k * stride]
        start = end


cdef double* address(double[::1] array):
    return &array[0]


cdef class Design:
    """The interface. One solve uses a design at a time."""

    cdef int allocate(self, Py_ssize_t n_samples, Py_ssize_t n_features) except -1:
        self.n_samples, self.n_features = n_samples, n_features
        statistics = np.zeros(3 * n_features)
        self.means, self.norms, self.xty = statistics.reshape(3, n_features)
        self._means = address(statistics)
        self._norms = self._means + n_features
        self._xty = self._norms + n_features
        self.monitor = Monitor()
        self._every = Buffer()
        cdef Py_ssize_t j
        cdef Py_ssize_t* every = self._every.indices(n_features)
        for j in range(n_features):
            every[j] = j
        self.every = Columns(every, n_features)
        return 0

    cdef int gram(
        self, Columns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        """Write out[i + k·stride] = xᵢᵀxₖ for the places k ≥ first_new and i ≤ k of the list.

        It may also write below the diagonal. If the monitor halts it, it returns that status.
        """
        with gil:
            raise NotImplementedError

    cdef double correlate(
        self, Columns support, const double* values, const double* floors, double* out
    ) except -1 nogil:
        """Write Xᵀr for r = y − Xw, where w is `values` on `support`, and return ‖r‖².

        Where |xⱼᵀr| is surely under floors[j], an estimate that is also under it will do.
        `floors` may be NULL.
        """
        with gil:
            raise NotImplementedError

    cdef Signature signature(self, Py_ssize_t j) noexcept nogil:
        """The signs of a few of a column's entries, from which to guess at its correlations."""
        return Signature(0, 0)

    def full_gram(self):
        """XᵀX, as a new array."""
        cdef Py_ssize_t p = self.n_features
        gram = np.empty((p, p))
        cdef double* out = address(gram.reshape(-1))
        self.monitor = Monitor()
        with nogil:
            self.gram(self.every, 0, out, p)
            mirror(out, p, 0, p)
        return gram


cdef class RowDesign(Design):
    """Data in memory, which can also be multiplied by vectors over its rows."""

    cdef int set_rows(self, const double[::1] y, const double[::1] weights, bint centred) except -1:
        """Take the target, and weights that are None or have a positive sum."""
        cdef Py_ssize_t i, n = self.n_samples
        self._rows, self._estimates, self._doubtful = Buffer(), Buffer(), Buffer()
        cdef double* shares = self._rows.doubles(5 * n)  # Also roots, y and two residuals.
        cdef double* roots = shares + n
        cdef double total = 0, share = 1.0 / n, root = sqrt(share)
        self.weights, self.roots, self.y = shares, roots, shares + 2 * n
        self.centred, self.uniform = centred, weights is None
        with nogil:
            if self.uniform:
                for i in range(n):
                    shares[i], roots[i] = share, root
            else:
                for i in range(n):
                    total += weights[i]
                    if weights[i] > weights[self.heaviest]:
                        self.heaviest = i
                for i in range(n):
                    shares[i] = weights[i] / total
                    roots[i] = sqrt(shares[i])
            self._take_target(&y[0])
        return 0

    cdef void _take_target(self, const double* y) noexcept nogil:
        # Summing differences from one entry makes the mean of a constant exact.
        cdef Py_ssize_t i, n = self.n_samples
        cdef double* centred = <double*>self.y
        cdef double pivot = y[self.heaviest] if self.centred else 0, rest = 0
        for i in range(n):
            centred[i] = y[i] - pivot
        if self.centred:
            rest = vector_operations(False).dot(n, self.weights, centred)
            for i in range(n):
                centred[i] -= rest
        self.y_mean = pivot + rest
        self.yy = vector_operations(False).dot(n, self.weighted_target(), centred)
        self._has_estimates = False

    cdef double* weighted_target(self) noexcept nogil:
        """s·y, in workspace that the next `correlate` overwrites."""
        cdef Py_ssize_t i
        cdef double* t = <double*>self.y + self.n_samples
        for i in range(self.n_samples):
            t[i] = self.weights[i] * self.y[i]
        return t

    def set_target(self, const double[::1] y):
        """Replace y. What is known of X stays."""
        if y.shape[0] != self.n_samples:
            raise ValueError(f"y has {y.shape[0]} entries, and X has {self.n_samples} rows.")
        with nogil:
            self._take_target(&y[0])
            self.transpose_multiply(self.every, self.weighted_target(), self._xty)

    # The next two see the centred rows without their weights.

    cdef int multiply(self, Columns columns, const double* values, double* out) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int transpose_multiply(
        self, Columns columns, const double* t, double* out
    ) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int row_gram(self, Columns columns, const double* scales, double* out) except -1 nogil:
        """Write the upper triangle of the n×n ZZᵀ, where Z = X[:, columns]·diag(scales).

        If the monitor halts it, it returns that status.
        """
        with gil:
            raise NotImplementedError

    cdef double residual(self, Columns support, const double* values, double* t) except -1 nogil:
        """Write the residual times the weights, for `transpose_multiply`, and return ‖r‖²."""
        cdef Py_ssize_t i
        cdef double r, rss = 0
        self.multiply(support, values, t)
        for i in range(self.n_samples):
            r = self.y[i] - t[i]
            t[i] = self.weights[i] * r
            rss += t[i] * r
        return rss

    cdef double correlate(
        self, Columns support, const double* values, const double* floors, double* out
    ) except -1 nogil:
        cdef double* t = <double*>self.y + self.n_samples
        cdef double rss = self.residual(support, values, t)
        if floors == NULL:
            self.transpose_multiply(self.every, t, out)
        else:
            self._correlate_doubtful(t, floors, out)
        return rss

    cdef int _correlate_doubtful(
        self, const double* t, const double* floors, double* out
    ) except -1 nogil:
        """Read only the columns that might have reached their floor since they were last read.

        If r = κ·r′ + δ for the last residual r′, then xⱼᵀr is within ‖xⱼ‖‖δ‖ of κ·xⱼᵀr′. Along a
        path δ is small, so most columns can be skipped most of the time.
        """
        cdef Py_ssize_t i, j, k, n = self.n_samples, p = self.n_features, count = 0
        cdef double* last = <double*>self.y + 2 * n
        cdef double* estimates = self._estimates.doubles(3 * p)
        cdef double* doubts = estimates + p
        cdef double* fresh = doubts + p
        cdef Py_ssize_t* doubtful = self._doubtful.indices(p)
        cdef double r, overlap = 0, size = 0, drift = 0, kappa = 0

        if self._has_estimates:
            for i in range(n):
                if self.roots[i]:
                    overlap += last[i] * t[i] / self.roots[i]
                    size += last[i] * last[i]
            kappa = overlap / size if size else 0
        for i in range(n):
            r = t[i] / self.roots[i] if self.roots[i] else 0
            if self._has_estimates:
                drift += (r - kappa * last[i]) ** 2
            last[i] = r
        drift = sqrt(drift)

        if self._has_estimates:
            for j in range(p):
                estimates[j] *= kappa
                doubts[j] = fabs(kappa) * doubts[j] + self._norms[j] * drift
                doubtful[count] = j
                count += not fabs(estimates[j]) + doubts[j] < floors[j]
        cdef Columns read = Columns(doubtful, count)
        if not self._has_estimates or count > self.dearest_share * p:
            read = self.every
        self.transpose_multiply(read, t, fresh)
        for k in range(read.count):
            estimates[read.index[k]], doubts[read.index[k]] = fresh[k], 0
        memcpy(out, estimates, p * sizeof(double))
        self._has_estimates = True
        return 0


cdef class SummaryDesign(Design):
    """Data that is elsewhere, known here by its statistics."""

    def __init__(self, Py_ssize_t n_samples, means, norms, xty, double y_mean, double yy):
        self.allocate(n_samples, len(xty))
        self.means[:], self.norms[:], self.xty[:] = means, norms, xty
        self.y_mean, self.yy = y_mean, yy


cdef class GramDesign(SummaryDesign):
    """A design whose whole XᵀX is given. A constant column's entries must be exact zeros."""

    cdef const double[:, ::1] matrix

    def __init__(self, n_samples, means, const double[:, ::1] gram, xty, y_mean, yy):
        if not gram.shape[0] == gram.shape[1] == len(xty):
            raise ValueError("The Gram matrix must be square, with a row for each feature.")
        super().__init__(n_samples, means, np.sqrt(np.diagonal(gram)), xty, y_mean, yy)
        self.matrix = gram

    cdef int gram(
        self, Columns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i, k
        for k in range(first_new, columns.count):
            for i in range(k + 1):
                out[i + k * stride] = self.matrix[columns.index[k], columns.index[i]]
        return 0

    cdef double correlate(
        self, Columns support, const double* values, const double* floors, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k, p = self.n_features
        cdef double rss = self.yy
        memcpy(out, self._xty, p * sizeof(double))
        for k in range(support.count):
            vector_operations(False).combine(
                p, 1, out, -values[k], &self.matrix[support.index[k], 0], out
            )
        for k in range(support.count):
            rss -= values[k] * (self._xty[support.index[k]] + out[support.index[k]])
        return max(rss, 0)


cdef class CallbackDesign(SummaryDesign):
    """A design whose passes are made in Python.

    `gram(rows, columns)` returns that block of XᵀX. `correlate(w)` returns Xᵀr and ‖r‖².
    `gram_cost` is how many calls of `correlate` one whole column of XᵀX is worth.
    """

    cdef object _gram
    cdef object _correlate

    def __init__(self, n_samples, means, norms, xty, y_mean, yy, gram, correlate, double gram_cost):
        super().__init__(n_samples, means, norms, xty, y_mean, yy)
        self._gram, self._correlate, self.gram_cost = gram, correlate, gram_cost

    cdef int gram(
        self, Columns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t m = columns.count
        with gil:
            rows = np.array(<Py_ssize_t[:m]><Py_ssize_t*>columns.index)
            block = np.asarray(<double[:m, :stride]>out)
            block[first_new:, :m] = self._gram(rows, rows[first_new:]).T
        return 0

    cdef double correlate(
        self, Columns support, const double* values, const double* floors, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k
        with gil:
            w = np.zeros(self.n_features)
            for k in range(support.count):
                w[support.index[k]] = values[k]
            np.asarray(<double[:self.n_features]>out)[:], rss = self._correlate(w)
            return rss
