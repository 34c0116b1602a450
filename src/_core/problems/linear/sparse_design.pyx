"""A matrix in compressed sparse columns, centred implicitly."""

cimport cython
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.string cimport memset

from pyfast._core.problems.linear.design cimport Columns
from pyfast._core.runtime cimport threads_for

cdef enum:
    PASS_GRAIN = 50_000  # Stored entries that are worth a thread.


@cython.final
cdef class SparseDesign(RowDesign):
    """The indices must be in range, and distinct within a column.

    Implicit centring would cancel digits if a column's mean dwarfed its spread. That takes a column
    with no zeros, and such a column has its mean taken from each entry as it is read.
    """

    def __init__(self, values, row_indices, starts, y, weights, bint centred):
        self.allocate(len(y), len(starts) - 1)
        self.set_rows(y, weights, centred)
        self._values, self._row_indices, self._starts = values, row_indices, starts
        self._shift_buffer, self._spread = Buffer(), Buffer()
        self._shifts = self._shift_buffer.doubles(self.n_features)
        self.dearest_share = 0.8
        self.gram_cost = 0.5
        with nogil:
            self._measure()

    cdef SparseColumn column(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t start = self._starts[j]
        cdef SparseColumn x = SparseColumn(
            NULL, NULL, self._starts[j + 1] - start, self._shifts[j],
            self._means[j] - self._shifts[j],
        )
        if x.count:
            x.values, x.rows = &self._values[start], &self._row_indices[start]
        return x

    cdef void _measure(self) noexcept nogil:
        cdef Py_ssize_t i, j, k, n_weighted = 0, covered
        cdef const double* t = self.weighted_target()
        cdef double weight, stored_weight, mean, pivot, square
        cdef SparseColumn x
        for i in range(self.n_samples):
            n_weighted += self.weights[i] > 0
        for j in range(self.n_features):
            self._shifts[j] = 0
            x = self.column(j)
            covered, stored_weight, mean, pivot = 0, 0, 0, 0
            for k in range(x.count if self.centred else 0):
                weight = self.weights[x.rows[k]]
                covered += weight > 0
                stored_weight += weight
                if x.rows[k] == self.heaviest:
                    pivot = x.values[k]
            if self.centred:
                x.shift = pivot if covered == n_weighted else 0
                mean = x.shift + stored_dot(x, self.weights)
            square = 0 if covered == n_weighted else max(1 - stored_weight, 0) * mean * mean
            for k in range(x.count):
                square += self.weights[x.rows[k]] * (x.values[k] - mean) ** 2
            x.shift = self._shifts[j] = mean if covered == n_weighted else 0
            self._means[j], self._norms[j], self._xty[j] = mean, sqrt(square), stored_dot(x, t)

    cdef int multiply(self, Columns columns, const double* values, double* out) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double offset = 0
        for k in range(columns.count):
            offset += values[k] * self.column(columns.index[k]).offset
        for i in range(self.n_samples):
            out[i] = -offset
        for k in range(columns.count):
            if values[k]:
                add_stored(self.column(columns.index[k]), values[k], NULL, out)
        return 0

    cdef int transpose_multiply(
        self, Columns columns, const double* t, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double total = 0
        cdef SparseColumn x
        cdef double entries = <double>self._values.shape[0] * columns.count / self.n_features
        cdef int threads = threads_for(entries, PASS_GRAIN)
        for i in range(self.n_samples if self.centred else 0):
            total += t[i]
        for k in prange(columns.count, num_threads=threads, schedule="static"):
            x = self.column(columns.index[k])
            out[k] = stored_dot(x, t) - x.offset * total
        return 0

    cdef int gram(
        self, Columns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double* spread = self._spread.doubles(self.n_samples)
        cdef SparseColumn new, other
        cdef int halt
        memset(spread, 0, self.n_samples * sizeof(double))
        for k in range(first_new, columns.count):
            halt = self.monitor.poll()
            if halt:
                return halt
            new = self.column(columns.index[k])
            add_stored(new, 1, self.weights, spread)
            for i in range(k + 1):
                other = self.column(columns.index[i])
                out[i + k * stride] = stored_dot(other, spread) - other.offset * new.offset
            for i in range(new.count):
                spread[new.rows[i]] = 0
        return 0

    cdef int row_gram(self, Columns columns, const double* scales, double* out) except -1 nogil:
        # With stored parts A and offsets m, (A − 1mᵀ)(A − 1mᵀ)ᵀ = AAᵀ − v1ᵀ − 1vᵀ + mᵀm for v = Am.
        cdef Py_ssize_t i, k, e, n = self.n_samples
        cdef double* v = self._spread.doubles(n)
        cdef double square, constant = 0
        cdef SparseColumn x
        cdef int halt
        memset(v, 0, n * sizeof(double))
        memset(out, 0, n * n * sizeof(double))
        for k in range(columns.count):
            halt = self.monitor.poll()
            if halt:
                return halt
            x, square = self.column(columns.index[k]), scales[k] * scales[k]
            add_stored(x, square * x.offset, NULL, v)
            constant += square * x.offset * x.offset
            for e in range(x.count):
                add_stored(x, square * (x.values[e] - x.shift), NULL, out + x.rows[e] * n)
        for e in range(n):
            for i in range(e + 1):
                out[i + e * n] += constant - v[i] - v[e]
                out[i + e * n] *= self.roots[i] * self.roots[e]
        return 0
