"""ADMM for a quadratic program, on the splitting Cx = z with z between the bounds.

It is the iteration of OSQP (Stellato, Banjac, Goulart, Bemporad and Boyd) in Douglas–Rachford's
form, on the one vector v = z + y/ρ. A free variable's place has a tiny ρ, which is OSQP's proximal
term. The state is √ρ·v, in whose Euclidean norm the step contracts.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, log, sqrt
from libc.string cimport memcpy, memset

from pyfast._core.linalg.ldl.factor cimport ABANDONED
from pyfast._core.linalg.vector cimport clear, copy
from pyfast._core.memory cimport Buffer
from pyfast._core.pace cimport (
    Pace, StallRule, balancing_factor, changed_rho, costly_change, fresh_pace, has_stalled,
    note_check,
)
from pyfast._core.problem cimport HANDOVER, RUNNING, Certificate, Progress
from pyfast._core.problems.qp.method cimport (
    AT_LOWER, AT_UPPER, EQUALITY, INACTIVE, Judge, Polisher, QPMethod
)
from pyfast._core.problems.qp.program cimport Program, clip, held

cdef enum:
    CHECK_EVERY = 10     # A check costs about two steps.
    RAYS_EVERY = 3       # Checks between two searches for a ray, which cost as much again.
    POLISH_ROUNDS = 8
    WARM_STEPS = 30      # A re-solve keeps its rho, and so its factor, for at least this long.
    RATE_WINDOW = 3      # Checks over which the rate of convergence is measured.

# OSQP's steps, relative to the data's stiffness: the first, its range, and a free place's;
cdef double FIRST_RHO = 0.1
cdef double RHO_RANGE = 1e6
cdef double FREE_RHO = 1e-6
# and an equality's relative to the rest.
cdef double EQUALITY_WEIGHT = 1e3
# A point that is as good as `tol` alone asks is taken after this many steps without progress.
cdef StallRule SETTLING = StallRule(rounding=INFINITY, patience=100, growth=0.25)

# The work of a step on each place, in the units of `KKT`'s costs.
cdef double PLACE_COST = 25
# ADMM spends at least this share of the interior-point method's cost, and at most this.
cdef double LEAST_PATIENCE = 0.1
cdef double MOST_PATIENCE = 0.5
# A re-solve is this much more patient: its start is good, and the other method would lose it.
cdef double WARM_PATIENCE = 30
# ADMM is slow to find a vertex. So it is not begun where the equalities leave this share of the
# variables free and without curvature, unless a factorisation costs this many steps.
cdef double NEARLY_LINEAR = 0.2
cdef double COSTLY_FACTOR = 10
# Polishing may cost this share of the steps, and this many steps; in a re-solve, whose first guess
# at the active set is nearly right, more.
cdef double POLISH_SHARE = 0.5
cdef double FREE_POLISH = 25
cdef double WARM_FREE_POLISH = 80
# It is tried early once at most this share of the active set has changed since the last check.
cdef double SETTLED = 0.1
# While the changes fall by this factor from check to check, polishing is near, whatever the rate.
cdef double SETTLING_RATE = 0.3


cdef double cost_of_step(Program program) noexcept nogil:
    return (
        program.kkt.solve_cost + PLACE_COST * program.size
        + 4 * program.kkt.product_cost / CHECK_EVERY
    )


def is_worth_starting(Program program not None):
    """Whether ADMM has a fair chance to finish sooner than the interior-point method."""
    cdef Py_ssize_t k, n_flat = 0
    if program.has_guess or not program.has_inequalities:
        return True
    if program.kkt.factor_cost > COSTLY_FACTOR * cost_of_step(program):
        return True
    for k in range(program.size):
        if program.lower[k] == program.upper[k]:
            n_flat -= k >= program.n
        else:
            n_flat += k < program.n and not program.curvature[k]
    return n_flat <= NEARLY_LINEAR * program.n


cdef class Splitting(QPMethod):
    """A method of many cheap steps."""

    cdef Pace pace

    cdef int settle_if_stalled(self, Py_ssize_t n_steps, Certificate* certificate) except -1 nogil:
        if certificate.verdict == RUNNING:
            note_check(&self.pace, n_steps, certificate.error)
            if self.judge.plain_error <= self.tol < certificate.error:
                if has_stalled(&self.pace, SETTLING):
                    self.settle(certificate)
        return 0


include "textbook.pxi"


@cython.final
cdef class ADMM(Splitting):
    """`rho` is a fixed step on each of the user's rows, or None for scaled steps that may adapt.

    With `hands_over`, a run ends once the interior-point method looks like the cheaper way.
    """

    cdef double relaxation, fixed_rho, stiffness
    cdef Buffer factor, _reals, _sides
    cdef bint is_factored, is_warm, is_settling
    cdef bint knows_active_set  # There are no inequalities.
    cdef public bint hands_over
    cdef double* steps      # ρ, place by place.
    cdef double* roots      # √ρ.
    cdef double* inverse_roots
    cdef double* diagonal
    cdef double* solved     # The linear system's solution.
    cdef double* projected  # z.
    cdef signed char* sides
    cdef Py_ssize_t n_steps, n_checks, n_changes, n_active
    cdef double step_cost, spent, balance, steady_error, polish_wait
    cdef double errors[RATE_WINDOW + 1]  # The least so far, at the last checks.
    cdef double expenses[RATE_WINDOW + 1]

    def __init__(self, Judge judge not None, Polisher polisher, rho, double relaxation):
        Splitting.__init__(self, judge, polisher)
        cdef Py_ssize_t size = self.program.size
        self.size, self.relaxation = size, relaxation
        self.fixed_rho = self.rho = rho or 0
        self.check_every = CHECK_EVERY
        self.factor, self._reals, self._sides = Buffer(), Buffer(), Buffer()
        self.steps = self._reals.doubles(6 * size)
        self.roots, self.inverse_roots = self.steps + size, self.steps + 2 * size
        self.diagonal, self.solved = self.steps + 3 * size, self.steps + 4 * size
        self.projected = self.steps + 5 * size
        self.sides = <signed char*>self._sides.reserve(size, 1)
        clear(size, self.steps)
        memset(self.sides, 0, size)
        self.step_cost = cost_of_step(self.program)

    cdef void choose_steps(self) noexcept nogil:
        """Set ρ from `rho` and the kind of each constraint. The factor stays if ρ does."""
        cdef Py_ssize_t i, k, n = self.program.n
        cdef double* wanted = self.solved
        cdef double lower, upper, weight
        if self.fixed_rho:
            clear(self.size, wanted)
            for i in range(self.program.n_rows):
                k = self.program.rows[i].place
                weight = self.program.rows[i].coefficient if k < n else 1
                weight /= self.program.row_scale[k]
                wanted[k] += self.rho * self.program.cost * weight * weight
        for k in range(self.size):
            lower, upper = self.program.lower[k], self.program.upper[k]
            if lower == -INFINITY and upper == INFINITY:
                weight = FREE_RHO * self.stiffness
            elif self.fixed_rho:
                weight = wanted[k]
            else:
                weight = self.rho * (EQUALITY_WEIGHT if lower == upper else 1)
            if weight != self.steps[k]:
                self.is_factored = False
                self.steps[k], self.roots[k] = weight, sqrt(weight)
                self.inverse_roots[k] = 1 / self.roots[k]
                self.diagonal[k] = weight if k < n else 1 / weight

    cdef int start(self, void* state) except -1 nogil:
        cdef double* v = <double*>state
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* x = self.program.guess
        cdef const double* y = x + n
        cdef double lower, upper, z
        self.begin()
        self.is_warm = self.program.has_guess
        if not self.stiffness or not 1e-3 < self.stiffness / self.program.units.stiffness < 1e3:
            self.stiffness = self.program.units.stiffness
            self.rho = self.fixed_rho or FIRST_RHO * self.stiffness
        self.choose_steps()
        self.knows_active_set = (
            self.polisher is not None and self.tol > 0 and not self.program.has_inequalities
        )
        self.certifies_start = self.is_warm or self.knows_active_set or self.program.conflict >= 0
        self.n_steps, self.n_checks, self.pace = 0, 0, fresh_pace()
        self.spent = self.polish_wait = 0
        if self.polisher is not None:
            self.polisher.spent = 0

        if not self.is_warm:
            clear(self.size, v)
            clear(n, self.solved)
            return 0
        self.program.kkt.multiply(x, y, self.solved, self.projected)
        copy(n, x, self.solved)
        for k in range(self.size):
            lower, upper = self.program.lower[k], self.program.upper[k]
            z = clip(x[k] if k < n else self.projected[k], lower, upper)
            v[k] = self.roots[k] * z
            if upper < INFINITY if y[k] > 0 else lower > -INFINITY:
                v[k] += self.inverse_roots[k] * y[k]
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* state = <const double*>origin
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef const double* q = self.program.q
        cdef const double* roots = self.roots
        cdef const double* inverse_roots = self.inverse_roots
        cdef const double* diagonal = self.diagonal
        cdef double* following = <double*>out
        cdef double* solved = self.solved
        cdef double* z = self.projected
        cdef Py_ssize_t k, n = self.program.n
        cdef double v, move, total = 0, relaxation = self.relaxation
        if not self.is_factored:
            self.spent += self.program.kkt.factor_cost
            if self.program.kkt.factor(diagonal, self.factor) == ABANDONED:
                copy(self.size, <const double*>origin, <double*>out)
                clear(n, solved)
                return 0
            self.is_factored = True

        for k in range(n):
            v = state[k] * inverse_roots[k]
            z[k] = clip(v, lower[k], upper[k])
            solved[k] = diagonal[k] * (2 * z[k] - v) - q[k]
        for k in range(n, self.size):
            v = state[k] * inverse_roots[k]
            z[k] = clip(v, lower[k], upper[k])
            solved[k] = 2 * z[k] - v
        self.program.kkt.solve(self.factor, solved)
        for k in range(n):
            move = relaxation * roots[k] * (solved[k] - z[k])
            following[k] = state[k] + move
            total += move * move
        for k in range(n, self.size):  # Ax = 2z − v + solved/ρ.
            move = relaxation * (roots[k] * z[k] - state[k] + inverse_roots[k] * solved[k])
            following[k] = state[k] + move
            total += move * move
        progress.residual = total
        self.n_steps += 1
        self.spent += self.step_cost
        return 0

    cdef void read_point(self, const double* state) noexcept nogil:
        """The point and the active set of a state."""
        cdef Py_ssize_t k, n = self.program.n, n_changes = 0, n_active = 0
        cdef double* y = self.point + n
        cdef double v, z, lower, upper
        cdef signed char side
        for k in range(self.size):
            lower, upper = self.program.lower[k], self.program.upper[k]
            v = state[k] * self.inverse_roots[k]
            z = self.projected[k] = clip(v, lower, upper)
            y[k] = self.steps[k] * (v - z)
            side = EQUALITY if lower == upper else (v > upper) * AT_UPPER + (v < lower) * AT_LOWER
            n_changes += side != self.sides[k]
            n_active += side != INACTIVE
            self.sides[k] = side
            if k < n:
                self.point[k] = z if side != INACTIVE else clip(self.solved[k], lower, upper)
        self.is_settling = n_changes < SETTLING_RATE * min(self.n_changes, 0.5 * n_active)
        self.n_changes, self.n_active = n_changes, n_active

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        self.read_point(<const double*>state)
        self.examine(certificate, self.n_checks % RAYS_EVERY == RAYS_EVERY - 1)
        if certificate.verdict == RUNNING and isfinite(certificate.error):
            self.weigh_residuals()
            self.note_error(max(self.steady_error, 1e-3 * certificate.error))
            if self.polisher is not None:
                self.try_polish(certificate)
            if not self.hands_over:
                self.settle_if_stalled(self.n_steps, certificate)
            elif self.is_outpaced():
                certificate.verdict = HANDOVER
        self.n_checks += 1
        return self.conclude(certificate)

    cdef void weigh_residuals(self) noexcept nogil:
        """Find the factor on rho that would balance the splitting's own residuals, and an error
        from their norms, whose fall is steadier than that of the worst row or column.
        """
        cdef Py_ssize_t k, n = self.program.n
        cdef double primal = 0, primal_scale = 0, dual = 0, value
        for k in range(self.size):
            if self.program.lower[k] > -INFINITY or self.program.upper[k] < INFINITY:
                value = self.solved[k] if k < n else self.judge.gradient[k]
                primal = max(primal, fabs(value - self.projected[k]))
                primal_scale = max(primal_scale, fabs(value), fabs(self.projected[k]))
        dual = self.judge.dual_error / self.judge.dual_scale
        self.balance = balancing_factor(primal / primal_scale, dual)
        primal = self.judge.primal_error / self.judge.primal_scale
        self.steady_error = max(primal, dual, self.judge.relative_gap)

    cdef void note_error(self, double error) noexcept nogil:
        cdef int k
        for k in range(RATE_WINDOW, 0, -1):
            self.errors[k] = self.errors[k - 1] if self.n_checks else error
            self.expenses[k] = self.expenses[k - 1] if self.n_checks else self.spent
        self.errors[0], self.expenses[0] = min(error, self.errors[1]), self.spent

    cdef int try_polish(self, Certificate* certificate) except -1 nogil:
        """Polish, if the active set has settled or the point is solved, and the cost is small."""
        cdef double round_cost = self.program.kkt.factor_cost + 4 * self.step_cost
        cdef double free = (WARM_FREE_POLISH if self.is_warm else FREE_POLISH) * self.step_cost
        cdef double funds = free + POLISH_SHARE * self.spent - self.polisher.spent
        cdef int rounds = <int>min(funds / round_cost, POLISH_ROUNDS)
        if certificate.error <= self.tol:
            if not self.n_steps:
                return 0
            rounds = min(rounds + (not self.is_warm), 2)
        elif self.knows_active_set and not self.n_steps:
            rounds = 1
        elif self.n_steps and self.n_changes > SETTLED * self.n_active + 2:
            return 0
        elif self.spent < self.polish_wait:
            return 0
        if rounds < 1:
            return 0
        memcpy(self.polisher.sides, self.sides, self.size)
        self.polish_wait = 1.5 * self.spent
        return self.polish(certificate, rounds)

    cdef bint is_outpaced(self) noexcept nogil:
        """Whether ADMM, at its recent rate, would cost more than the interior-point method."""
        cdef double rival = self.program.newton_cost
        cdef double spent = self.spent / (WARM_PATIENCE if self.is_warm else 1)
        if self.n_checks < 1 or spent < LEAST_PATIENCE * rival:
            return False
        cdef double gained = log(self.errors[RATE_WINDOW] / self.errors[0])
        cdef double needed = max(log(self.errors[0] / self.tol), 1)
        cdef double price = self.expenses[0] - self.expenses[RATE_WINDOW]
        if spent > MOST_PATIENCE * rival:
            return True
        return needed * price > gained * rival and not self.is_settling

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        # Where a factorisation costs hundreds of steps, the rate is judged over as many.
        return max(self.check_every, n_iter // 8)

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        if self.is_warm and self.n_steps < WARM_STEPS:
            return self.rho
        cdef double rho = changed_rho(self.rho, self.balance, costly_change())
        return clip(rho, self.stiffness / RHO_RANGE, self.stiffness * RHO_RANGE)

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef double* v = <double*>state
        cdef double* z = self.projected
        cdef Py_ssize_t k
        for k in range(self.size):  # Hold y in the state while ρ changes.
            v[k] = self.steps[k] * (v[k] * self.inverse_roots[k] - z[k])
        self.rho = rho
        self.choose_steps()
        for k in range(self.size):
            v[k] = self.roots[k] * z[k] + self.inverse_roots[k] * v[k]
        return 0
