# Picking a few columns out of long rows misses the cache at every entry, so those that a solve
# keeps coming back to are copied once.

cdef double MISS_TIME = 5  # Nanoseconds for such an entry.


cdef struct Layout:
    const void* data
    Py_ssize_t stride  # From one contiguous line to the next.
    bint by_row
    const TileKernels* kernels
    const double* centre


cdef void copy_piece(void* copies, Py_ssize_t piece, int lane) noexcept nogil:
    (<ColumnCopies>copies).copy_rows(piece)


@cython.final
cdef class ColumnCopies:
    """Some columns of a row-major matrix, each contiguous, and no more than `most` of them."""

    cdef Layout layout, source
    cdef Indices listed  # The places of the columns last asked for.
    cdef Indices missing  # Those of their features that have just been added.
    cdef Py_ssize_t n_rows, count, most
    cdef int threads
    cdef bint single
    cdef int[::1] places  # Of each feature, plus 1; 0 if it has no copy.
    cdef Buffer values, centres, lists

    def __init__(self, Py_ssize_t n_rows, Py_ssize_t n_features, Py_ssize_t most, bint single):
        self.n_rows, self.most, self.single = n_rows, most, single
        self.places = np.zeros(n_features, np.intc)
        self.values, self.centres, self.lists = Buffer(), Buffer(), Buffer()
        self.layout.stride = n_rows
        self.layout.kernels = &tile_kernels(instruction_set(), single).by_column

    cdef bint hold(self, Indices features, Layout source) except -1 nogil:
        """Copy those that are missing, and list them all. False if they are too many."""
        if not 0 < 2 * features.count <= self.most:
            return False
        if self.count + features.count > self.most:
            memset(&self.places[0], 0, self.places.shape[0] * sizeof(int))
            self.count = 0
        cdef Py_ssize_t j, k, n = self.n_rows, old = self.count
        cdef Py_ssize_t* listed = self.lists.indices(2 * features.count)
        cdef Py_ssize_t* missing = listed + features.count
        cdef double* centres = <double*>self.centres.grow(old + features.count, sizeof(double))
        for k in range(features.count):
            j = features.index[k]
            if not self.places[j]:
                missing[self.count - old], centres[self.count] = j, source.centre[j]
                self.count += 1
                self.places[j] = self.count
            listed[k] = self.places[j] - 1
        self.layout.data = self.values.grow(self.count, n * itemsize(self.single))
        self.layout.centre, self.source = centres, source
        self.listed = Indices(listed, features.count)
        self.missing = Indices(missing, self.count - old)
        if self.missing.count:
            self.threads = threads_for(MISS_TIME * n * self.missing.count, GRAIN)
            run_pieces(copy_piece, <void*>self, self.threads, self.threads)
        return True

    cdef void copy_rows(self, Py_ssize_t piece) noexcept nogil:
        cdef Py_ssize_t i, j, k, n = self.n_rows
        cdef Span rows = piece_of(Span(0, n), piece, self.threads)
        cdef Indices missing = self.missing
        cdef Layout source = self.source
        cdef void* out = offset(self.layout.data, (self.count - missing.count) * n, self.single)
        for i in range(rows.start, rows.stop):
            for k in range(missing.count):
                j = i * source.stride + missing.index[k]
                if self.single:
                    (<float*>out)[k * n + i] = (<const float*>source.data)[j]
                else:
                    (<double*>out)[k * n + i] = (<const double*>source.data)[j]
