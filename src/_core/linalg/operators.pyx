"""Linear maps on flat vectors. No output overlaps an input. Those defined here are in float64."""

from libc.string cimport memcmp

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.vector cimport (
    clear, combine, from_array, to_array, vector_operations, zeros
)

import numpy as np

cdef enum:
    MOST_DIAGONALS = 16
    MOST_PADDING = 2  # Diagonals may hold this many times the non-zeros, in no more bytes than CSR.
    STRIP = 1024      # The entries of a product that stay in cache while the diagonals add up.


cdef class Operator:
    """K, of shape (rows, columns). A symmetric one needs only `apply`."""

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        """out = Kx."""
        with gil:
            raise NotImplementedError

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        """out = Kᵀy."""
        return self.apply(y, out)

    cdef int normal(self, const void* x, const void* b, void* residual, void* out) except -1 nogil:
        """residual = Kx − b, and out = Kᵀ·residual."""
        self.apply(x, residual)
        vector_operations(self.single).combine(self.rows, 1, residual, -1, b, residual)
        return self.adjoint(residual, out)

    def multiply(self, const double[::1] x, bint transposed=False):
        """Kx or Kᵀx, as a new array."""
        if self.single or x.shape[0] != (self.rows if transposed else self.columns):
            raise ValueError("The vector does not fit the operator.")
        product = np.empty(self.columns if transposed else self.rows)
        cdef double[::1] out = product
        with nogil:
            if transposed:
                self.adjoint(&x[0], &out[0])
            else:
                self.apply(&x[0], &out[0])
        return product


cdef class Scalar(Operator):
    """A multiple of the identity."""

    cdef double factor

    def __init__(self, Py_ssize_t size, double factor):
        self.rows = self.columns = size
        self.factor = factor

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        vector_operations(False).combine(self.rows, self.factor, x, 0, x, out)
        return 0


cdef class Dense(Operator):
    """A row-major matrix, which BLAS sees as its transpose."""

    cdef const double[:, ::1] matrix

    def __init__(self, const double[:, ::1] matrix):
        self.matrix = matrix
        self.rows, self.columns = matrix.shape[0], matrix.shape[1]

    cdef int product(self, char trans, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t n = self.columns
        return blas.gemv(trans, n, self.rows, 1, &self.matrix[0, 0], n, x, 0, out)

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        return self.product(c"T", <double*>x, <double*>out)

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        return self.product(c"N", <double*>y, <double*>out)

    cdef int normal(self, const void* x, const void* b, void* residual, void* out) except -1 nogil:
        vector_operations(False).normal(
            self.rows, self.columns, &self.matrix[0, 0], x, b, residual, out
        )
        return 0

    def gram(self, bint outer):
        """The lower triangle of KᵀK or, if `outer`, of KKᵀ, as a new array."""
        cdef Py_ssize_t side = self.rows if outer else self.columns
        cdef double[:, ::1] out = np.zeros((side, side))
        with nogil:
            blas.syrk(
                c"U", c"T" if outer else c"N", side, self.columns if outer else self.rows, 1,
                &self.matrix[0, 0], self.columns, 0, &out[0, 0], side,
            )
        return out.base


cdef class Symmetric(Dense):
    """A symmetric matrix, of which only the lower triangle is read."""

    cdef int product(self, char trans, const double* x, double* out) except -1 nogil:
        return blas.symv(c"U", self.rows, 1, &self.matrix[0, 0], self.rows, x, 0, out)


cdef class Sparse(Operator):
    """Compressed rows."""

    cdef const double[::1] data
    cdef const Py_ssize_t[::1] indices
    cdef const Py_ssize_t[::1] starts

    def __init__(self, matrix):
        self.rows, self.columns = matrix.shape
        self.data = matrix.data
        self.indices = matrix.indices.astype(np.intp, copy=False)
        self.starts = matrix.indptr.astype(np.intp, copy=False)

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        cdef const double[::1] data = self.data
        cdef const Py_ssize_t[::1] indices = self.indices, starts = self.starts
        cdef Py_ssize_t i, k
        cdef double total
        for i in range(self.rows):
            total = 0
            for k in range(starts[i], starts[i + 1]):
                total += data[k] * (<double*>x)[indices[k]]
            (<double*>out)[i] = total
        return 0

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        cdef const double[::1] data = self.data
        cdef const Py_ssize_t[::1] indices = self.indices, starts = self.starts
        cdef Py_ssize_t i, k
        cdef double weight
        clear(self.columns, <double*>out)
        for i in range(self.rows):
            weight = (<double*>y)[i]
            for k in range(starts[i], starts[i + 1]):
                (<double*>out)[indices[k]] += data[k] * weight
        return 0


cdef struct Diagonal:
    Py_ssize_t row  # Of its first entry.
    Py_ssize_t column
    Py_ssize_t length
    double* values
    bint constant


cdef class Diagonals(Operator):
    """A matrix with few diagonals, such as finite differences. Its products read no indices."""

    cdef Diagonal diagonals[MOST_DIAGONALS]
    cdef int count
    cdef list storage

    cdef Diagonal* find(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        """The diagonal through an entry, which starts there if it is new. NULL if all are taken."""
        cdef int k
        for k in range(self.count):
            if self.diagonals[k].column - self.diagonals[k].row == column - row:
                return &self.diagonals[k]
        if self.count == MOST_DIAGONALS:
            return NULL
        self.diagonals[self.count].row, self.diagonals[self.count].column = row, column
        self.count += 1
        return &self.diagonals[self.count - 1]

    cdef int load(self, Sparse matrix) except -1:
        """Take the entries of a matrix, and return True, if they fill few enough diagonals."""
        cdef Py_ssize_t i, k, stored = 0
        cdef Diagonal* diagonal
        self.rows, self.columns, self.storage = matrix.rows, matrix.columns, []
        for i in range(self.rows):
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                diagonal = self.find(i, matrix.indices[k])
                if diagonal == NULL:
                    return False
                diagonal.length = i - diagonal.row + 1
        for k in range(self.count):
            stored += self.diagonals[k].length
        if stored > MOST_PADDING * matrix.starts[self.rows]:
            return False

        for k in range(self.count):
            self.diagonals[k].values = zeros(self.storage, self.diagonals[k].length)
        for i in range(self.rows):
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                diagonal = self.find(i, matrix.indices[k])
                diagonal.values[i - diagonal.row] += matrix.data[k]
        for k in range(self.count):
            diagonal = &self.diagonals[k]
            diagonal.constant = not memcmp(
                diagonal.values, diagonal.values + 1, (diagonal.length - 1) * sizeof(double)
            )
        return True

    cdef int product(self, const double* x, bint transposed, double* out) noexcept nogil:
        cdef Py_ssize_t size = self.columns if transposed else self.rows
        cdef Py_ssize_t first, source, begin, count, strip = 0
        cdef Diagonal* diagonal
        cdef int k
        while strip < size:
            clear(min(STRIP, size - strip), out + strip)
            for k in range(self.count):
                diagonal = &self.diagonals[k]
                first = diagonal.column if transposed else diagonal.row
                begin = max(strip, first)
                count = min(strip + STRIP, first + diagonal.length) - begin
                if count <= 0:
                    continue
                source = (diagonal.row if transposed else diagonal.column) + begin - first
                if diagonal.constant:
                    combine(count, diagonal.values[0], x + source, 1, out + begin, out + begin)
                else:
                    vector_operations(False).add_products(
                        count, diagonal.values + begin - first, x + source, out + begin
                    )
            strip += STRIP
        return 0

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        return self.product(<double*>x, False, <double*>out)

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        return self.product(<double*>y, True, <double*>out)


def compressed(matrix):
    """The quickest operator for a CSR matrix."""
    cdef Sparse by_rows = Sparse(matrix)
    cdef Diagonals by_diagonals = Diagonals()
    return by_diagonals if by_diagonals.load(by_rows) else by_rows


cdef class Callback(Operator):
    """Two Python functions, which take flat float64 arrays and return flat real ones."""

    cdef object forward
    cdef object backward

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, forward, backward):
        self.rows, self.columns, self.forward, self.backward = rows, columns, forward, backward

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        with gil:
            image = self.forward(to_array(self.columns, <double*>x))
            return from_array(self.rows, np.ascontiguousarray(image, float), <double*>out)

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        with gil:
            image = self.backward(to_array(self.rows, <double*>y))
            return from_array(self.columns, np.ascontiguousarray(image, float), <double*>out)


cdef class Transposed(Operator):
    """Kᵀ, which is also how a matrix stored by columns is seen."""

    cdef Operator original

    def __init__(self, Operator original not None):
        self.original, self.single = original, original.single
        self.rows, self.columns = original.columns, original.rows

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        return self.original.adjoint(x, out)

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        return self.original.apply(y, out)


cdef class Gram(Operator):
    """KᵀK or, if `outer`, KKᵀ, left as a product."""

    cdef Operator factor
    cdef bint outer
    cdef list storage
    cdef double* middle
    cdef double* origin

    def __init__(self, Operator factor not None, bint outer):
        self.factor, self.outer, self.storage = factor, outer, []
        self.rows = self.columns = factor.rows if outer else factor.columns
        self.middle = zeros(self.storage, factor.columns if outer else factor.rows)
        self.origin = zeros(self.storage, factor.rows)

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        if not self.outer:
            return self.factor.normal(x, self.origin, self.middle, out)
        self.factor.adjoint(x, self.middle)
        return self.factor.apply(self.middle, out)
