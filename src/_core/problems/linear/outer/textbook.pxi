# ADMM and AMA on all the features, as the papers state them.

cdef enum:
    LARGEST_FACTOR = 4000  # Beyond this order a dense factor dwarfs sparse data.
    MOST_CG_STEPS = 1000
    POWER_STEPS = 50
    MOST_PROX_STEPS = 100

cdef double CG_REDUCTION = 1e-13
cdef double POWER_MARGIN = 0.9    # The power method overestimates the least eigenvalue.
cdef double SINGULAR = 1e-13      # Of the least eigenvalue to the diagonal.
# The loss's prox ends with a Newton step whose decrement is this share of the null deviance.
# A factor is
# kept for as long as each step leaves no more than this share of the last decrement.
cdef double PROX_ACCURACY = 1e-18
cdef double PROX_CONTRACTION = 1e-2


cdef System whole_system(Objective objective, Gram gram):
    """The cheapest way to solve on all the variables."""
    cdef Design design = objective.datafit.design
    if design is None:
        return GramSystem(gram)
    cdef Py_ssize_t n = design.n_samples, m = objective.every.count
    cdef bint is_wide = n < m and objective.datafit.copies == 1
    cdef double order = n if is_wide else m
    if order > LARGEST_FACTOR and order * order > 4 * design.pass_time(design.every, 1):
        return IterativeSystem(
            objective, CG_REDUCTION, MOST_CG_STEPS, objective.datafit.is_quadratic
        )
    return WoodburySystem(objective) if is_wide else GramSystem(gram)


cdef double mean_curvature(Objective objective) noexcept nogil:
    cdef Py_ssize_t v
    cdef double total = 0
    for v in range(objective.every.count):
        total += (objective.penalty.norms[v] / at(objective.penalty.units, v)) ** 2
    return objective.datafit.mass * total / objective.every.count or 1


@cython.final
cdef class ADMM(LinearProblem):
    """Algorithm 1 of Goldstein et al., split as in their section 7.1: the loss on u, and the
    penalty on v. Where the loss is not quadratic, Newton's method finds u.

    `rho` is 0 to be chosen.
    """

    cdef Splitting splitting
    cdef bint factored
    cdef Buffer _newton

    def __init__(self, Objective objective, rounds_to_single, double rho, double relaxation):
        super().__init__(objective, Gram(objective), rounds_to_single)
        self.splitting = Splitting(whole_system(objective, self.gram), relaxation)
        self.split = objective.every.count * objective.penalty.width
        self.size, self.rho, self._newton = 2 * self.split, rho, Buffer()

    cdef double choose_rho(self) noexcept nogil:
        """The geometric mean of the loss's curvature and of what the penalty adds to it."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t k = 0
        cdef const Py_ssize_t* block
        cdef double pull, strongest = 0, curvature = mean_curvature(self.objective)
        while k < self.objective.every.count:
            block = self.objective.every.index + k
            k += block_size(penalty, block[0])
            pull = block_norm(penalty, block, &self.datafit.null_gradient[0], -1)
            strongest = max(strongest, pull / sqrt(block_size(penalty, block[0])))
        cdef double share = min(penalty.l1 / strongest, 1) if strongest else 1
        return curvature * sqrt(max(share + penalty.l2 / curvature, 1e-6))

    cdef int start(self, void* state) except -1 nogil:
        self.refresh()
        self.rho = self.rho or self.choose_rho()
        self.splitting.focus(self.objective.every, False)
        if not (self.factored and self.datafit.is_quadratic):
            self.factor()
        if not self.factored and not self.splitting.system.halted:
            with gil:
                raise ValueError(
                    f"rho={self.rho:g} is too small: the loss's Hessian + rho·I is singular."
                )
        self.splitting.start(<double*>state, self.is_warm)
        copy(self.datafit.n_outputs, self.datafit.intercept, self.newton_vectors() + self.split)
        self.is_warm = True  # For the next point of a path.
        return 0

    cdef double* newton_vectors(self) except NULL nogil:
        """u and its intercept, a step of those, and minus the prox's gradient."""
        return self._newton.doubles(3 * (self.split + self.datafit.n_outputs))

    cdef int factor(self) except -1 nogil:
        if not self.datafit.is_quadratic:
            self.gram.forget()
        self.factored = self.splitting.factor(self.rho)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        if self.factored and self.datafit.is_quadratic:
            self.splitting.minimise_loss(<const double*>origin)
        elif self.factored:
            self.minimise_likelihood(<const double*>origin)
        if self.factored:
            self.splitting.minimise_penalty(<const double*>origin, <double*>out, progress)
        else:
            copy(self.size, <const double*>origin, <double*>out)
            if not self.splitting.system.halted:  # The iterate has run away, and the Hessian too.
                progress.residual = NAN
        self.is_evaluated = self.is_fresh = False
        return 0

    cdef double prox_term(self, const double* origin, double* pulls) noexcept nogil:
        """(rho/2)·‖Dw − Dv + y/rho‖² at the objective's w, and minus the whole prox's gradient."""
        cdef Py_ssize_t k, v
        cdef double apart, total = 0
        for k in range(self.split):
            v = self.objective.every.index[k]
            apart = (
                self.splitting.scales[k] * self.objective.w[v] - origin[k] + origin[self.split + k]
            )
            pulls[k] = self.objective.c[v] - self.rho * self.splitting.scales[k] * apart
            total += apart * apart
        return 0.5 * self.rho * total

    cdef int minimise_likelihood(self, const double* origin) except -1 nogil:
        """The u-step, by damped Newton steps from the last u."""
        cdef Indices every = self.objective.every
        cdef Py_ssize_t _, m = self.split, K = self.datafit.n_outputs
        cdef double* base = self.newton_vectors()
        cdef double* step = base + m + K
        cdef double* pulls = step + m + K
        cdef double before, noise, length, decrement, earlier = INFINITY
        cdef double unit = self.datafit.null_error
        scatter(every, 1, self.splitting.u, self.objective.w)
        copy(K, base + m, self.datafit.intercept)
        self.objective.evaluate()
        for _ in range(MOST_PROX_STEPS):
            self.is_evaluated, self.is_fresh = True, False
            self.refresh()
            before = self.datafit.value + self.prox_term(origin, pulls)
            copy(m, pulls, step)
            self.splitting.system.solve(step)
            decrement = dot(m, step, pulls) + self.datafit.imbalance
            if decrement > max(PROX_CONTRACTION * earlier, PROX_ACCURACY * unit):
                self.factor()
                copy(m, pulls, step)
                if self.factored:
                    self.splitting.system.solve(step)
            if not self.factored or self.datafit.monitor.poll():
                break
            gather(every, 1, self.objective.w, base)
            combine(K, 1, self.datafit.intercept, 1, self.datafit.intercept_step, base + m)
            self.splitting.system.respond(every, step, step + m)
            combine(m, 1, base, 1, step, pulls)
            scatter(every, 1, pulls, self.objective.w)
            earlier, length = decrement, 1
            noise = 1e-13 * (before + fabs(self.datafit.saturated))
            while length > 1e-20:
                self.objective.move(every, base, step, length)
                if self.datafit.value + self.prox_term(origin, pulls) <= before + noise:
                    break
                length /= 4
            if not decrement > PROX_ACCURACY * unit:
                break
        gather(every, 1, self.objective.w, self.splitting.u)
        copy(K, self.datafit.intercept, base + m)
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        scatter(
            self.objective.every, self.objective.penalty.width, self.splitting.v, self.objective.w
        )
        self.splitting.report(certificate)
        return self.measure(certificate)


@cython.final
cdef class AMA(LinearProblem):
    """Algorithm 2 of Goldstein et al., for least squares with one target. The ridge joins the loss,
    to make it strongly convex.

    The state is the multiplier, in the penalty's units. `rho` is 0 for the least eigenvalue of the
    smooth term's Hessian.
    """

    cdef System system
    cdef Buffer vectors
    cdef double* shifts
    cdef double* units
    cdef double* u
    cdef double* v
    cdef double given_rho
    cdef double factored_l2
    cdef double primal_residual

    def __init__(self, Objective objective, rounds_to_single, double rho):
        super().__init__(objective, Gram(objective), rounds_to_single)
        self.system = whole_system(objective, self.gram)
        self.vectors, self.size = Buffer(), objective.every.count
        self.shifts = self.vectors.doubles(4 * self.size)
        self.units = self.shifts + self.size
        self.u, self.v = self.shifts + 2 * self.size, self.shifts + 3 * self.size
        self.given_rho, self.factored_l2, self.offers_merit = rho, NAN, True
        for k in range(self.size):
            self.units[k] = at(objective.penalty.units, objective.every.index[k])

    cdef int solve_in_units(self, double* x) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.size):
            x[k] *= self.units[k]
        self.system.solve(x)
        for k in range(self.size):
            x[k] *= self.units[k]
        return 0

    cdef double least_eigenvalue(self) except -1 nogil:
        """A lower estimate, by the power method on the inverse."""
        cdef Py_ssize_t _, k
        cdef double growth = 0, least_shift = INFINITY
        for k in range(self.size):
            self.u[k] = 1.5 + sin(k * k)
            least_shift = min(least_shift, self.shifts[k] / self.units[k] ** 2)
        for _ in range(POWER_STEPS):
            self.solve_in_units(self.u)
            growth = norm(self.size, self.u)
            scale(self.size, 1 / growth, self.u, self.u)
            if self.datafit.monitor.poll():
                break
        return max(POWER_MARGIN / growth, least_shift)

    cdef int factor(self) except -1 nogil:
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t k, v
        cdef double convexity = 0, curvature = mean_curvature(self.objective)
        for k in range(self.size):
            # A constant column is apart from the rest, and any curvature keeps it at zero.
            v = self.objective.every.index[k]
            self.shifts[k] = ridge_of(penalty, v) if penalty.norms[v] else curvature
        if self.system.factor(self.objective.every, self.shifts):
            convexity = self.least_eigenvalue()
        if not convexity > SINGULAR * curvature and not self.system.halted:
            with gil:
                raise ValueError(
                    "method='ama' needs a strongly convex smooth term: independent columns in X, "
                    "or a ridge (alpha > 0 and l1_ratio < 1) on every feature. "
                    "The methods 'admm' and 'auto' would work."
                )
        self.rho = self.given_rho or convexity or 1
        self.factored_l2 = NAN if self.system.halted else penalty.l2
        return 0

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t k, v
        cdef double* y = <double*>state
        if self.factored_l2 != self.objective.penalty.l2:
            self.factor()
        self.refresh()
        for k in range(self.size):
            v = self.objective.every.index[k]
            y[k] = (
                (self.objective.c[v] - self.shifts[k] * self.objective.w[v]) / self.units[k]
                if self.is_warm else 0
            )
        self.is_warm, self.primal_residual = True, NAN
        return 0

    cdef inline double target(self, Py_ssize_t k) noexcept nogil:
        """Xᵀy, in the penalty's units."""
        return self.datafit.null_gradient[self.objective.every.index[k]] / self.units[k]

    cdef int minimise_smooth_term(self, const double* y) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.size):
            self.u[k] = self.target(k) - y[k]
        return self.solve_in_units(self.u)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Penalty l1_term = self.objective.penalty
        cdef const Py_ssize_t* every = self.objective.every.index
        cdef const double* before = <const double*>origin
        cdef double* y = <double*>out
        cdef Py_ssize_t k, p = self.size
        cdef double apart = 0
        if self.system.halted:
            copy(p, before, y)
            return 0
        self.minimise_smooth_term(before)
        for k in range(p):
            self.v[k] = self.units[k] * (before[k] + self.rho * self.u[k])
        k = 0
        while k < p:
            minimise_block(&l1_term, every + k, self.rho * self.units[k] ** 2, self.v + k)
            k += block_size(&l1_term, every[k])
        for k in range(p):
            self.objective.w[every[k]] = self.v[k]
            self.v[k] *= self.units[k]
            y[k] = before[k] + self.rho * (self.u[k] - self.v[k])
            apart += (self.u[k] - self.v[k]) ** 2
        self.is_evaluated = self.is_fresh = False
        self.primal_residual = sqrt(apart) / max(norm(p, self.u), norm(p, self.v)) if apart else 0
        progress.residual = self.rho * self.rho * apart

        if self.merit_wanted:  # Minus the dual function, up to a constant. v attains g*(y).
            self.minimise_smooth_term(y)
            l1_term.l2 = 0
            progress.merit = (
                dot(p, y, self.v) - penalty_on(&l1_term, self.objective.every, self.objective.w)
            )
            for k in range(p):
                progress.merit += 0.5 * self.u[k] * (self.target(k) - y[k])
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        certificate.primal_residual = self.primal_residual
        return self.measure(certificate)
