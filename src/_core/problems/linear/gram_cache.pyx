"""The block of XᵀX for the features in play. No entry is computed twice while it is held."""

cimport cython
from libc.string cimport memcpy, memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.vector cimport padded
from pyfast._core.problems.linear.design cimport mirror
from pyfast._core.linalg.vector cimport vector_operations


@cython.final
cdef class GramCache:
    def __init__(self, Design design not None):
        cdef Py_ssize_t j, p = design.n_features
        self.design = design
        self._indices, self._matrix, self._spare = Buffer(), Buffer(), Buffer()
        self.features = self._indices.indices(2 * p)
        self.slots = self.features + p
        for j in range(p):
            self.slots[j] = -1

    cdef int add(self, Columns columns) except -1 nogil:
        """Hold these distinct features too. If the monitor halts that, returns its status."""
        cdef Py_ssize_t k, old = self.count, count = self.count
        for k in range(columns.count):
            if self.slots[columns.index[k]] < 0:
                self.features[count] = columns.index[k]
                count += 1
        if count == old:
            return 0
        self._make_room(count)
        cdef Columns held = Columns(self.features, count)
        if old == 0 and columns.index == self.design.every.index:
            held = self.design.every  # Which a design can read faster.
        cdef int halt = self.design.gram(held, old, self.matrix, self.stride)
        if halt:
            return halt

        mirror(self.matrix, self.stride, old, count)
        for k in range(old, count):
            self.slots[self.features[k]] = k
        self.count = count
        return 0

    cdef int _make_room(self, Py_ssize_t count) except -1 nogil:
        if count <= self.stride:
            return 0
        cdef Py_ssize_t k, stride = padded(min(count + count // 3, self.design.n_features))
        cdef double* matrix = <double*>self._spare.reserve(stride, stride * sizeof(double))
        for k in range(self.count):
            memcpy(matrix + k * stride, self.matrix + k * self.stride, self.count * sizeof(double))
        self._matrix.swap(self._spare)
        self._spare.release()
        self.matrix, self.stride = matrix, stride
        return 0

    cdef void retain(self, const char* kept) noexcept nogil:
        """Let go of the slots that are not marked. The last ones kept move into the holes."""
        cdef Py_ssize_t i, k, last
        for k in range(self.count - 1, -1, -1):
            if kept[k]:
                continue
            self.count -= 1
            last = self.count
            self.slots[self.features[k]] = -1
            if k < last:
                self.features[k] = self.features[last]
                self.slots[self.features[k]] = k
                memcpy(
                    self.matrix + k * self.stride,
                    self.matrix + last * self.stride,
                    (last + 1) * sizeof(double),
                )
                for i in range(last):
                    self.matrix[k + i * self.stride] = self.matrix[last + i * self.stride]

    cdef int subtract_product(
        self, Columns columns, const double* values, double* out
    ) except -1 nogil:
        """out −= XᵀX[:, columns]·values, on the features held; `out` is indexed by feature."""
        cdef Py_ssize_t k, m = self.count
        cdef double* product = self._spare.doubles(2 * m)
        cdef double* spread = product + m
        memset(product, 0, 2 * m * sizeof(double))
        if 2 * columns.count > m:  # Then one triangle is less to read.
            for k in range(columns.count):
                spread[self.slots[columns.index[k]]] = values[k]
            blas.symv(c"L", m, 1, self.matrix, self.stride, spread, 0, product)
        else:
            for k in range(columns.count):
                vector_operations(False).combine(
                    m, 1, product, values[k], cached_column(self, columns.index[k]), product
                )
        for k in range(m):
            out[self.features[k]] -= product[k]
        return 0
