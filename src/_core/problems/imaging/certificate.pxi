# The certificate of the splittings here, and when to pay for a bound that costs several steps.
#
# The terms' complementarity is cheap, and roughly in proportion to the gap: it is the `trend`. Each
# bound measures the proportion, and the next is sought once the trend forecasts success.

cdef enum:
    # A tuned run checks after this many steps, or a tenth of all so far. A check costs about one.
    SHORTEST_WAIT = 4
    # Where a bound is costly it checks at this step too, and from then on by its forecast.
    FIRST_FORECAST = 12
    # Whatever the forecast, the first bound comes by this step, and later ones when the steps have
    # grown by half, or by the longest wait. They tell how far a solve has come.
    FIRST_DEADLINE = 80
    LONGEST_WAIT = 20
    MOST_ROUNDS = 12
    # The error must fall by a tenth within this many steps, and twice those that led to its least.
    STALL_PATIENCE = 500

# The gap falls about as this power of the step count, unless it has been seen to fall faster.
cdef double DECAY = 1.8
# Before any bound, the gap is taken to be this multiple of the trend. It is larger where the
# data term is split off, whose multiplier lags.
cdef double FIRST_RATIO = 1.6
cdef double FIRST_SAMPLED_RATIO = 4
# A wait is this much longer than the forecast: a bound that just fails is the dearest outcome.
cdef double CAUTION = 1.05
# The rounds of a bound go on while each leaves at most this fraction of the gap, and the gap is
# within this factor of tol. One that is still so large after its first round will not close.
cdef double WORTHWHILE = 0.9
cdef double REACH = 50
cdef double HOPELESS = 0.15
# float32 hands over to float64 once rounding could take this share of the gap that tol allows.
cdef double ROUNDING_SHARE = 0.25
# For float32 data, that costs a second set-up. So it waits until the bound is charged this share,
# or until an error that rounding can explain has not fallen for this many steps and half as many
# as led to it.
cdef double CHARGED_SHARE = 0.6
cdef Py_ssize_t WIDENING_PATIENCE = 20
# The data term's split variable is certified in the place of u if that can raise the penalty by no
# more than this share of the gap.
cdef double SWAP_SHARE = 0.1
# In float64, only an error below this, or near what rounding can explain, is a stall.
cdef double STALL_ERROR = 1e-9


cdef struct Timetable:
    double ratio          # Of the gap to the trend.
    Py_ssize_t earliest   # The steps between which the next bound is due.
    Py_ssize_t deadline
    Py_ssize_t last_step  # Of the check before.
    double last_trend


cdef inline Py_ssize_t horizon(Py_ssize_t step) noexcept nogil:
    return step + max(<Py_ssize_t>LONGEST_WAIT, step // 2)


cdef Py_ssize_t forecast(
    Timetable* table, Py_ssize_t step, double trend, double tol
) noexcept nogil:
    """The steps until a bound should be due, or the forecast needs renewing."""
    cdef double decay = DECAY, due = INFINITY
    if table.last_step and 0 < trend < table.last_trend:
        decay = max(decay, log(table.last_trend / trend) / log(<double>step / table.last_step))
    table.last_step, table.last_trend = step, trend
    if tol > 0 and trend < INFINITY:
        due = CAUTION * step * pow(table.ratio * max(trend, 0.0) / tol, 1 / decay)
    due = min(max(due, <double>table.earliest), <double>min(table.deadline, horizon(step)))
    if step < FIRST_FORECAST:
        due = min(due, <double>FIRST_FORECAST)
    return max(<Py_ssize_t>ceil(due) - step, 1)


cdef class Certified(Problem):
    """A splitting of an `Objective`, with a state of (v, y) for each term to certify.

    Parameters
    ----------
    accuracy
        The units of the user's objective and rho, and the sizes that the gap is measured against.
    judge
        The objective in float64, if this one is its rounding to float32. It has the last word.
    options
        The user's.
    last_step
        Where max_iter ends the solve, so that the gap is fresh there.
    """

    cdef Objective objective, judge
    cdef Duality duality
    cdef Monitor monitor
    cdef public bint is_detailed  # Someone will read the multipliers.
    cdef public bint can_widen    # The data are float32, and float64 can take over.
    cdef bint is_tuned, is_judged, kept_is_judged
    cdef double tol, floor, negligible, data_norm, objective_unit, rho_unit
    cdef double lower_bound
    cdef double rounding  # How far rounding may have moved the latest objective, or a bound.
    cdef Timetable timetable
    cdef Pace pace
    cdef Py_ssize_t n_steps, last_step
    cdef object image, kept, judged
    cdef const void* certified  # The driver's, which outlives every use of this.
    cdef void* u
    cdef void* kept_image
    cdef Buffer kept_multipliers

    def __init__(
        self, Objective objective not None, accuracy, options, Monitor monitor not None,
        Py_ssize_t last_step, Objective judge=None,
    ):
        self.objective, self.judge, self.duality = objective, judge, Duality(objective)
        self.monitor, self.last_step, self.single = monitor, last_step, objective.single
        self.is_tuned, self.tol, self.is_detailed = options.tuned, options.tol, True
        self.floor, self.negligible = max(accuracy.floor, DBL_MIN), accuracy.negligible
        self.objective_unit, self.rho_unit = accuracy.objective_unit, accuracy.rho_unit
        self.data_norm, self.pace = accuracy.data_norm, fresh_pace()
        self.kept_multipliers = Buffer()
        self.image, self.kept = (np.empty(objective.shape, self.dtype) for _ in range(2))
        self.u, self.kept_image = address(self.image), address(self.kept)
        self.check_every = SHORTEST_WAIT if self.is_tuned else 1
        cdef double ratio = FIRST_RATIO if objective.samples is None else FIRST_SAMPLED_RATIO
        self.timetable = Timetable(ratio, 0, FIRST_DEADLINE if self.is_tuned else 0, 0, 0)

    @property
    def dtype(self):
        return np.float32 if self.single else np.float64

    cdef const void* terms_of(self, const void* state) noexcept nogil:
        """The (v, y) of the point just certified."""
        return state

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        state = self.certified = self.terms_of(state)
        if self.objective.denoising is not None:
            self.lower_bound = self.duality.denoising_bound(state)
        cdef double value = self.evaluate(state), gap = NAN
        cdef double scale = max(value - self.objective.excess(), self.floor), error
        self.measure_residuals(value, certificate)
        if self.is_tuned:
            self.check_every = max(<Py_ssize_t>SHORTEST_WAIT, self.n_steps // 10)

        if not value < INFINITY:
            gap = error = value
        elif not self.objective.has_gap():
            error = self.stationarity()
        else:
            if self.objective.denoising is not None:
                self.lower_bound -= 0 if self.judge is None else self.rounding
            else:
                self.refresh_bound(state, value, scale)
            gap = 0 if value < self.lower_bound else value - self.lower_bound
            error = 0 if value <= self.negligible else gap / scale

        self.is_judged = self.judge is not None and error <= self.tol
        if self.is_judged:
            value = self.judged_value()
            gap = max(value - self.lower_bound, 0.0)
            error = 0 if value <= self.negligible else gap / min(scale, max(value, self.floor))
        certificate.objective = value * self.objective_unit
        certificate.gap, certificate.error = gap * self.objective_unit if gap else 0, error
        self.give_verdict(scale, certificate)
        return 0

    cdef double evaluate(self, const void* state) except? -1 nogil:
        """The objective, once u has been made fit to return. The steps adapt to u as it was."""
        self.objective.round(self.u)
        cdef double value = self.objective.value(self.u, state)
        cdef int k
        for k in range(self.objective.n_terms):
            note_ratios(<Term>self.objective.terms[k])
        if self.is_tuned and has_no_slope(self.objective.variation):
            # Under a huge weight, the slopes of rounding error would hold the gap open.
            self.objective.flatten(self.u)
        elif not value < INFINITY:
            value = self.objective.evaluate(self.u, state)
            if not self.take_split_variable(state, value):
                return value
        elif self.objective.pixels is not None:
            self.take_split_variable(state, value)
        elif not self.objective.rounds_to_single:
            return value
        return self.objective.evaluate(self.u, state)

    cdef bint take_split_variable(self, const void* state, double value) noexcept nogil:
        """In denoising, put the data term's v in the place of u if that can do no harm.

        v lies exactly on the loss's kinks, such as a count of zero, which u misses at least by a
        transform's rounding. Under a small weight, that miss would be most of the gap.
        """
        if not self.is_tuned or self.objective.denoising is None or self.objective.pixels is None:
            return False
        # ‖∇‖² is at most 4 for each direction, and a sum of n lengths at most √n times their norm.
        cdef double squared = self.objective.pixels.sums.of[RESIDUAL] * self.objective.size
        cdef double rise = self.objective.variation.weight * sqrt(
            4 * self.objective.variation.job.grid.ndim * squared
        )
        if not rise <= SWAP_SHARE * (value - self.lower_bound) < INFINITY:
            return False
        cdef const void* v = self.objective.v(state, self.objective.pixels)
        blend(self.single, self.objective.size, self.u, 1, v)
        return True

    cdef void measure_residuals(self, double value, Certificate* certificate) noexcept nogil:
        """Both are relative to the state, in the norm in which ADMM contracts."""
        cdef double primal = 0, dual = 0, whole = 0, force = sqrt(2 * self.objective.misfit)
        cdef double rho
        cdef Sums sums
        cdef int k
        for k in range(self.objective.n_terms):
            rho, sums = (<Term>self.objective.terms[k]).rho, (<Term>self.objective.terms[k]).sums
            primal += rho * sums.of[RESIDUAL]
            dual += rho * (<Term>self.objective.terms[k]).motion
            whole += rho * (sums.of[V_SQUARED] + sums.of[Y_SQUARED])
            force += rho * sqrt(sums.of[Y_SQUARED])
        certificate.primal_residual = relative(primal, whole)
        certificate.dual_residual = relative(dual, whole)
        # Moving the data, or the dual equation, by δ moves the optimum by about δ times the other
        # side's size.
        cdef double size = sqrt(totals(self.single, self.objective.size, self.u).of[SQUARED])
        self.rounding = 4 * epsilon(self.single) * max(size, self.data_norm) * force

    cdef double complementarity(self, const void* state) noexcept nogil:
        cdef double result = 0
        cdef int k
        for k in range(self.objective.n_terms):
            result += (<Term>self.objective.terms[k]).complementarity(
                self.objective.y(state, <Term>self.objective.terms[k])
            )
        return result

    cdef int refresh_bound(self, const void* state, double value, double scale) except -1 nogil:
        """Seek a bound if one is due, and set the next check."""
        cdef Timetable* table = &self.timetable
        cdef Py_ssize_t step = self.n_steps
        cdef double trend = self.trend(state, scale)
        cdef bint is_promising = step >= table.earliest and table.ratio * trend <= self.tol
        if is_promising or step >= min(table.deadline, self.last_step):
            self.raise_bound(state, value, scale)
            if trend > 0:
                table.ratio = max(value - self.lower_bound, 0.0) / scale / trend
            table.earliest, table.deadline = step + (step + 9) // 10, horizon(step)
        if self.is_tuned:
            self.check_every = forecast(table, step, trend, self.tol)
        return 0

    cdef double trend(self, const void* state, double scale) noexcept nogil:
        if self.is_tuned:
            return self.complementarity(state) / scale
        return pow(max(self.n_steps, 1), -DECAY)

    cdef int raise_bound(self, const void* state, double value, double scale) except -1 nogil:
        cdef double bound, earlier, error = INFINITY
        cdef int k
        self.duality.begin(state)
        for k in range(MOST_ROUNDS):
            bound = self.duality.bound() - self.rounding
            if bound > self.lower_bound:
                self.lower_bound = bound
            earlier, error = error, (value - bound) / scale
            if not self.tol < error <= HOPELESS or self.monitor.poll():
                break
            if k > 1 and error > min(WORTHWHILE * earlier, REACH * self.tol):
                break
        return 0

    cdef double stationarity(self) except? -1 nogil:
        """The norm of the projected gradient over ‖K‖·‖f‖, for where there is no gap."""
        cdef void* move = self.duality.image()
        cdef Py_ssize_t n = self.objective.size
        self.objective.gradient(self.u, move)
        if self.objective.pixels is not None:
            blend(self.single, n, move, 1, self.u, -1, move)
            self.objective.clip(move)
            blend(self.single, n, move, 1, self.u, -1, move)
        cdef double size = sqrt(epsilon(self.single) * totals(self.single, n, self.u).of[SQUARED])
        size = max(size, self.data_norm)
        return sqrt(totals(self.single, n, move).of[SQUARED]) / size if size else 0

    cdef double judged_value(self) except? -1 nogil:
        cdef void* image
        self.duality.release()
        with gil:
            self.judged = self.image.astype(np.float64)
            image = address(self.judged)
        return self.judge.evaluate(image, NULL)

    cdef void give_verdict(self, double scale, Certificate* certificate) noexcept nogil:
        cdef double size = self.data_norm + abs(self.objective.level) * sqrt(self.objective.size)
        # Rounding also leaves a ripple in flat regions, which the penalties see.
        cdef double ripple = epsilon(self.single) * size * sqrt(self.objective.size) * (
            weight_of(self.objective.variation) + weight_of(self.objective.wavelets)
        )
        cdef double rounding = (self.rounding + ripple) / scale
        cdef bint is_single = self.single or self.objective.rounds_to_single
        cdef double level = INFINITY if is_single else max(STALL_ERROR, 10 * rounding)
        note_check(&self.pace, self.n_steps, certificate.error)
        if has_stalled(&self.pace, StallRule(level, STALL_PATIENCE, 2)):
            certificate.verdict = STALLED
        if self.judge is not None and (
            certificate.verdict or self.is_judged or not rounding <= ROUNDING_SHARE * self.tol
        ):
            certificate.verdict = HANDOVER
        if self.can_widen and self.is_held_by_rounding(scale, rounding):
            certificate.verdict = HANDOVER

    cdef bint is_held_by_rounding(self, double scale, double rounding) noexcept nogil:
        """`rounding` is the most that it can add to the error."""
        cdef bint is_charged = self.objective.denoising is None and self.objective.has_gap()
        if is_charged and self.rounding > CHARGED_SHARE * self.tol * scale:
            return True
        return has_stalled(&self.pace, StallRule(10 * rounding, WIDENING_PATIENCE, 0.5))

    cdef int keep(self, const void* state) except -1 nogil:
        self.kept_is_judged = self.is_judged
        if not self.is_judged:
            blend(self.single, self.objective.size, self.kept_image, 1, self.u)
        if self.is_detailed:
            self.copy_multipliers(self.terms_of(state), self.kept_multipliers)
        return 0

    cdef int copy_multipliers(self, const void* state, Buffer buffer) except -1 nogil:
        """Those of the total variation and of the wavelets, one after the other."""
        cdef Py_ssize_t first = size_of(self.objective.variation)
        cdef void* out = buffer.reserve(
            first + size_of(self.objective.wavelets), itemsize(self.single)
        )
        copy_multiplier(self.objective, self.objective.variation, state, out)
        out = offset(out, first, self.single)
        copy_multiplier(self.objective, self.objective.wavelets, state, out)
        return 0

    cdef object as_field(self, Buffer buffer):
        cdef Py_ssize_t size = size_of(self.objective.variation) + size_of(self.objective.wavelets)
        if buffer.data == NULL:
            return None
        field = np.empty((size // self.objective.size, *self.objective.shape), self.dtype)
        memcpy(address(field), buffer.data, field.nbytes)
        return field

    cdef tuple snapshot(self, const void* state):
        cdef Buffer buffer = Buffer()
        self.copy_multipliers(self.terms_of(state), buffer)
        return (self.judged if self.is_judged else self.image).copy(), self.as_field(buffer)

    def point(self):
        """The latest image and multipliers, for another precision to go on from."""
        self.duality.release()
        return self.snapshot(self.certified)

    def solution(self):
        """The image, and the multipliers of each direction and of the wavelets if they are kept."""
        self.duality.release()
        image = self.judged if self.kept_is_judged else self.kept
        return image, self.as_field(self.kept_multipliers)


cdef inline void note_ratios(Term term) noexcept nogil:
    term.ratio = sqrt(term.sums.of[Y_SQUARED] / term.sums.of[X_SQUARED])
    term.imbalance = sqrt(term.sums.of[RESIDUAL] / term.motion)


cdef inline bint has_no_slope(Penalty variation) noexcept nogil:
    if variation is None:
        return False
    return variation.sums.of[V_SQUARED] == 0 < variation.sums.of[X_SQUARED]


cdef inline double weight_of(Penalty penalty) noexcept nogil:
    return 0 if penalty is None else penalty.weight


cdef inline Py_ssize_t size_of(Term term) noexcept nogil:
    return 0 if term is None else term.size


cdef inline void copy_multiplier(
    Objective objective, Term term, const void* state, void* out
) noexcept nogil:
    if term is not None:
        blend(term.single, term.size, out, term.rho, objective.y(state, term))
