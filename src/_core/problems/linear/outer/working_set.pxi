# The tuned method: solve on the support and the worst violators, check every feature, repeat.

cdef enum:
    FIRST_SET = 64         # A round may add this many variables, or as many as the support.
    ITERATIVE_GROWTH = 2   # And this many times more where no Gram block is needed,
    SPARSE_GROWTH = 4      # or where fetching any column takes a pass.
    SPARES = 8             # Near violators added, beyond one for every two violators.
    LARGEST_SETTLED = 2000  # The most unpenalised variables that get a factor of their own.

# Rounds without progress that mean a stall, whatever the error: a round never loses its way.
cdef StallRule STALL = StallRule(rounding=INFINITY, patience=3, growth=0)
# An iterative solve leaves this share of the gap while many blocks enter, and less when few do.
cdef double ROUGH = 0.1
cdef double STAIR = 1e-4  # A path of likelihoods takes a step at any error above this share of tol.
cdef double ROUNDING_SHARE = 0.99  # The most of tol that is set aside for rounding the answer.
# An eased ℓ₁ weight is this share of the weakest pull admitted, and at most this share of the last.
cdef double EASED_SHARE = 0.5
cdef double EASING_DECAY = 0.8


@cython.final
cdef class WorkingSet(LinearProblem):
    """One step is one round. The point lives in the objective, so the driver's state is empty.

    The arguments after `tol` are those of `Subproblem`, which has an objective of its own because a
    round may ease the penalty.
    """

    cdef Subproblem subproblem
    cdef Subproblem settler  # For the unpenalised variables, when the rest are solved inexactly.
    cdef Indices unpenalised  # The live variables that no penalty ever reaches.
    cdef bint has_bounds
    cdef double tol
    cdef Round round
    cdef Screen screen
    cdef double screened_l1  # The least for which the estimates in c are safe.
    cdef bint has_solved     # For some earlier penalty.
    cdef bint is_following   # And no round has yet been made for this one.
    cdef double cutoff       # The ℓ₁ weight that would hold back the weakest violator admitted.
    cdef double eased_l1
    cdef double least_objective
    cdef Py_ssize_t n_checks
    cdef Pace pace
    cdef Pace violation_pace
    cdef Buffer _chosen, _ranked, _scratch, _unpenalised

    def __init__(
        self, Objective objective, rounds_to_single, bint has_bounds, double tol,
        make_accelerator, double rho, double relaxation, n_solves,
    ):
        self.subproblem = Subproblem(objective.twin(), make_accelerator, rho, relaxation, n_solves)
        super().__init__(objective, self.subproblem.gram, rounds_to_single)
        self.has_bounds, self.tol, self.rho = has_bounds, tol, rho or NAN
        self._chosen, self._ranked, self._scratch = Buffer(), Buffer(), Buffer()
        if n_solves > 1 and Screen.may_pay(objective):
            self.screen = Screen(objective)
        self._unpenalised = Buffer()
        cdef Py_ssize_t k, count = 0
        for k in range(objective.live.count):
            if at(objective.penalty.l2_factors, objective.live.index[k]) == 0:
                count += 1
                self._unpenalised.grow(count, sizeof(Py_ssize_t))
                (<Py_ssize_t*>self._unpenalised.data)[count - 1] = objective.live.index[k]
        self.unpenalised = Indices(<Py_ssize_t*>self._unpenalised.data, count)
        if 0 < count < min(objective.live.count, LARGEST_SETTLED):
            # No unpenalised variable is in a group, so the polish can serve them.
            objective = objective.twin()
            objective.penalty.sizes, objective.penalty.is_scalar = NULL, self.datafit.width == 1
            self.settler = Subproblem(objective, make_accelerator, rho, relaxation, n_solves)

    @property
    def is_polished(self):
        return self.subproblem.is_exact

    def retarget(self, datafit):
        LinearProblem.retarget(self, datafit)
        self.subproblem.retarget(datafit)
        if self.settler is not None:
            self.settler.retarget(datafit)

    def begin(self, *arguments):
        self.has_solved, self.screened_l1 = False, 0
        LinearProblem.begin(self, *arguments)

    cdef int start(self, void* state) except -1 nogil:
        self.pace = self.violation_pace = fresh_pace()
        self.least_objective = self.eased_l1 = INFINITY
        self.is_following, self.has_solved, self.n_checks = self.has_solved, True, 0
        self.subproblem.line_search.recedes = self.subproblem.is_exact = False
        self.subproblem.solves_left = max(self.subproblem.solves_left - self.is_following, 1)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const Penalty* penalty = &self.objective.penalty
        cdef double allowed = self.tol * self.datafit.null_error
        cdef double taken = clip(self.rounding.bound, 0, ROUNDING_SHARE * allowed)
        cdef double enough = 0.5 * (allowed - taken)
        cdef bint is_smooth = not self.has_bounds and (
            penalty.l1 == 0 or self.unpenalised.count == self.objective.live.count
        )
        # Where only unpenalised blocks hold the proof back, they need every digit.
        if self.gap.hoped <= 2 * enough and self.gap.proved > 2 * enough:
            enough = 0
        self.round = Round(
            variables=self.objective.live, stage=COMPLETE, is_checked=True, is_smooth=is_smooth,
            gap=self.gap.hoped, share=0, enough=enough,
        )
        if not is_smooth:
            self.choose()
        if self.is_following and self.round.stage == COMPLETE:
            self.round.stage, self.round.share = FOLLOWING, 0  # Few will enter unforeseen.
        self.subproblem.objective.penalty.l1 = self.ease()
        self.subproblem.objective.penalty.l2 = penalty.l2
        self.subproblem.solve(self.round)
        self.is_following, self.is_fresh, self.screened_l1 = False, False, 0
        self.is_evaluated = not self.datafit.is_quadratic
        if self.settler is not None and self.round.stage != GROWING:
            if not (self.subproblem.is_exact and self.datafit.is_quadratic):
                self.settle()
        return 0

    cdef int choose(self) except -1 nogil:
        """List the support, and then the blocks that are keenest to join it. Coefficients that are
        content to rest on a bound are left out."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const double* w = self.objective.w
        cdef const double* c = self.objective.c
        cdef const Py_ssize_t* block
        cdef Py_ssize_t i, v, size, k = 0, count = 0, n_ranked = 0, n_violators = 0, n_variables = 0
        cdef Py_ssize_t n_blocks = 0
        cdef Py_ssize_t* chosen = self._chosen.indices(self.candidates.count)
        cdef Ranked* ranked = <Ranked*>self._ranked.reserve(self.candidates.count, sizeof(Ranked))
        cdef Balance b
        while k < self.candidates.count:
            block = self.candidates.index + k
            v, size = block[0], block_size(penalty, block[0])
            if is_resting(penalty, v, w):
                b.norm, b.l1, b.pull, b.size = penalty.norms[v], l1_of(penalty, v), fabs(c[v]), 0
                b.violation = max(b.pull - b.l1, 0)
            else:
                b = balance_of(penalty, block, w, c)
            if b.norm and b.size and (not is_alone(penalty, v) or is_free(penalty, v, w[v])):
                memcpy(chosen + count, block, size * sizeof(Py_ssize_t))
                count, n_blocks = count + size, n_blocks + 1
            elif b.norm and (b.violation or b.pull and not b.size):
                ranked[n_ranked] = Ranked((b.violation or b.pull - b.l1) / b.norm, k)
                n_ranked, n_violators = n_ranked + 1, n_violators + (b.violation > 0)
                n_variables += size
            k += size

        cdef Py_ssize_t most = max(FIRST_SET, count)
        if self.datafit.design is not None and self.datafit.design.fetches_by_pass:
            most *= SPARSE_GROWTH
        elif self.subproblem.route == BY_COLUMNS:
            most *= ITERATIVE_GROWTH
        most = max(most * n_ranked // max(n_variables, 1), SPARES)
        cdef Py_ssize_t spares = (
            SPARES + n_violators // 2 + (n_blocks // 8 if self.is_on_path else 0)
        )
        cdef Py_ssize_t wanted = min(n_ranked, most, n_violators + spares)
        if self.datafit.design is not None and penalty.sizes == NULL and self.datafit.copies == 1:
            select_diverse(
                self.datafit.design, self.candidates.index, ranked, n_ranked, wanted, self._scratch
            )
        else:
            select_best(ranked, n_ranked, wanted)
        self.cutoff = INFINITY
        for i in range(wanted):
            block = self.candidates.index + ranked[i].item
            b, size = balance_of(penalty, block, w, c), block_size(penalty, block[0])
            memcpy(chosen + count, block, size * sizeof(Py_ssize_t))
            count += size
            if b.l1:
                self.cutoff = min(self.cutoff, penalty.l1 * b.pull / b.l1)
        self.round.variables = Indices(chosen, count)
        self.round.stage = GROWING if n_violators > wanted else COMPLETE
        self.round.share = min(ROUGH, (<double>n_violators / max(n_blocks, 1)) ** 1.5)
        return 0

    cdef double ease(self) noexcept nogil:
        """The ℓ₁ weight for this round.

        With a small penalty, any n features fit y and say little about which are the right ones.
        So a round that nears that size with violators left out eases the penalty up to their pull.
        """
        cdef Py_ssize_t n = self.datafit.n_samples * self.datafit.copies
        if 4 * self.round.variables.count > 3 * n and self.objective.every.count > 8 * n:
            if (
                self.round.stage == GROWING and self.cutoff < INFINITY
                and self.round.variables.count < 3 * n + 2 * FIRST_SET
            ):
                self.eased_l1 = min(EASED_SHARE * self.cutoff, EASING_DECAY * self.eased_l1)
                return max(self.objective.penalty.l1, self.eased_l1)
        return self.objective.penalty.l1

    cdef int settle(self) except -1 nogil:
        """Balance the unpenalised variables, without which the gap proves nothing."""
        cdef Indices variables = self.unpenalised
        if not self.is_evaluated:
            self.objective.evaluate()
        self.datafit.gradient(self.objective.features_of(variables), self.objective.c)
        self.settler.solve(
            Round(variables, SETTLING, False, not self.has_bounds, self.gap.hoped, 0, 0)
        )
        self.subproblem.line_search.recedes |= self.settler.line_search.recedes
        self.settler.line_search.recedes = False
        return 0

    cdef int refresh_from_rows(self) except -1 nogil:
        if self.screen is None or not self.is_on_path:
            return LinearProblem.refresh_from_rows(self)
        if self.screen.correlate(self.gram, self.is_evaluated, self.subproblem.solves_left):
            self.screened_l1 = self.objective.penalty.l1
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        self.measure(certificate)
        if self.objective.penalty.l1 < self.screened_l1:
            # Estimates that were safe for the last penalty can guide a round, but prove nothing.
            if certificate.error > self.tol and not self.datafit.monitor.poll():
                certificate.gap = certificate.error = INFINITY
            else:
                self.is_fresh, self.screened_l1 = False, 0
                self.measure(certificate)
        # Points that repeat the last one's answer would make a staircase of a smooth path.
        if (
            self.is_following and not self.datafit.is_quadratic
            and certificate.error > STAIR * self.tol
        ):
            if not self.datafit.monitor.poll():
                certificate.gap = certificate.error = INFINITY
        # The one point stands for both u and v.
        certificate.primal_residual, certificate.dual_residual = 0, self.gap.violation
        self.recedes = self.subproblem.line_search.recedes

        self.n_checks += 1
        note_check(&self.pace, self.n_checks, certificate.error)
        note_check(&self.violation_pace, self.n_checks, self.gap.violation)
        cdef double value = certificate.objective / self.multiplier
        if (
            value < self.least_objective - 1e-14 * (self.datafit.null_error + fabs(value))
            or self.round.stage == GROWING and self.objective.penalty.l1 < self.eased_l1 < INFINITY
        ):
            self.pace.best_iter = self.n_checks
        self.least_objective = min(self.least_objective, value)
        if has_stalled(&self.pace, STALL) and has_stalled(&self.violation_pace, STALL):
            certificate.verdict = STALLED
        if self.recedes and self.gap.hoped <= self.tol * self.datafit.null_error:
            certificate.verdict = DUAL_INFEASIBLE
        return 0
