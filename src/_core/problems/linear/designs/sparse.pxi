# A matrix in compressed rows or columns, either precision.
#
# Compressed rows are never turned into columns as a whole: a pass reads them as they are, and only
# the columns of the working set are gathered.

cdef enum:
    LINE_COST = 8      # Entries that are read in the time that it takes to start on a line.
    CACHED_ORDER = 400  # A Gram block of this order stays in cache while entries are added to it.

cdef double SPARSE_TIME = 0.6  # Nanoseconds for a stored entry, with the threads sharing a pass.
# A column with no zeros is shifted if its mean is this many deviations. Any other column's mean is
# at most √n deviations, which costs too few digits to matter.
cdef double LARGE_MEAN = 30


class NotCanonical(Exception):
    """The matrix repeats an entry, or the rows within a compressed column are out of order."""


cdef enum LineJob:
    SUM_COLUMNS
    COLLECT
    MULTIPLY_ROWS
    CORRELATE_ROWS
    MULTIPLY_COLUMNS
    CORRELATE_COLUMNS


cdef void work_on_lines(void* design, Py_ssize_t piece, int lane) noexcept nogil:
    (<SparseDesign>design).work(piece)


@cython.final
cdef class SparseDesign(Design):
    """X has 32-bit indices, and pointers that rise from 0 to at most their number."""

    cdef object matrix
    cdef const long long[::1] starts
    cdef Lines lines
    cdef double[::1] shifts
    cdef bint by_row
    cdef bint single
    cdef const CompressedKernels* kernels
    cdef double n_entries
    cdef double n_pairs        # Of entries that share a row.
    cdef Py_ssize_t[::1] cuts  # The lines at which the pieces of a whole pass begin.
    cdef int[:, ::1] counts    # Each piece's entries in each column, in rows that have weight.
    cdef int[::1] lengths      # Their sums, or the whole lengths of compressed columns.

    # The columns gathered from compressed rows.
    cdef Py_ssize_t[::1] places  # Where each begins in the store, plus 1; 0 if it is not there.
    cdef Py_ssize_t n_stored
    cdef Buffer stored_values
    cdef Buffer stored_rows

    # The work in hand, which the pieces read.
    cdef LineJob job
    cdef Py_ssize_t n_pieces
    cdef Py_ssize_t n_outputs
    cdef Indices features
    cdef const double* source
    cdef double* target
    cdef int[::1] slots  # Each feature's place in the list; −1 between jobs.
    cdef Products products
    cdef bint reads_rows
    cdef Py_ssize_t room  # Scratch entries for each piece.
    cdef Buffer scratch
    cdef Buffer by_piece
    cdef Buffer row_starts

    def __init__(self, X, weights, bint centred):
        super().__init__(X.shape[0], X.shape[1], weights, centred)
        self.matrix, self.by_row = X, X.format == "csr"
        self.starts = np.ascontiguousarray(X.indptr, np.longlong)
        self.single, self.fetches_by_pass = X.data.itemsize == sizeof(float), self.by_row
        self.kernels = compressed_kernels(instruction_set(), self.single)
        self.column_kernels = column_kernels_for(self.single)
        self.lines = Lines(
            address(X.data), <const int*>address(X.indices), &self.starts[0], NULL,
            self.n_samples, self.n_features, 0, 0,
        )
        cdef Py_ssize_t i, p = self.n_features, n_lines = self.starts.shape[0] - 1
        self.n_entries = self.starts[n_lines]
        self.n_pairs = self.n_entries ** 2 / self.n_samples  # As if the rows varied by their mean.
        if self.by_row:
            self.n_pairs = 0
            for i in range(n_lines):
                self.n_pairs += 0.5 * <double>(self.starts[i + 1] - self.starts[i]) ** 2

        # A piece of the rows has sums of its own for every column, which must not outweigh X.
        cdef Py_ssize_t pieces, threads = threads_for(SPARSE_TIME * self.n_entries, GRAIN)
        pieces = min(threads, max(2, int(self.n_entries) // (16 * p))) if self.by_row else threads
        self.cuts = np.empty(pieces + 1, np.intp)
        self.cuts[0], self.cuts[pieces] = 0, n_lines
        for i in range(1, pieces):
            self.cuts[i] = X.indptr.searchsorted(i * int(self.n_entries) // pieces)
        self.places, self.slots = np.zeros(p, np.intp), np.empty(p, np.intc)
        self.slots[:] = -1
        self.stored_values, self.stored_rows = Buffer(), Buffer()
        self.scratch, self.by_piece, self.row_starts = Buffer(), Buffer(), Buffer()

    cdef int measure(self, const double* t, double* out) except -1:
        cdef Py_ssize_t j, p = self.n_features
        cdef double[::1] means = np.empty(p), deviations = np.empty(p)
        self.means, self.deviations, self.offsets = means.base, deviations.base, means.base
        self.counts = np.empty((self.cuts.shape[0] - 1 if self.by_row else 1, p), np.intc)
        self.lengths = np.empty(p, np.intc)
        self.sum_columns(t, out, &means[0], &deviations[0])

        cdef Py_ssize_t n_weighted = np.count_nonzero(self.weights)
        shifted = [
            j for j in range(p)
            if self.lengths[j] == n_weighted and abs(means[j]) > LARGE_MEAN * deviations[j]
        ]
        if shifted:  # By one of their own entries, so that a constant becomes exactly zero.
            self.shifts = shifts = np.zeros(p)
            shifts[shifted] = self.matrix[[self.heaviest]].toarray()[0, shifted]
            self.lines.shifts = &self.shifts[0]
            self.sum_columns(t, out if self.centred else NULL, &means[0], &deviations[0])
            self.means = self.offsets + shifts
            self.offsets = self.means - shifts  # What the rounded means leave.
        if not self.centred:
            self.lines.shifts = NULL
        for j in range(0 if self.by_row else p):
            self.lengths[j] = self.starts[j + 1] - self.starts[j]
        self.scratch.release()
        self.is_measured = True
        return 0

    cdef int sum_columns(
        self, const double* t, double* out, double* means, double* deviations
    ) except -1:
        cdef Py_ssize_t j, piece, p = self.n_features, copies = self.counts.shape[0]
        cdef Py_ssize_t pieces = self.cuts.shape[0] - 1
        cdef ColumnSums* sums = <ColumnSums*>self.scratch.reserve(copies * p, sizeof(ColumnSums))
        cdef Py_ssize_t* structures = self.by_piece.indices(pieces)
        cdef double first, second, cross
        with nogil:
            self.source = t
            self.run(SUM_COLUMNS, pieces)
            for j in range(p):
                first = second = cross = self.lengths[j] = 0
                for piece in range(copies):
                    first += sums[piece * p + j].first
                    second += sums[piece * p + j].second
                    cross += sums[piece * p + j].cross
                    self.counts[piece, j] = sums[piece * p + j].count
                    self.lengths[j] += self.counts[piece, j]
                means[j] = first
                deviations[j] = 0 if second < first ** 2 else sqrt(second - first ** 2)
                if out:
                    out[j] = cross
        worst = max([structures[piece] for piece in range(pieces)])
        if worst == OUT_OF_RANGE:
            raise IndexError("An index of the sparse matrix is out of range.")
        if worst == NOT_CANONICAL:
            raise NotCanonical
        return 0

    cdef void run(self, LineJob job, Py_ssize_t n_pieces) noexcept nogil:
        self.job, self.n_pieces = job, n_pieces
        run_pieces(work_on_lines, <void*>self, n_pieces, threads_for(n_pieces, 1))

    cdef void work(self, Py_ssize_t piece) noexcept nogil:
        """One piece of the job in hand."""
        if self.job == MULTIPLY_COLUMNS:
            self.multiply_columns(piece_of(Span(0, self.n_samples), piece, self.n_pieces))
            return
        if self.job == CORRELATE_COLUMNS:
            self.correlate_columns(piece)
            return

        cdef Py_ssize_t p = self.n_features, K = self.n_outputs
        cdef Py_ssize_t* by_piece = <Py_ssize_t*>self.by_piece.data
        cdef ColumnSums* sums = <ColumnSums*>self.scratch.data
        cdef double* out
        cdef Lines lines = self.lines
        lines.first, lines.last = self.cuts[piece], self.cuts[piece + 1]
        if self.job == MULTIPLY_ROWS:
            self.kernels.multiply(&lines, self.source, K, self.target)
        elif self.job == CORRELATE_ROWS:
            out = <double*>self.scratch.data + (piece - 1) * p * K if piece else self.target
            clear(p * K, out)
            self.kernels.correlate(&lines, self.source, K, out)
        elif self.job == COLLECT:
            self.kernels.collect(
                &lines, self.row_weights, &self.slots[0], by_piece + piece * self.room,
                self.stored_values.data, <int*>self.stored_rows.data,
            )
        elif self.by_row:
            sums = <ColumnSums*>memset(sums + piece * p, 0, p * sizeof(ColumnSums))
            by_piece[piece] = self.kernels.row_sums(&lines, self.row_weights, self.source, sums)
        else:
            by_piece[piece] = self.kernels.column_sums(&lines, self.row_weights, self.source, sums)

    cdef void multiply_columns(self, Span rows) noexcept nogil:
        cdef Py_ssize_t c, j, k, K = self.n_outputs, n = self.n_samples
        cdef Column x
        for c in range(K):
            clear(rows.stop - rows.start, self.target + c * n + rows.start)
        for k in range(self.features.count):
            j = self.features.index[k]
            x = self.column(j)
            if self.n_pieces > 1:
                x.count = count_before(&x, rows.stop)
                x = self.from_row(x, rows.start)
            for c in range(K):
                if self.source[j * K + c]:
                    self.column_kernels.add(&x, self.source[j * K + c], NULL, self.target + c * n)

    cdef void correlate_columns(self, Py_ssize_t piece) noexcept nogil:
        cdef Py_ssize_t c, j, k, K = self.n_outputs, n = self.n_samples
        cdef Span places = piece_of(Span(0, self.features.count), piece, self.n_pieces)
        cdef Column x
        for k in range(places.start, places.stop):
            j = self.features.index[k]
            x = self.column(j)
            for c in range(K):
                self.target[j * K + c] = self.column_kernels.dot(&x, NULL, self.source + c * n)

    cdef int multiply(
        self, Indices features, const double* w, Py_ssize_t n_outputs, double* out
    ) except -1 nogil:
        cdef Py_ssize_t c, j, k
        cdef double time = 0
        for k in range(features.count):
            j = features.index[k]
            for c in range(n_outputs):
                time += SPARSE_TIME * (self.lengths[j] + LINE_COST) * (w[j * n_outputs + c] != 0)
        self.features, self.source, self.n_outputs, self.target = features, w, n_outputs, out
        if self.prefers_rows(features, time, n_outputs):
            self.run(MULTIPLY_ROWS, self.cuts.shape[0] - 1)
        else:
            self.run(MULTIPLY_COLUMNS, threads_for(time, GRAIN))
        return 0

    cdef int correlate(
        self, Indices features, const double* t, Py_ssize_t n_outputs, double* out
    ) except -1 nogil:
        cdef Py_ssize_t piece, size = self.n_features * n_outputs, pieces = self.cuts.shape[0] - 1
        cdef double time = self.column_time(features) * n_outputs
        cdef int threads = threads_for(time, GRAIN)
        self.features, self.source, self.n_outputs, self.target = features, t, n_outputs, out
        if not self.prefers_rows(features, time, n_outputs):
            # Columns differ much in length, so it takes many pieces to share them out evenly.
            self.job, self.n_pieces = CORRELATE_COLUMNS, 1 if threads == 1 else 16 * threads
            run_pieces(work_on_lines, <void*>self, self.n_pieces, threads)
            return 0
        cdef double* partials = self.scratch.doubles((pieces - 1) * size)
        self.run(CORRELATE_ROWS, pieces)
        for piece in range(pieces - 1):
            combine(size, 1, out, 1, partials + piece * size, out)
        return 0

    cdef bint prefers_rows(
        self, Indices features, double time, Py_ssize_t n_outputs
    ) noexcept nogil:
        return self.by_row and (time > self.row_time(n_outputs) or not self.holds(features))

    cdef bint holds(self, Indices features) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(features.count if self.by_row else 0):
            if not self.places[features.index[k]]:
                return False
        return True

    cdef int fetch(self, Indices features) except -1 nogil:
        if self.holds(features):
            return 0
        cdef Py_ssize_t j, k, piece, count = 0, end = self.n_stored, pieces = self.counts.shape[0]
        cdef Py_ssize_t* cursors = self.by_piece.indices(pieces * features.count)
        for k in range(features.count):
            j = features.index[k]
            if not self.places[j]:
                self.places[j], self.slots[j] = end + 1, count
                for piece in range(pieces):
                    cursors[piece * features.count + count] = end
                    end += self.counts[piece, j]
                count += 1
        self.stored_values.grow(end, itemsize(self.single))
        self.stored_rows.grow(end, sizeof(int))
        self.n_stored, self.room = end, features.count
        self.run(COLLECT, pieces)
        for k in range(features.count):
            self.slots[features.index[k]] = -1
        return 0

    cdef Column column(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t start = self.places[j] - 1 if self.by_row else self.starts[j]
        cdef const void* values = (
            <const void*>self.stored_values.data if self.by_row else self.lines.values
        )
        cdef const int* rows = (
            <const int*>self.stored_rows.data if self.by_row else self.lines.indices
        )
        return Column(
            offset(values, start, self.single), rows + start, self.lengths[j],
            self.lines.shifts[j] if self.lines.shifts else 0, 1,
        )

    cdef Column from_row(self, Column x, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t skipped = count_before(&x, row)
        return Column(
            offset(x.values, skipped, self.single), x.rows + skipped, x.count - skipped, x.shift, 1
        )

    cdef double entries_in(self, Indices features) noexcept nogil:
        cdef Py_ssize_t k, total = 0
        if features.index == self.every.index and features.count == self.n_features:
            return self.n_entries
        for k in range(features.count):
            total += self.lengths[features.index[k]]
        return total

    cdef double column_time(self, Indices features) noexcept nogil:
        return SPARSE_TIME * (self.entries_in(features) + LINE_COST * features.count)

    cdef double row_time(self, Py_ssize_t n_outputs) noexcept nogil:
        return SPARSE_TIME * (self.n_entries + self.n_samples) * (0.7 + 0.3 * n_outputs)

    cdef double pass_time(self, Indices features, Py_ssize_t n_outputs) noexcept nogil:
        cdef double time = self.column_time(features) * n_outputs
        return min(time, self.row_time(n_outputs)) if self.by_row else time

    cdef double sweep_time(self, Indices features) noexcept nogil:
        return 3 * self.column_time(features)

    cdef double gram_time(self, Indices features, double copies, double new_share) noexcept nogil:
        cdef double m = features.count * copies, entries = self.entries_in(features) * copies
        cdef double pairs = self.n_pairs * (entries / (self.n_entries or 1)) ** 2
        cdef double misses = min(max(m / CACHED_ORDER, 1), 4)
        new_share *= 2 - new_share
        return SPARSE_TIME * (
            4 * (entries + self.n_samples) + new_share * (0.7 * misses * pairs + 4 * m * m)
        )

    cdef int gram(
        self, WeightedColumns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Indices features = columns.features
        cdef Py_ssize_t i, k, n = self.n_samples, order = columns.n_ones + features.count
        cdef double time = self.gram_time(features, 1, 1 - <double>first_new / order)
        # Every thread but the first needs a sum of its own: together, no more than the data.
        cdef int threads = threads_for(time - SPARSE_TIME * 4 * order * (order - first_new), GRAIN)
        threads = <int>min(threads, 2 + self.n_entries / order / order)
        self.features = features
        self.products = Products(
            columns.roots, columns.outputs, n, columns.n_ones, first_new, NULL, 0
        )
        self.reads_rows = self.by_row and first_new == 0 and columns.outputs == NULL and (
            2 * self.entries_in(features) > self.n_entries
        )
        if not self.reads_rows:
            self.fetch(features)
            self.count_rows(threads)
            return self.sum_products(n, order, first_new, time, threads, out, stride)

        self.room = order + 1
        self.scratch.reserve(threads * self.room, sizeof(Entry))
        for k in range(features.count):
            self.slots[features.index[k]] = k
        cdef int halt = self.sum_products(n, order, 0, time, threads, out, stride)
        for k in range(features.count):
            self.slots[features.index[k]] = -1
        for k in range(order):
            for i in range(k):
                out[i + k * stride] += out[k + i * stride]
        return halt

    cdef int count_rows(self, int threads) except -1 nogil:
        """Find where each row of the columns in hand would begin, and make room for a strip."""
        cdef Py_ssize_t e, i, k, n = self.n_samples
        cdef Py_ssize_t* starts = self.row_starts.indices(n + 1)
        cdef Column x
        memset(starts, 0, (n + 1) * sizeof(Py_ssize_t))
        for k in range(self.features.count):
            x = self.column(self.features.index[k])
            for e in range(x.count):
                starts[x.rows[e] + 1] += 1
        self.room = 0
        for i in range(1, n + 1):
            starts[i] += starts[i - 1] + self.products.n_ones
            self.room = max(self.room, starts[i] - starts[max(i - PRODUCT_STRIP, 0)])
        self.scratch.reserve(threads * self.room, sizeof(Entry))
        self.by_piece.reserve(threads * self.features.count, sizeof(Column))
        return 0

    cdef void add_products(
        self, Span inner, Py_ssize_t piece, double* out, Py_ssize_t stride
    ) noexcept nogil:
        cdef Py_ssize_t k, m = self.features.count
        cdef Entry* scratch = <Entry*>self.scratch.data + piece * self.room
        cdef Products products = self.products
        cdef Lines lines = self.lines
        products.out, products.stride = out, stride
        lines.first, lines.last = inner.start, inner.stop
        if self.reads_rows:
            self.kernels.row_products(&lines, &self.slots[0], &products, scratch)
            return
        cdef Column* columns = <Column*>self.by_piece.data + piece * m
        for k in range(m):
            columns[k] = self.from_row(self.column(self.features.index[k]), inner.start)
        self.kernels.column_products(
            columns, m, inner.start, inner.stop, <Py_ssize_t*>self.row_starts.data, &products,
            scratch,
        )

    cdef int row_gram(
        self, Indices features, const double* scales, const double* roots, double* out
    ) except -1 nogil:
        cdef Py_ssize_t e, i, k, n = self.n_samples
        cdef double value
        cdef Column x
        cdef int halt
        self.fetch(features)
        clear(n * n, out)
        for k in range(features.count):
            halt = self.monitor.poll()
            if halt:
                return halt
            x = self.column(features.index[k])
            for e in range(x.count - 1, -1, -1):
                value = (<const float*>x.values)[e] if self.single else (<const double*>x.values)[e]
                value, i = (value - x.shift) * scales[k] * scales[k], x.rows[e]
                self.column_kernels.add(&x, value * roots[i], roots, out + i * n)
                x.count -= 1
        return 0


cdef inline Py_ssize_t count_before(const Column* x, Py_ssize_t row) noexcept nogil:
    """How many of a column's entries lie above this row."""
    cdef Py_ssize_t middle, low = 0, high = x.count
    while low < high:
        middle = (low + high) // 2
        if x.rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return low
