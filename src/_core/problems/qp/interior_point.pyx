"""A primal–dual interior-point method, to finish what ADMM is slow on.

It is Mehrotra's predictor–corrector with proximal terms on x and y, as in PIQP (Schwan, Jiang, Kuhn
and Jones). They make the Newton system quasi-definite whatever the ranks of P and A, so it is
factored in ADMM's order, and they vanish at a solution.

Each finite side of an inequality is  sign·(Cx − bound) + s = 0,  with a multiplier z, and s, z > 0.
The state is x, the stacked multipliers of the equalities, s, and z.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport RUNNING, STALLED, Certificate, Progress
from pyfast._core.linalg.ldl.factor cimport ABANDONED, PERTURBED
from pyfast._core.problems.qp.phase cimport Phase
from pyfast._core.problems.qp.polish cimport EQUALITY, INACTIVE
from pyfast._core.problems.qp.program cimport allowed_multiplier, clip
from pyfast._core.linalg.vector cimport vector_operations

cdef enum:
    REFINEMENTS = 5
    POLISH_ROUNDS = 2
    POLISH_WAIT = 10  # Steps without progress between two tries at polishing.
    PATIENCE = 30     # Steps without a tenth off the error, after which the method has stalled.
    WIDENINGS = 4     # How often the method may start again from further inside.

# ADMM's point is the start if its relative residuals are below this.
cdef double TRUSTED = 0.1
# The first slacks and multipliers are this multiple of the point's own size. Too large a start
# costs a step or two; too small a one gives a run of steps shorter than SHORT_STEP.
cdef double WIDTH = 10
cdef double SHORT_STEP = 0.25
cdef double TO_BOUNDARY = 0.995
# The factor's regularisation, relative to the stiffness. It falls with the duality measure until
# its square nears the rounding error, and rises again if a pivot has the wrong sign.
cdef double FIRST_REGULARIZATION = 1e-8
cdef double LEAST_REGULARIZATION = 1e-10
cdef double MOST_REGULARIZATION = 1e-5
# The proximal terms are these shares of it. Refinement makes up the difference.
cdef double PRIMAL_SHARE = 1e-3
cdef double DUAL_SHARE = 1e-4
# Where the solutions are unbounded, the barrier drives x out until rounding spoils the objective.
# A proximal term of this share of the barrier's own curvature at x's size holds it back.
cdef double TETHER = 1e-3
# A Newton step may leave this share of the residuals, and need not go below this share of `tol`.
cdef double FORCING = 0.2
cdef double MARGIN = 0.01
# Gondzio's correctors cost a solve each, and are used where a factorisation costs this many.
cdef double SOLVES_PER_CORRECTOR = 5
cdef double MOST_CORRECTORS = 3


cdef struct Inequality:
    Py_ssize_t place
    double sign      # +1 for an upper bound, −1 for a lower.
    double bound
    double residual  # sign·(Cx − bound) + s.
    double weight    # 1 / (s + δz), where δ is the dual proximal term.
    double aim       # The change in s·z that the step is for,
    double earlier   # and what it was before the last corrector.
    double ds
    double dz


cdef struct Lengths:
    double primal
    double dual


cdef double norm(const double* vector, Py_ssize_t size) noexcept nogil:
    return sqrt(vector_operations(False).dot(size, vector, vector))


@cython.final
cdef class InteriorPoint(Phase):
    """Goes on from the point that `source` has kept. Call `prepare` before each run."""

    cdef Phase source
    cdef Buffer _reals, _sides
    cdef Inequality* sides
    cdef Py_ssize_t count
    cdef double* residual    # Of stationarity in the first n places; Ax in the rest.
    cdef double* compliance  # Δy = compliance·CΔx + offset, place by place.
    cdef double* offset
    cdef double* diagonal    # Of the Newton system,
    cdef double* factored    # and of the factor.
    cdef double* weights     # Of its residual.
    cdef double* direction   # Δx, then the rows' Δy.
    cdef double* moves       # CΔx.
    cdef double length, force, stiffness, regularization, least_regularization, delta
    cdef double mu, unmet, least_error
    cdef int n_short, n_widenings, n_idle

    def __init__(self, Phase source not None):
        Phase.__init__(self, source.judge, source.polisher)
        cdef Py_ssize_t size = self.program.size
        self.source, self.tol = source, source.tol
        self._reals, self._sides = Buffer(), Buffer()
        self.residual = self._reals.doubles(8 * size)
        self.compliance, self.offset = self.residual + size, self.residual + 2 * size
        self.factored, self.diagonal = self.residual + 3 * size, self.residual + 4 * size
        self.weights, self.direction = self.residual + 5 * size, self.residual + 6 * size
        self.moves = self.residual + 7 * size
        self.sides = <Inequality*>self._sides.reserve(2 * size, sizeof(Inequality))

    def prepare(self):
        """List the sides of the inequalities."""
        cdef Py_ssize_t k
        cdef double sign, bound
        self.count = 0
        for k in range(self.program.size):
            for sign in (-1.0, 1.0):
                bound = self.program.upper[k] if sign > 0 else self.program.lower[k]
                if isfinite(bound) and not self.is_equality(k):
                    self.sides[self.count] = Inequality(k, sign, bound, 0, 0, 0, 0, 0, 0)
                    self.count += 1
        self.size = self.program.n + self.program.size + 2 * self.count

    cdef inline bint is_equality(self, Py_ssize_t k) noexcept nogil:
        return self.program.lower[k] == self.program.upper[k]

    cdef inline double* slacks(self, const void* state) noexcept nogil:
        return <double*>state + self.program.n + self.program.size

    cdef inline double value(self, const double* x, Py_ssize_t k) noexcept nogil:
        """Place k of Cx."""
        return x[k] if k < self.program.n else self.residual[k]

    cdef int start(self, void* state) except -1 nogil:
        cdef Certificate certificate
        self.begin()
        memcpy(self.point, self.source.kept, (self.program.n + self.program.size) * sizeof(double))
        self.judge.measure(self.point, &certificate)
        if not max(certificate.primal_residual, certificate.dual_residual) < TRUSTED:
            self.guess()
            self.judge.measure(self.point, &certificate)
        self.length = max(self.judge.primal_error, MARGIN * self.program.length)
        self.force = max(
            self.judge.dual_error, MARGIN * self.program.stiffness * self.program.length
        )
        self.rho = self.source.rho
        self.regularization, self.least_regularization = FIRST_REGULARIZATION, LEAST_REGULARIZATION
        self.n_widenings = self.n_idle = 0
        return self.center(<double*>state)

    cdef int guess(self) except -1 nogil:
        """Make `point` the minimiser with a spring for each constraint, stiff for an equality."""
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double* solved = self.direction
        cdef double spring, anchor
        for k in range(self.program.size):
            spring, anchor = self.program.stiffness, clip(0, lower[k], upper[k])
            if self.is_equality(k):
                spring *= 1e4
            elif lower[k] == -INFINITY and upper[k] == INFINITY:
                spring *= 1e-6
            self.factored[k] = spring if k < n else 1 / spring
            solved[k] = spring * anchor - self.program.q[k] if k < n else anchor
        self.program.spare_owner = NULL
        if self.program.kkt.factor(self.factored, self.program.spare_factor) == ABANDONED:
            return 0
        self.program.kkt.solve(self.program.spare_factor, solved)
        for k in range(self.program.size):
            if k < n:
                self.point[k] = clip(solved[k], lower[k], upper[k])
                solved[k] = self.factored[k] * (solved[k] - clip(0, lower[k], upper[k]))
            self.point[n + k] = allowed_multiplier(solved[k], lower[k], upper[k])
        return 0

    cdef int center(self, double* state) except -1 nogil:
        """Write the state near `point` in which every s·z is `length` times `force`."""
        cdef Py_ssize_t c, k, n = self.program.n, size = self.program.size
        cdef const double* y = self.point + n
        cdef double* s = self.slacks(state)
        cdef Inequality* side
        cdef double excess, root
        self.length = max(self.length, WIDTH * norm(self.point, n) / sqrt(n))
        self.force = max(self.force, WIDTH * norm(y, size) / sqrt(size))
        self.stiffness = self.force / self.length
        self.n_short, self.unmet, self.least_error = 0, 1, INFINITY
        self.program.kkt.multiply(self.point, y, self.moves, self.residual)
        memcpy(state, self.point, n * sizeof(double))
        for k in range(size):
            state[n + k] = y[k] if self.is_equality(k) else 0
        for c in range(self.count):
            side = &self.sides[c]
            excess = side.sign * (side.bound - self.value(state, side.place)) / self.length
            excess = (excess - max(side.sign * y[side.place], 0) / self.force) / 2
            root = fabs(excess) + sqrt(excess * excess + 1)
            s[c] = self.length * (root if excess > 0 else 1 / root)
            s[self.count + c] = self.length * self.force / s[c]
        return 0

    cdef void read_point(self, const void* state) noexcept nogil:
        cdef const double* z = self.slacks(state) + self.count
        cdef double* y = self.point + self.program.n
        cdef Py_ssize_t c
        memcpy(self.point, state, (self.program.n + self.program.size) * sizeof(double))
        for c in range(self.count):
            y[self.sides[c].place] += self.sides[c].sign * z[c]

    cdef int linearize(self, const double* x, const double* s, const double* z) except -1 nogil:
        """Find the residuals, and how closely the Newton system has to be solved."""
        cdef Py_ssize_t c, k, n = self.program.n, size = self.program.size
        cdef const double* y = self.point + n
        cdef double primal = 0, dual = 0, total = 0
        cdef Inequality* side
        self.read_point(x)
        self.program.kkt.multiply(x, y, self.moves, self.residual)
        for k in range(n):
            self.residual[k] += self.moves[k] + self.program.q[k] + y[k]
            dual = max(dual, fabs(self.residual[k]))
        for k in range(size):
            if self.is_equality(k):
                primal = max(primal, fabs(self.value(x, k) - self.program.lower[k]))
        for c in range(self.count):
            side = &self.sides[c]
            side.residual = side.sign * (self.value(x, side.place) - side.bound) + s[c]
            primal, total = max(primal, fabs(side.residual)), total + s[c] * z[c]
        self.mu = total / max(self.count, 1)

        cdef double x_norm = norm(x, n), y_norm = norm(y, size), least = MARGIN * self.tol
        if x_norm > 0 and y_norm > 0:
            self.stiffness = clip(
                y_norm / x_norm * sqrt(<double>n / size), self.stiffness / 2, 2 * self.stiffness
            )
        # A residual also enters the gap, times x or y.
        primal = max(primal, least * min(self.judge.primal_scale, self.judge.gap_scale / y_norm))
        dual = max(dual, least * min(self.judge.dual_scale, self.judge.gap_scale / x_norm))
        primal, dual = 1 / (FORCING * primal), 1 / (FORCING * dual)
        for k in range(size):
            self.weights[k] = dual if k < n else primal
        return 0

    cdef int factorize(self, const double* s, const double* z) except -1 nogil:
        cdef Py_ssize_t c, k, n = self.program.n, size = self.program.size
        cdef double primal, dual
        cdef double reach = max(self.length, norm(self.point, n) / sqrt(n))
        cdef double tether = TETHER * self.mu / (reach * reach)
        cdef int outcome
        self.program.spare_owner = NULL
        while True:
            primal = self.regularization * self.stiffness
            dual = self.regularization / self.stiffness
            self.delta = DUAL_SHARE * dual
            for k in range(size):
                self.compliance[k] = 1 / self.delta if self.is_equality(k) else 0
            for c in range(self.count):
                self.sides[c].weight = 1 / (s[c] + self.delta * z[c])
                self.compliance[self.sides[c].place] += z[c] * self.sides[c].weight
            for k in range(n):
                self.diagonal[k] = self.compliance[k] + PRIMAL_SHARE * primal + tether
                self.factored[k] = self.diagonal[k] + primal
            for k in range(n, size):
                self.diagonal[k] = 1 / max(self.compliance[k], 1e-30 * self.stiffness)
                self.factored[k] = self.diagonal[k] + dual
            outcome = self.program.kkt.factor(self.factored, self.program.spare_factor)
            if outcome != PERTURBED or self.regularization > MOST_REGULARIZATION:
                return outcome
            self.regularization *= 10
            self.least_regularization = min(3 * self.least_regularization, MOST_REGULARIZATION)

    cdef int find_direction(
        self, const double* x, const double* s, const double* z, int refinements, Lengths* lengths
    ) except -1 nogil:
        """The Newton step that changes each s·z by its `aim`, and how much of it can be taken."""
        cdef Py_ssize_t c, k, n = self.program.n, size = self.program.size
        cdef double* offset = self.offset
        cdef double* direction = self.direction
        cdef double primal = TO_BOUNDARY, dual = TO_BOUNDARY, shortfall
        cdef Inequality* side
        for k in range(size):
            offset[k] = 0
            if self.is_equality(k):
                offset[k] = (self.value(x, k) - self.program.lower[k]) * self.compliance[k]
        for c in range(self.count):
            side = &self.sides[c]
            offset[side.place] += side.sign * side.weight * (side.aim + z[c] * side.residual)
        for k in range(size):
            direction[k] = -self.residual[k] - offset[k] if k < n else -offset[k] * self.diagonal[k]
        self.program.kkt.solve_closely(
            self.program.spare_factor, self.diagonal, self.weights, refinements, direction
        )

        for k in range(size):
            self.moves[k] = direction[k] if k < n else (direction[k] - offset[k]) * self.diagonal[k]
        for c in range(self.count):
            side = &self.sides[c]
            shortfall = side.residual + side.sign * self.moves[side.place]
            side.dz = side.weight * (side.aim + z[c] * shortfall)
            side.ds = self.delta * side.dz - shortfall
            if -side.ds > primal * s[c]:
                primal = -side.ds / s[c]
            if -side.dz > dual * z[c]:
                dual = -side.dz / z[c]
        lengths[0] = Lengths(TO_BOUNDARY / primal, TO_BOUNDARY / dual)
        return 0

    cdef inline double product(
        self, const double* s, Py_ssize_t c, Lengths lengths
    ) noexcept nogil:
        """s·z on one side, after a step."""
        return (s[c] + lengths.primal * self.sides[c].ds) * (
            s[self.count + c] + lengths.dual * self.sides[c].dz
        )

    cdef double reduction(self, const double* s, Lengths lengths) noexcept nogil:
        """The share of the duality measure that a step would leave."""
        cdef double total = 0
        cdef Py_ssize_t c
        for c in range(self.count):
            total += self.product(s, c, lengths)
        return total / (self.count * self.mu) if self.count else 0

    cdef int correct(
        self, const double* x, const double* s, const double* z, Lengths* lengths
    ) except -1 nogil:
        """Mehrotra's corrector, then Gondzio's for the products that would block a longer step."""
        cdef double target = self.mu * clip(self.reduction(s, lengths[0]), 0, 1) ** 3, product
        cdef double solves = self.program.kkt.factor_cost / (
            self.program.kkt.solve_cost + self.program.kkt.product_cost
        )
        cdef Lengths before, longer
        cdef Py_ssize_t c
        cdef int _
        for c in range(self.count):
            self.sides[c].aim += target - self.sides[c].ds * self.sides[c].dz
        self.find_direction(x, s, z, REFINEMENTS, lengths)
        for _ in range(<int>min(solves / SOLVES_PER_CORRECTOR, MOST_CORRECTORS)):
            before = lengths[0]
            if min(before.primal, before.dual) > 0.9:
                break
            longer = Lengths(min(before.primal + 0.3, 1), min(before.dual + 0.3, 1))
            for c in range(self.count):
                product = self.product(s, c, longer)
                self.sides[c].earlier = self.sides[c].aim
                self.sides[c].aim += max(
                    clip(product, target / 10, 10 * target) - product, -10 * target
                )
            self.find_direction(x, s, z, REFINEMENTS, lengths)
            if lengths.primal + lengths.dual < before.primal + before.dual:
                for c in range(self.count):
                    self.sides[c].aim = self.sides[c].earlier
                return self.find_direction(x, s, z, REFINEMENTS, lengths)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t c, k, n = self.program.n
        cdef const double* x = <const double*>origin
        cdef const double* s = self.slacks(origin)
        cdef const double* z = s + self.count
        cdef double* following = <double*>out
        cdef Lengths lengths
        memcpy(out, origin, self.size * sizeof(double))
        self.linearize(x, s, z)
        if self.factorize(s, z) == ABANDONED:
            return 0
        for c in range(self.count):
            self.sides[c].aim = -s[c] * z[c]
        # The predictor only steers the corrector, so it needs no refinement.
        self.find_direction(x, s, z, 0 if self.count else REFINEMENTS, &lengths)
        if self.count:
            self.correct(x, s, z, &lengths)

        for k in range(n):
            following[k] += lengths.primal * self.direction[k]
        for k in range(self.program.size):
            if self.is_equality(k):
                following[n + k] += lengths.dual * (
                    self.compliance[k] * self.moves[k] + self.offset[k] if k < n
                    else self.direction[k]
                )
        for c in range(self.count):
            self.slacks(out)[c] += lengths.primal * self.sides[c].ds
            self.slacks(out)[self.count + c] += lengths.dual * self.sides[c].dz
        self.regularization = max(
            self.regularization * clip(self.reduction(s, lengths), 0.1, 0.7),
            self.least_regularization,
        )
        return self.widen_if_stuck(following, lengths)

    cdef int widen_if_stuck(self, double* state, Lengths lengths) except -1 nogil:
        """Two short steps that leave much infeasibility mean that the solution is further out."""
        self.unmet *= 1 - min(lengths.primal, lengths.dual)
        self.n_short = self.n_short + 1 if max(lengths.primal, lengths.dual) < SHORT_STEP else 0
        if self.n_short < 2 or self.unmet < 1e-3 or self.n_widenings == WIDENINGS:
            return 0
        self.n_widenings += 1
        self.length, self.force = WIDTH * self.length, WIDTH * self.force
        self.read_point(state)
        return self.center(state)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k
        cdef bint is_due
        self.read_point(state)
        for k in range(self.program.n):
            self.point[k] = clip(self.point[k], self.program.lower[k], self.program.upper[k])
        self.examine(certificate, self.n_idle > 0)
        if certificate.verdict == RUNNING:
            self.n_idle = 0 if certificate.error < 0.9 * self.least_error else self.n_idle + 1
            self.least_error = min(self.least_error, certificate.error)
            is_due = certificate.error <= self.tol or self.n_idle % POLISH_WAIT == POLISH_WAIT - 1
            if is_due and self.polisher is not None:
                self.read_active_set(self.slacks(state))
                self.polish(certificate, POLISH_ROUNDS)
            if self.n_idle > PATIENCE:
                certificate.verdict = STALLED
        return self.conclude(certificate)

    cdef void read_active_set(self, const double* s) noexcept nogil:
        """A side is active if the last step shrank its slack by more than its multiplier."""
        cdef Py_ssize_t c, k
        for k in range(self.program.size):
            self.polisher.sides[k] = EQUALITY if self.is_equality(k) else INACTIVE
        for c in range(self.count):
            if self.sides[c].ds * s[self.count + c] < self.sides[c].dz * s[c]:
                self.polisher.sides[self.sides[c].place] = <signed char>self.sides[c].sign
