# Along a path, most columns can be proved to stay out without being read.
#
# The residual moves nearly in a plane: θ = a·θ₁ + b·θ₂ + δ, for the residuals of the last two whole
# passes and a small δ. Then xⱼᵀθ is within ‖xⱼ‖‖δ‖ of a·xⱼᵀθ₁ + b·xⱼᵀθ₂, and only the columns that
# this leaves in doubt are read. Norms are weighted so that ‖xⱼ‖ is the datafit's.

# A pass must take this many nanoseconds for each row and column, to be worth the vectors' upkeep.
cdef double SCREENING_TIME = 5
# Under this share of its length, what the older residual adds to the plane is mostly rounding.
cdef double LEAST_NOVELTY = 1e-6
# Where fetching takes a pass, it also takes the columns that so many times the doubt would reach.
cdef double DOUBT_MARGIN = 4


@cython.final
cdef class Screen:
    """For one output, and blocks of one coefficient."""

    cdef Objective objective
    cdef double* residuals  # The two, orthonormal or zero, and each over the weights' roots.
    cdef double* pulls      # Xᵀ times each.
    cdef double* inverse_roots
    cdef double spent       # The time of the last whole pass, and of the partial ones since.
    cdef Py_ssize_t n_checks
    cdef Buffer _vectors, _doubtful

    @staticmethod
    cdef bint may_pay(Objective objective):
        cdef Design design = objective.datafit.design
        if design is None or not objective.penalty.is_scalar or objective.datafit.n_outputs > 1:
            return False
        cdef double upkeep = SCREENING_TIME * (design.n_samples + design.n_features)
        return design.pass_time(design.every, 1) > upkeep

    def __init__(self, Objective objective not None):
        cdef Py_ssize_t i, n = objective.datafit.n_samples, p = objective.datafit.n_features
        cdef const double* weights = objective.datafit.design.row_weights
        self.objective, self._vectors, self._doubtful = objective, Buffer(), Buffer()
        self.pulls = self._vectors.doubles(2 * p + 4 * n)
        self.residuals, self.inverse_roots = self.pulls + 2 * p, self.pulls + 2 * p + 3 * n
        clear(2 * (p + n), self.pulls)
        for i in range(n):
            self.inverse_roots[i] = 1 / sqrt(weights[i]) if weights[i] else 0
        self._doubtful.indices(p + 1)

    cdef bint correlate(self, Gram gram, bint is_evaluated, Py_ssize_t solves_left) except -1 nogil:
        """Bring the datafit to w, and write c. True if some entries are estimates, which like the
        true values are under their ℓ₁ weights. Those of the Gram block never are."""
        cdef void* design = <void*>self.objective.datafit.design
        cdef Indices every = (<Design>design).every, doubtful = self.objective.support()
        cdef double whole = (<Design>design).pass_time(every, 1), doubt, time
        cdef bint is_hopeless = 2 * (<Design>design).pass_time(doubtful, 1) > whole
        if not is_evaluated and is_hopeless:
            return self.objective.datafit.evaluate_all(doubtful, self.objective.w, self.objective.c)
        if not is_evaluated:
            self.objective.datafit.evaluate(doubtful, self.objective.w)
        if is_hopeless:
            return self.objective.datafit.gradient(every, self.objective.c)

        self.objective.datafit.gradient(Indices(NULL, 0), self.objective.c)
        doubt = self.estimate()
        doubtful = self.find_doubtful(gram, doubt, 1)
        time = (<Design>design).pass_time(doubtful, 1)
        # A whole pass is due once a partial one costs more than the mean since the last.
        if time * self.n_checks < self.spent and time < 0.8 * whole:
            if (<Design>design).fetches_by_pass and not (<Design>design).holds(doubtful):
                if solves_left > DOUBT_MARGIN and 2 * time < whole:
                    (<Design>design).fetch(self.find_doubtful(gram, DOUBT_MARGIN * doubt, 0.5))
                    doubtful = self.find_doubtful(gram, doubt, 1)
                else:
                    time = INFINITY
            if time < INFINITY:
                self.objective.datafit.gradient(doubtful, self.objective.c)
                self.spent, self.n_checks = self.spent + time, self.n_checks + 1
                return True
        self.objective.datafit.gradient(every, self.objective.c)
        self.remember()
        self.spent, self.n_checks = whole, 1
        return False

    cdef double* scaled_residual(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.objective.datafit.n_samples
        cdef const double* residual = (<RowDatafit>self.objective.datafit).rows.residual
        cdef double* scaled = self.residuals + 2 * n
        for i in range(n):
            scaled[i] = residual[i] * self.inverse_roots[i]
        return scaled

    cdef double estimate(self) noexcept nogil:
        """Write the estimates to c, and return ‖δ‖, with an allowance for rounding."""
        cdef Py_ssize_t n = self.objective.datafit.n_samples, p = self.objective.datafit.n_features
        cdef double* rest = self.scaled_residual()
        cdef double a = dot(n, rest, self.residuals), b = dot(n, rest, self.residuals + n)
        combine(n, 1, rest, -a, self.residuals, rest)
        combine(n, 1, rest, -b, self.residuals + n, rest)
        combine(p, a, self.pulls, b, self.pulls + p, self.objective.c)
        return norm(n, rest) + LEAST_NOVELTY * (fabs(a) + fabs(b))

    cdef Indices find_doubtful(self, Gram gram, double doubt, double share) noexcept nogil:
        cdef Penalty penalty = self.objective.penalty
        cdef const double* w = self.objective.w
        cdef const double* c = self.objective.c
        cdef const int* slots = gram.slots
        cdef Py_ssize_t j, count = 0
        cdef Py_ssize_t* doubtful = <Py_ssize_t*>self._doubtful.data
        cdef double reach
        penalty.l1 *= share
        for j in range(self.objective.every.count):
            doubtful[count] = j
            reach = fabs(c[j]) + penalty.norms[j] * doubt
            count += (reach > l1_of(&penalty, j)) | (w[j] != 0) | (slots[j] >= 0)
        return Indices(doubtful, count)

    cdef void remember(self) noexcept nogil:
        """Make the residual the first of the two, and the first the second."""
        cdef Py_ssize_t n = self.objective.datafit.n_samples, p = self.objective.datafit.n_features
        cdef const double* latest = self.scaled_residual()
        cdef double* older = self.residuals + n
        cdef double length = norm(n, latest)
        if not 0 < length < INFINITY:
            return
        cdef double overlap = dot(n, latest, self.residuals) / length ** 2
        combine(n, 1, self.residuals, -overlap, latest, older)
        cdef double novelty = norm(n, older)
        novelty = 1 / novelty if novelty > LEAST_NOVELTY else 0
        scale(n, novelty, older, older)
        combine(p, novelty, self.pulls, -novelty * overlap, self.objective.c, self.pulls + p)
        scale(n, 1 / length, latest, self.residuals)
        scale(p, 1 / length, self.objective.c, self.pulls)
