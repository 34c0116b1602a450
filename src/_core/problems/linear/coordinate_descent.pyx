"""The inner step for sparse data, where a sweep costs far less than a Gram block or its factor."""

from pyfast._core.problem cimport Certificate, Progress
from pyfast._core.problems.linear.net cimport clip, duality_gap
from pyfast._core.problems.linear.selection cimport Ranked, sort_by_score
from pyfast._core.problems.linear.sparse_design cimport add_stored, stored_dot

cdef enum:
    # Moving the residual to an extrapolated point costs half a sweep, so a step takes several.
    SWEEPS_A_STEP = 2
    STEPS_A_CHECK = 2


cdef inline double correlation(CoordinateDescent self, const Coordinate* at) noexcept nogil:
    return stored_dot(at.x, self.t) + at.x.offset * self.offset


cdef inline void assign(CoordinateDescent self, Coordinate* at, double value) noexcept nogil:
    cdef double change = value - at.w
    if change == 0:
        return
    if self.design.uniform:
        add_stored(at.x, -change * self.design.weights[0], NULL, self.t)
    else:
        add_stored(at.x, -change, self.design.weights, self.t)
    self.offset += change * at.x.offset
    at.w = value


cdef class CoordinateDescent(Problem):
    """Cyclic sweeps over some features, which hold the support. The state is ‖xⱼ‖·wⱼ.

    The error is the gap on those features. The point checked last is left in the net.
    """

    def __init__(self, SparseDesign design not None):
        self.design, self._coordinates, self._scratch = design, Buffer(), Buffer()
        self.check_every = STEPS_A_CHECK

    cdef int focus(self, Columns columns) except -1 nogil:
        cdef const Net* net = self.net
        cdef Py_ssize_t j, k, m = columns.count
        # In order of length, so that the processor can foresee where each short loop ends.
        cdef Ranked* order = <Ranked*>self._scratch.reserve(m, sizeof(Ranked))
        for k in range(m):
            order[k] = Ranked(self.design.column(columns.index[k]).count, columns.index[k])
        sort_by_score(order, m)
        self.columns, self.size, self.entries = columns, m, 0
        self.coordinates = <Coordinate*>self._coordinates.reserve(m, sizeof(Coordinate))
        for k in range(m):
            j = order[k].feature
            self.coordinates[k] = Coordinate(
                x=self.design.column(j), feature=j, w=0, norm=net.norms[j],
                l1=net.l1 * net.factors[j], step=1 / (net.norms[j] ** 2 + net.l2 * net.factors[j]),
                lower=net.lower[j], upper=net.upper[j],
            )
            self.entries += self.coordinates[k].x.count
        return 0

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef Coordinate* at
        self.t, self.offset = self._scratch.doubles(self.design.n_samples), 0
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
                pull = correlation(self, at) + at.norm * at.norm * at.w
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
            self.net.w[at.feature], self.net.c[at.feature] = at.w, correlation(self, at)
            rss -= at.w * (self.design._xty[at.feature] + self.net.c[at.feature])
        self.net.rss = max(rss, 0)
        certificate.error = duality_gap(self.net, self.columns)
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        return 0
