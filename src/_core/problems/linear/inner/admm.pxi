# ADMM on a working set, with the two ways of knowing when it has done enough.

cdef enum:
    STEPS_A_SIGN_CHECK = 4
    STEPS_A_GAP_CHECK = 5

# The signs have settled when at most this share changed since the last check, and the relative
# primal residual is below this. The polish mends the rest more cheaply than further steps would.
cdef double SETTLED_SHARE = 0.02
cdef double SETTLED_RESIDUAL = 0.1
cdef double LEAST_RHO = 1e-7
cdef double RHO_GROWTH = 100  # When rounding leaves the shifted block indefinite.
cdef double MODEL_NOISE = 1e-13  # The rounding error of the model, as a share of the null error.


cdef double model_value(
    System system, Indices variables, const double* base, const double* base_pull
) noexcept nogil:
    """The penalty at the objective's point, plus the change of the quadratic model since these
    variables and their c were as listed."""
    cdef const double* w = system.objective.w
    cdef const double* c = system.objective.c
    cdef Py_ssize_t e, k, t, v, width = system.objective.penalty.width
    cdef double unit, step, gain = 0, length = 0
    for k in range(variables.count):
        v = variables.index[k]
        unit = sqrt(system.diagonal(v))
        for t in range(v * width, (v + 1) * width):
            e = t + (k - v) * width
            step = w[t] - base[e]
            gain, length = gain + step * (c[t] + base_pull[e]), length + fabs(step) * unit
    # Along a direction with no curvature a step can grow until its gain is mostly rounding.
    gain = 0.5 * gain - DBL_EPSILON * length * length
    return penalty_on(&system.objective.penalty, variables, w) - gain


cdef class InnerADMM(Problem):
    """The latest point is `splitting.v`. `rho` is 0 to be chosen afresh for each working set."""

    cdef Objective objective
    cdef Splitting splitting
    cdef double given_rho
    cdef bint factored
    cdef Buffer work

    def __init__(self, System system not None, double rho, double relaxation):
        self.objective, self.splitting = system.objective, Splitting(system, relaxation)
        self.given_rho, self.work = rho, Buffer()

    cdef int focus(self, Indices variables) except -1 nogil:
        """Set up on these variables, from the objective's point. False if the monitor halts it."""
        self.splitting.focus(variables, self.given_rho == 0)
        self.split, self.size = self.splitting.size, 2 * self.splitting.size
        self.set_rho(self.given_rho or self.balanced_rho(), NULL)
        return self.factored

    cdef double balanced_rho(self) noexcept nogil:
        """The step that makes the multiplier and the coefficients alike in size."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t e, k, v, m = self.splitting.variables.count
        cdef double unit, l1 = 0, l2 = 0, size = 0, pull = 0
        for k in range(m):
            v, unit = self.splitting.variables.index[k], self.splitting.scales[k]
            l1 += (l1_of(penalty, v) / unit) ** 2 / block_size(penalty, v)
            l2 += ridge_of(penalty, v) / unit ** 2
            for e in range(k * penalty.width, (k + 1) * penalty.width):
                size += (self.splitting.base[e] * unit) ** 2
                pull += (self.splitting.base_pull[e] / unit) ** 2
        return clip(sqrt(l1 / (size or pull or 1)) + l2 / m, LEAST_RHO, 1)

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        self.factored = self.splitting.factor(rho)
        while not self.factored and not self.splitting.system.halted and rho < 1e300:
            rho *= RHO_GROWTH
            self.factored = self.splitting.factor(rho)
        if state != NULL:
            scale(
                self.split, self.rho / rho, <double*>state + self.split, <double*>state + self.split
            )
        self.rho = rho
        return 0

    cdef int start(self, void* state) except -1 nogil:
        self.splitting.start(<double*>state, True)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        if not self.factored:
            copy(self.size, <const double*>origin, <double*>out)
            return 0
        self.splitting.minimise_loss(<const double*>origin)
        self.splitting.minimise_penalty(<const double*>origin, <double*>out, progress)
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        return 0


@cython.final
cdef class SignFinder(InnerADMM):
    """Runs until the signs of scalar coefficients settle, and then hands over to the polish."""

    def __init__(self, system, rho, relaxation):
        super().__init__(system, rho, relaxation)
        self.check_every = STEPS_A_SIGN_CHECK

    cdef int start(self, void* state) except -1 nogil:
        self.work.reserve(self.split, 1)
        memset(self.work.data, 0, self.split)
        self.count_changes()
        return InnerADMM.start(self, state)

    cdef Py_ssize_t count_changes(self) noexcept nogil:
        """Label the quadratic piece, or the corner, of the penalty that each coefficient is on."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t k, v, changes = 0
        cdef char* pieces = <char*>self.work.data
        cdef char now
        cdef double w
        for k in range(self.split):
            v, w = self.splitting.variables.index[k], self.splitting.v[k]
            now = (
                (w > 0) + 2 * (w < 0) + 4 * (w == at(penalty.lower, v))
                + 8 * (w == at(penalty.upper, v))
            )
            changes += now != pieces[k]
            pieces[k] = now
        return changes

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        self.splitting.report(certificate)
        if self.count_changes() <= SETTLED_SHARE * self.split:
            if certificate.primal_residual < SETTLED_RESIDUAL:
                certificate.verdict = HANDOVER
        return 0


@cython.final
cdef class GapADMM(InnerADMM):
    """Runs until the model's gap is small. ADMM need not descend, so it keeps its lowest point."""

    cdef double* best  # The coefficients, and then c.
    cdef double least_value
    cdef bint has_moved  # That point is not the start.

    def __init__(self, system, rho, relaxation):
        super().__init__(system, rho, relaxation)
        self.check_every = STEPS_A_GAP_CHECK

    cdef int start(self, void* state) except -1 nogil:
        self.best, self.has_moved = self.work.doubles(4 * self.split), False
        copy(self.split, self.splitting.base, self.best)
        copy(self.split, self.splitting.base_pull, self.best + self.split)
        self.least_value = penalty_on(
            &self.objective.penalty, self.splitting.variables, self.objective.w
        )
        return InnerADMM.start(self, state)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t size = self.split
        cdef double* step = self.best + 2 * size
        cdef double* c = step + size
        cdef Gap gap
        combine(size, 1, self.splitting.v, -1, self.splitting.base, step)
        self.splitting.system.multiply(step, c)
        combine(size, 1, self.splitting.base_pull, -1, c, c)
        self.adopt(self.splitting.v, c)
        cdef double value = model_value(
            self.splitting.system, self.splitting.variables, self.splitting.base,
            self.splitting.base_pull,
        )
        self.objective.measure(self.splitting.variables, &gap)
        self.splitting.report(certificate)
        certificate.error = gap.hoped
        # Near the optimum the gap still falls when the objective no longer shows it.
        if value <= self.least_value + MODEL_NOISE * self.objective.datafit.null_error:
            self.least_value, self.has_moved = value, True
            copy(size, self.splitting.v, self.best)
            copy(size, c, self.best + size)
        return 0

    cdef void adopt(self, const double* w, const double* c) noexcept nogil:
        scatter(self.splitting.variables, self.objective.penalty.width, w, self.objective.w)
        scatter(self.splitting.variables, self.objective.penalty.width, c, self.objective.c)


@cython.final
cdef class ADMMSolver(InnerSolver):
    """For groups and rows of W, and for a support that outnumbers the rows."""

    cdef GapADMM admm
    cdef Driver driver

    def __init__(self, System system not None, accelerator, double rho, double relaxation):
        self.objective, self.admm = system.objective, GapADMM(system, rho, relaxation)
        self.driver = Driver(self.admm, accelerator, adapt_rho=rho == 0, nested=True)

    cdef int solve(self, const Round* round, double goal, double budget) except -1 nogil:
        if not self.admm.focus(round.variables):
            return False
        cdef int status = self.driver.run(self.objective.datafit.monitor, goal, <Py_ssize_t>budget)
        self.admm.adopt(self.admm.best, self.admm.best + self.admm.split)
        return status == SOLVED and self.admm.has_moved
