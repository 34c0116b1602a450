"""Sparse matrices on their way into a quadratic program.

Each SciPy operation costs more than the whole solve of a small program, so they are made here.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from pyfast._core.linalg cimport blas

import numpy as np

cdef object empty = np.empty, zeros = np.zeros, INDEX = np.dtype(np.intp), INT = np.dtype(np.intc)


@cython.final
cdef class Rows:
    """A CSR matrix of finite, nonzero entries in order. Its attributes are named as SciPy's are.

    A new one is empty, with room for `capacity` entries.
    """

    cdef readonly object indptr, indices, data
    cdef Py_ssize_t m, n
    cdef Py_ssize_t[::1] starts
    cdef int[::1] columns
    cdef double[::1] entries

    def __init__(self, Py_ssize_t m, Py_ssize_t n, Py_ssize_t capacity=0):
        self.m, self.n = blas.as_int(m), blas.as_int(n)
        self.starts = self.indptr = zeros(m + 1, INDEX)
        self.columns = self.indices = empty(capacity, INT)
        self.entries = self.data = empty(capacity)

    @property
    def shape(self):
        return self.m, self.n

    @property
    def nnz(self):
        return self.starts[self.m]

    cdef inline void append(self, Py_ssize_t i, Py_ssize_t j, double entry) noexcept nogil:
        """Add an entry to row i, which `open` has begun, unless it is zero."""
        cdef Py_ssize_t place = self.starts[i + 1]
        if entry:
            self.columns[place], self.entries[place] = j, entry
            self.starts[i + 1] = place + 1

    cdef inline void open(self, Py_ssize_t i) noexcept nogil:
        self.starts[i + 1] = self.starts[i]

    @staticmethod
    def from_parts(
        const double[:] entries not None,
        const Py_ssize_t[:] columns not None,
        const Py_ssize_t[:] starts not None,
        Py_ssize_t m,
        Py_ssize_t n,
    ):
        """A copy of CSR arrays; None if they are malformed, out of order or not finite."""
        cdef Py_ssize_t i, p, last, room = min(entries.shape[0], columns.shape[0])
        cdef bint valid = starts.shape[0] == m + 1 and starts[0] == 0
        cdef Rows rows = Rows(m, n, room)
        with nogil:
            for i in range(m):
                valid = valid and starts[i] <= starts[i + 1] <= room
                if not valid:
                    break
                rows.open(i)
                last = -1
                for p in range(starts[i], starts[i + 1]):
                    valid &= (last < columns[p]) & (columns[p] < n) & (fabs(entries[p]) < INFINITY)
                    last = columns[p]
                    rows.append(i, last, entries[p])
        return rows if valid else None

    @staticmethod
    def from_array(const double[:, ::1] array not None):
        cdef Py_ssize_t i, j
        cdef Rows rows = Rows(array.shape[0], array.shape[1], np.count_nonzero(array.base))
        with nogil:
            for i in range(rows.m):
                rows.open(i)
                for j in range(rows.n):
                    rows.append(i, j, array[i, j])
        return rows

    def toarray(self):
        array = zeros((self.m, self.n))
        cdef double[:, ::1] view = array
        cdef Py_ssize_t i, p
        with nogil:
            for i in range(self.m):
                for p in range(self.starts[i], self.starts[i + 1]):
                    view[i, self.columns[p]] = self.entries[p]
        return array

    cpdef Rows transpose(self):
        cdef Py_ssize_t i, j, p, place, count = self.starts[self.m]
        cdef Rows other = Rows(self.n, self.m, count)
        with nogil:
            for p in range(count):
                other.starts[self.columns[p]] += 1
            for j in range(self.n):
                other.starts[j + 1] += other.starts[j]
            # Each row is filled from its far end, which leaves `starts` where it begins.
            for i in range(self.m - 1, -1, -1):
                for p in range(self.starts[i], self.starts[i + 1]):
                    place = other.starts[self.columns[p]] = other.starts[self.columns[p]] - 1
                    other.columns[place], other.entries[place] = i, self.entries[p]
        return other

    def symmetrize(self):
        """The symmetric matrix that a square one stands for, and its asymmetry.

        A triangle is mirrored. Anything else is averaged with its transpose, and the asymmetry is
        their largest difference over their largest entry.
        """
        cdef Py_ssize_t i, j, p, q
        cdef bint above = False, below = False
        for i in range(self.m):
            if self.starts[i] < self.starts[i + 1]:
                below |= self.columns[self.starts[i]] < i
                above |= self.columns[self.starts[i + 1] - 1] > i
        if not (above or below):
            return self, 0.0

        cdef Rows mirror = self.transpose(), whole = Rows(self.m, self.n, 2 * self.starts[self.m])
        cdef double own, other, worst = 0, largest = 0, share = 0.5 if above and below else 1
        with nogil:
            for i in range(self.m):
                whole.open(i)
                p, q = self.starts[i], mirror.starts[i]
                while (j := min(self.column_at(i, p), mirror.column_at(i, q))) < self.n:
                    own = other = 0
                    if self.column_at(i, p) == j:
                        own, p = self.entries[p], p + 1
                    if mirror.column_at(i, q) == j:
                        other, q = mirror.entries[q], q + 1
                    worst, largest = max(worst, fabs(own - other)), max(largest, fabs(own))
                    whole.append(i, j, own if own == other else share * (own + other))
        return whole, worst / largest if above and below else 0.0

    cdef inline Py_ssize_t column_at(self, Py_ssize_t i, Py_ssize_t p) noexcept nogil:
        """The column of a place in row i, or n past its end."""
        return self.columns[p] if p < self.starts[i + 1] else self.n

    def single_entries(self):
        """For each row with one entry, its column and value; for the others, −1 and 0."""
        variables, coefficients = empty(self.m, INDEX), empty(self.m)
        cdef Py_ssize_t[::1] columns = variables
        cdef double[::1] entries = coefficients
        cdef Py_ssize_t i, p
        for i in range(self.m):
            p = self.starts[i]
            if self.starts[i + 1] == p + 1:
                columns[i], entries[i] = self.columns[p], self.entries[p]
            else:
                columns[i], entries[i] = -1, 0
        return variables, coefficients

    def __getitem__(self, const Py_ssize_t[::1] chosen not None):
        """The matrix of some rows, none of them twice."""
        cdef Rows rows = Rows(chosen.shape[0], self.n, self.starts[self.m])
        cdef Py_ssize_t i, p
        with nogil:
            for i in range(rows.m):
                rows.open(i)
                for p in range(self.starts[chosen[i]], self.starts[chosen[i] + 1]):
                    rows.append(i, self.columns[p], self.entries[p])
        return rows
