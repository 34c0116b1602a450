"""Methods for the multi-task elastic net: ADMM on all the features, or on a growing set of them."""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memcpy

from pyfast._core.driver cimport Driver
from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport STALLED, Certificate, Problem, Progress
from pyfast._core.problems.linear.design cimport Columns, RowDesign
from pyfast._core.problems.linear.selection cimport Ranked, select_best
from pyfast._core.problems.linear.systems cimport GramSystem, System
from pyfast._core.problems.linear.tasks cimport Tasks
from pyfast._core.linalg.vector cimport vector_operations

import numpy as np

from pyfast._core.problems.linear.sparse_design import SparseDesign
from pyfast._core.problems.linear.systems import IterativeSystem, RowSystem

cdef enum:
    FIRST_SET = 64         # Features added in a round while the support is smaller than this.
    LARGEST_FACTOR = 4000  # Beyond this order a dense factor dwarfs sparse data.
    MOST_INNER_STEPS = 500
    INNER_CHECK = 4        # Steps between an inner solve's gaps, each of which costs about a step.
    PATIENCE = 4           # Rounds without progress that mean a stall.

cdef double FIRST_RHO = 0.1    # Of a column's squared norm.
cdef double RHO_GROWTH = 100   # When rounding leaves the shifted block indefinite.
cdef double NEAR = 0.95        # Features pulled by this share of their weight may soon enter.
cdef double ROUGH = 0.1        # The share of the gap that is left while violators are still out.
cdef double PROXIMAL = 1e-11   # Keeps the block of free features definite.
cdef double WHOLE_GRAM = 100   # Passes over X, for each target, that all of XᵀX is worth.


cdef class TaskProblem(Problem):
    """A method whose point lives in `tasks`. When the penalty changes, it goes on from there."""

    cdef Tasks tasks
    cdef bint rounds_to_single
    cdef object dtype
    cdef double[:, :, ::1] best

    def __init__(self, Tasks tasks not None, bint rounds_to_single):
        self.tasks, self.rounds_to_single = tasks, rounds_to_single
        self.dtype = np.float32 if rounds_to_single else np.float64
        self.best = np.zeros((2, tasks.k, tasks.p))
        self.certifies_start = True

    cdef int keep(self, const void* state) except -1 nogil:
        cdef size_t size = self.tasks.k * self.tasks.p * sizeof(double)
        memcpy(&self.best[0, 0, 0], &self.tasks.w[0, 0], size)
        memcpy(&self.best[1, 0, 0], &self.tasks.c[0, 0], size)
        return 0

    cdef tuple snapshot(self, const void* state):
        return tuple(np.array([self.tasks.coefs, self.tasks.pulls], self.dtype))

    def solution(self):
        return tuple(np.array(self.best, self.dtype))


cdef class GroupADMM(TaskProblem):
    """The loss on U and the penalty on V, with the state (DV, D⁻¹Y / rho), as in `Splitting`.

    The textbook method has every feature, and D = I. An `inner` one has the features that `focus`
    gives it, their norms as D, and their gap as its error. `rho` is 0 to be chosen.
    """

    cdef Columns columns
    cdef System system, by_columns, by_rows, by_iteration
    cdef RowDesign rows
    cdef Buffer vectors
    cdef double* v
    cdef double* base
    cdef double* base_pull
    cdef double* u
    cdef double* scales
    cdef double* shifts
    cdef double relaxation, primal_residual, dual_residual
    cdef bint inner, scaled, factored, moved

    def __init__(self, Tasks tasks, rounds_to_single, double rho, double relaxation, bint inner):
        super().__init__(tasks, rounds_to_single)
        self.relaxation, self.inner, self.scaled = relaxation, inner, inner and rho == 0
        self.rho = rho or FIRST_RHO * (1 if inner else np.mean(tasks.design.norms ** 2) or 1)
        self.vectors, self.by_columns = Buffer(), GramSystem(tasks.cache)
        if isinstance(tasks.design, RowDesign):
            self.rows, self.by_rows = tasks.design, RowSystem(tasks.design)
        if isinstance(tasks.design, SparseDesign):
            self.by_iteration = IterativeSystem(tasks.design)
        if inner:
            self.check_every, self.certifies_start = INNER_CHECK, False
        else:
            self.focus(tasks.design.every)

    cdef int focus(self, Columns columns) except -1 nogil:
        """Work on these features, which hold the support."""
        cdef Py_ssize_t i, m = columns.count, n = self.tasks.design.n_samples
        self.columns, self.split, self.size = columns, m * self.tasks.k, 2 * m * self.tasks.k
        self.v = self.vectors.doubles(4 * self.split + 2 * m + (0 if self.rows is None else n))
        self.base, self.base_pull = self.v + self.split, self.v + 2 * self.split
        self.u, self.scales = self.v + 3 * self.split, self.v + 4 * self.split
        self.shifts = self.scales + m
        for i in range(m):
            self.scales[i] = self.tasks.design._norms[columns.index[i]] if self.scaled else 1
        with gil:
            if self.by_iteration is not None and min(m, n) > LARGEST_FACTOR:
                self.system = self.by_iteration
            elif self.by_rows is not None and m > 2 * n + FIRST_SET:
                self.system = self.by_rows
            else:
                self.system = self.by_columns
        self.factored = False
        return 0

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef Py_ssize_t i
        while True:
            for i in range(self.columns.count):
                self.shifts[i] = rho * self.scales[i] * self.scales[i]
            self.factored = self.system.factor(self.columns, self.shifts)
            if self.factored or self.system.halted or not rho < INFINITY:
                break
            rho *= RHO_GROWTH
        cdef double* y
        if state != NULL:
            y = <double*>state + self.split
            vector_operations(False).combine(self.split, self.rho / rho, y, 0, y, y)
        self.rho = rho
        return 0

    cdef int start(self, void* state) except -1 nogil:
        """From the tasks' point; unless that is the textbook's zero, with a fitting multiplier."""
        cdef Py_ssize_t i, j, t, e, m = self.columns.count
        cdef double* x = <double*>state
        cdef double size, force, pull, weight
        cdef bint warm = self.inner or self.tasks.size_of_terms(self.columns) > 0
        if not self.factored:
            self.set_rho(self.rho, NULL)
        for i in range(m):
            j = self.columns.index[i]
            size = self.tasks.row_norm(&self.tasks.w[0, 0], j)
            force = self.tasks.row_norm(&self.tasks.c[0, 0], j)
            weight = self.tasks.l1 * self.tasks.factors[j]
            for t in range(self.tasks.k):
                e = t * m + i
                self.base[e], self.base_pull[e] = self.tasks.w[t, j], self.tasks.c[t, j]
                if size:
                    pull = self.tasks.slope(j, size) * self.base[e]
                else:
                    pull = self.base_pull[e] * (weight / force if force > weight else 1)
                x[e] = self.scales[i] * self.base[e]
                x[self.split + e] = pull / (self.rho * self.scales[i]) if warm else 0
        self.primal_residual = self.dual_residual = NAN
        self.moved = False
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* old = <const double*>origin
        cdef double* new = <double*>out
        cdef Py_ssize_t i, t, e, m = self.columns.count, split = self.split
        cdef double scale, factor, size, kept, target
        cdef double apart = 0, moved = 0, u_size = 0, v_size = 0, y_size = 0
        if not self.factored:
            memcpy(new, old, self.size * sizeof(double))
            return 0
        for t in range(self.tasks.k):
            for i in range(m):
                e, scale = t * m + i, self.scales[i]
                self.u[e] = self.base_pull[e] + self.rho * scale * (
                    old[e] - old[split + e] - scale * self.base[e]
                )
            self.system.solve(self.u + t * m)

        for i in range(m):
            scale, factor, size = self.scales[i], self.tasks.factors[self.columns.index[i]], 0
            for t in range(self.tasks.k):
                e = t * m + i
                self.u[e] = scale * (self.base[e] + self.u[e])
                new[e] = self.relaxation * (self.u[e] - old[e]) + old[e] + old[split + e]
                size += new[e] * new[e]
            size = self.rho * scale * sqrt(size)
            kept = 1 - self.tasks.l1 * factor / size if size > self.tasks.l1 * factor else 0
            kept *= self.shifts[i] / (self.shifts[i] + self.tasks.l2 * factor)
            for t in range(self.tasks.k):
                e, target = t * m + i, new[t * m + i]
                new[e], new[split + e] = kept * target, (1 - kept) * target
                self.v[e] = new[e] / scale
                apart += (self.u[e] - new[e]) ** 2
                moved += (new[e] - old[e]) ** 2
                u_size += self.u[e] ** 2
                v_size += new[e] ** 2
                y_size += new[split + e] ** 2
        self.primal_residual = sqrt(apart / max(u_size, v_size)) if apart else 0
        self.dual_residual = sqrt(moved / (y_size or v_size or moved)) if moved else 0
        self.moved = True
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t i, t, m = self.columns.count
        certificate.primal_residual = self.primal_residual
        certificate.dual_residual = self.dual_residual
        for t in range(self.tasks.k if self.moved else 0):
            for i in range(m):
                self.tasks.w[t, self.columns.index[i]] = self.v[t * m + i]
            if self.inner:
                self.update_pulls(t)
        if self.inner:
            self.tasks.sum_squares(self.columns)
            certificate.error = self.tasks.gap(self.columns, False)
        else:
            if self.moved:
                self.tasks.refresh()
            self.tasks.certify(certificate, self.rounds_to_single)
        return 0

    cdef int update_pulls(self, Py_ssize_t t) except -1 nogil:
        """Bring one target's C up to date on these features alone."""
        cdef Py_ssize_t i, m = self.columns.count
        cdef double* change = self.u
        cdef double* fitted = self.shifts + m
        for i in range(m):
            change[i] = self.v[t * m + i] - self.base[t * m + i]
            self.tasks.c[t, self.columns.index[i]] = self.base_pull[t * m + i]
        if self.system is self.by_columns:
            return self.tasks.cache.subtract_product(self.columns, change, &self.tasks.c[t, 0])
        self.rows.multiply(self.columns, change, fitted)
        for i in range(self.rows.n_samples):
            fitted[i] *= self.rows.weights[i]
        self.rows.transpose_multiply(self.columns, fitted, change)
        for i in range(m):
            self.tasks.c[t, self.columns.index[i]] -= change[i]
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        return 0 if self.inner else TaskProblem.keep(self, state)


@cython.final
cdef class GroupWorkingSet(TaskProblem):
    """One step is one round: ADMM on the support and the worst violators, then a check of all."""

    cdef GroupADMM admm
    cdef Driver driver
    cdef GramSystem free_system
    cdef Buffer chosen, ranked, vectors
    cdef double tol, gap, least_error, least_objective
    cdef int idle_rounds
    cdef bint left_out, wants_whole_gram

    def __init__(self, Tasks tasks, rounds_to_single, accelerator, tol, rho, relaxation):
        super().__init__(tasks, rounds_to_single)
        self.admm, self.tol = GroupADMM(tasks, False, rho, relaxation, True), tol
        self.driver = Driver(self.admm, accelerator, adapt_rho=rho == 0, nested=True)
        self.free_system = GramSystem(tasks.cache)
        self.chosen, self.ranked, self.vectors = Buffer(), Buffer(), Buffer()
        self.chosen.indices(tasks.p)
        self.ranked.reserve(tasks.p, sizeof(Ranked))
        cdef double cost = tasks.design.gram_cost * tasks.p
        self.wants_whole_gram = cost == 0 or (
            cost <= WHOLE_GRAM * tasks.k and tasks.p <= tasks.design.n_samples
        )

    cdef int start(self, void* state) except -1 nogil:
        self.least_error = self.least_objective = INFINITY
        self.idle_rounds = 0
        return self.settle_free_features()

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        if self.wants_whole_gram and self.tasks.cache.add(self.tasks.design.every):
            return 0
        cdef Columns working_set = self.choose()
        cdef double goal = max(0.5 * self.tol * self.tasks.yy, ROUGH * self.gap * self.left_out)
        if working_set.count:
            self.admm.focus(working_set)
            self.driver.run(self.tasks.design.monitor, goal, MOST_INNER_STEPS)
            self.tasks.refresh()
            self.settle_free_features()
        return 0

    cdef Columns choose(self) noexcept nogil:
        """The support, then the features that are keenest to join it."""
        cdef Py_ssize_t i, j, p = self.tasks.p, count = 0, candidates = 0, violators = 0
        cdef Py_ssize_t* chosen = <Py_ssize_t*>self.chosen.data
        cdef Ranked* ranked = <Ranked*>self.ranked.data
        cdef double force, weight
        for j in range(p):
            force = self.tasks.row_norm(&self.tasks.c[0, 0], j)
            weight = self.tasks.l1 * self.tasks.factors[j]
            if self.tasks.row_norm(&self.tasks.w[0, 0], j):
                chosen[count] = j
                count += 1
            elif force > NEAR * weight and self.tasks.design._norms[j]:
                ranked[candidates] = Ranked((force - weight) / self.tasks.design._norms[j], j)
                violators += force > weight
                candidates += 1
        cdef Py_ssize_t wanted = min(candidates, max(FIRST_SET, count))
        self.left_out = violators > wanted
        select_best(ranked, candidates, wanted)
        for i in range(wanted):
            chosen[count + i] = ranked[i].feature
        return Columns(chosen, count + wanted)

    cdef int settle_free_features(self) except -1 nogil:
        """Minimise over the unpenalised features: the gap needs them stationary to rounding."""
        cdef Py_ssize_t i, j, t, m = 0
        cdef Py_ssize_t* free = <Py_ssize_t*>self.chosen.data
        for j in range(self.tasks.p):
            free[m] = j
            m += self.tasks.is_free(j)
        if m == 0:
            return 0
        cdef double* shifts = self.vectors.doubles(3 * m)
        cdef double* slopes = shifts + m
        cdef double* change = slopes + m
        for i in range(m):
            slopes[i] = self.tasks.slope(free[i], self.tasks.row_norm(&self.tasks.w[0, 0], free[i]))
            shifts[i] = slopes[i] + PROXIMAL * self.tasks.design._norms[free[i]] ** 2
        if not self.free_system.factor(Columns(free, m), shifts):
            return 0
        for _ in range(2):  # The second pass removes what the proximal term and rounding left.
            for t in range(self.tasks.k):
                for i in range(m):
                    change[i] = self.tasks.c[t, free[i]] - slopes[i] * self.tasks.w[t, free[i]]
                self.free_system.solve(change)
                for i in range(m):
                    self.tasks.w[t, free[i]] += change[i]
            self.tasks.refresh()
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        self.tasks.certify(certificate, self.rounds_to_single)
        self.gap = certificate.gap
        cdef bint gains = certificate.error < 0.9 * self.least_error or (
            certificate.objective < self.least_objective - 1e-14 * self.tasks.yy
        )
        self.idle_rounds = 0 if gains else self.idle_rounds + 1
        self.least_error = min(self.least_error, certificate.error)
        self.least_objective = min(self.least_objective, certificate.objective)
        if self.idle_rounds >= PATIENCE:
            certificate.verdict = STALLED
        return 0
