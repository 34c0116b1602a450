"""The smooth term: a loss of η = Xw + b + offset, as a function of w.

The intercept b is never a variable of the inner solvers. The gradient and the Hessian that they see
are those left when b takes Newton's step: the residual θ = −∇loss becomes θ − Hδ, for the δ that
makes it sum to zero. That residual is also the dual point of the certificate.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, log1p, sqrt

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


include "datafits/losses.pxi"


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
        self.intercept = self._vectors.doubles(7 * K + 2 * corner)
        clear(7 * K + 2 * corner, self.intercept)
        self.intercept_step, self.totals = self.intercept + K, self.intercept + 2 * K
        self._earlier, self.origin = self.intercept + 3 * K, self.intercept + 5 * K
        self.null_intercept, self.corner = self.intercept + 6 * K, self.intercept + 7 * K
        self._factor = self.corner + corner

    cdef int _set_null_model(self) except -1:
        """Record the point last evaluated, which has w = 0 and the best intercept."""
        self.null_value = self.value
        copy(self.n_outputs, self.intercept, self.null_intercept)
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
        cdef Rises rises
        self._find_rises(features, w, b, &rises)
        # Newton's step along such a direction does not shrink: it takes about 1 off η each time.
        return rises.least < -SMALL_STEP and rises.most <= -RECESSION_SLACK * rises.least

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

    cdef int _find_rises(
        self, Indices features, const double* w, const double* b, Rises* rises
    ) except -1 nogil:
        """Write those along Xw + b."""
        with gil:
            raise NotImplementedError


include "datafits/rows.pxi"
include "datafits/python.pxi"
