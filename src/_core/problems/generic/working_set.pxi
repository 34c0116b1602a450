# Least squares with a penalty that favours zeros, solved on a few columns at a time. This file is
# part of methods.pyx.

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from pyfast._core.driver cimport Driver
from pyfast._core.linalg.vector cimport clear, combine, copy, scaled_difference
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.problem cimport HANDOVER, MAX_ITER, Certificate, Progress

cdef enum:
    FEWEST_ADDED = 100    # A round adds as many entries as are non-zero, and at least this many.
    MOST_ROUNDS = 40      # After so many, the whole problem is as quick.
    LONGEST_ROUND = 2000
    BISECTIONS = 24

# A round aims this far below the whole problem's error, but no further than this far below tol.
cdef double ROUND_REDUCTION = 1e-3, FINAL_MARGIN = 0.03
# A round on an unchanged set aims this far below the last one, until rounding is all that is left.
cdef double REPEAT_REDUCTION = 1e-3, LEAST_ROUND_TOL = 1e-13
# Zeros leave the set only while the error is above this, so that the last rounds cannot cycle.
cdef double SETTLED_ERROR = 1e-2


@cython.final
cdef class WorkingSet(CompositeMethod):
    """A step is a round, which `inner` spends on the restricted functions. The state is x.

    A short forward–backward step on the whole problem then certifies x, and the entries that it
    moves off zero are those that break the optimality conditions. The worst of them join the set.
    `blocks` labels each entry's block, and `budget` caps the rounds and their steps together.
    """

    cdef Driver inner
    cdef DouglasRachford part
    cdef RestrictedLeastSquares fit
    cdef RestrictedPenalty penalty
    cdef Monitor monitor
    cdef const Py_ssize_t[::1] blocks
    cdef Py_ssize_t n_blocks, capacity, count, n_rounds, budget
    cdef Py_ssize_t* columns
    cdef double* scores
    cdef char* is_member  # Of each block.
    cdef Buffer _columns, _members
    cdef bint is_new      # The set differs from the last round's.
    cdef double error, round_tol

    def __init__(
        self, Driver inner not None, Monitor monitor not None, blocks, Py_ssize_t budget, *arguments
    ):
        CompositeMethod.__init__(self, *arguments)
        self.inner, self.part, self.monitor, self.budget = inner, inner.problem, monitor, budget
        self.fit, self.penalty, self.capacity = self.part.f, self.part.g, self.part.n
        self.blocks, self.n_blocks, self.size = blocks, blocks.max() + 1, self.n
        self._columns, self._members = Buffer(), Buffer()
        self.penalty.entries = self.columns = self._columns.indices(self.n)
        self.is_member = <char*>self._members.reserve(self.n_blocks, 1)
        memset(self.is_member, 0, self.n_blocks)
        self.scores, self.error = self.vector(self.n_blocks), INFINITY
        self.rules.prefers_z = False

    cdef int write_start(self, void* state) except -1 nogil:
        copy(self.n, &self.x0[0], <double*>state)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        copy(self.n, <const double*>origin, self.x)
        self.budget -= 1
        if self.n_rounds and self.budget:
            self.solve_part()
        self.n_rounds += 1
        copy(self.n, self.x, <double*>out)
        return 0

    cdef int solve_part(self) except -1 nogil:
        cdef Py_ssize_t k, count = self.count
        cdef double* start = <double*>&self.part.x0[0]
        for k in range(count):
            start[k], self.part.y[k] = self.x[self.columns[k]], self.y[self.columns[k]]
        if self.is_new:  # Otherwise the Gram matrix and its factor serve again.
            self.fit.select(count, self.columns, start)
        self.part.n = self.part.m = self.part.n_second = self.part.size = count
        self.penalty.size = count
        self.part.has_started, self.part.rules.factor_cost = False, self.fit.factor_cost
        self.inner.run(self.monitor, self.round_tol, min(self.budget, LONGEST_ROUND))
        self.monitor.end_run(
            self.inner.n_iter, self.inner.accelerator.accepted, self.inner.accelerator.rejected
        )
        self.budget -= self.inner.n_iter
        if self.inner.best.error < INFINITY:
            clear(self.n, self.x)
            for k in range(count):
                self.x[self.columns[k]] = self.part.kept[k]
        return 0

    cdef double evaluate_f(self) except? -1 nogil:
        cdef double value = self.f.evaluate(self.x, self.p)
        combine(self.n, 1, self.x, -1 / self.rho, self.p, self.work_n)
        self.g.prox(self.work_n, 1 / self.rho, self.z)
        scaled_difference(self.n, self.rho, self.work_n, self.z, self.y)
        return value

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef double earlier = self.error
        self.measure(certificate)
        self.error = certificate.error
        self.choose_set()
        cdef bint is_stuck = not (
            self.is_new or self.error < earlier / 2 or self.round_tol > LEAST_ROUND_TOL
        )
        if self.is_new:
            self.round_tol = max(ROUND_REDUCTION * min(self.error, 1.0), FINAL_MARGIN * self._tol)
        else:  # The last answer was not accurate enough for the whole problem.
            self.round_tol = max(REPEAT_REDUCTION * self.round_tol, LEAST_ROUND_TOL)
        if self.budget == 0:
            certificate.verdict = MAX_ITER
        elif is_stuck or self.n_rounds > MOST_ROUNDS or not 0 < self.count <= self.capacity:
            certificate.verdict = HANDOVER
        return 0

    cdef void choose_set(self) noexcept nogil:
        """Keep the blocks in use, and add those outside that the short step has moved furthest."""
        cdef Py_ssize_t j, count = 0, n_members = 0
        if self.error > SETTLED_ERROR:
            memset(self.is_member, 0, self.n_blocks)
        for j in range(self.n):
            self.is_member[self.blocks[j]] |= self.x[j] != 0
        clear(self.n_blocks, self.scores)
        for j in range(self.n):
            if self.is_member[self.blocks[j]]:
                n_members += 1
            else:
                self.scores[self.blocks[j]] += self.z[j] * self.z[j]
        cdef double threshold = self.find_threshold(
            max(1.0, <double>max(FEWEST_ADDED, n_members) * self.n_blocks / self.n)
        )
        for j in range(self.n_blocks):
            self.is_member[j] |= self.scores[j] > threshold

        self.is_new = False
        for j in range(self.n):
            if self.is_member[self.blocks[j]]:
                self.is_new |= count >= self.count or self.columns[count] != j
                self.columns[count] = j
                count += 1
        self.is_new |= count != self.count
        self.count = count

    cdef double find_threshold(self, double wanted) noexcept nogil:
        """A score that at least `wanted` blocks pass, and few more; or zero if there are fewer."""
        cdef Py_ssize_t j, passing, count = 0
        cdef double middle, low = 0, high = 0
        cdef double* positive = self.work_m
        for j in range(self.n_blocks):
            if self.scores[j] > 0:
                positive[count], high = self.scores[j], max(high, self.scores[j])
                count += 1
        for _ in range(BISECTIONS if count > wanted else 0):
            middle, passing = sqrt(low * high) or high / 100, 0
            for j in range(count):
                passing += positive[j] > middle
            if passing >= wanted:
                low = middle
            else:
                high = middle
        return low

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        self._tol = tol
        return 1
