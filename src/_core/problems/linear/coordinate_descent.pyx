"""The inner step for sparse data, where a sweep costs far less than a Gram block or its factor."""

from pyfast._core.problem cimport Certificate, Progress
from pyfast._core.problems.linear.net cimport duality_gap, minimise_along
from pyfast._core.problems.linear.sparse_design cimport SparseColumn, add_stored, stored_dot

cdef enum:
    # Moving the residual to an extrapolated point costs half a sweep, so a step takes several.
    SWEEPS_A_STEP = 3


cdef class CoordinateDescent(Problem):
    """Cyclic sweeps over some features, which hold the support. The state is ‖xⱼ‖·wⱼ.

    The error is the gap on those features. The point checked last is left in the net.
    """

    def __init__(self, SparseDesign design not None):
        self.design, self._vectors = design, Buffer()

    cdef void focus(self, Columns columns) noexcept nogil:
        self.columns, self.size = columns, columns.count

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t i, j, k
        self.w = self._vectors.doubles(self.size + self.design.n_samples)
        self.t, self.offset = self.w + self.size, 0
        for i in range(self.design.n_samples):
            self.t[i] = self.design.weights[i] * self.design.y[i]
        for k in range(self.size):
            j = self.columns.index[k]
            self.w[k] = 0
            self._assign(k, self.net.w[j])
            (<double*>state)[k] = self.net.norms[j] * self.net.w[j]
        return 0

    cdef void _assign(self, Py_ssize_t k, double value) noexcept nogil:
        cdef double change = value - self.w[k]
        if change == 0:
            return
        cdef SparseColumn x = self.design.column(self.columns.index[k])
        if self.design.uniform:
            add_stored(x, -change * self.design.weights[0], NULL, self.t)
        else:
            add_stored(x, -change, self.design.weights, self.t)
        self.offset += change * x.offset
        self.w[k] = value

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* norms = self.net.norms
        cdef Py_ssize_t _, j, k
        cdef double square, c
        cdef SparseColumn x
        for k in range(self.size):
            j = self.columns.index[k]
            if (<const double*>origin)[k] != norms[j] * self.w[k]:
                self._assign(k, (<const double*>origin)[k] / norms[j])
        for _ in range(SWEEPS_A_STEP):
            for k in range(self.size):
                j = self.columns.index[k]
                x, square = self.design.column(j), norms[j] * norms[j]
                c = stored_dot(x, self.t) + x.offset * self.offset
                self._assign(k, minimise_along(
                    self.net, j, c + square * self.w[k], square + self.net.l2 * self.net.factors[j]
                ))
        for k in range(self.size):
            (<double*>out)[k] = norms[self.columns.index[k]] * self.w[k]
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef SparseColumn x
        cdef double rss = self.net.yy
        for k in range(self.size):
            j = self.columns.index[k]
            x = self.design.column(j)
            self.net.w[j], self.net.c[j] = self.w[k], stored_dot(x, self.t) + x.offset * self.offset
            rss -= self.w[k] * (self.design._xty[j] + self.net.c[j])
        self.net.rss = max(rss, 0)
        certificate.error = duality_gap(self.net, self.columns)
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        return 0
