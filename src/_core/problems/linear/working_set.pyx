"""The tuned method: solve on the support and the worst violators, check all the features, repeat."""

from libc.math cimport INFINITY, fabs

from pyfast._core.driver cimport Driver
from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport MAX_ITER, STALLED, Certificate, Progress
from pyfast._core.problems.linear.block_solver cimport BlockSolver, balanced_rho
from pyfast._core.problems.linear.coordinate_descent cimport CoordinateDescent
from pyfast._core.problems.linear.design cimport Columns, RowDesign
from pyfast._core.problems.linear.inner_admm cimport WideADMM
from pyfast._core.problems.linear.net cimport Net, NetProblem, violation
from pyfast._core.problems.linear.newton cimport Ranked, select_best
from pyfast._core.problems.linear.sparse_design cimport SparseDesign

from libc.stdlib cimport getenv, atof
from libc.stdio cimport printf
cdef extern from "platform.h" nogil:
    double pf_now()
cdef double knob(const char* n, double d) noexcept nogil:
    return atof(getenv(n)) if getenv(n) else d

cdef enum:
    FIRST_SET = 64            # Features added in a round while the support is smaller than this.
    LARGEST_SPARSE_BLOCK = 4000
    MOST_INNER_STEPS = 500
    PATIENCE = 4              # Rounds without progress that mean a stall.

cdef double NEAR = 0.8        # Features pulled by this share of their ℓ₁ weight may soon enter.
cdef double ROUGH = 0.1       # The share of the gap that a rough inner solve leaves.
cdef double PASSES_A_FIT = 8
cdef double PASSES_A_POINT = 1.5


cdef class WorkingSet(NetProblem):
    """One step is one round. The point lives in the net, so the driver's state is empty.

    `make_accelerator(iterative)` builds one for an inner solver: for ADMM before a polish, or for
    a solver that iterates all the way. `rho` is 0 to be chosen. `n_points` is how many penalties or
    targets will be solved for, which decides how much of XᵀX is worth computing.
    """

    cdef BlockSolver block
    cdef CoordinateDescent descent
    cdef WideADMM wide
    cdef Driver iterative
    cdef bint sparse
    cdef bint has_rows
    cdef bint prefers_block
    cdef bint wants_whole_gram
    cdef readonly bint polished
    cdef double tol
    cdef double fixed_rho
    cdef double gap
    cdef double least_error
    cdef double least_objective
    cdef int idle_rounds
    cdef Py_ssize_t n_support
    cdef bint left_out          # The working set lacks some violators.
    cdef Buffer chosen
    cdef Buffer ranked

    def __init__(
        self, design, terms, rounds_to_single, make_accelerator, double tol, double rho,
        double relaxation, Py_ssize_t n_points, bint screens,
    ):
        super().__init__(design, terms, rounds_to_single)
        self.tol, self.fixed_rho, self.screens = tol, rho, screens
        self.chosen, self.ranked = Buffer(), Buffer()
        self.chosen.indices(design.n_features)
        self.ranked.reserve(design.n_features, sizeof(Ranked))
        self.block = BlockSolver(self.cache, make_accelerator(False), rho, relaxation)
        self.block.attach(&self.net)
        self.sparse = isinstance(design, SparseDesign)
        self.has_rows = isinstance(design, RowDesign)
        if self.sparse:
            self.descent = CoordinateDescent(design)
            self.descent.net = &self.net
            self.iterative = Driver(self.descent, make_accelerator(True), nested=True)
        elif self.has_rows and design.n_features > design.n_samples:
            self.wide = WideADMM(design, relaxation, rho == 0)
            self.wide.net = &self.net
            self.iterative = Driver(self.wide, make_accelerator(True), adapt_rho=rho == 0, nested=True)

        cdef double cost = self.design.gram_cost * design.n_features
        self.wants_whole_gram = cost <= knob("PASSES", PASSES_A_FIT) + PASSES_A_POINT * (n_points - 1) and (
            cost == 0 or design.n_features <= max(design.n_samples, FIRST_SET)
        )

    cdef int start(self, void* state) except -1 nogil:
        self.least_error = self.least_objective = INFINITY
        self.idle_rounds = 0
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef double t0 = pf_now()
        cdef Columns working_set = self.choose()
        cdef double t1 = pf_now(), t2 = t1
        cdef Py_ssize_t n = self.design.n_samples
        self.polished = False
        if self.sparse and not (self.prefers_block and working_set.count <= LARGEST_SPARSE_BLOCK):
            self.descend(working_set)
        elif self.has_rows and not self.sparse and self.is_wide():
            if self.wide.focus(working_set, self.fixed_rho or balanced_rho(&self.net, working_set)):
                self.iterative.run(self.monitor, self.inner_goal(), MOST_INNER_STEPS)
            if knob("TRACE", 0):
                printf("  wide: ws %ld steps %ld rho %g -> %g\n", working_set.count, self.iterative.n_iter, balanced_rho(&self.net, working_set), self.wide.rho)
        elif not self.cache_block(working_set):
            t2 = pf_now()
            self.block.solve(self.monitor, working_set, self.left_out and knob("ROUGH", 1))
            self.polished = True
        self.fresh = False
        if knob("TRACE", 0):
            printf("round: choose %.3f gram %.3f solve %.3f ms\n", 1e3 * (t1 - t0), 1e3 * (t2 - t1), 1e3 * (pf_now() - t2))
        return 0

    cdef bint is_wide(self) noexcept nogil:
        """Whether the support so outnumbers the rows that an n×n factor is the cheaper one."""
        return self.n_support > 1.25 * self.design.n_samples + 4 * FIRST_SET

    cdef double inner_goal(self) noexcept nogil:
        """The gap at which an iterative inner solve may stop."""
        cdef double enough = 0.5 * self.tol * self.net.yy
        return max(enough, (ROUGH if self.left_out else knob("FINE", 1e-3)) * self.gap)

    cdef Columns choose(self) noexcept nogil:
        """The support, then the features that are keenest to join it."""
        cdef const Net* net = &self.net
        cdef Py_ssize_t j, k, p = self.design.n_features, count = 0, candidates = 0, violators = 0
        cdef Py_ssize_t* chosen = <Py_ssize_t*>self.chosen.data
        cdef Ranked* ranked = <Ranked*>self.ranked.data
        cdef double l1, room
        for j in range(p):
            l1 = net.l1 * net.factors[j]
            if net.w[j] == 0 and fabs(net.c[j]) <= NEAR * l1 or net.norms[j] == 0:
                continue
            room = net.upper[j] if net.c[j] > 0 else net.lower[j]
            if net.w[j]:
                chosen[count] = j
                count += 1
            elif room:
                ranked[candidates] = Ranked((fabs(net.c[j]) - l1) / net.norms[j], j)
                violators += ranked[candidates].score > 0
                candidates += 1
        self.n_support = count

        cdef Py_ssize_t most = max(<Py_ssize_t>knob("FIRST", FIRST_SET), <Py_ssize_t>(knob("GROW", 1) * count))
        if self.sparse or (self.has_rows and self.is_wide()):
            most = <Py_ssize_t>(most * knob("SPGROW", 4))
        cdef Py_ssize_t wanted = min(candidates, most, <Py_ssize_t>(knob("EXTRA", 1.5) * violators) + 8 if violators else 0)
        self.left_out = violators > wanted
        select_best(ranked, candidates, wanted)
        for k in range(wanted):
            chosen[count + k] = ranked[k].feature
        return Columns(chosen, count + wanted)

    cdef int cache_block(self, Columns working_set) except -1 nogil:
        """Bring the working set into the cache. If the monitor halts that, returns its status."""
        cdef Py_ssize_t j, k, held = self.cache.count
        if self.wants_whole_gram and (self.left_out or self.screens or self.design.gram_cost == 0):
            return self.cache.add(self.design.every)

        # Every feature held makes each new one dearer, so those far from entering are let go.
        cdef char* kept
        if held > max(self.design.n_samples // 2, 1.25 * working_set.count + FIRST_SET) and (
            held < self.design.n_features
        ):
            kept = <char*>self.ranked.reserve(held, 1)
            for k in range(held):
                kept[k] = self.block.newton.marks[self.cache.features[k]]
            for k in range(working_set.count):
                j = working_set.index[k]
                if self.cache.slots[j] >= 0:
                    kept[self.cache.slots[j]] = True
            self.cache.retain(kept)
        return self.cache.add(working_set)

    cdef int descend(self, Columns working_set) except -1 nogil:
        """Sweep for as long as a factor would take; if that is not enough, factor from now on."""
        cdef Py_ssize_t k, m = working_set.count, steps = MOST_INNER_STEPS
        cdef double entries = m
        for k in range(m):
            entries += self.descent.design.column(working_set.index[k]).count
        if m <= LARGEST_SPARSE_BLOCK:
            # A step reads each entry about 8 times. BLAS does about 10 operations in such a time.
            steps = min(steps, 4 + <Py_ssize_t>((0.5 * m * entries + 0.1 * m * m * m) / (8 * entries)))
        self.descent.focus(working_set)
        if self.iterative.run(self.monitor, self.inner_goal(), steps) == MAX_ITER:
            self.prefers_block = True
        if knob("TRACE", 0):
            printf("  cd: ws %ld support %ld steps %ld of %ld gap %g\n", m, self.n_support, self.iterative.n_iter, steps, self.gap / self.net.yy)
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef double t0 = pf_now()
        self.measure(certificate)
        self.gap = certificate.gap
        if self.net.l1 < self.screened_at:
            # Estimates that were safe for the last penalty can guide a round, but prove nothing.
            if certificate.error > self.tol and not self.monitor.poll():
                certificate.gap = certificate.error = INFINITY
            else:
                self.refresh()
                self.measure(certificate)
        if certificate.error < 0.9 * self.least_error or (
            certificate.objective < self.least_objective - 1e-14 * self.net.yy
        ):
            self.idle_rounds = 0
        else:
            self.idle_rounds += 1
        self.least_error = min(self.least_error, certificate.error)
        self.least_objective = min(self.least_objective, certificate.objective)
        if self.idle_rounds >= PATIENCE:
            certificate.verdict = STALLED
        if knob("TRACE", 0):
            printf("certify: %g  %.3f ms\n", certificate.error, 1e3 * (pf_now() - t0))
        return 0
