"""The smooth term: a loss of η = Xw + b + offset, as a function of w.

The intercept b is never a variable of the inner solvers. The gradient and the Hessian that they see
are those left when b takes Newton's step: the residual θ = −∇loss becomes θ − Hδ, for the δ that
makes it sum to zero. That residual is also the dual point of the certificate.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log1p, sqrt

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.vector cimport clear, combine, copy, dot, from_array, scale, to_array
from pyfast._core.problems.linear.designs cimport Span, WeightedColumns, piece_of
from pyfast._core.runtime cimport blas_threads_for, instruction_set, run_pieces, threads_for

import numpy as np


cdef extern from "problems/linear/likelihoods.h" nogil:
    enum: STRIP

    ctypedef struct LikelihoodKernels:
        Likelihood squared, logistic, multinomial, poisson
        void (*shift)(Py_ssize_t, const double*, double, const double*, double*) noexcept nogil
        double (*sum)(Py_ssize_t, const double*) noexcept nogil
        void (*root)(Py_ssize_t, const double*, double*) noexcept nogil
        void (*apply_hessian)(const Strip*) noexcept nogil
        void (*subtract_hessian)(const Strip*, const double*) noexcept nogil

    const LikelihoodKernels* likelihood_kernels(int isa, bint single)

cdef enum:
    GRAIN = 12_000  # Values of η that are worth a thread.
    MOST_INTERCEPT_STEPS = 200

# θ − Hδ is in the domain of the loss's conjugate while no entry of δ is larger than this.
cdef double SMALL_STEP = 0.25
# A direction is one of recession if no row's loss rises by more than this share of the best fall.
cdef double RECESSION_SLACK = 1e-10
# The deviance is a difference, and rounding leaves it this share of the saturated loss.
cdef double DEVIANCE_NOISE = 1e-9


cdef inline const LikelihoodKernels* kernels() noexcept nogil:
    return likelihood_kernels(instruction_set(), False)


include "losses.pxi"


cdef int factor_corner(
    Py_ssize_t order, const double* matrix, Py_ssize_t stride, double* factor
) except -1 nogil:
    """Write the upper Cholesky factor of the intercept's Hessian, from its upper triangle.

    A multinomial's is singular, since adding a constant to every class changes nothing. A term of
    rank one fixes that constant and alters no product with a vector whose entries sum to zero.
    """
    cdef Py_ssize_t i, k
    cdef double trace = 0, shift = 0
    for k in range(order):
        trace += fabs(matrix[k * (stride + 1)])
    while True:
        for k in range(order):
            for i in range(k + 1):
                factor[i + k * order] = matrix[i + k * stride]
                if order > 1 and trace:
                    factor[i + k * order] += (
                        matrix[i * (stride + 1)] * matrix[k * (stride + 1)] / trace
                    )
            factor[k * (order + 1)] += shift
        if not blas.potrf(c"U", order, factor, order) or not shift < 1:
            return 0
        shift = 100 * shift or 1e-16


cdef class Datafit:
    """The interface. One solve uses a datafit at a time."""

    def __init__(self, n_samples, n_features, n_outputs, bint is_quadratic, bint has_intercept):
        cdef Py_ssize_t K = n_outputs, corner = K if is_quadratic else K * K
        self.n_samples, self.n_features, self.n_outputs = n_samples, n_features, K
        self.is_quadratic, self.monitor = is_quadratic, Monitor()
        self.width, self.copies = K if is_quadratic else 1, 1 if is_quadratic else K
        self.n_ones = self.copies if has_intercept else 0
        self._vectors = Buffer()
        self.intercept = self._vectors.doubles(5 * K + 2 * corner)
        clear(5 * K + 2 * corner, self.intercept)
        self.intercept_step, self.totals = self.intercept + K, self.intercept + 2 * K
        self._earlier, self.corner = self.intercept + 3 * K, self.intercept + 5 * K
        self._factor = self.corner + corner

    cdef int _set_null_model(self) except -1:
        """Record the point last evaluated, which has w = 0 and the best intercept."""
        self.null_value, self.null_intercept = self.value, to_array(self.n_outputs, self.intercept)
        if self.is_quadratic:
            self.null_error = 2 * self.value
            self.residual_scale, self.curvature_scale = sqrt(self.null_error), 1
        else:
            self.null_error = max(self.value, DEVIANCE_NOISE * fabs(self.saturated))
        return 0

    cdef int evaluate(self, Indices features, const double* w) except -1 nogil:
        """Go to w, which is zero off these features, and `intercept`. For least squares the best
        intercept is known, and is taken."""
        if self.is_quadratic:
            clear(self.n_outputs, self.intercept)
            self.add_offsets(features, w, -1, self.intercept)
        self._predict(features, w)
        self._is_balanced, self.has_moved = self.is_quadratic, True
        return self._measure()

    cdef int gradient(self, Indices features, double* c) except -1 nogil:
        """Write minus the gradient on these features, and perhaps on others. If the intercept is
        far from its best, this first moves it, and so lowers `value`."""
        if not self._is_balanced:
            self.fit_intercept(INFINITY)
        return self._correlate(features, c)

    cdef int evaluate_all(self, Indices features, const double* w, double* c) except -1 nogil:
        """`evaluate`, and then `gradient` on every feature."""
        self.evaluate(features, w)
        return self.gradient(Indices(NULL, 0) if self.design is None else self.design.every, c)

    cdef int hessian(
        self, Indices variables, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        """As `Design.gram`, for the Hessian on the intercept's variables and then on these."""
        with gil:
            raise NotImplementedError

    cdef bint recedes(self, Indices features, const double* w, const double* b) except -1 nogil:
        """Whether the loss is proved to fall for ever along this direction."""
        return False

    cdef void add_offsets(
        self, Indices features, const double* w, double factor, double* out
    ) noexcept nogil:
        """Add a multiple of the mean of Xw to each output."""
        cdef Py_ssize_t j, k, t
        for k in range(features.count if self.n_ones else 0):
            j = features.index[k]
            for t in range(self.n_outputs):
                out[t] += factor * self.offsets[j] * w[j * self.n_outputs + t]

    cdef int _measure(self) except -1 nogil:
        cdef Py_ssize_t K = self.n_outputs
        self._sum_loss()
        if self.n_ones:
            if self.copies > 1:
                factor_corner(K, self.corner, K, self._factor)
            copy(K, self.totals, self.intercept_step)
            self.solve_corner(self.intercept_step)
            self.imbalance = max(dot(K, self.totals, self.intercept_step), 0)
        return 0

    cdef void solve_corner(self, double* x) noexcept nogil:
        """Divide by the intercept's Hessian."""
        cdef Py_ssize_t k, K = self.n_outputs
        if self.copies > 1:
            blas.trsv(c"U", c"T", K, self._factor, K, x)
            blas.trsv(c"U", c"N", K, self._factor, K, x)
        else:
            for k in range(K):
                x[k] /= self.corner[k]

    cdef int fit_intercept(self, double enough) except -1 nogil:
        """Take damped Newton steps until the next is small, and `imbalance` is at most `enough`."""
        cdef Py_ssize_t _, k, K = self.n_outputs
        cdef double* step = self._earlier + K
        cdef double size, before, length = 1
        self._is_balanced = True
        for _ in range(MOST_INTERCEPT_STEPS):
            size = 0
            for k in range(K if self.n_ones else 0):
                size = max(size, fabs(self.intercept_step[k]))
            if size <= SMALL_STEP and self.imbalance <= enough:
                return 0
            if self.monitor.poll():
                break
            # Newton's step overshoots where an exponential is too low, by about its own logarithm,
            # and creeps where it is too high, so a large step that succeeds makes the next longer.
            before = self.value
            copy(K, self.intercept, self._earlier)
            scale(K, length * log1p(size) / size, self.intercept_step, step)
            combine(K, 1, self._earlier, 1, step, self.intercept)
            self._measure()
            if self.value <= before or size <= SMALL_STEP:
                length = 2 * length if 2 * SMALL_STEP < size < 2 else 1
            else:
                copy(K, self._earlier, self.intercept)
                self._measure()
                length /= 4
        if size > SMALL_STEP:
            self.imbalance = INFINITY
        return 0

    cdef int _predict(self, Indices features, const double* w) except -1 nogil:
        """Take note of w."""
        with gil:
            raise NotImplementedError

    cdef int _sum_loss(self) except -1 nogil:
        """Set `value`, `pearson`, `mass`, `totals` and `corner`, for that w and `intercept`."""
        with gil:
            raise NotImplementedError

    cdef int _correlate(self, Indices features, double* c) except -1 nogil:
        """Write Xᵀ(θ − Hδ)."""
        with gil:
            raise NotImplementedError


cdef enum:  # What is done to each strip of rows.
    SUM_LOSS
    APPLY_HESSIAN
    CORRECT_RESIDUAL
    CORRECT_PREDICTOR


cdef void work_on_piece(void* datafit, Py_ssize_t piece, int lane) noexcept nogil:
    (<RowDatafit>datafit)._work(piece)


cdef class RowDatafit(Datafit):
    """A loss on rows in memory. The offset is None, or has a line for each output."""

    def __init__(self, Design design not None, Loss loss not None, offset):
        cdef Py_ssize_t n = design.n_samples, p = design.n_features, K = loss.n_outputs
        super().__init__(n, p, K, loss.is_quadratic, design.centred)
        self.design, self.loss, self.origin, self.saturated = design, loss, loss.origin, loss.saturated
        self.residual_scale, self.curvature_scale = loss.residual_scale, loss.curvature_scale
        self.has_offset = offset is not None and not loss.is_quadratic
        if self.has_offset:
            self.offset = offset
        self._arrays, self._sums, self._roots = Buffer(), Buffer(), Buffer()
        self._lists, self._block = Buffer(), Buffer()
        cdef const double[::1] y = loss.y.reshape(-1)
        self.predictor = self._arrays.doubles((2 + (not loss.is_quadratic) + loss.is_coupled) * K * n)
        self.rows = Strip(n, K, n, &y[0], design.row_weights, self.predictor + K * n, NULL, NULL)
        if not loss.is_quadratic:
            self.rows.curvature = self.predictor + 2 * K * n
        if loss.is_coupled:
            self.rows.coupling = self.predictor + 3 * K * n

        self.null_gradient = np.empty(p * K)
        cdef double* c = &self.null_gradient[0]
        if design.centred:
            from_array(K, loss.start, self.intercept)
        with nogil:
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
            self.offsets = design.means if design.shifts is None else design.means - design.shifts
        else:
            self.means, self.norms = np.zeros(p), np.hypot(design.means, design.deviations)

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
        cdef Py_ssize_t k, at, K = self.n_outputs, n = self.n_samples, size = 2 + K * (2 + self.copies)
        cdef Span rows = piece_of(Span(0, n), piece, self._n_pieces)
        cdef double* sums = <double*>self._sums.data + piece * size
        cdef bint on_predictor = self._job == APPLY_HESSIAN or self._job == CORRECT_PREDICTOR
        cdef double* vectors = self.predictor if on_predictor else self.rows.residual
        cdef Strip strip = self.rows
        cdef LossSums part
        while rows.start < rows.stop:
            at, strip.rows = rows.start, min(STRIP, rows.stop - rows.start)
            rows.start += STRIP
            strip.y, strip.weights = self.rows.y + at, self.rows.weights + at
            strip.residual = vectors + at
            strip.curvature = self.rows.curvature + at if self.rows.curvature else NULL
            strip.coupling = self.rows.coupling + at if self.rows.coupling else NULL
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
                    blas.syrk(c"U", c"T", K, strip.rows, -1, strip.coupling, n, 1, sums + 2 + 2 * K, K)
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

    cdef int curve(self, Indices features, const double* d, double* step, double* out) except -1 nogil:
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
        return self.rows.weights if self.is_quadratic else self.rows.curvature + output * self.n_samples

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

    cdef bint recedes(self, Indices features, const double* w, const double* b) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.n_samples
        cdef double rise, most = 0, least = 0
        cdef double* step = self._block.doubles(self.n_outputs * n)
        self.design.multiply(features, w, self.n_outputs, step)
        for k in range(self.n_outputs):
            kernels().shift(n, step + k * n, b[k], NULL, step + k * n)
        for i in range(n):
            if self.rows.weights[i]:
                rise = self.loss.rise(self.rows.y + i, step + i, n)
                most, least = max(most, rise), min(least, rise)
        # Newton's step along such a direction does not shrink: it takes about 1 off η each time.
        return least < -SMALL_STEP and most <= -RECESSION_SLACK * least


@cython.final
cdef class PythonDatafit(Datafit):
    """A loss whose sums over the rows are made in Python. See `Source` in `_linear/datafits.py`."""

    cdef object source
    cdef object w

    def __init__(self, source):
        super().__init__(
            source.n_rows, len(source.means), source.n_outputs, source.is_quadratic,
            source.start is not None,
        )
        self.source, self.origin, self.saturated = source, source.origin, source.saturated
        self.means, self.norms, self.deviations = source.means, source.norms, source.deviations
        self.residual_scale = self.curvature_scale = source.residual_scale
        self.offsets, self.has_hessian = np.zeros(self.n_features), source.has_hessian
        if self.n_ones:
            from_array(self.n_outputs, source.start, self.intercept)
        self.w = np.zeros((self.n_features, self.n_outputs))
        self._measure()
        self.fit_intercept(1e-20 * self.residual_scale)
        self._set_null_model()
        self.null_gradient = np.array(self.descent(), order="C").reshape(-1)

    cdef descent(self):
        return self.source.descent(to_array(self.n_outputs, self.intercept_step))

    cdef int _predict(self, Indices features, const double* w) except -1 nogil:
        with gil:
            self.w = to_array(self.n_features * self.n_outputs, w).reshape(-1, self.n_outputs)
        return 0

    cdef int _sum_loss(self) except -1 nogil:
        with gil:
            intercept = to_array(self.n_outputs, self.intercept)
            self.value, self.pearson, totals, corner = self.source.evaluate(self.w, intercept)
            self.mass = 1
            if self.n_ones:
                from_array(self.n_outputs, totals, self.totals)
                from_array(corner.size, corner.ravel(), self.corner)
        return 0

    cdef int _correlate(self, Indices features, double* c) except -1 nogil:
        with gil:
            return from_array(self.n_features * self.n_outputs, self.descent().ravel(), c)

    cdef int hessian(
        self, Indices variables, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t order = self.n_ones + variables.count
        with gil:
            listed = np.array(<Py_ssize_t[:variables.count]><Py_ssize_t*>variables.index)
            block = np.asarray(<double[:order, :stride]>out)
            block[first_new:, :order] = self.source.hessian(listed, first_new).T
        return 0
