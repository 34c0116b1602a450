# What every method shares: the measures of a point, the proof of infeasibility, and polishing.

# A ray y proves that there is no solution if it shows that ‖x‖₁ would exceed the inverse of this,
cdef double RAY_RESIDUAL = 1e-7
# and if each entry of Aᵀy is as near to zero as this, beside the terms that it sums. Otherwise a
# column in small units would pass for one that cannot help.
cdef double RAY_CANCELLATION = 1e-10
# There an entry of y counts as at least this share of the largest, which allows for its rounding.
cdef double RAY_FLOOR = 1e-3
cdef double ROUNDING = 1e-14  # Of a product with A, relative to its terms.
# The bound is lowered by this share of its terms, which are huge if y is nearly a ray.
cdef double DUAL_ROUNDING = 1e-15


cdef class BasisPursuit(Problem):
    """A method for the scaled problem. A subclass steps, and writes its iterate to `point`.

    Parameters
    ----------
    measurements
        Holds b, `sigma`, `x_unit` (the user's x over ours), the answer's `dtype`, and `weights`:
        `tol` bounds the norm of the residual times those, less what `sigma` allows. It also
        bounds each entry that is well beyond `sigma`, times its `row_weights`.
    """

    cdef SensingMatrix matrix
    cdef SupportSolver polisher
    cdef const double[::1] b, weights, row_weights
    cdef double sigma, tol, x_unit
    cdef double largest_weight
    cdef bint rounds_to_single
    cdef bint is_borderline  # σ is below the least residual, but by less than `tol`.
    cdef bint point_is_polished
    cdef readonly bint polished  # Of the point kept.
    cdef Py_ssize_t n, m, n_steps
    cdef Pace pace
    cdef list _storage
    cdef double* target  # The right-hand side that the steps aim for.
    # Each is an n-vector followed by an m-vector.
    cdef double* point  # The (x, y) that is being certified.
    cdef double* kept
    cdef double* trial
    cdef double* work

    def __init__(self, SensingMatrix matrix not None, measurements, double tol):
        self.matrix, self.n, self.m, self.tol = matrix, matrix.columns, matrix.rows, tol
        self.b, self.weights, self.sigma = measurements.b, measurements.weights, measurements.sigma
        self.row_weights = measurements.row_weights
        self.x_unit, self.rounds_to_single = measurements.x_unit, measurements.dtype == np.float32
        self.largest_weight = largest_magnitude(self.m, &self.weights[0])
        # With noise, the polished residual has the norm σ however well b is fitted.
        cdef double fit_tol = tol if self.sigma else tol / self.largest_weight
        self.polisher = SupportSolver(matrix, self.b, self.sigma, fit_tol)
        self.pace, self._storage = fresh_pace(), []
        self.target = zeros(self._storage, self.m)
        copy(self.m, &self.b[0], self.target)
        self.point, self.kept = self.new_pair(), self.new_pair()
        self.trial, self.work = self.new_pair(), self.new_pair()

    cdef double* new_pair(self) except NULL:
        return zeros(self._storage, self.n + self.m)

    cdef int reconcile(self, const double* column_weights) except -1 nogil:
        """If the equations disagree within `tol`, aim for the nearest ones that agree.

        Otherwise y would run off along a ray, and lose its digits. The matrix must hold a factor
        with these weights.
        """
        cdef Py_ssize_t i, j, n = self.n, m = self.m
        cdef double* rest = self.trial + n
        cdef double* fitted = self.work + n
        copy(m, &self.b[0], rest)
        for _ in range(2):  # The second pass takes up what the factor's shift left of the first.
            copy(m, rest, fitted)
            self.matrix.solve_rows(fitted)
            self.matrix.adjoint(fitted, self.trial)
            for j in range(n):
                self.trial[j] *= column_weights[j]
            self.matrix.apply(self.trial, fitted)
            combine(m, 1, rest, -1, fitted, rest)
        for i in range(m):
            fitted[i] = rest[i] * self.weights[i]
        if norm(m, fitted) <= 0.5 * self.tol:
            combine(m, 1, &self.b[0], -1, rest, self.target)
        return 0

    cdef int measure(self, double* point, Certificate* certificate) except -1 nogil:
        """Scale y to be dual feasible, round x as the user will get it, and measure the pair."""
        cdef Py_ssize_t i, j, n = self.n, m = self.m
        cdef double* y = point + n
        cdef double* residual = self.work + n
        cdef double primal = 0, doubt = 0, excess = 0
        self.matrix.adjoint(y, self.work)
        scale(m, 1 / max(1, largest_magnitude(n, self.work)), y, y)
        for j in range(n):
            if self.rounds_to_single:
                point[j] = <float>(point[j] * self.x_unit) / self.x_unit
            primal += fabs(point[j])
        self.matrix.apply(point, residual)
        for i in range(m):
            residual[i] -= self.b[i]
            excess = max(excess, (fabs(residual[i]) - 2 * self.sigma) * self.row_weights[i])
            residual[i] *= self.weights[i]
            doubt += DUAL_ROUNDING * fabs(self.b[i] * y[i])

        cdef double dual = self.dual_objective(y) - doubt
        excess = max(excess, norm(m, residual) - self.sigma * self.largest_weight)
        # An infeasible x may fall short of the dual bound, and that counts as an error too. But a
        # σ that is too small by less than `tol` lets the bound grow without limit.
        cdef double gap = max(primal - dual, 0 if self.is_borderline else dual - primal)
        certificate.objective, certificate.gap = primal * self.x_unit, gap * self.x_unit
        certificate.primal_residual = excess
        certificate.error = max(excess, gap / max(primal, dual) if gap else 0)
        if not isfinite(primal + dual + norm(m, residual)):
            certificate.error = NAN
        return 0

    cdef inline double dual_objective(self, const double* y) noexcept nogil:
        return -dot(self.m, &self.b[0], y) - self.sigma * norm(self.m, y)

    cdef int proves_infeasible(self, const double* ray, Certificate* certificate) except -1 nogil:
        """Whether Aᵀy = 0 and bᵀy + σ‖y‖ < 0 along a ray, which then becomes the point's y."""
        cdef double size = norm(self.m, ray), gain = self.dual_objective(ray), allowed = 0
        cdef Py_ssize_t i
        if not 0 < gain < INFINITY:
            return False
        self.matrix.adjoint(ray, self.work)
        if largest_magnitude(self.n, self.work) > max(RAY_RESIDUAL * gain, ROUNDING * size):
            return False
        if not self.is_cancelled(ray, self.work):
            return False
        for i in range(self.m):
            allowed += (ray[i] / self.weights[i]) ** 2
        if gain <= max(0.5 * self.tol * sqrt(allowed), ROUNDING * size):
            self.is_borderline = self.sigma > 0
            return False
        scale(self.m, 1 / size, ray, self.point + self.n)
        certificate[0] = Certificate(INFINITY, NAN, NAN, NAN, INFINITY, PRIMAL_INFEASIBLE)
        return True

    cdef int is_cancelled(self, const double* ray, double* image) except -1 nogil:
        """Whether each entry of Aᵀ·ray, given in `image`, is negligible beside its terms.

        An operator does not show its terms. But their sum with scrambled signs is of their size,
        and never larger than the sum of their magnitudes.
        """
        cdef Py_ssize_t i, j, attempt
        cdef double* scrambled = self.work + self.n
        cdef double* sizes = self.polisher.scores
        cdef double floor = RAY_FLOOR * largest_magnitude(self.m, ray)
        for attempt in range(3):
            for i in range(self.m):
                scrambled[i] = (fabs(ray[i]) + floor) * sin((i + 1.0 + attempt * self.m) ** 1.5)
            self.matrix.adjoint(scrambled, sizes)
            for j in range(self.n):
                if fabs(image[j]) <= RAY_CANCELLATION * fabs(sizes[j]):
                    image[j] = 0
            if not largest_magnitude(self.n, image):
                return True
        return False

    cdef int polish(self, Certificate* certificate, double budget) except -1 nogil:
        """Polish the guess in `trial`, and let it replace `point` if it is then the better."""
        cdef Certificate trial = certificate[0]
        cdef int finding = self.polisher.solve(self.trial, self.trial + self.n, budget)
        if finding == INCONSISTENT:
            self.proves_infeasible(self.trial + self.n, certificate)
        elif finding == CANDIDATE:
            self.measure(self.trial, &trial)
            if trial.error < certificate.error:
                copy(self.n + self.m, self.trial, self.point)
                certificate[0], self.point_is_polished = trial, True
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        copy(self.n + self.m, self.point, self.kept)
        self.polished = self.point_is_polished
        return 0

    cdef tuple export(self, const double* pair):
        return to_array(self.n, pair), to_array(self.m, pair + self.n)

    cdef tuple snapshot(self, const void* state):
        return self.export(self.point)

    def solution(self):
        return self.export(self.kept)
