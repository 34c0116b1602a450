# ADMM in its one-array form. The state is v = S + Y/ρ, from which Y/ρ = clip(v, ±α/ρ):
#
#     L = threshold(X − S + Y/ρ, 1/ρ),    v ← v + relaxation·(X − L − S).
#
# This Y always has |Y| ≤ α, so Y / max(1, ‖Y‖₂) gives a lower bound, and (L, X − L) an upper one.
#
# Two things can swell the objective until a useless L has a small relative gap. One is gross
# outliers. A solution stays one when they are moved to within a cap of L, so the gap of that
# problem, whose data is L + clip(X − L), must be small too. The other is a high constant level,
# which is one huge singular value. So the outliers' share of the gap, α‖X − L‖₁ − ⟨Y, X − L⟩, which
# the code calls the slack, must be small beside what the objective holds apart from that value.

# The continuation of Lin, Chen and Ma, which Goldfarb, Ma and Scheinberg take over: the first
# threshold is just under the largest singular value, and each is two thirds of the one before.
cdef double FIRST_RHO = 1.25, GROWTH = 1.5
# It takes about this long, and each of its steps gains too much to be worth interrupting.
cdef Py_ssize_t CONTINUATION_STEPS = 20
# A good rho leaves the dual residual some tens of times the relative slack, on noisy and exactly
# low-rank data alike. A continuation that went on from there would freeze the iterates.
cdef double CONTINUATION_BALANCE = 50, BALANCE = 30
# After it, rho moves to even out how far S and Y/ρ travel between checks, as in PDLP. Alone, that
# runs away on badly scaled columns, so the balance above has the rest of the weight.
cdef double TRAVEL_WEIGHT = 0.7
# A change of rho costs only a pass over the state, so a small one pays.
cdef RhoRule RHO_RULE = RhoRule(dead_band=1.3, largest_change=4)
# No one rho suits rows or columns of very different sizes: Y creeps in the small ones, or L in the
# large. So a slow solve tours three decades either side of it, as the ADI method cycles its shifts.
# A leg, from rho to either end, takes this many steps of this ratio. Each later tour goes a decade
# further, up to the eight that leave the state half of its digits.
cdef int FIRST_LEG = 50, LEG_GROWTH = 16, LONGEST_LEG = 130, TOUR_CHECK_EVERY = 5
cdef double TOUR_RATIO = 1.15
# Most solves end before the first tour. Each later one waits until the steps have grown so much.
cdef double FIRST_TOUR = 200, TOUR_SPACING = 1.6
# Where the rank is low the two halves of a step hardly interfere, and over-relaxing only makes them
# overshoot. From this share of the full rank the iterates creep, and it halves the steps.
cdef double LEAST_RELAXATION = 1.2, MOST_RELAXATION = 1.85, CREEPING_RANK = 0.3
# The slack is measured against at most this multiple of the objective without its largest value.
# That is taken as no smaller a share than the data's own variation, or a matrix of rank one would
# be solved to the last digit.
cdef double LEVEL_CAP = 10
# Rounding may keep the gap from falling below these. It is not monotone, so a stall must last for
# this many steps, and half as many again as led to it.
cdef double SINGLE_FLOOR = 3e-5, DOUBLE_FLOOR = 1e-11, PATIENCE_GROWTH = 0.5
cdef Py_ssize_t PATIENCE = 200
# The state holds the whole of the outliers and the level, and errs by so many units of rounding.
cdef double STATE_ROUNDING = 20


cdef inline double ratio(double part, double whole) noexcept nogil:
    return part / whole if part != 0 else 0


cdef struct SlabStep:  # What the threads share of a step.
    void* problem
    const void* origin
    void* out
    void* low_rank
    SparseStep rule


cdef void advance_slab(void* context, Py_ssize_t piece, int lane) noexcept nogil:
    (<RobustADMM>(<SlabStep*>context).problem).advance(<SlabStep*>context, piece)


cdef class RobustADMM(Problem):
    """Robust PCA of the matrix that `threshold` holds, from the `scales` of its entries.

    Parameters
    ----------
    rho
        The step, or None for a continuation, in which it grows at every step.
    relaxation
        None lets it follow the rank.
    textbook
        Make whole decompositions only, and certify every step.
    in_place
        No accelerator will be used, so one copy of the state is enough.
    """

    cdef SingularValueThreshold threshold
    cdef readonly KeptPoint kept
    cdef const Py_ssize_t[::1] spikes
    cdef double alpha, norm, cap, variation, relaxation
    cdef double smoothing  # The σ of a subclass that smooths the norms.
    cdef bint textbook, continuing, needs_whole
    cdef double epsilon  # Of the state's precision.
    cdef double next_tour
    cdef int leg, tour_left
    cdef Pace pace

    # Of the latest step.
    cdef double shrinkage  # Of the singular values.
    cdef double objective, slack, infeasibility, disagreement
    cdef double capped_objective, capped_pairing  # The second is ⟨Y, L + clip(X − L)⟩.
    cdef double detail  # What the slack is measured against.
    cdef double travel  # How far Y/ρ has come since the kept point, over how far S has.

    def __init__(
        self, SingularValueThreshold threshold not None, scales, double alpha, *, rho, relaxation,
        bint textbook, bint in_place,
    ):
        self.threshold, self.kept = threshold, KeptPoint(threshold)
        self.size, self.single = threshold.data.size, threshold._single
        self.spikes, self.norm, self.cap = scales.spikes, scales.norm, scales.cap
        self.variation = scales.variation
        self.alpha, self.relaxation, self.textbook = alpha, relaxation or 0, textbook
        # Until the largest singular value is known, the Frobenius norm stands in for it.
        self.continuing, self.rho = rho is None, rho or FIRST_RHO / (self.norm or 1)
        self.batch = self.in_place = in_place
        self.next_tour = FIRST_TOUR if rho is None and not textbook else INFINITY
        self.pace, self.epsilon = fresh_pace(), FLT_EPSILON if self.single else DBL_EPSILON
        self.objective = self.travel = NAN

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t k, at, item = itemsize(self.single)
        Problem.start(self, state)
        for k in range(self.spikes.shape[0]):
            at = self.spikes[k] * item
            memcpy(<char*>state + at, <const char*>self.threshold.entries + at, item)
        return 0

    cdef SparseStep rule(self, double next_rho) noexcept nogil:
        cdef double creep = min(self.threshold.rank / (CREEPING_RANK * self.threshold._n), 1)
        cdef double suited = LEAST_RELAXATION + creep * (MOST_RELAXATION - LEAST_RELAXATION)
        return SparseStep(
            bound=self.alpha / self.rho, smoothing=self.smoothing / (self.smoothing + 1 / self.rho),
            relaxation=self.relaxation or suited, carry=self.rho / next_rho, cap=self.cap,
        )

    cdef double relative_slack(self) noexcept nogil:
        """It is zero if rounding can explain the slack."""
        return self.slack / self.detail if self.slack > self.epsilon * self.capped_objective else 0

    cdef double imbalance(self) noexcept nogil:
        return ratio(self.relative_slack(), self.disagreement)

    cdef bint keeps_continuing(self) noexcept nogil:
        return not isfinite(self.objective) or CONTINUATION_BALANCE * self.imbalance() > 1

    cdef double scheduled_change(self) noexcept nogil:
        """The factor on rho after this step: that of the continuation, of a tour, or 1."""
        if self.tour_left:  # A leg up, two down, and one back.
            self.tour_left -= 1
            return 1 / TOUR_RATIO if self.leg <= self.tour_left < 3 * self.leg else TOUR_RATIO
        self.continuing = self.continuing and self.keeps_continuing()
        return GROWTH if self.continuing else 1

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef SlabStep shared = SlabStep(
            <void*>self, origin, out, self.kept.next_low_rank(), self.rule(self.rho)
        )
        self.threshold.decompose(
            origin, &shared.rule, 1 / self.rho + self.smoothing,
            not (self.textbook or self.needs_whole),
        )
        self.needs_whole = False
        if self.continuing and not isfinite(self.objective) and self.threshold.values[0] > 0:
            self.rho = FIRST_RHO / self.threshold.values[0]  # No multiplier is there to keep.
        self.shrinkage = 1 / self.rho + self.smoothing
        self.threshold.prepare(self.shrinkage)

        cdef double next_rho = self.rho * self.scheduled_change()
        shared.rule = self.rule(next_rho)
        run_pieces(advance_slab, &shared, self.threshold.n_slabs, self.threshold.n_slabs)
        self.measure()
        self.rho = next_rho
        return 0

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        return self.step(iterates.current, iterates.current, progress)

    cdef int advance(self, const SlabStep* shared, Py_ssize_t index) except -1 nogil:
        """Both halves of the step, on a slab's rows."""
        cdef Slab* slab = self.threshold.slabs + index
        cdef Py_ssize_t first, rows, row = slab.begin, n = self.threshold._n
        cdef bint single = self.single
        slab.sums = no_sums()
        while row < slab.end:
            first, rows = row * n, min(self.threshold.tile_rows, slab.end - row)
            self.threshold.kernels.advance(
                rows * n, offset(self.threshold.entries, first, single),
                offset(shared.origin, first, single), self.threshold.shrink(slab, row, rows),
                &shared.rule, offset(shared.out, first, single),
                offset(shared.low_rank, first, single), &slab.sums,
            )
            row += rows
        return 0

    cdef void measure(self) noexcept nogil:
        """Turn the slabs' sums into the measures of the step."""
        cdef ResidualSums sums = no_sums()
        cdef const ResidualSums* part
        cdef Py_ssize_t k
        cdef double nuclear_norm = 0, level = max(self.threshold.values[0] - self.shrinkage, 0)
        for k in range(self.threshold.rank):
            nuclear_norm += self.threshold.values[k] - self.shrinkage
        for k in range(self.threshold.n_slabs):
            part = &self.threshold.slabs[k].sums
            sums.absolute += part.absolute
            sums.capped += part.capped
            sums.paired += part.paired
            sums.aligned += part.aligned
            sums.infeasible += part.infeasible
            sums.multiplier += part.multiplier
            sums.disagreement += part.disagreement
        self.objective = nuclear_norm + self.alpha * sums.absolute
        self.capped_objective = nuclear_norm + self.alpha * sums.capped
        self.capped_pairing = self.rho * (sums.aligned + sums.paired)
        self.slack = max(self.alpha * sums.capped - self.rho * sums.paired, 0)
        self.detail = max(self.capped_objective - level, self.variation * self.capped_objective)
        self.detail = min(LEVEL_CAP * self.detail, self.capped_objective)
        self.infeasibility = ratio(sqrt(sums.infeasible), self.norm)
        self.disagreement = sqrt(ratio(sums.disagreement, max(sums.multiplier, sums.disagreement)))

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        if not isfinite(self.objective):
            certificate.error = NAN
            return 0
        cdef SparseStep rule = self.rule(self.rho)
        cdef double paired, norm = self.threshold.multiplier_norm(state, &rule, &paired)
        cdef double lower_bound = max(paired, 0) / max(1 / self.rho, norm)
        certificate.objective = self.objective
        certificate.gap = max(self.objective - lower_bound, 0)
        certificate.primal_residual = self.infeasibility
        certificate.dual_residual = self.disagreement
        certificate.error = max(ratio(certificate.gap, self.objective), self.infeasibility)
        if self.capped_objective < self.objective:
            lower_bound = self.capped_pairing / max(1, self.rho * norm)
            certificate.error = max(certificate.error, 1 - lower_bound / self.capped_objective)
        if self.detail < self.capped_objective:
            certificate.error = max(certificate.error, self.relative_slack())
        if not (self.textbook or self.continuing):
            self.measure_travel(state)
        # No progress may mean that the subspace has missed a singular vector.
        self.needs_whole = certificate.error > 0.9 * self.pace.error
        cdef double floor = SINGLE_FLOOR if self.single else DOUBLE_FLOOR
        if self.detail < self.objective:
            floor = max(floor, STATE_ROUNDING * self.epsilon * self.objective / self.detail)
        if has_stalled(&self.pace, StallRule(floor, PATIENCE, PATIENCE_GROWTH)):
            certificate.verdict = STALLED
        return 0

    cdef void measure_travel(self, const void* state) noexcept nogil:
        cdef SparseStep rule = self.rule(self.rho), kept_rule = self.kept.rule
        cdef double totals[2]
        if self.kept.rho > 0:
            kept_rule.carry = self.kept.rho / self.rho
            self.threshold.kernels.travel(
                self.size, self.threshold.entries, state, &rule, self.kept.state_entries,
                &kept_rule, totals,
            )
            self.travel = sqrt(totals[1] / totals[0])

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        cdef double cost = self.threshold.norm_cost() / self.threshold.cost
        note_check(&self.pace, n_iter, certificate.error)
        if self.textbook:
            return 1
        if n_iter >= self.next_tour and steps_to_reach(&self.pace, tol) > 2 * FIRST_LEG:
            self.leg = min(max(self.leg + LEG_GROWTH, FIRST_LEG), LONGEST_LEG)
            self.tour_left, self.next_tour = 4 * self.leg, TOUR_SPACING * (n_iter + 4 * self.leg)
        if self.tour_left:
            return <Py_ssize_t>max(cost, TOUR_CHECK_EVERY)
        return max(steps_to_next_check(&self.pace, tol, cost), CONTINUATION_STEPS - n_iter)

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        cdef double factor = (
            self.travel ** TRAVEL_WEIGHT * (BALANCE * self.imbalance()) ** (1 - TRAVEL_WEIGHT)
        )
        cdef bint is_scheduled = self.continuing or self.tour_left > 0
        return self.rho if is_scheduled else changed_rho(self.rho, factor, RHO_RULE)

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef SparseStep rule = self.rule(rho)
        self.threshold.kernels.rescale(self.size, self.threshold.entries, state, &rule)
        self.rho = rho
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        return self.kept.keep(state, self.rule(self.rho), self.rho, self.shrinkage)

    cdef tuple snapshot(self, const void* state):
        return self.kept.snapshot(state, self.rule(self.rho), self.rho)

    def solution(self):
        """((L, S), y), made in the workspace: call this once, when the run is over."""
        return self.kept.solution()


@cython.final
cdef class SmoothedLinearization(RobustADMM):
    """Goldfarb, Ma and Scheinberg's alternating linearization.

    It is ADMM with a relaxation of 2, on norms with Nesterov's smoothing σ, which is kept near
    `share` times the objective.
    """

    cdef double share, natural_rho

    def __init__(self, threshold, scales, double alpha, *, rho, double share, bint in_place):
        RobustADMM.__init__(
            self, threshold, scales, alpha, rho=rho, relaxation=2, textbook=True, in_place=in_place
        )
        self.share, self.natural_rho = share, scales.natural_rho
        self.smoothing = share * sqrt(self.threshold._n) * self.norm  # That bounds the objective.

    cdef bint keeps_continuing(self) noexcept nogil:
        """A step midway between the data's own scale and 1/σ can still close the gap."""
        return self.rho < 0.5 * sqrt(self.natural_rho / self.smoothing)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        if self.smoothing > 1.5 * self.share * self.objective:  # In a few large moves.
            self.smoothing = self.share * self.objective
        return RobustADMM.step(self, origin, out, progress)
