# Polishing: solve a basis pursuit exactly, given a good guess at its support S.

cdef enum Finding:
    NOTHING
    CANDIDATE     # x and y are worth measuring.
    INCONSISTENT  # y is a residual that no column can reduce.
    EXTENDED      # The support has gained columns, and the search goes on.

cdef enum:
    MOST_ROUNDS = 30
    MOST_SOLVES = 6     # With one factor, of which all but the first refine.
    MOST_CG_STEPS = 80  # Columns that need more are too many, or too alike, to be the support.

# The solves aim this far below `tol`, within these limits.
cdef double MARGIN = 1e-3, LOOSEST = 1e-9, TIGHTEST = 1e-14
# A fit that misses takes in the columns whose correlation is at least this share of the best.
cdef double GREED = 0.5
# Where |Aᵀy| exceeds 1 off the support, it is pushed back to this.
cdef double PUSHED_BACK = 0.98
# A residual whose correlations are all below this share of its norm cannot be reduced.
cdef double ORTHOGONAL = 1e-10


@cython.final
cdef class SupportSolver:
    """Solves the optimality conditions on a set of columns, and corrects the set."""

    cdef SensingMatrix matrix
    cdef Submatrix columns
    cdef ConjugateGradients gradients
    cdef const double[::1] b
    cdef double sigma, accuracy, budget
    cdef Py_ssize_t count
    cdef Py_ssize_t[::1] support
    cdef double* values    # Of x, in those columns.
    cdef double* targets   # Of Aᵀy there.
    cdef double* change
    cdef double* residual  # A_S·values − b.
    cdef double* image
    cdef double* scores    # A product with Aᵀ.
    cdef list _storage

    def __init__(self, SensingMatrix matrix not None, b, double sigma, double tol):
        cdef Py_ssize_t m = matrix.rows
        self.matrix, self.columns, self.b, self.sigma = matrix, matrix.submatrix(), b, sigma
        self.gradients = ConjugateGradients(Gram(self.columns, False), None, matrix.monitor)
        self.accuracy = max(min(MARGIN * tol, LOOSEST), TIGHTEST)
        self.support, self._storage = np.empty(m, np.intp), []
        self.values = zeros(self._storage, 5 * m + matrix.columns)
        self.targets, self.change = self.values + m, self.values + 2 * m
        self.residual, self.image = self.values + 3 * m, self.values + 4 * m
        self.scores = self.values + 5 * m

    cdef int solve(self, double* x, double* y, double budget) except -1 nogil:
        """Overwrite an iterate and return a `Finding`, unless `columns.spent` passes `budget`."""
        cdef Py_ssize_t j, k
        cdef int finding
        self.budget, self.count = budget, 0
        for j in range(self.matrix.columns):
            if x[j]:
                if self.count == self.matrix.rows:
                    return NOTHING
                self._append(j, x[j], -copysign(1, x[j]))
        finding = self._solve_noisy(y) if self.sigma > self.accuracy else self._solve_exact(y)
        if finding == CANDIDATE:
            clear(self.matrix.columns, x)
            for k in range(self.count):
                x[self.support[k]] = self.values[k]
        return finding

    cdef inline void _append(self, Py_ssize_t column, double value, double target) noexcept nogil:
        self.support[self.count], self.values[self.count] = column, value
        self.targets[self.count] = target
        self.count += 1

    cdef int _select(self) except -1 nogil:
        if not self.count or self.columns.spent > self.budget or self.matrix.monitor.poll():
            return False
        return self.columns.select(&self.support[0], self.count)

    cdef int _solve_gram(self, double accuracy) except -1 nogil:
        """Solve with A_SᵀA_S in the place of `change`, to this relative accuracy."""
        if self.columns.solve_by_factor(self.change):
            return 0
        self.gradients.matrix.rows = self.gradients.matrix.columns = self.count
        copy(self.count, self.change, self.image)
        clear(self.count, self.change)
        self.gradients.descend(
            self.change, self.image, accuracy * norm(self.count, self.image), MOST_CG_STEPS
        )
        return 0

    cdef bint _is_refined(self, int solves, double size, double earlier) noexcept nogil:
        """Whether to stop at a residual of this size.

        Solves with a factor are cheap, and go on while they pay: the error in the solution is the
        residual times the columns' condition, which may be large.
        """
        if not self.columns.has_factor:
            return solves == 2 or size < self.accuracy
        if solves == MOST_SOLVES or size < TIGHTEST:
            return True
        return solves > 1 and not size < 0.5 * earlier

    cdef double _fit(self) except -1 nogil:
        """Move `values` to the least-squares fit, and return the norm of its residual."""
        cdef Py_ssize_t m = self.matrix.rows
        cdef double size = INFINITY, earlier
        cdef int sweep
        for sweep in range(MOST_SOLVES + 1):
            self.columns.apply(self.values, self.residual)
            combine(m, 1, self.residual, -1, &self.b[0], self.residual)
            earlier, size = size, norm(m, self.residual)
            # The normal equations square the condition, so a near miss is refined.
            if self._is_refined(sweep, size, earlier) or (sweep and size > sqrt(LOOSEST)):
                break
            self.columns.adjoint(self.residual, self.change)
            # With noise, the residual must be orthogonal to the columns however small it is.
            self._solve_gram(0.1 * self.accuracy / (max(size, 0.01) if self.sigma else size))
            combine(self.count, 1, self.values, -1, self.change, self.values)
        return size

    cdef int _meet_targets(self, double* y) except -1 nogil:
        """Move y to the nearest point at which A_Sᵀy equals `targets`."""
        cdef double size = INFINITY, earlier
        cdef int sweep
        for sweep in range(MOST_SOLVES if self.columns.has_factor else 1):
            self.columns.adjoint(y, self.change)
            combine(self.count, 1, self.change, -1, self.targets, self.change)
            earlier, size = size, largest_magnitude(self.count, self.change)
            if sweep and not self.accuracy < size < 0.5 * earlier:
                break
            self._solve_gram(self.accuracy)
            self.columns.apply(self.change, self.image)
            combine(self.matrix.rows, 1, y, -1, self.image, y)
        return 0

    cdef double _score(self, const double* y) except -1 nogil:
        """Put Aᵀy in `scores`, with zeros on the support, and return its largest magnitude."""
        cdef Py_ssize_t k
        self.matrix.adjoint(y, self.scores)
        self.columns.spent += self.matrix.product_cost
        for k in range(self.count):
            self.scores[self.support[k]] = 0
        return largest_magnitude(self.matrix.columns, self.scores)

    cdef bint _extend(self, double threshold, double target) noexcept nogil:
        """Add the columns that score above a threshold, raised until they fit. False if none."""
        cdef Py_ssize_t j, n_new, room = (self.matrix.rows - self.count + 1) // 2
        cdef double total
        while True:
            n_new, total = 0, 0
            for j in range(self.matrix.columns):
                if fabs(self.scores[j]) > threshold:
                    n_new, total = n_new + 1, total + fabs(self.scores[j])
            if n_new <= room:
                break
            threshold = max(total / n_new, threshold * (1 + LOOSEST))
        for j in range(self.matrix.columns):
            if fabs(self.scores[j]) > threshold:
                self._append(j, 0, copysign(target, self.scores[j]))
        return n_new > 0

    cdef bint _prune(self, double threshold) noexcept nogil:
        """Keep the columns whose value has its sign and exceeds a threshold. False if all do."""
        cdef Py_ssize_t k, earlier = self.count
        self.count = 0
        for k in range(earlier):
            if -self.values[k] * self.targets[k] > threshold:
                self._append(self.support[k], self.values[k], self.targets[k])
        return self.count < earlier

    cdef int _extend_by_residual(self, double size, double* y) except -1 nogil:
        cdef double best = self._score(self.residual)
        if best <= ORTHOGONAL * size:
            copy(self.matrix.rows, self.residual, y)
            return INCONSISTENT
        return EXTENDED if self._extend(GREED * best, 1) else NOTHING

    cdef int _solve_exact(self, double* y) except -1 nogil:
        """Fit b exactly, and then move y to the nearest multiplier that proves the fit optimal."""
        cdef Py_ssize_t k
        cdef double size = 1
        cdef int finding = EXTENDED
        while finding == EXTENDED:
            if not self._select():
                return NOTHING
            size = self._fit()
            if size <= self.accuracy / MARGIN:
                break
            finding = self._extend_by_residual(size, y)
        if finding != EXTENDED:
            return finding

        for k in range(self.count):
            self.targets[k] = -copysign(1, self.values[k])
        if self._prune(10 * max(size, self.accuracy) * largest_magnitude(self.count, self.values)):
            if not self._select():
                return NOTHING
            size = self._fit()
        # A y that has run off along a ray has lost its digits, and is better found afresh. But if
        # the fit is only near, that run is the evidence that a column is missing.
        cdef double doubt = DUAL_ROUNDING * norm(self.matrix.rows, y)
        if size < TIGHTEST and doubt > LOOSEST * norm(self.count, self.values):
            clear(self.matrix.rows, y)
        self.budget *= 2  # The harder half is done, and would be lost if the other were cut short.
        for _ in range(MOST_ROUNDS):
            self._meet_targets(y)
            self._score(y)
            if not (self._extend(1 + self.accuracy, PUSHED_BACK) and self._select()):
                break
        return CANDIDATE

    cdef int _solve_noisy(self, double* y) except -1 nogil:
        """On S with fixed signs, x is the fit plus λ(A_SᵀA_S)⁻¹·targets, and λy = Ax − b."""
        cdef Py_ssize_t m = self.matrix.rows
        cdef double size, weight
        cdef int finding = NOTHING
        cdef bint pruned
        for _ in range(MOST_ROUNDS):
            if not self._select():
                break
            size = self._fit()
            if size >= self.sigma:
                finding = self._extend_by_residual(size, y)
                if finding != EXTENDED:
                    return finding
                finding = NOTHING
                continue
            copy(self.count, self.targets, self.change)
            self._solve_gram(self.accuracy)
            self.columns.apply(self.change, y)
            weight = sqrt((self.sigma - size) * (self.sigma + size) / dot(m, y, y))
            combine(self.count, 1, self.values, weight, self.change, self.values)
            combine(m, 1, y, 1 / weight, self.residual, y)
            self._score(y)
            pruned = self._prune(0)
            finding = NOTHING if pruned else CANDIDATE
            if not (self._extend(1 + self.accuracy / MARGIN / 10, 1) or pruned):
                break
        return finding
