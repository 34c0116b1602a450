# The Newton system of the interior-point method, reduced to the system of kkt.pxi.

cdef enum:
    REFINEMENTS = 20

# The factor's regularisation, relative to the stiffness. Too much biases the step, and too little
# lets rounding spoil it. Each solve measures both, and the next factor moves towards their balance.
cdef double FIRST_REGULARIZATION = 1e-11
cdef double LEAST_REGULARIZATION = 1e-17
cdef double MOST_REGULARIZATION = 1e-5
cdef double REGULARIZATION_STEP = 10
# A bias below this share of what a step may leave is left alone.
cdef double TOLERATED_BIAS = 0.1
# The proximal terms are these shares of it. Refinement makes up the difference.
cdef double PRIMAL_SHARE = 1e-3
cdef double DUAL_SHARE = 1e-4
# Where the solutions are unbounded, the barrier drives x out until rounding spoils the objective.
# A proximal term of this share of the barrier's own curvature at x's size holds it back.
cdef double TETHER = 1e-3
# A Newton step may leave this share of the residuals, and need not go below this share of `tol`, or
# of the relative gap while that is larger, or below this share of a residual's terms.
cdef double FORCING = 0.5
cdef double MARGIN = 0.3
cdef double GAP_MARGIN = 0.1
cdef double ROUNDING = 2e-15


cdef struct Inequality:
    Py_ssize_t place
    double sign      # +1 for an upper bound, −1 for a lower.
    double bound
    double residual  # sign·(Cx − bound) + s.
    double weight    # 1 / (s + δz), where δ is the dual proximal term.
    double aim       # The change in s·z that the step is for.
    double ds
    double dz


cdef struct Lengths:  # The shares of a step that can be taken.
    double primal
    double dual


@cython.final
cdef class NewtonSystem:
    """Finds the step that removes the residuals, and changes each s·z by its side's `aim`."""

    cdef Program program
    cdef Judge judge
    cdef Buffer _reals, _sides, _equalities
    cdef Inequality* sides
    cdef Py_ssize_t* equalities  # Their places. The fixed variables come first.
    cdef Py_ssize_t count, n_fixed, n_equalities
    cdef double* residual    # Of stationarity in the first n places, and of each equality row.
    cdef double* offset      # Δy = CΔx / diagonal + offset, row by row.
    cdef double* diagonal    # Of the system,
    cdef double* factored    # and of the factor.
    cdef double* weights     # Of its residual.
    cdef double* direction   # Δx, then the rows' Δy.
    cdef double mu, stiffness, delta
    cdef double primal_error, dual_error  # The largest residuals,
    cdef double primal_share, dual_share  # and the judge's relative ones.
    cdef double primal_regularization, dual_regularization, least_product
    cdef Refinement refinement

    def __init__(self, Judge judge not None):
        cdef Py_ssize_t size = judge.program.size
        self.program, self.judge = judge.program, judge
        self._reals, self._sides, self._equalities = Buffer(), Buffer(), Buffer()
        self.residual = self._reals.doubles(6 * size)
        self.offset, self.diagonal = self.residual + size, self.residual + 2 * size
        self.factored, self.weights = self.residual + 3 * size, self.residual + 4 * size
        self.direction = self.residual + 5 * size
        self.sides = <Inequality*>self._sides.reserve(2 * size, sizeof(Inequality))
        self.equalities = self._equalities.indices(size)

    cdef void list_constraints(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double lower, upper
        self.count = self.n_fixed = self.n_equalities = 0
        for k in range(self.program.size):
            lower, upper = self.program.lower[k], self.program.upper[k]
            if lower == upper:
                self.equalities[self.n_equalities] = k
                self.n_equalities += 1
                self.n_fixed += k < self.program.n
                continue
            if lower > -INFINITY:
                self.sides[self.count] = Inequality(k, -1, lower, 0, 0, 0, 0, 0)
                self.count += 1
            if upper < INFINITY:
                self.sides[self.count] = Inequality(k, 1, upper, 0, 0, 0, 0, 0)
                self.count += 1

    cdef void reset_regularization(self) noexcept nogil:
        self.primal_regularization = self.dual_regularization = FIRST_REGULARIZATION
        self.least_product, self.refinement = 0, Refinement(1, 0, 0, 0, 0)

    cdef void linearize(
        self, const double* x, const double* products, const double* s, const double* z
    ) noexcept nogil:
        """Find the residuals from `products`, which are laid out like the judge's gradient."""
        cdef Py_ssize_t c, k, n = self.program.n
        cdef double* residual = self.residual
        cdef double primal = 0, dual = 0, total = 0
        cdef Inequality* side
        copy(n, products, residual)
        for c in range(self.count):
            side = &self.sides[c]
            k = side.place
            side.residual = side.sign * ((x[k] if k < n else products[k]) - side.bound) + s[c]
            if fabs(side.residual) < ROUNDING * s[c]:  # A far bound's slack cannot be any truer.
                side.residual = 0
            primal, total = max(primal, fabs(side.residual)), total + s[c] * z[c]
            if k < n:
                residual[k] += side.sign * z[c]
        for c in range(self.n_equalities):
            k = self.equalities[c]
            residual[k] = 0 if k < n else products[k] - self.program.lower[k]
            primal = max(primal, fabs(residual[k]))
        for k in range(n):
            dual = max(dual, fabs(residual[k]))
        self.mu, self.primal_error, self.dual_error = total / max(self.count, 1), primal, dual

    cdef void shrink_residuals(self, double share) noexcept nogil:
        """Have the next directions remove only this share of them."""
        cdef Py_ssize_t c
        for c in range(self.count):
            self.sides[c].residual *= share
        combine(self.program.n, share, self.residual, 0, self.residual, self.residual)
        for c in range(self.n_fixed, self.n_equalities):
            self.residual[self.equalities[c]] *= share

    cdef void choose_accuracy(self, double x_norm, double y_norm) noexcept nogil:
        """Weigh each equation by how closely it has to be solved."""
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* scales = self.judge.scales
        cdef double gap = self.mu * self.count / self.judge.gap_scale
        cdef double least = max(MARGIN * self.judge.tol, GAP_MARGIN * min(gap, 1))
        # A residual also enters the gap, times x or y.
        cdef double primal = least * self.judge.gap_scale / y_norm if y_norm else INFINITY
        cdef double dual = least * self.judge.gap_scale / x_norm if x_norm else INFINITY
        cdef double allowed, present
        for k in range(self.program.size):
            allowed = min(least * scales[k], dual if k < n else primal)
            if k < n:
                present = min(self.dual_error, self.dual_share * scales[k])
            else:
                present = min(self.primal_error, self.primal_share * scales[k])
            allowed = max(allowed, FORCING * present)
            self.weights[k] = 1 / max(allowed, ROUNDING * self.judge.terms[k], 1e-150)
        for k in range(self.n_fixed):  # Its bound takes up any residual.
            self.weights[self.equalities[k]] /= held()

    cdef int factorize(self, const double* s, const double* z, double reach) except -1 nogil:
        """Return the factor's `Outcome`. `reach` is the size of x."""
        cdef Py_ssize_t c, k, n = self.program.n, size = self.program.size
        cdef double primal, dual, tether = TETHER * self.mu / (reach * reach)
        cdef double* diagonal = self.diagonal
        cdef int outcome
        self.program.spare_owner = NULL
        while True:
            primal = self.primal_regularization * self.stiffness
            dual = self.dual_regularization / self.stiffness
            self.delta = DUAL_SHARE * dual
            clear(size, diagonal)
            for c in range(self.n_equalities):
                diagonal[self.equalities[c]] = held() if c < self.n_fixed else 1 / self.delta
            for c in range(self.count):
                self.sides[c].weight = 1 / (s[c] + self.delta * z[c])
                diagonal[self.sides[c].place] += z[c] * self.sides[c].weight
            for k in range(n):
                diagonal[k] += PRIMAL_SHARE * primal
                diagonal[k] += tether * (self.program.upper[k] - self.program.lower[k] == INFINITY)
                self.factored[k] = diagonal[k] + primal
            for k in range(n, size):
                diagonal[k] = min(1 / diagonal[k], held())
                self.factored[k] = diagonal[k] + dual
            outcome = self.program.kkt.factor(self.factored, self.program.spare_factor)
            if outcome != PERTURBED or not self.raise_regularization(REGULARIZATION_STEP):
                return outcome

    cdef bint raise_regularization(self, double factor) noexcept nogil:
        """After a failure, which sets a floor that fades slowly. False if there is no room left."""
        cdef double primal = self.primal_regularization, dual = self.dual_regularization
        self.least_product = max(self.least_product, REGULARIZATION_STEP * primal * dual)
        self.primal_regularization = min(factor * primal, MOST_REGULARIZATION)
        self.dual_regularization = min(factor * dual, MOST_REGULARIZATION)
        return min(primal, dual) < MOST_REGULARIZATION

    cdef void balance_regularization(self) noexcept nogil:
        """Move towards the balance of bias and noise that the last refined solve has shown."""
        cdef Refinement seen = self.refinement
        cdef double primal = self.primal_regularization, dual = self.dual_regularization
        primal *= regularization_change(seen.primal_bias, seen.noise)
        dual *= regularization_change(seen.dual_bias, seen.noise)
        # Stability depends on the product of the two, so one can be traded for the other.
        cdef double shortfall = sqrt(max(self.least_product / (primal * dual), 1))
        self.least_product /= 2
        primal, dual = shortfall * primal, shortfall * dual
        self.primal_regularization = clip(primal, LEAST_REGULARIZATION, MOST_REGULARIZATION)
        self.dual_regularization = clip(dual, LEAST_REGULARIZATION, MOST_REGULARIZATION)

    cdef int find_direction(
        self, const double* s, const double* z, bint refined, Lengths* lengths
    ) except -1 nogil:
        """The step, and the shares of it that reach the boundary, which may exceed 1."""
        cdef Py_ssize_t c, k, n = self.program.n, size = self.program.size
        cdef double* offset = self.offset
        cdef double* direction = self.direction
        cdef double primal = 0.5, dual = 0.5, delta = self.delta, move, shortfall
        cdef Inequality* side
        clear(size, offset)
        for c in range(self.count):
            side = &self.sides[c]
            offset[side.place] += side.sign * side.weight * (side.aim + z[c] * side.residual)
        for k in range(n):
            direction[k] = -self.residual[k] - offset[k]
        for k in range(n, size):
            direction[k] = -offset[k] * self.diagonal[k]
        for c in range(self.n_fixed, self.n_equalities):
            direction[self.equalities[c]] = -self.residual[self.equalities[c]]
        if refined:
            self.program.kkt.solve_closely(
                self.program.spare_factor, self.factored, self.diagonal, self.weights, REFINEMENTS,
                direction, &self.refinement,
            )
        else:
            self.program.kkt.solve(self.program.spare_factor, direction)
        for c in range(self.n_fixed):
            direction[self.equalities[c]] = 0

        for c in range(self.count):
            side = &self.sides[c]
            k = side.place
            move = direction[k] if k < n else (direction[k] - offset[k]) * self.diagonal[k]
            shortfall = side.residual + side.sign * move
            side.dz = side.weight * (side.aim + z[c] * shortfall)
            side.ds = delta * side.dz - shortfall
            if -side.ds > primal * s[c]:
                primal = -side.ds / s[c]
            if -side.dz > dual * z[c]:
                dual = -side.dz / z[c]
        lengths[0] = Lengths(1 / primal, 1 / dual)
        return 0


cdef inline double regularization_change(double bias, double noise) noexcept nogil:
    """Lower what biases the step more than is allowed, and raise what noise outweighs."""
    if bias > max(TOLERATED_BIAS, noise):
        return 1 / clip(min(bias / TOLERATED_BIAS, sqrt(bias / noise)), 1, REGULARIZATION_STEP ** 2)
    if noise > 1 and bias < 0.01 * noise:
        return sqrt(REGULARIZATION_STEP)
    return 1
