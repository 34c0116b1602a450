"""The inner step where a few sweeps cost less than a Gram block and its factor: for sparse data,
and for a large support on columns that are nearly independent."""

from pyfast._core.problem cimport Certificate, Progress
from pyfast._core.problems.linear.net cimport clip, duality_gap
from pyfast._core.problems.linear.selection cimport Ranked, sort_by_score
from pyfast._core.problems.linear.sparse_design cimport SparseDesign, add_stored, stored_dot
from pyfast._core.runtime cimport instruction_set

cdef extern from "problems/linear/column.h" nogil:
    ctypedef struct ColumnKernels:
        double (*dot)(Py_ssize_t, const void*, double, const double*) noexcept nogil
        void (*add)(Py_ssize_t, const void*, double, double, const double*, double*) noexcept nogil

    const ColumnKernels* column_kernels(int isa, bint single)

cdef enum:
    # Moving the residual to an extrapolated point costs half a sweep, so a step takes several.
    SWEEPS_A_STEP = 2
    STEPS_A_CHECK = 2


cdef inline void assign(CoordinateDescent self, Coordinate* at, double value) noexcept nogil:
    if value != at.w:
        self.subtract(&at.x, value - at.w)
        at.w = value


cdef class CoordinateDescent(Problem):
    """Cyclic sweeps over some features, which hold the support. The state is ‖xⱼ‖·wⱼ.

    The error is the gap on those features. The point checked last is left in the net.
    """

    def __init__(self, RowDesign design not None):
        self.design, self._coordinates, self._scratch = design, Buffer(), Buffer()
        self.check_every = STEPS_A_CHECK

    cdef int focus(self, Columns columns) except -1 nogil:
        cdef const Net* net = self.net
        cdef Py_ssize_t j, k, m = columns.count
        # In order of length, so that the processor can foresee where each short loop ends.
        cdef Ranked* order = <Ranked*>self._scratch.reserve(m, sizeof(Ranked))
        for k in range(m):
            order[k] = Ranked(self.column(columns.index[k]).count, columns.index[k])
        sort_by_score(order, m)
        self.columns, self.size, self.entries = columns, m, 0
        self.coordinates = <Coordinate*>self._coordinates.reserve(m, sizeof(Coordinate))
        for k in range(m):
            j = order[k].feature
            self.coordinates[k] = Coordinate(
                x=self.column(j), feature=j, w=0, norm=net.norms[j],
                l1=net.l1 * net.factors[j], step=1 / (net.norms[j] ** 2 + net.l2 * net.factors[j]),
                lower=net.lower[j], upper=net.upper[j],
            )
            self.entries += self.coordinates[k].x.count
        return 0

    cdef double steps_worth_a_block(self, Py_ssize_t held) noexcept nogil:
        """The steps that take as long as solving on a Gram block, of which `held` columns exist."""
        return 0

    cdef SparseColumn column(self, Py_ssize_t j) noexcept nogil:
        return SparseColumn(NULL, NULL, 0, 0, 0)

    cdef double correlation(self, const SparseColumn* x) noexcept nogil:
        """xᵀr."""
        return 0

    cdef void subtract(self, const SparseColumn* x, double multiple) noexcept nogil:
        """r −= multiple·x."""

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef Coordinate* at
        self.t = self._scratch.doubles(self.design.n_samples)
        for i in range(self.design.n_samples):
            self.t[i] = self.design.weights[i] * self.design.y[i]
        for k in range(self.size):
            at = &self.coordinates[k]
            assign(self, at, self.net.w[at.feature])
            (<double*>state)[k] = at.norm * at.w
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t _, k
        cdef double pull
        cdef Coordinate* at
        for k in range(self.size):
            at = &self.coordinates[k]
            if (<const double*>origin)[k] != at.norm * at.w:
                assign(self, at, (<const double*>origin)[k] / at.norm)
        for _ in range(SWEEPS_A_STEP):
            for k in range(self.size):
                at = &self.coordinates[k]
                pull = self.correlation(&at.x) + at.norm * at.norm * at.w
                pull -= clip(pull, -at.l1, at.l1)
                assign(self, at, clip(pull * at.step, at.lower, at.upper))
        for k in range(self.size):
            (<double*>out)[k] = self.coordinates[k].norm * self.coordinates[k].w
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k
        cdef const Coordinate* at
        cdef double rss = self.net.yy
        for k in range(self.size):
            at = &self.coordinates[k]
            self.net.w[at.feature], self.net.c[at.feature] = at.w, self.correlation(&at.x)
            rss -= at.w * (self.design._xty[at.feature] + self.net.c[at.feature])
        self.net.rss = max(rss, 0)
        certificate.error = duality_gap(self.net, self.columns)
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        return 0


cdef class SparseDescent(CoordinateDescent):
    cdef double offset  # What the columns' offsets add to every residual.

    cdef int start(self, void* state) except -1 nogil:
        self.offset = 0
        return CoordinateDescent.start(self, state)

    cdef double steps_worth_a_block(self, Py_ssize_t held) noexcept nogil:
        # A step reads each entry about 6 times, and BLAS does about 10 operations in a read.
        cdef double m = self.size, entries = 1 + m + self.entries
        return (0.5 * m * entries + 0.1 * m * m * m) / (6 * entries)

    cdef SparseColumn column(self, Py_ssize_t j) noexcept nogil:
        return (<SparseDesign>self.design).column(j)

    cdef double correlation(self, const SparseColumn* x) noexcept nogil:
        return stored_dot(x[0], self.t) + x.offset * self.offset

    cdef void subtract(self, const SparseColumn* x, double multiple) noexcept nogil:
        if self.design.uniform:
            add_stored(x[0], -multiple * self.design.weights[0], NULL, self.t)
        else:
            add_stored(x[0], -multiple, self.design.weights, self.t)
        self.offset += multiple * x.offset


cdef class DenseDescent(CoordinateDescent):
    """For a `DenseDesign` whose columns are contiguous."""

    cdef const char* data
    cdef Py_ssize_t stride  # In bytes.
    cdef const ColumnKernels* kernels

    def __init__(self, design):
        super().__init__(design)
        X = design.array
        self.data, self.stride = <char*><size_t>X.__array_interface__["data"][0], X.strides[1]
        self.kernels = column_kernels(instruction_set(), X.itemsize == sizeof(float))

    cdef double steps_worth_a_block(self, Py_ssize_t held) noexcept nogil:
        # A step reads each entry about 3 times. The block needs its new columns and two factors.
        cdef double m = self.size, n = self.design.n_samples, old = min(held, self.size)
        return self.design.gram_cost * (n * (m * m - old * old) + m * m * m) / (3 * n * m)

    cdef SparseColumn column(self, Py_ssize_t j) noexcept nogil:
        cdef const double* values = <const double*>(self.data + j * self.stride)
        return SparseColumn(values, NULL, self.design.n_samples, self.design._means[j], 0)

    cdef double correlation(self, const SparseColumn* x) noexcept nogil:
        return self.kernels.dot(x.count, x.values, x.shift, self.t)

    cdef void subtract(self, const SparseColumn* x, double multiple) noexcept nogil:
        self.kernels.add(x.count, x.values, x.shift, -multiple, self.design.weights, self.t)
