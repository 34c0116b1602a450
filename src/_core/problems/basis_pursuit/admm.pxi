# ADMM, in two forms. With u = y/ρ, both take the step
#
#     x⁺ = shrink(x − Aᵀu, 1/ρ),    u⁺ = u + M⁻¹(A(2x⁺ − x) − b).
#
# M = AAᵀ gives the iterates of the projection form, which alternates shrinking with projecting on
# Ax = b. There σ > 0 adds a slack p to x, with Ax + γp = b and ‖γp‖ ≤ σ, so that one factor serves.
# M = L·I ⪰ AAᵀ gives ADMM on the dual problem with its solve linearised, which is exact when the
# rows are orthonormal, and needs only products. There σ > 0 shrinks u⁺ by σ/L.
#
# The state is x, p and u.

cdef enum:
    CHECK_EVERY = 8  # A check costs about a step.
    RAY_EVERY = 32   # Steps between the tests for infeasibility.

# The first threshold 1/ρ, as a share of the largest entry of the first estimate of x.
cdef double FIRST_THRESHOLD = 0.3
# Later ρ is chosen to make x move this many times less than y/ρ.
cdef double DUAL_WEIGHT = 2
# A change of ρ needs no new factor, so any is worth making.
cdef RhoRule RHO_RULE = RhoRule(dead_band=1, largest_change=5)
# With noise, the dual form ends fastest at this multiple of the equivalent lasso's threshold. It
# heads there as long as x has no more nonzeros than this share of the rows.
cdef double LASSO_THRESHOLDS = 4, SPARSE_SHARE = 0.3
# Keeps AAᵀ definite when rows are dependent. It slows the step but does not bias it.
cdef double LEAST_SHIFT = 1e-11
# The first u has a norm near 1, unless A is ill-conditioned or the equations disagree.
cdef double SUSPICIOUS_MULTIPLIER = 10
# L starts from below, and is raised this far above any curvature that a step is seen to meet.
cdef double CURVATURE_MARGIN = 1.1
# Rounding explains these errors, in double precision and in an answer rounded to single. The solve
# has stalled if it stays at one for PATIENCE steps. An ill-conditioned A allows an error up to
# MOST_EXCESS times larger, which is given as many times longer to fall.
cdef double DOUBLE_ERROR = 1e-12, SINGLE_ERROR = 1e-6, PATIENCE = 100, MOST_EXCESS = 100
# Polishing is tried once the support changes by less than this share between checks. It may cost as
# much as the steps have, and is begun only if that allows this many solves (twice that with noise).
cdef double SETTLED = 0.3, FEWEST_SOLVES = 2


@cython.final
cdef class BasisPursuitADMM(BasisPursuit):
    """`rho` is in the user's units, or None. `start` is a scaled (x, y), or None."""

    cdef bint projects, polishes, has_start, is_ready
    cdef double gamma, curvature, relaxation, next_polish
    cdef Py_ssize_t n_nonzero
    cdef double* latest   # (x⁺, u⁺) before relaxation.
    cdef double* seen     # (Aᵀu, u) at the last step's origin.
    cdef double* checked  # (x, y) at the last check.
    cdef double* anchor   # (x, y) when rho last changed.

    def __init__(
        self, matrix, measurements, double tol, *, str form, rho, double relaxation, bint textbook,
        start,
    ):
        BasisPursuit.__init__(self, matrix, measurements, tol)
        self.split, self.size = self.n + self.m, self.n + 2 * self.m
        self.rho, self.relaxation, self.projects = rho or 0, relaxation, form == "projection"
        self.gamma = sqrt(self.sigma) if self.projects else 0
        self.polishes, self.check_every = not textbook, 1 if textbook else CHECK_EVERY
        self.latest, self.seen = self.new_pair(), self.new_pair()
        self.checked, self.anchor = self.new_pair(), self.new_pair()
        self.has_start = start is not None
        self.certifies_start = self.has_start or self.sigma >= 1
        if self.has_start:
            from_array(self.n + self.m, np.concatenate(start), self.anchor)

    cdef inline double threshold(self) noexcept nogil:
        return 1 / (self.rho * self.x_unit)

    cdef int start(self, void* state) except -1 nogil:
        """The state after the first projection, so that the first step ends the first iteration."""
        cdef Py_ssize_t n = self.n, m = self.m
        cdef double* x = <double*>state
        cdef double* u = x + n + m
        clear(self.size, x)
        if self.sigma >= 1:  # Zero is the solution.
            self.rho = self.rho or 1
            return 0
        self.is_ready = self.prepare()
        if self.is_ready:
            scale(m, -1, self.target, u)
            self.precondition(u)
            if self.projects and not self.sigma and norm(m, u) > SUSPICIOUS_MULTIPLIER:
                self.reconcile(fill(n, 1, self.work))
                scale(m, -1, self.target, u)
                self.precondition(u)
        if not self.rho:
            self.matrix.adjoint(u, self.work)
            self.rho = 1 / (FIRST_THRESHOLD * (largest_magnitude(n, self.work) or 1) * self.x_unit)
        if self.has_start:
            copy(n, self.anchor, x)
            scale(m, self.threshold(), self.anchor + n, u)
            copy(n, x, self.latest)
            copy(m, u, self.latest + n)
            if self.gamma and norm(m, u):
                scale(m, -self.gamma / norm(m, u), u, x + n)
        return 0

    cdef int prepare(self) except -1 nogil:
        """Factor M, or make the first estimate of L. False if the monitor called a halt."""
        cdef double shift = max(self.gamma * self.gamma, LEAST_SHIFT)
        if self.projects:
            self.matrix.ridge = RIDGE  # Another method's weights may have raised it.
            return self.matrix.factor_rows(fill(self.n, 1, self.work), shift)
        self.matrix.adjoint(&self.b[0], self.work)
        self.curvature = dot(self.n, self.work, self.work) or 1
        return True

    cdef inline int precondition(self, double* vector) except -1 nogil:
        if self.projects:
            return self.matrix.solve_rows(vector)
        scale(self.m, 1 / self.curvature, vector, vector)
        return 0

    cdef void watch_curvature(self, const double* image, const double* u) noexcept nogil:
        """Raise L if Aᵀ has stretched the latest move of u by more; `image` is Aᵀu."""
        cdef double moved = squared_distance(self.m, u, self.seen + self.n)
        cdef double stretched = squared_distance(self.n, image, self.seen)
        cdef bint is_rounding = moved <= 1e-10 * dot(self.m, u, u)
        if stretched > 1.001 * self.curvature * moved and not is_rounding:
            self.curvature = CURVATURE_MARGIN * stretched / moved
        copy(self.n, image, self.seen)
        copy(self.m, u, self.seen + self.n)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.n, m = self.m
        cdef const double* x = <const double*>origin
        cdef const double* p = x + n
        cdef const double* u = p + m
        cdef double* new_x = <double*>out
        cdef double* new_p = new_x + n
        cdef double* new_u = new_p + m
        cdef double* work = self.work
        cdef double value, threshold = self.threshold(), gamma = self.gamma
        if not self.is_ready:
            copy(self.size, x, new_x)
            return 0
        self.matrix.adjoint(u, work)
        if not self.projects:
            self.watch_curvature(work, u)
        for j in range(n):
            value = x[j] - work[j]
            new_x[j] = value - min(max(value, -threshold), threshold)
            work[j] = 2 * new_x[j] - x[j]
        self.matrix.apply(work, new_u)

        combine(m, 1, p, -gamma, u, new_p)
        value = min(gamma / norm(m, new_p), 1) if gamma else 0  # The radius σ/γ is γ.
        for i in range(m):
            new_p[i] *= value
            new_u[i] += gamma * (2 * new_p[i] - p[i]) - self.target[i]
        self.precondition(new_u)
        combine(m, 1, new_u, 1, u, new_u)
        if self.sigma and not self.projects:
            scale(m, max(1 - self.sigma / (self.curvature * norm(m, new_u)), 0), new_u, new_u)

        copy(n, new_x, self.latest)
        copy(m, new_u, self.latest + n)
        if self.relaxation != 1:
            combine(self.size, self.relaxation, new_x, 1 - self.relaxation, x, new_x)
        self.n_steps += 1
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t j, n = self.n, m = self.m, n_changes = 0
        cdef double* y = self.point + n
        cdef double* ray = self.trial + n
        copy(n, self.latest, self.point)
        scale(m, 1 / self.threshold(), self.latest + n, y)
        combine(m, 1, y, -1, self.checked + n, ray)
        self.point_is_polished, self.n_nonzero = False, 0
        for j in range(n):
            self.n_nonzero += self.point[j] != 0
            n_changes += (self.point[j] != 0) != (self.checked[j] != 0)
        copy(n + m, self.point, self.checked)
        if self.n_steps % RAY_EVERY == 0 and self.proves_infeasible(ray, certificate):
            return 0
        self.measure(self.point, certificate)
        if self.polishes and self.sigma < 1:
            self.try_polish(certificate, n_changes)
        note_check(&self.pace, self.n_steps, certificate.error)
        if certificate.verdict == RUNNING and has_stalled(&self.pace, self.stall_rule()):
            certificate.verdict = STALLED
        return 0

    cdef StallRule stall_rule(self) noexcept nogil:
        cdef double explained = SINGLE_ERROR if self.rounds_to_single else DOUBLE_ERROR
        explained = max(explained, 0.1 * ROUNDING * self.largest_weight)
        cdef double excess = min(max(self.pace.best_error / explained, 1), MOST_EXCESS)
        return StallRule(MOST_EXCESS * explained, <Py_ssize_t>(PATIENCE * excess), 0)

    cdef int try_polish(self, Certificate* certificate, Py_ssize_t n_changes) except -1 nogil:
        """Polish, if the support has settled or the point is solved, and the cost is small."""
        # A step reads A once in full, and again in the columns where x is not zero.
        cdef double budget = 1.3 * self.n_steps * self.matrix.product_cost
        cdef bint is_early = n_changes > SETTLED * self.n_nonzero or self.n_steps < self.next_polish
        if is_early and certificate.error > self.tol:
            return 0
        cdef double solves = FEWEST_SOLVES * (2 if self.sigma else 1)
        cdef double cost = solves * self.polisher.columns.solve_cost(self.n_nonzero)
        if self.polisher.columns.spent + cost <= budget:
            self.next_polish = 1.3 * self.n_steps  # Each failure makes the next wait longer.
            copy(self.n + self.m, self.checked, self.trial)
            self.polish(certificate, budget)
        return 0

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        """Go half way to the step that balances the recent moves of x and y, as PDLP does."""
        cdef Py_ssize_t n = self.n
        cdef double primal = squared_distance(n, self.checked, self.anchor)
        cdef double dual = squared_distance(self.m, self.checked + n, self.anchor + n)
        cdef double wanted = DUAL_WEIGHT * sqrt(dual * (self.curvature or 1) / primal)
        cdef double lasso, factor = sqrt(wanted * self.threshold())
        if not factor > 0:
            return self.rho
        if self.sigma and not self.projects and self.n_nonzero < SPARSE_SHARE * self.m:
            lasso = self.sigma / (norm(self.m, self.checked + n) * self.curvature)
            factor = max(factor, self.threshold() / (LASSO_THRESHOLDS * lasso))
        return changed_rho(self.rho, factor, RHO_RULE)

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef double* u = <double*>state + self.n + self.m
        scale(self.m, self.rho / rho, u, u)
        copy(self.n + self.m, self.checked, self.anchor)
        self.rho = rho
        return 0

    def iterate(self):
        """The scaled (x, y) of the last check, before any polishing."""
        return self.export(self.checked)
