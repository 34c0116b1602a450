# A loss on rows in memory.

cdef enum:  # What is done to each strip of rows.
    SUM_LOSS
    APPLY_HESSIAN
    CORRECT_RESIDUAL
    CORRECT_PREDICTOR


cdef void work_on_piece(void* datafit, Py_ssize_t piece, int lane) noexcept nogil:
    (<RowDatafit>datafit)._work(piece)


cdef class RowDatafit(Datafit):
    """A loss on rows in memory, with the design's weights. The offset is None, as it must be for
    least squares, or has a line for each output."""

    def __init__(self, Design design not None, Loss loss not None, offset):
        cdef Py_ssize_t n = design.n_samples, p = design.n_features, K = loss.rows.n_outputs
        super().__init__(n, p, K, loss.is_quadratic, design.centred)
        self.design, self.loss, self.has_output_axis = design, loss, loss.has_output_axis
        self.saturated, self.offset, self.has_offset = loss.saturated, offset, offset is not None
        self.residual_scale = self.curvature_scale = loss.residual_scale or 1
        self._arrays, self._sums, self._roots = Buffer(), Buffer(), Buffer()
        self._lists, self._block = Buffer(), Buffer()
        cdef Py_ssize_t lines = 2 + (design.centred or not loss.is_quadratic) + loss.is_coupled
        self.predictor = self._arrays.doubles(lines * K * n)
        self.rows = loss.rows_in(self.predictor + K * n)

        self.null_gradient = np.empty(p * K)
        cdef double* c = &self.null_gradient[0]
        if design.centred and not loss.is_quadratic:
            from_array(K, loss.start(loss.totals(offset)), self.intercept)
        with nogil:
            if design.centred and loss.is_quadratic:
                self._centre_targets(self.predictor + 2 * K * n)
            clear(K * n, self.predictor)
            self._measure()
            self.fit_intercept(1e-26 * self.residual_scale if self.has_offset else INFINITY)
            if self.n_ones:
                self._run(CORRECT_RESIDUAL, self.intercept_step)
            self._is_corrected = True
        self._set_null_model()
        cdef bint has_gradient = K == 1 and not design.is_measured
        if not design.is_measured:
            design.measure(self.rows.residual, c)
        if not has_gradient:
            with nogil:
                self._correlate(design.every, c)
        self.deviations = design.deviations
        if design.centred:
            self.means, self.norms = design.means, design.deviations
            self.offsets = design.offsets
        else:
            self.means, self.norms = np.zeros(p), np.hypot(design.means, design.deviations)

    cdef void _centre_targets(self, double* centred) noexcept nogil:
        """Make y's means the origin. Summing differences from one row keeps a constant's exact."""
        cdef Py_ssize_t k, n = self.n_samples
        cdef double pivot, mean
        for k in range(self.n_outputs):
            pivot = self.rows.y[k * n + self.design.heaviest]
            kernels().shift(n, self.rows.y + k * n, -pivot, NULL, centred + k * n)
            mean = dot(n, centred + k * n, self.rows.weights)
            kernels().shift(n, centred + k * n, -mean, NULL, centred + k * n)
            self.origin[k] = pivot + mean
        self.rows.y = centred

    cdef const double* _run(self, int job, const double* step) except NULL nogil:
        """Do a job on every strip, and return the sums: two of the loss, each output's residuals
        and curvatures, and the products of the couplings."""
        cdef Py_ssize_t piece, K = self.n_outputs, size = 2 + K * (2 + self.copies)
        cdef double work = <double>self.n_samples * K * (1 if job == SUM_LOSS else 0.25)
        cdef int threads = blas_threads_for(work, GRAIN) if K > 1 else threads_for(work, GRAIN)
        cdef double* sums = self._sums.doubles(threads * size)
        clear(threads * size, sums)
        self._job, self._step, self._n_pieces = job, step, threads
        run_pieces(work_on_piece, <void*>self, threads, threads)
        for piece in range(1, threads):
            combine(size, 1, sums, 1, sums + piece * size, sums)
        return sums

    cdef void _work(self, Py_ssize_t piece) noexcept nogil:
        cdef const LikelihoodKernels* kernel = kernels()
        cdef Py_ssize_t k, at, K = self.n_outputs, n = self.n_samples
        cdef Py_ssize_t size = 2 + K * (2 + self.copies)
        cdef Span rows = piece_of(Span(0, n), piece, self._n_pieces)
        cdef double* sums = <double*>self._sums.data + piece * size
        cdef Strip strip, whole = self.rows
        cdef LossSums part
        if self._job == APPLY_HESSIAN or self._job == CORRECT_PREDICTOR:
            whole.residual = self.predictor
        while rows.start < rows.stop:
            at, strip = rows.start, part_of(whole, rows.start, rows.stop)
            rows.start += STRIP
            if self._job == APPLY_HESSIAN:
                kernel.apply_hessian(&strip)
            elif self._job != SUM_LOSS:
                kernel.subtract_hessian(&strip, self._step)
                continue
            else:
                for k in range(K):
                    kernel.shift(
                        strip.rows, self.predictor + k * n + at, self.intercept[k],
                        &self.offset[k, at] if self.has_offset else NULL, strip.residual + k * n,
                    )
                part = self.loss.likelihood(&strip)
                sums[0], sums[1] = sums[0] + part.loss, sums[1] + part.pearson
                for k in range(K if strip.curvature else 0):
                    sums[2 + K + k] += kernel.sum(strip.rows, strip.curvature + k * n)
                if strip.coupling and self.n_ones:
                    blas.syrk(
                        c"U", c"T", K, strip.rows, -1, strip.coupling, n, 1, sums + 2 + 2 * K, K
                    )
            for k in range(K):
                sums[2 + k] += kernel.sum(strip.rows, strip.residual + k * n)

    cdef int _predict(self, Indices features, const double* w) except -1 nogil:
        return self.design.multiply(features, w, self.n_outputs, self.predictor)

    cdef int _sum_loss(self) except -1 nogil:
        cdef Py_ssize_t k, K = self.n_outputs
        cdef const double* sums = self._run(SUM_LOSS, NULL)
        self.value, self.pearson, self.mass = sums[0] - self.saturated, sums[1], 0
        self._is_corrected = False
        copy(K, sums + 2, self.totals)
        if self.copies > 1:
            copy(K * K, sums + 2 + 2 * K, self.corner)
        for k in range(K):
            self.mass += (1 if self.is_quadratic else sums[2 + K + k]) / K
            if self.copies > 1:
                self.corner[k * (K + 1)] += sums[2 + K + k]
            else:
                self.corner[k] = 1 if self.is_quadratic else sums[2 + K + k]
        return 0

    cdef int _correlate(self, Indices features, double* c) except -1 nogil:
        if self.n_ones and not self._is_corrected:
            self._run(CORRECT_RESIDUAL, self.intercept_step)
            self._is_corrected = True
        return self.design.correlate(features, self.rows.residual, self.n_outputs, c)

    cdef int evaluate_all(self, Indices features, const double* w, double* c) except -1 nogil:
        if not (self.is_quadratic and self.n_outputs == 1 and self.design.can_fuse(features)):
            return Datafit.evaluate_all(self, features, w, c)
        self.value = self.pearson = self.design.fuse(w, self.rows.y, self.rows.residual, c) / 2
        self.imbalance, self._is_corrected, self._is_balanced, self.has_moved = 0, True, True, True
        return 0

    cdef int curve(
        self, Indices features, const double* d, double* step, double* out
    ) except -1 nogil:
        """For a change d, write the intercept's response to `step`, and the Hessian times d to
        `out` unless that is NULL. The gradient must have been taken at this point."""
        cdef Py_ssize_t K = self.n_outputs
        self.design.multiply(features, d, K, self.predictor)
        copy(K, self._run(APPLY_HESSIAN, NULL) + 2, step)
        if not self.n_ones:
            clear(K, step)
        else:
            self.solve_corner(step)
            if out:
                self._run(CORRECT_PREDICTOR, step)
            scale(K, -1, step, step)
        return self.design.correlate(features, self.predictor, K, out) if out else 0

    cdef const double* curvature(self, Py_ssize_t output) noexcept nogil:
        """The rows' weights in the Hessian, apart from any coupling."""
        return (
            self.rows.weights if self.is_quadratic
            else self.rows.curvature + output * self.n_samples
        )

    cdef double* roots(self) except NULL nogil:
        """The square roots of those, for each output that has its own, until the next call."""
        cdef Py_ssize_t size = self.copies * self.n_samples
        cdef const double* curvature = self.curvature(0)
        cdef bint is_known = self.is_quadratic and self._roots.data != NULL
        cdef double* roots = self._roots.doubles(size)
        if not is_known:
            kernels().root(size, curvature, roots)
        return roots

    cdef int hessian(
        self, Indices variables, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t k, K = self.copies, m = variables.count
        if K == 1:
            return self.design.gram(
                WeightedColumns(self.n_ones, variables, NULL, self.roots()), first_new, out, stride
            )

        # The coupling's part, and then a block on the diagonal for each class. All of it is new.
        cdef Py_ssize_t* features = self._lists.indices(2 * m + 1)
        for k in range(m):
            features[k], features[m + k] = variables.index[k] // K, variables.index[k] % K
        cdef int halt = self.design.gram(
            WeightedColumns(self.n_ones, Indices(features, m), features + m, self.rows.coupling),
            0, out, stride,
        )
        for k in range(self.n_ones + m):
            scale(k + 1, -1, out + k * stride, out + k * stride)
        self.roots()
        for k in range(K):
            halt = halt or self._add_class(k, variables, out, stride) or self.monitor.poll()
        return halt

    cdef int _add_class(
        self, Py_ssize_t k, Indices variables, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t a, b, m = 0, ones = self.n_ones > 0
        cdef Py_ssize_t* features = <Py_ssize_t*>self._lists.data
        cdef Py_ssize_t* places = features + variables.count
        places[0] = k
        for a in range(variables.count):
            if variables.index[a] % self.copies == k:
                features[m], places[ones + m] = variables.index[a] // self.copies, self.n_ones + a
                m += 1
        cdef Py_ssize_t order = ones + m
        if not order:
            return 0
        cdef double* block = self._block.doubles(order * order)
        cdef const double* roots = <double*>self._roots.data + k * self.n_samples
        cdef int halt = self.design.gram(
            WeightedColumns(ones, Indices(features, m), NULL, roots), 0, block, order
        )
        for b in range(order):
            for a in range(b + 1):
                out[places[a] + places[b] * stride] += block[a + b * order]
        return halt

    cdef int _find_rises(
        self, Indices features, const double* w, const double* b, Rises* rises
    ) except -1 nogil:
        cdef Py_ssize_t k, n = self.n_samples
        cdef double* step = self._block.doubles(self.n_outputs * n)
        self.design.multiply(features, w, self.n_outputs, step)
        for k in range(self.n_outputs):
            kernels().shift(n, step + k * n, b[k], NULL, step + k * n)
        rises[0] = self.loss.rises_along(step)
        return 0
