# A dense matrix: either order, either precision, any stride between its lines.

cdef enum:
    DEPTH = 256         # The inner size of a product; BLAS gains nothing from more.
    BREADTH = 128       # With `DEPTH` rows, so many columns make a panel that stays in cache.
    STRIP_ROWS = 4096   # A vector over this many rows stays in cache as columns go by.
    CACHED_ENTRIES = 32_768  # Rows of this many entries are still in cache when read again.
    LONG_ROW = 512      # In rows of a page or more, each entry picked out is a cache miss.
    COPIED_PART = 4     # At most one column in so many is copied.
    GATHER_COST = 6     # Entries of a row that are read in order for the price of one picked out.

cdef double DENSE_TIME = 0.3  # Nanoseconds to read an entry from memory.

cdef RowScales UNSCALED = RowScales(NULL, NULL, 0)


cdef enum TileJob:
    MEASURE
    MULTIPLY
    CORRELATE
    FUSE
    FETCH


cdef void work_on_tiles(void* design, Py_ssize_t piece, int lane) noexcept nogil:
    (<DenseDesign>design).work(piece)


@cython.final
cdef class DenseDesign(Design):
    """X must be aligned, native, and contiguous along one axis."""

    cdef object array
    cdef bint single
    cdef Layout X
    cdef ColumnCopies copies
    cdef Buffer shifts
    cdef const double* column_means
    cdef const double* column_deviations
    cdef Buffer signatures

    # Fetched columns: centred, of unit size and in float32, which halves the time of a sweep.
    cdef Buffer store
    cdef Buffer places  # Each feature's place in the store, plus 1; 0 if it is not there.
    cdef Buffer entrants
    cdef Py_ssize_t n_fetched

    # The work in hand, which the pieces read.
    cdef Layout read  # X, or the copies.
    cdef TileJob job
    cdef Py_ssize_t n_pieces
    cdef Py_ssize_t n_outputs
    cdef WeightedColumns columns
    cdef bint consecutive
    cdef Py_ssize_t first_new
    cdef const double* source  # Or the columns' scales in a `row_gram`; NULL in a `gram`.
    cdef double* target
    cdef const double* coefficients
    cdef double* residuals
    cdef Buffer by_place
    cdef Buffer panels
    cdef Py_ssize_t panel_size

    def __init__(self, X, weights, bint centred):
        super().__init__(X.shape[0], X.shape[1], weights, centred)
        self.array, self.X.data = X, address(X)
        self.single = X.itemsize == sizeof(float)
        self.X.by_row = X.strides[0] != X.itemsize
        self.X.stride = X.strides[0 if self.X.by_row else 1] // X.itemsize
        cdef const DenseKernels* kernels = tile_kernels(instruction_set(), self.single)
        self.X.kernels = &kernels.by_row if self.X.by_row else &kernels.by_column
        if self.X.by_row and self.n_features >= LONG_ROW:
            self.copies = ColumnCopies(*X.shape, self.n_features // COPIED_PART, self.single)
        self.column_kernels = column_kernels_for(True)
        self.has_signatures = self.n_samples >= 2 * SIGNATURE_ROWS
        self.signatures, self.by_place, self.panels = Buffer(), Buffer(), Buffer()
        self.shifts = Buffer()
        self.store, self.places, self.entrants = Buffer(), Buffer(), Buffer()
        if self.has_signatures:
            zeroed(self.signatures, self.n_features, sizeof(Signature))

    cdef int measure(self, const double* t, double* out) except -1:
        # Summing differences from one row makes the deviation of a constant exactly zero.
        cdef Py_ssize_t i, j, p = self.n_features
        cdef double* shifts = self.shifts.doubles(p)
        cdef double[::1] means = np.empty(p), deviations = np.empty(p)
        cdef double first, variance, total = 0
        cdef const double* sums
        for j in range(p):
            i = j * self.X.stride + self.heaviest
            if self.X.by_row:
                i = self.heaviest * self.X.stride + j
            shifts[j] = (<float*>self.X.data)[i] if self.single else (<double*>self.X.data)[i]
        self.X.centre = shifts
        self.column_means, self.column_deviations = &means[0], &deviations[0]
        with nogil:
            sums = self.reduce(MEASURE, self.every, t, 1)
            for i in range(0 if self.centred else self.n_samples):
                total += t[i]
            for j in range(p):
                first, variance = sums[p + j], sums[2 * p + j] - sums[p + j] ** 2
                out[j] = sums[j] + shifts[j] * total
                means[j] = shifts[j] + first
                deviations[j] = 0 if variance < 0 else sqrt(variance)
                shifts[j] = means[j] if self.centred else 0
        self.means, self.deviations, self.offsets = means.base, deviations.base, np.zeros(p)
        self.by_place.release()
        self.is_measured = True
        return 0

    cdef Tile tile(self, Span rows, Span places) noexcept nogil:
        return Tile(
            data=offset(
                self.read.data, rows.start * (self.read.stride if self.read.by_row else 1),
                self.single
            ),
            stride=self.read.stride,
            rows=rows.stop - rows.start,
            count=places.stop - places.start,
            columns=self.columns.features.index + places.start,
            consecutive=self.consecutive,
            centre=self.read.centre,
        )

    cdef int take(self, WeightedColumns columns, bint will_recur) except -1 nogil:
        cdef Py_ssize_t k
        self.read = self.X
        if will_recur and self.copies is not None and self.copies.hold(columns.features, self.X):
            self.read, columns.features = self.copies.layout, self.copies.listed
        self.columns, self.consecutive = columns, True
        for k in range(columns.features.count):
            if columns.features.index[k] != columns.features.index[0] + k:
                self.consecutive = False
                break
        return 0

    cdef Indices widened(self, Indices features) noexcept nogil:
        """These features, or all if picking them out of the rows would be slower."""
        cdef Py_ssize_t cost = GATHER_COST if self.X.by_row else 1
        return self.every if cost * features.count >= self.n_features else features

    cdef int prepare(self, TileJob job, Indices features, Py_ssize_t n_outputs) except -1 nogil:
        cdef double time = self.pass_time(features, n_outputs)
        self.job, self.n_outputs = job, n_outputs
        self.take(WeightedColumns(0, features, NULL, NULL), job == MULTIPLY)
        self.n_pieces = (
            threads_for(time, GRAIN) if n_outputs == 1 else blas_threads_for(time, GRAIN)
        )
        if n_outputs > 1 or job == FETCH:
            blas.as_int(self.n_samples)  # Raise here, not in a thread.
            self.panels.doubles(self.n_pieces * DEPTH * BREADTH)
        return 0

    cdef Py_ssize_t size_of_sums(self) noexcept nogil:
        cdef Py_ssize_t m = self.columns.features.count
        return 3 * m if self.job == MEASURE else m + 1 if self.job == FUSE else m * self.n_outputs

    cdef const double* reduce(
        self, TileJob job, Indices features, const double* t, Py_ssize_t n_outputs
    ) except NULL nogil:
        """Xᵀt by place in the list; then the first and second moments to `MEASURE`, or the sum of
        squares to `FUSE`."""
        self.prepare(job, features, n_outputs)
        cdef Py_ssize_t piece, size = self.size_of_sums()
        # Pieces that share out columns write to different places of one array.
        cdef Py_ssize_t copies = self.n_pieces if self.read.by_row else 1
        self.source, self.target = t, <double*>zeroed(self.by_place, copies * size, sizeof(double))
        run_pieces(work_on_tiles, <void*>self, self.n_pieces, self.n_pieces)
        for piece in range(1, copies):
            combine(size, 1, self.target, 1, self.target + piece * size, self.target)
        return self.target

    cdef int correlate(
        self, Indices features, const double* t, Py_ssize_t n_outputs, double* out
    ) except -1 nogil:
        features = self.widened(features)
        cdef Py_ssize_t k, c
        cdef const double* sums = self.reduce(CORRELATE, features, t, n_outputs)
        if self.consecutive and features.count:
            copy(features.count * n_outputs, sums, out + features.index[0] * n_outputs)
            return 0
        for k in range(features.count):
            for c in range(n_outputs):
                out[features.index[k] * n_outputs + c] = sums[k * n_outputs + c]
        return 0

    cdef int multiply(
        self, Indices features, const double* w, Py_ssize_t n_outputs, double* out
    ) except -1 nogil:
        if not features.count:
            clear(self.n_samples * n_outputs, out)
            return 0
        features = self.widened(features)
        cdef Py_ssize_t k, c
        cdef double* values = self.by_place.doubles(features.count * n_outputs)
        for k in range(features.count):
            for c in range(n_outputs):
                values[k * n_outputs + c] = w[features.index[k] * n_outputs + c]
        self.prepare(MULTIPLY, features, n_outputs)
        self.source, self.target = values, out
        run_pieces(work_on_tiles, <void*>self, self.n_pieces, self.n_pieces)
        return 0

    cdef bint can_fuse(self, Indices features) noexcept nogil:
        if self.copies is not None and 2 * features.count <= self.copies.most:
            return False
        return self.X.by_row and 3 * GATHER_COST * features.count >= self.n_features

    cdef double fuse(
        self, const double* w, const double* y, double* t, double* out
    ) except? -1 nogil:
        self.coefficients, self.residuals = w, t
        cdef const double* sums = self.reduce(FUSE, self.every, y, 1)
        copy(self.n_features, sums, out)
        return sums[self.n_features]

    cdef void work(self, Py_ssize_t piece) noexcept nogil:
        """One piece of the job in hand, tile by tile."""
        cdef Py_ssize_t m = self.columns.features.count
        cdef Span rows = Span(0, self.n_samples), places = Span(0, m), strip, band
        cdef double* out = self.target
        if self.job == MULTIPLY or self.read.by_row:
            rows = piece_of(rows, piece, self.n_pieces)
        else:
            places = piece_of(places, piece, self.n_pieces)
        if self.read.by_row and self.job != MULTIPLY and self.job != FETCH:
            out += piece * self.size_of_sums()

        cdef bint packs = self.n_outputs > 1 or self.job == FETCH
        cdef Py_ssize_t height = DEPTH if packs else STRIP_ROWS, breadth = BREADTH if packs else m
        if self.job == FUSE:
            height = max(4, CACHED_ENTRIES // m // 4 * 4)
        strip.stop = rows.start
        while strip.stop < rows.stop:
            strip = Span(strip.stop, min(strip.stop + height, rows.stop))
            band.stop = places.start
            while band.stop < places.stop:
                band = Span(band.stop, min(band.stop + breadth, places.stop))
                if packs:
                    self.on_panel(
                        strip, band, <double*>self.panels.data + piece * DEPTH * BREADTH, out
                    )
                else:
                    self.on_tile(strip, band, out)

    cdef void on_tile(self, Span rows, Span places, double* out) noexcept nogil:
        cdef Py_ssize_t i, m = self.columns.features.count
        cdef double difference, squares = 0
        cdef Tile tile = self.tile(rows, places)
        if self.job == MULTIPLY:
            self.read.kernels.multiply(&tile, self.source, out + rows.start)
            return
        out += places.start
        if self.job == CORRELATE:
            self.read.kernels.correlate(&tile, self.source + rows.start, out)
        elif self.job == FUSE:
            self.read.kernels.multiply(&tile, self.coefficients, self.residuals + rows.start)
            for i in range(rows.start, rows.stop):
                difference = self.source[i] - self.residuals[i]
                self.residuals[i] = self.row_weights[i] * difference
                squares += self.residuals[i] * difference
            out[m] += squares
            self.read.kernels.correlate(&tile, self.residuals + rows.start, out)
        else:
            self.read.kernels.moments(
                &tile, self.row_weights + rows.start, self.source + rows.start, out + m,
                out + 2 * m, out,
            )

    cdef void on_panel(self, Span rows, Span places, double* panel, double* out) noexcept nogil:
        cdef Tile tile = self.tile(rows, places)
        cdef Py_ssize_t n = self.n_samples, K = self.n_outputs
        cdef Py_ssize_t lead = tile.count if self.read.by_row else tile.rows
        cdef char as_it_is = c"T" if self.read.by_row else c"N"
        self.read.kernels.pack(&tile, UNSCALED, panel, lead)
        if self.job == MULTIPLY:
            blas.gemm(
                as_it_is, c"T", tile.rows, K, tile.count, 1, panel, lead,
                self.source + places.start * K, K, places.start > 0, out + rows.start, n,
            )
        elif self.job == CORRELATE:
            blas.gemm(
                c"T", as_it_is, K, tile.count, tile.rows, 1, self.source + rows.start, n,
                panel, lead, 1, out + places.start * K, K,
            )
        else:
            self.narrow(&tile, rows.start, places.start, panel)

    cdef void narrow(
        self, const Tile* tile, Py_ssize_t first_row, Py_ssize_t first_place, const double* panel
    ) noexcept nogil:
        """Round a panel into the store. A row with no weight may hold anything, so it gets 0."""
        cdef Py_ssize_t i, k, step = tile.count if self.read.by_row else 1
        cdef const double* weights = self.row_weights + first_row
        cdef const double* source
        cdef float* column
        cdef double factor
        for k in range(tile.count):
            source = panel + (k if self.read.by_row else k * tile.rows)
            column = <float*>self.store.data + (self.n_fetched + first_place + k) * self.n_samples
            column, factor = column + first_row, 1 / self.spread(tile.columns[k])
            for i in range(tile.rows):
                column[i] = <float>(factor * source[i * step]) if weights[i] else 0

    cdef inline double spread(self, Py_ssize_t j) noexcept nogil:
        return self.column_deviations[j] + abs(self.column_means[j] - self.X.centre[j]) or 1

    cdef bint holds(self, Indices features) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(features.count):
            if not self.n_fetched or not (<Py_ssize_t*>self.places.data)[features.index[k]]:
                return False
        return True

    cdef int fetch(self, Indices features) except -1 nogil:
        cdef Py_ssize_t j, k, count = 0
        if not self.n_fetched:
            zeroed(self.places, self.n_features, sizeof(Py_ssize_t))
        cdef Py_ssize_t* places = <Py_ssize_t*>self.places.data
        cdef Py_ssize_t* entrants = self.entrants.indices(features.count)
        for k in range(features.count):
            places[features.index[k]] = places[features.index[k]] or -1
        for j in range(self.n_features):  # In rising order, so that a row is read forwards.
            if places[j] < 0:
                entrants[count], places[j] = j, self.n_fetched + count + 1
                count += 1
        if count:
            self.store.grow(self.n_fetched + count, self.n_samples * sizeof(float))
            self.prepare(FETCH, Indices(entrants, count), 1)
            run_pieces(work_on_tiles, <void*>self, self.n_pieces, self.n_pieces)
            self.n_fetched += count
        return 0

    cdef Column column(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t n = self.n_samples, place = (<Py_ssize_t*>self.places.data)[j] - 1
        return Column(<float*>self.store.data + place * n, NULL, n, 0, self.spread(j))

    cdef Signature signature(self, Py_ssize_t j) noexcept nogil:
        cdef Signature* known = <Signature*>self.signatures.data + j
        cdef double entries[SIGNATURE_ROWS]
        cdef double one = 1
        cdef Tile tile
        cdef int i
        if not (known.low or known.high):
            self.take(WeightedColumns(0, Indices(&j, 1), NULL, NULL), False)
            tile = self.tile(Span(0, SIGNATURE_ROWS), Span(0, 1))
            self.read.kernels.multiply(&tile, &one, entries)
            for i in range(64):
                known.low |= <uint64_t>(entries[i] > 0) << i
                known.high |= <uint64_t>(entries[64 + i] > 0) << i
        return known[0]

    cdef double pass_time(self, Indices features, Py_ssize_t n_outputs) noexcept nogil:
        cdef double read = min(
            features.count * (GATHER_COST if self.X.by_row else 1), self.n_features
        )
        cdef double products = product_time(2.0 * features.count * n_outputs) * (n_outputs > 1)
        return self.n_samples * (DENSE_TIME * read + products)

    cdef double sweep_time(self, Indices features) noexcept nogil:
        return features.count * (1.5 * DENSE_TIME * self.n_samples + 20)

    cdef double gram_time(self, Indices features, double copies, double new_share) noexcept nogil:
        cdef double m = features.count * copies
        cdef double products = m * (m + 32) * new_share * (1 - 0.5 * new_share)
        return self.pass_time(features, 1) * copies + product_time(products * self.n_samples)

    cdef int gram(
        self, WeightedColumns columns, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        self.take(columns, True)
        self.source, self.first_new = NULL, first_new
        return self.product(self.n_samples, columns.n_ones + columns.features.count, out, stride)

    cdef int row_gram(
        self, Indices features, const double* scales, const double* roots, double* out
    ) except -1 nogil:
        self.take(WeightedColumns(0, features, NULL, roots), True)
        self.source, self.first_new = scales, 0
        return self.product(features.count, self.n_samples, out, self.n_samples)

    cdef int product(
        self, Py_ssize_t depth, Py_ssize_t order, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t n_new = order - self.first_new
        cdef double time = (product_time(n_new) + DENSE_TIME) * order * depth
        # Every thread but the first needs a sum of its own: together, no more than the data.
        cdef int threads = min(blas_threads_for(time, 2 * GRAIN), 2 + depth // n_new)
        blas.as_int(max(order, stride))
        self.panel_size = order * min(depth, DEPTH) + OVERHANG
        self.panels.doubles(threads * self.panel_size)
        return self.sum_products(depth, order, self.first_new, time, threads, out, stride)

    cdef void add_products(
        self, Span inner, Py_ssize_t piece, double* out, Py_ssize_t stride
    ) noexcept nogil:
        cdef bint over_rows = self.source == NULL
        cdef Py_ssize_t m = self.columns.n_ones + self.columns.features.count
        cdef double* panel = <double*>self.panels.data + piece * self.panel_size
        cdef bint by_row = self.read.by_row == over_rows  # A `row_gram` packs the transpose.
        cdef GramPanel Z = GramPanel(
            panel, 0, m if over_rows else self.n_samples, 0, self.first_new, out, stride
        )
        cdef Span span = Span(0, inner.start)
        while span.stop < inner.stop:
            span = Span(span.stop, min(span.stop + DEPTH, inner.stop))
            Z.depth = span.stop - span.start
            Z.lead = Z.order if by_row else Z.depth
            if over_rows:
                self.pack_rows(span, panel, Z.lead)
            else:
                self.pack_columns(span, panel, Z.lead)
            add_gram(Z, by_row)

    cdef void pack_rows(self, Span rows, double* panel, Py_ssize_t lead) noexcept nogil:
        cdef Py_ssize_t c, i, n = self.n_samples
        cdef Py_ssize_t down = lead if self.read.by_row else 1
        cdef Py_ssize_t across = 1 if self.read.by_row else lead
        cdef const double* roots = self.columns.roots + rows.start
        cdef Tile tile = self.tile(rows, Span(0, self.columns.features.count))
        for c in range(self.columns.n_ones):
            for i in range(tile.rows):
                panel[i * down + c * across] = roots[c * n + i]
        panel += self.columns.n_ones * across
        self.read.kernels.pack(&tile, RowScales(roots, self.columns.outputs, n), panel, lead)

    cdef void pack_columns(self, Span places, double* panel, Py_ssize_t lead) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef Py_ssize_t down = lead if self.read.by_row else 1
        cdef Py_ssize_t across = 1 if self.read.by_row else lead
        cdef Tile tile = self.tile(Span(0, self.n_samples), places)
        self.read.kernels.pack(&tile, RowScales(self.columns.roots, NULL, 0), panel, lead)
        for k in range(tile.count):
            for i in range(tile.rows):
                panel[i * down + k * across] *= self.source[places.start + k]


cdef void* zeroed(Buffer buffer, Py_ssize_t count, Py_ssize_t size) except NULL nogil:
    return memset(buffer.reserve(count, size), 0, count * size)
