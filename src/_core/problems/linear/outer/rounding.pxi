# The answer as the user gets it, and what its rounding adds to the objective.


@cython.final
cdef class Rounding:
    """If `is_single`, the user's coefficients and intercepts are float32.

    A level is the intercept plus the columns' means times w. The intercepts make up for what
    rounding w does to it, so only their own rounding moves it.
    """

    cdef Objective objective
    cdef const double[:] means
    cdef bint is_single
    # At the point last measured, by output.
    cdef double* level
    cdef double* intercepts
    cdef double* terms    # The size of what each intercept is a sum of.
    cdef double estimate  # Of the objective's rise,
    cdef double bound     # and the most that it can be.
    cdef Buffer _vectors

    def __init__(self, Objective objective not None, bint is_single):
        cdef Py_ssize_t K = objective.datafit.n_outputs
        self.objective, self.means, self.is_single = objective, objective.datafit.means, is_single
        self._vectors = Buffer()
        self.level = self._vectors.doubles(3 * K)
        self.intercepts, self.terms = self.level + K, self.level + 2 * K

    cdef inline double rounded(self, double x) noexcept nogil:
        return <float>x if self.is_single else x

    cdef void centre_classes(self) noexcept nogil:
        """Adding the same to every class changes no probability, and so leaves the datafit and c
        as they are. Make a feature's coefficients sum to zero where nothing else fixes them."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t j, v, K = self.objective.datafit.copies
        for j in range(self.objective.datafit.n_features if K > 1 else 0):
            v = j * K
            if not (l1_of(penalty, v) or ridge_of(penalty, v)):
                if at(penalty.lower, v) == -INFINITY and at(penalty.upper, v) == INFINITY:
                    subtract_mean(K, self.objective.w + v)

    cdef void measure(self, Indices variables) noexcept nogil:
        """Do so for the objective's point, whose support is among these."""
        cdef double moved = 0
        self.estimate = self.bound = self._round_coefficients(variables, &moved)
        self._place_intercepts(variables)
        self._round_intercepts(moved)

    cdef double _round_coefficients(self, Indices variables, double* moved) noexcept nogil:
        """The most that it costs. `moved` bounds the change in η, in the Hessian's norm."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const double* w = self.objective.w
        cdef Py_ssize_t i, k = 0, t, v
        cdef const Py_ssize_t* block
        cdef double error, size, slope, cost = 0, total = 0
        while k < variables.count and self.is_single:
            block = variables.index + k
            k += block_size(penalty, block[0])
            size = block_norm(penalty, block, w, 1)
            for i in range(block_size(penalty, block[0]) if size else 0):
                v = block[i]
                # The penalty is under the quadratic that touches it at w and has this curvature.
                slope = l1_of(penalty, v) * at(penalty.units, v) / size + ridge_of(penalty, v)
                for t in range(v * penalty.width, (v + 1) * penalty.width):
                    error = self.rounded(w[t]) - w[t]
                    cost += error * (slope * (w[t] + 0.5 * error) - self.objective.c[t])
                    total += fabs(error) * penalty.norms[v]
        moved[0] = sqrt(self.objective.datafit.curvature_scale) * total
        return cost + 0.5 * moved[0] ** 2

    cdef void _place_intercepts(self, Indices variables) noexcept nogil:
        """Find the level, and the intercepts that keep it with the coefficients rounded."""
        cdef const double* w = self.objective.w
        cdef Py_ssize_t j, k, t, v, output, width = self.objective.penalty.width
        cdef Py_ssize_t K = self.objective.datafit.n_outputs, copies = self.objective.datafit.copies
        cdef bint moves = self.objective.datafit.n_ones and not self.objective.datafit.is_quadratic
        cdef double term
        clear(3 * K, self.level)
        if moves:
            copy(K, self.objective.datafit.intercept, self.level)
        for k in range(variables.count):
            v = variables.index[k]
            j = v // copies if copies > 1 else v
            for t in range(v * width, (v + 1) * width):
                output, term = t - j * K, self.rounded(w[t]) * self.means[j]
                self.intercepts[output] -= term
                if self.objective.penalty.norms[v]:
                    self.terms[output] += fabs(term)
                if moves:
                    self.level[output] += self.objective.datafit.offsets[j] * w[t]
        for k in range(K):
            self.intercepts[k] += self.level[k] + self.objective.datafit.origin[k]
        if copies > 1:
            subtract_mean(K, self.intercepts)

    cdef void _round_intercepts(self, double moved) noexcept nogil:
        """Add what that costs. It matters where an intercept is huge beside the spread of η, as
        when it cancels a column that is constant but for its last digits."""
        cdef Py_ssize_t k, K = self.objective.datafit.n_outputs
        cdef bint is_likelihood = not self.objective.datafit.is_quadratic
        cdef bint is_coupled = self.objective.datafit.copies > 1
        cdef double least = DBL_EPSILON * self.objective.datafit.curvature_scale
        cdef double error, shift, slope = 0, curvature = 1, square = 0, largest = 0
        if is_likelihood and not self.objective.datafit.n_ones:
            return
        for k in range(K):
            if is_likelihood:
                slope = -self.objective.datafit.totals[k]
                curvature = max(self.objective.datafit.corner[k * (K + 1)], least)
            error = self.rounded(self.intercepts[k]) - self.intercepts[k]
            shift = fabs(error) + DBL_EPSILON * self.terms[k]
            self.estimate += error * (slope + 0.5 * curvature * error)
            self.bound += fabs(slope) * shift
            square, largest = square + curvature * shift * shift, max(largest, shift)
        if is_likelihood:
            # Over a shift of η, the curvature may grow by its exponential. Between two classes the
            # shift may be twice the largest, and their Hessian is under twice its diagonal.
            square *= 2 * exp(2 * largest) if is_coupled else exp(largest)
            # Only for least squares is the level's change orthogonal to that of the coefficients.
            self.bound += moved * sqrt(square) if moved else 0
        self.bound += 0.5 * square


cdef void subtract_mean(Py_ssize_t count, double* x) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(count):
        total += x[k]
    for k in range(count):
        x[k] -= total / count
