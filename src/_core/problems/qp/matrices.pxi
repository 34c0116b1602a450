# Matrices and vectors on their way into a quadratic program.
#
# One call of NumPy or SciPy can cost more than the whole solve of a small program, so the checks
# and conversions are made here.

cdef enum:
    TILE = 32  # A square of this side, and its mirror image, stay in the nearest cache.


cdef Plain plain(object array, int ndim) except *:
    """The entries of a vector or a matrix, which stay where they are while the array lives."""
    cdef Plain found = Plain(NULL, 0, 0)
    cdef Py_buffer view
    if type(array) is not ndarray or array.dtype is not DOUBLE:
        return found
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    if view.ndim == ndim and PyBuffer_IsContiguous(&view, c"C") and not <size_t>view.buf % 8:
        found = Plain(<double*>view.buf, view.shape[0], view.shape[1] if ndim == 2 else 1)
    PyBuffer_Release(&view)
    return found


@cython.final
cdef class CompressedRows:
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
        cdef CompressedRows rows = CompressedRows(m, n, room)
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
        cdef Py_ssize_t count = count_entries(array.base)
        cdef CompressedRows rows = CompressedRows(array.shape[0], array.shape[1], count)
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

    cpdef CompressedRows transpose(self):
        cdef Py_ssize_t i, j, p, place, count = self.starts[self.m]
        cdef CompressedRows other = CompressedRows(self.n, self.m, count)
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

        cdef CompressedRows mirror = self.transpose()
        cdef CompressedRows whole = CompressedRows(self.m, self.n, 2 * self.starts[self.m])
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

    def diagonal(self):
        diagonal = zeros(self.m)
        cdef double[::1] view = diagonal
        cdef Py_ssize_t i, p
        for i in range(self.m):
            for p in range(self.starts[i], self.starts[i + 1]):
                if self.columns[p] == i:
                    view[i] = self.entries[p]
        return diagonal

    def __getitem__(self, const Py_ssize_t[::1] chosen not None):
        """The matrix of some rows, none of them twice."""
        cdef CompressedRows rows = CompressedRows(chosen.shape[0], self.n, self.starts[self.m])
        cdef Py_ssize_t i, p
        with nogil:
            for i in range(rows.m):
                rows.open(i)
                for p in range(self.starts[chosen[i]], self.starts[chosen[i] + 1]):
                    rows.append(i, self.columns[p], self.entries[p])
        return rows


cdef Py_ssize_t count_entries(matrix) except -1:
    """How many entries of an array or of `CompressedRows` are not zero."""
    if isinstance(matrix, CompressedRows):
        return matrix.nnz
    return <Py_ssize_t>sum_of(PATTERN, plain(matrix, 2))


cdef double sum_of(Entries entries, Plain array) except? -1:
    cdef Py_ssize_t k, m = array.rows, n = array.columns
    cdef Buffer scratch = Buffer()
    cdef double* ones = scratch.doubles(n + m)
    cdef double total = 0
    if not m * n:
        return 0
    for k in range(n):
        ones[k] = 1
    dense_kernels().weigh(entries, m, n, array.data, ones, NULL, ones + n, NULL)
    for k in range(m):
        total += ones[n + k]
    return total


def is_valid_matrix(value):
    """Whether it is a plain array, and surely finite: a sum that overflows gives False."""
    cdef Plain array = plain(value, 2)
    return array.data != NULL and sum_of(MAGNITUDES, array) < INFINITY


def symmetrize(array):
    """`CompressedRows.symmetrize`, for a finite array. One that is symmetric is not copied."""
    cdef Plain given = plain(array, 2)
    cdef const double* P = given.data
    cdef Py_ssize_t i, j, first, n = given.rows
    cdef double above = 0, below = 0, worst = 0, largest = 0, share
    for first in range(0, n, TILE):
        for i in range(first + 1, n):
            for j in range(first, min(first + TILE, i)):
                below, above = max(below, fabs(P[i * n + j])), max(above, fabs(P[j * n + i]))
                worst = max(worst, fabs(P[i * n + j] - P[j * n + i]))
    if not worst:
        return array, 0.0

    result = empty((n, n))
    cdef double* whole = plain(result, 2).data
    share = 0.5 if above and below else 1
    for first in range(0, n, TILE):
        for i in range(first + 1, n):
            for j in range(first, min(first + TILE, i)):
                whole[i * n + j] = whole[j * n + i] = share * (P[i * n + j] + P[j * n + i])
    for i in range(n):
        whole[i * n + i], largest = P[i * n + i], max(largest, fabs(P[i * n + i]))
    return result, worst / max(largest, above, below) if above and below else 0.0


def are_valid(q, lower, upper, Py_ssize_t n, Py_ssize_t m):
    """Whether these are plain vectors, q is finite, and some number meets each pair of bounds.

    A q that is None passes, and so does a pair of Nones.
    """
    cdef Plain first = plain(q, 1), second
    cdef Py_ssize_t k
    cdef bint valid = True
    if q is not None:
        if first.data == NULL or first.rows != n:
            return False
        for k in range(n):
            valid &= fabs(first.data[k]) < INFINITY
    if lower is not None or upper is not None:
        first, second = plain(lower, 1), plain(upper, 1)
        if first.data == NULL or second.data == NULL or not first.rows == second.rows == m:
            return False
        for k in range(m):
            valid &= first.data[k] <= second.data[k]
            valid &= (first.data[k] < INFINITY) & (second.data[k] > -INFINITY)
    return valid
