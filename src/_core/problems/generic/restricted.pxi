# Least squares and a penalty, on some of their entries. This file is part of methods.pyx.

cimport cython
from libc.math cimport NAN

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.linalg.conjugate_gradients cimport ConjugateGradients
from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport clear, combine, copy, norm, scale, zeros
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.problems.generic.function cimport Function

import numpy as np

cdef enum:
    ROWS_AT_ONCE = 256  # These are gathered for a product while they fit in cache.
    LARGEST_GRAM = 4000

# Sparse columns are factored while their Gram matrix has at most this many entries for each of
# theirs. Beyond that, the few steps of conjugate gradients that a prox needs are quicker.
cdef double GRAM_ENTRIES = 30
# Those cut the residual of the last prox by this factor, so they tighten as the method converges.
cdef double CG_REDUCTION = 3e-2
# A Cholesky factor costs this many solves for each of its rows.
cdef double SOLVES_PER_ROW = 0.04


cdef class ShiftedGram(Operator):
    """GᵀG + shift·I, where G holds some columns of a matrix."""

    cdef double shift

    cdef int select(self, Py_ssize_t count, const Py_ssize_t* columns) except -1 nogil:
        """Take these columns, in increasing order, and return whether to factor."""
        return True

    cdef int add_gram(self, double* gram) except -1 nogil:
        """Add GᵀG to the lower triangle of a matrix that is stored by columns."""
        return 0


@cython.final
cdef class DenseShiftedGram(ShiftedGram):
    cdef const double[:, ::1] matrix
    cdef const Py_ssize_t* chosen
    cdef Buffer _block

    def __init__(self, const double[:, ::1] matrix):
        self.matrix, self._block = matrix, Buffer()

    cdef int select(self, Py_ssize_t count, const Py_ssize_t* columns) except -1 nogil:
        self.rows, self.chosen = count, columns
        return True

    cdef int add_gram(self, double* gram) except -1 nogil:
        cdef Py_ssize_t i, k, height, first = 0, count = self.rows
        cdef double* block = self._block.doubles(ROWS_AT_ONCE * count)
        cdef const double* row
        while first < self.matrix.shape[0]:
            height = min(ROWS_AT_ONCE, self.matrix.shape[0] - first)
            for i in range(height):
                row = &self.matrix[first + i, 0]
                for k in range(count):
                    block[i * count + k] = row[self.chosen[k]]
            blas.syrk(c"L", c"N", count, height, 1, block, count, 1, gram, count)
            first += height
        return 0


@cython.final
cdef class SparseShiftedGram(ShiftedGram):
    """G is copied from a CSR matrix, without its empty rows."""

    cdef const double[::1] whole_data
    cdef const Py_ssize_t[::1] whole_indices
    cdef const Py_ssize_t[::1] whole_starts
    cdef Py_ssize_t width, height
    cdef double* data
    cdef Py_ssize_t* indices
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* places  # Of each column of the whole, in G; or −1.
    cdef Buffer _reals, _integers

    def __init__(self, matrix):
        cdef Py_ssize_t rows = matrix.shape[0], entries = len(matrix.data)
        self.whole_data, self.width = matrix.data, matrix.shape[1]
        self.whole_indices = matrix.indices.astype(np.intp, copy=False)
        self.whole_starts = matrix.indptr.astype(np.intp, copy=False)
        self._reals, self._integers = Buffer(), Buffer()
        self.data = self._reals.doubles(entries)
        self.starts = self._integers.indices(rows + 1 + self.width + entries)
        self.places = self.starts + rows + 1
        self.indices = self.places + self.width

    cdef int select(self, Py_ssize_t count, const Py_ssize_t* columns) except -1 nogil:
        cdef Py_ssize_t i, k, place, entries = 0
        for k in range(self.width):
            self.places[k] = -1
        for k in range(count):
            self.places[columns[k]] = k
        self.rows, self.height, self.starts[0] = count, 0, 0
        for i in range(self.whole_starts.shape[0] - 1):
            for k in range(self.whole_starts[i], self.whole_starts[i + 1]):
                place = self.places[self.whole_indices[k]]
                if place >= 0:
                    self.indices[entries], self.data[entries] = place, self.whole_data[k]
                    entries += 1
            self.height += entries > self.starts[self.height]
            self.starts[self.height] = entries
        return count <= LARGEST_GRAM and count * count <= GRAM_ENTRIES * entries

    cdef int add_gram(self, double* gram) except -1 nogil:
        cdef Py_ssize_t i, j, k
        cdef double* column
        for i in range(self.height):
            for j in range(self.starts[i], self.starts[i + 1]):
                column = gram + self.indices[j] * self.rows
                for k in range(j, self.starts[i + 1]):
                    column[self.indices[k]] += self.data[j] * self.data[k]
        return 0

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double total
        scale(self.rows, self.shift, <const double*>x, <double*>out)
        for i in range(self.height):
            total = 0
            for k in range(self.starts[i], self.starts[i + 1]):
                total += self.data[k] * (<const double*>x)[self.indices[k]]
            for k in range(self.starts[i], self.starts[i + 1]):
                (<double*>out)[self.indices[k]] += self.data[k] * total
        return 0


@cython.final
cdef class RestrictedLeastSquares(Function):
    """‖Ax − b‖²/2 on some columns of an array or a CSR matrix, given q = −Aᵀb. It has a prox."""

    cdef ShiftedGram system
    cdef const double[::1] whole_q
    cdef double* q
    cdef double* guess
    cdef double* gram        # NULL where conjugate gradients take the place of a factor.
    cdef double factor_cost  # In proxes.
    cdef Buffer _gram
    cdef Cholesky cholesky
    cdef ConjugateGradients gradients

    def __init__(self, A, const double[::1] q, Py_ssize_t capacity, Monitor monitor):
        Function.__init__(self, capacity)
        self.system = DenseShiftedGram(A) if isinstance(A, np.ndarray) else SparseShiftedGram(A)
        self.whole_q, self._gram, self.cholesky = q, Buffer(), Cholesky()
        self.q, self.guess = zeros(self._storage, capacity), zeros(self._storage, capacity)
        self.gradients = ConjugateGradients(self.system, None, monitor)

    cdef int select(
        self, Py_ssize_t count, const Py_ssize_t* columns, const double* guess
    ) except -1 nogil:
        cdef Py_ssize_t k
        self.size, self.system.shift, self.gram, self.factor_cost = count, NAN, NULL, 0
        copy(count, guess, self.guess)
        for k in range(count):
            self.q[k] = self.whole_q[columns[k]]
        if self.system.select(count, columns):
            self.gram, self.factor_cost = self._gram.doubles(count * count), SOLVES_PER_ROW * count
            clear(count * count, self.gram)
            self.system.add_gram(self.gram)
        return 0

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        cdef Py_ssize_t count = self.size
        cdef bint is_new = self.system.shift != 1 / step
        self.system.shift = 1 / step
        combine(count, 1 / step, x, -1, self.q, out)
        if self.gram == NULL:
            self.system.apply(self.guess, self.work)
            combine(count, 1, out, -1, self.work, out)
            self.gradients.descend(self.guess, out, CG_REDUCTION * norm(count, out), count)
            copy(count, self.guess, out)
            return 0
        if is_new:
            self.factor()
        if not self.cholesky.order:  # NaN ends the round, and the whole problem takes over.
            scale(count, NAN, x, out)
        return self.cholesky.solve(out)

    cdef int factor(self) except -1 nogil:
        cdef Py_ssize_t k, count = self.size
        cdef double* diagonal
        self.cholesky.order = 0
        self.cholesky.make_room(count)
        for k in range(count):
            diagonal = self.cholesky.lower + k * (self.cholesky.stride + 1)
            copy(count - k, self.gram + k * (count + 1), diagonal)
            diagonal[0] += self.system.shift
        return self.cholesky.extend(count)


@cython.final
cdef class RestrictedPenalty(Function):
    """A sum over blocks, on some of them. It has a prox."""

    cdef Function whole
    cdef const Py_ssize_t* entries

    def __init__(self, Function whole not None, Py_ssize_t capacity):
        Function.__init__(self, capacity)
        self.whole = whole

    cdef int prox(self, const double* x, double step, double* out) except -1 nogil:
        return self.whole.prox_of_entries(self.size, self.entries, x, step, out)
