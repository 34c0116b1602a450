"""The tuned method: solve on the support and the worst violators, check every feature, repeat."""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy

from pyfast._core.driver cimport Driver
from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport SOLVED, STALLED, Certificate, Progress
from pyfast._core.problems.linear.block_solver cimport BlockSolver, balanced_rho
from pyfast._core.problems.linear.coordinate_descent cimport CoordinateDescent
from pyfast._core.problems.linear.design cimport Columns, RowDesign
from pyfast._core.problems.linear.inner_admm cimport WideADMM
from pyfast._core.problems.linear.net cimport Net, NetProblem, is_free, violation
from pyfast._core.problems.linear.selection cimport Diversifier, Ranked

from pyfast._core.problems.linear.coordinate_descent import DenseDescent, SparseDescent
from pyfast._core.problems.linear.sparse_design import SparseDesign

cdef enum:
    FIRST_SET = 64               # A round may add this many features, or as many as the support.
    ITERATIVE_GROWTH = 4         # And this many times more where no Gram block is needed.
    SPARES = 8                   # Near violators added, beyond one for every two violators.
    LARGEST_BLOCK = 6000         # Beyond this order, even slow iterations beat a factor.
    LARGE_SUPPORT = 700          # From here on, sweeps over dense columns may beat a Gram block.
    MOST_INNER_STEPS = 500
    PATIENCE = 4                 # Rounds without progress that mean a stall.

cdef double NEAR = 0.8           # A feature pulled by this share of its ℓ₁ weight may soon enter.
# The share of the gap that an iterative solve leaves, with and without violators left out.
cdef double ROUGH = 0.1
cdef double FINE = 0.005
# An eased ℓ₁ weight is this share of the weakest pull admitted, and at most this share of the last.
cdef double EASED_SHARE = 0.5
cdef double EASING_DECAY = 0.8
# Working sets take about this many passes over X, for a fit and for each further point of a path.
cdef double PASSES_A_FIT = 8
cdef double PASSES_A_POINT = 1.5


cdef enum Inner:
    ON_BLOCK    # ADMM and its polish, on a Gram block.
    BY_ROWS     # ADMM through an n×n factor, for a support that outnumbers the rows.
    BY_DESCENT  # Coordinate descent, while that is cheaper than a Gram block.


cdef inline bint is_near(const Net* net, Py_ssize_t j, double c) noexcept nogil:
    return fabs(c) > NEAR * net.l1 * net.factors[j]


cdef double relative_violation(const Net* net, Py_ssize_t p) noexcept nogil:
    """The worst violation of a feature's optimality condition, over ‖xⱼ‖‖y‖."""
    cdef Py_ssize_t j
    cdef double worst = 0
    for j in range(p):
        if (net.w[j] or fabs(net.c[j]) > net.l1 * net.factors[j]) and net.norms[j]:
            worst = max(worst, fabs(violation(net, j)) / net.norms[j])
    return worst / (sqrt(net.yy or net.rss) or 1)


cdef class WorkingSet(NetProblem):
    """One step is one round. The point lives in the net, so the driver's state is empty.

    `make_accelerator(iterative)` builds one for an inner solver: for ADMM before a polish, or for
    a solver that iterates all the way. `rho` is 0 to be chosen. `n_points` is how many penalties or
    targets will be solved for, which decides how much of XᵀX is worth computing.
    """

    cdef readonly bint polished
    cdef double tol
    cdef double fixed_rho
    cdef bint on_path
    cdef bint wants_whole_gram
    cdef Diversifier diversifier
    cdef Buffer chosen
    cdef Buffer ranked

    # The inner solvers.
    cdef BlockSolver block
    cdef CoordinateDescent descent
    cdef WideADMM wide
    cdef Driver descent_driver
    cdef Driver wide_driver
    cdef bint sparse
    cdef bint can_descend
    cdef bint can_go_wide
    cdef bint iterating_fails

    # The present round.
    cdef Inner inner
    cdef bint left_out           # The working set lacks some violators.
    cdef double cutoff           # The least |cⱼ| / factorⱼ of those that it has.
    cdef double gap
    cdef double stage            # The ℓ₁ weight that the last eased round solved for.
    cdef double least_error
    cdef double least_objective
    cdef int idle_rounds

    # The last two points of a path: c at the earlier one, then the forecast; and their l1.
    cdef Buffer trend
    cdef double earlier_l1
    cdef double last_l1
    cdef bint moved_on           # No round has yet been made for this penalty.
    cdef bint has_forecast

    def __init__(
        self, design, terms, rounds_to_single, make_accelerator, double tol, double rho,
        double relaxation, Py_ssize_t n_points, bint on_path,
    ):
        super().__init__(design, terms, rounds_to_single)
        cdef Py_ssize_t n = design.n_samples, p = design.n_features
        self.tol, self.fixed_rho, self.rho = tol, rho, rho or NAN
        self.on_path = self.screens = on_path
        self.diversifier = Diversifier(design)
        self.chosen, self.ranked, self.trend = Buffer(), Buffer(), Buffer()
        self.chosen.indices(p)
        cdef double cost = self.design.gram_cost * p
        self.wants_whole_gram = cost == 0 or (
            cost <= PASSES_A_FIT + PASSES_A_POINT * (n_points - 1) and p <= max(n, FIRST_SET)
        )

        self.block = BlockSolver(self.cache, make_accelerator(False), rho, relaxation)
        self.block.attach(&self.net)
        self.sparse = isinstance(design, SparseDesign)
        has_rows = isinstance(design, RowDesign)
        # A path makes a Gram block pay many times over.
        self.can_descend = self.sparse or (
            has_rows and not design.by_row and not on_path and min(n, p) > LARGE_SUPPORT
        )
        self.can_go_wide = has_rows and not self.sparse and p > n
        if self.can_descend:
            self.descent = SparseDescent(design) if self.sparse else DenseDescent(design)
            self.descent.net = &self.net
            self.descent_driver = Driver(self.descent, make_accelerator(True), nested=True)
        if self.can_go_wide:
            self.wide = WideADMM(design, relaxation, rho == 0)
            self.wide.net = &self.net
            self.wide_driver = Driver(
                self.wide, make_accelerator(True), adapt_rho=rho == 0, nested=True
            )

    cdef int start(self, void* state) except -1 nogil:
        self.least_error = self.least_objective = self.stage = INFINITY
        self.idle_rounds = 0
        if self.on_path:
            self.forecast()
        return 0

    cdef int forecast(self) except -1 nogil:
        """Guess c at the new penalty: between changes of the support it is nearly linear in l1."""
        cdef Py_ssize_t j, p = self.design.n_features
        cdef double* earlier = self.trend.doubles(2 * p)
        cdef const double* c = self.net.c
        cdef double ahead = (self.last_l1 - self.net.l1) / (self.earlier_l1 - self.last_l1)
        self.moved_on = self.last_l1 > 0
        self.has_forecast = self.earlier_l1 > self.last_l1 > 0 and 0 < ahead < 2
        for j in range(p if self.has_forecast else 0):
            earlier[p + j] = c[j] + ahead * (c[j] - earlier[j])
        memcpy(earlier, c, p * sizeof(double))
        self.earlier_l1, self.last_l1 = self.last_l1, self.net.l1
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Inner inner = self.pick_inner()
        self.inner = inner
        cdef Columns working_set = Columns(<Py_ssize_t*>self.chosen.data, self.choose(inner))
        self.polished = False
        if inner == BY_DESCENT:
            self.solve_by_descent(working_set)
        elif inner == BY_ROWS:
            self.solve_by_rows(working_set)
        elif not self.cache_block(working_set):
            self.solve_on_block(working_set)
        self.fresh = self.moved_on = self.has_forecast = False
        return 0

    cdef Inner pick_inner(self) noexcept nogil:
        cdef Py_ssize_t k, n = self.design.n_samples, n_free = 0
        cdef Columns support = self.support()
        for k in range(support.count):
            n_free += is_free(&self.net, support.index[k])
        if self.iterating_fails and 2 * n_free <= LARGEST_BLOCK:
            return ON_BLOCK
        if self.sparse:
            return BY_DESCENT
        # Only a ridge lets the free coefficients outnumber the rows for good.
        if self.can_go_wide and n_free > 1.25 * n + 2 * FIRST_SET:
            return BY_ROWS if self.net.l2 else ON_BLOCK
        if self.can_descend and not self.iterating_fails and not self.wants_whole_gram:
            # A large support that is still growing, well short of the rows that would saturate it.
            if self.inner == BY_DESCENT or self.left_out and LARGE_SUPPORT < n_free < n // 3:
                return BY_DESCENT
        return ON_BLOCK

    cdef double inner_goal(self) noexcept nogil:
        """The gap at which an iterative inner solve may stop."""
        cdef double enough = 0.5 * self.tol * self.net.yy
        if self.moved_on:  # The forecast is seldom wrong, so one round should do.
            return enough
        return max(enough, (ROUGH if self.left_out else FINE) * self.gap)

    cdef Py_ssize_t choose(self, Inner inner) except -1 nogil:
        """List the support, then the features that are keenest to join it; return the count.

        A Gram block need not hold the coefficients that are content to rest on a bound.
        """
        cdef const Net* net = &self.net
        cdef Py_ssize_t j, k, p = self.design.n_features, count = 0, candidates = 0, violators = 0
        cdef const double* c = <double*>self.trend.data + p if self.has_forecast else net.c
        cdef Py_ssize_t* chosen = <Py_ssize_t*>self.chosen.data
        cdef Ranked* ranked = <Ranked*>self.ranked.reserve(p, sizeof(Ranked))
        cdef double excess
        for j in range(p):
            if net.w[j] == 0:
                if not is_near(net, j, c[j]) or (net.upper[j] if c[j] > 0 else net.lower[j]) == 0:
                    continue
                excess = fabs(c[j]) - net.l1 * net.factors[j]
            elif inner != ON_BLOCK or is_free(net, j):
                chosen[count] = j
                count += net.norms[j] > 0
                continue
            else:
                excess = fabs(violation(net, j))
            if excess and net.norms[j]:
                ranked[candidates] = Ranked(excess / net.norms[j], j)
                violators += excess > 0
                candidates += 1

        cdef Py_ssize_t most = max(FIRST_SET, count)
        if inner != ON_BLOCK:
            most *= ITERATIVE_GROWTH
        cdef Py_ssize_t wanted = min(candidates, most, violators + violators // 2 + SPARES)
        self.left_out = violators > wanted
        self.diversifier.select(ranked, candidates, wanted)
        self.cutoff = INFINITY
        for k in range(wanted):
            j = chosen[count + k] = ranked[k].feature
            self.cutoff = min(self.cutoff, fabs(c[j]) / net.factors[j])
        return count + wanted

    cdef int cache_block(self, Columns working_set) except -1 nogil:
        """Bring the working set into the cache. If the monitor halts that, returns its status."""
        cdef Py_ssize_t j, k, held = self.cache.count, p = self.design.n_features
        if held == p:
            return 0
        if self.wants_whole_gram and (self.left_out or self.on_path or not self.design.gram_cost):
            return self.cache.add(self.design.every)

        # Every feature held makes each new one dearer, so those far from entering are let go.
        cdef char* kept = <char*>self.ranked.data
        if held > max(self.design.n_samples // 2, 1.25 * working_set.count + FIRST_SET):
            for k in range(held):
                j = self.cache.features[k]
                kept[k] = self.block.newton.marks[j]
                if not self.left_out and is_near(&self.net, j, self.net.c[j]):
                    kept[k] = True
            for k in range(working_set.count):
                j = working_set.index[k]
                if self.cache.slots[j] >= 0:
                    kept[self.cache.slots[j]] = True
            self.cache.retain(kept)
        return self.cache.add(working_set)

    cdef int solve_on_block(self, Columns working_set) except -1 nogil:
        """With a small penalty, any n features fit y and say little about which are the right ones.
        So a round that nears that size with violators left out eases the penalty up to their pull.
        """
        cdef double l1 = self.net.l1
        cdef Py_ssize_t n = self.design.n_samples
        cdef bint saturated = 4 * working_set.count > 3 * n and self.design.n_features > 8 * n
        if saturated and self.left_out and self.cutoff < INFINITY:
            self.stage = min(EASED_SHARE * self.cutoff, EASING_DECAY * self.stage)
            self.net.l1 = max(l1, self.stage) if l1 else 0
        if self.moved_on and not self.left_out:
            self.block.follow()
        self.block.solve(self.monitor, working_set, self.left_out)
        self.net.l1, self.polished = l1, True
        return 0

    cdef int solve_by_descent(self, Columns working_set) except -1 nogil:
        """Sweep for as long as a factor would take; if that is not enough, factor from now on."""
        self.descent.focus(working_set)
        cdef double steps = 4 + self.descent.steps_worth_a_block(self.cache.count)
        return self.iterate(self.descent_driver, <Py_ssize_t>min(steps, MOST_INNER_STEPS))

    cdef int solve_by_rows(self, Columns working_set) except -1 nogil:
        cdef double rho = self.fixed_rho or balanced_rho(&self.net, working_set)
        if self.wide.focus(working_set, rho):
            self.iterate(self.wide_driver, MOST_INNER_STEPS)
            self.wide.adopt_best()
        return 0

    cdef int iterate(self, Driver driver, Py_ssize_t most_steps) except -1 nogil:
        if driver.run(self.monitor, self.inner_goal(), most_steps) != SOLVED:
            self.iterating_fails = True
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t p = self.design.n_features
        self.measure(certificate)
        self.gap = certificate.gap
        if self.net.l1 < self.screened_at:
            # Estimates that were safe for the last penalty can guide a round, but prove nothing.
            if certificate.error > self.tol and not self.monitor.poll():
                certificate.gap = certificate.error = INFINITY
            else:
                self.refresh()
                self.measure(certificate)

        # The one point stands for both u and v.
        certificate.primal_residual, certificate.dual_residual = 0, relative_violation(&self.net, p)

        cdef bint progress = (
            certificate.error < 0.9 * self.least_error
            or certificate.objective < self.least_objective - 1e-14 * self.net.yy
            or self.left_out and self.net.l1 < self.stage < INFINITY
        )
        self.idle_rounds = 0 if progress else self.idle_rounds + 1
        self.least_error = min(self.least_error, certificate.error)
        self.least_objective = min(self.least_objective, certificate.objective)
        if self.idle_rounds >= PATIENCE:
            certificate.verdict = STALLED
        return 0
