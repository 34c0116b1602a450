"""A primal–dual interior-point method, to finish what ADMM is slow on.

It is Mehrotra's predictor–corrector with proximal terms on x and y, as in PIQP (Schwan, Jiang, Kuhn
and Jones). They make the Newton system quasi-definite whatever the ranks of P and A, so it is
factored in ADMM's order, and they vanish at a solution.

Each finite side of an inequality is  sign·(Cx − bound) + s = 0,  with a multiplier z, and s, z > 0.
The state is x, the stacked multipliers of the equalities, s, and z.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from pyfast._core.linalg.ldl.factor cimport ABANDONED, PERTURBED
from pyfast._core.linalg.vector cimport clear, combine, copy, norm
from pyfast._core.memory cimport Buffer
from pyfast._core.pace cimport Pace, StallRule, fresh_pace, has_stalled, note_check
from pyfast._core.problem cimport RUNNING, STALLED, Certificate, Progress
from pyfast._core.problems.qp.method cimport EQUALITY, INACTIVE, Judge, Polisher, QPMethod
from pyfast._core.problems.qp.program cimport Program, Refinement, allowed_multiplier, clip, held

include "newton_system.pxi"
include "predictor_corrector.pxi"

cdef enum:
    POLISH_ROUNDS = 2
    POLISH_WAIT = 6  # Steps without progress between two tries at polishing.
    WIDENINGS = 4    # How often the method may start again from further inside.
    RETRIES = 2      # Of a step that has failed, each with more regularisation.
    # The method has stalled after this many steps in which neither the error, the duality measure
    # nor a residual has lost a tenth, nor x or y has gained one; sooner if the point is as
    # good as `tol` alone asks.
    PATIENCE = 14
    SHORT_PATIENCE = 2
    N_MEASURES = 6

# Bold steps remove the residuals as soon as they can. Where no point is strictly feasible, that can
# drive the multipliers out until rounding stalls the method. Unless it has a good point to fall
# back on, it resumes from its best x with cautious steps.
cdef enum Attempt:
    BOLD
    FAILED
    CAUTIOUS

# The slacks that it resumes with are at least this share of x, so that rounding leaves them digits.
cdef double LEAST_SLACK = 1e-6

# The first slacks and multipliers are this multiple of the point's own size. Too large a start
# costs a step or two; too small a one gives a run of steps shorter than SHORT_STEP.
cdef double WIDTH = 5
# They are at least this share of the data's own sizes, and each new start widens them so much.
cdef double LEAST_WIDTH = 1e-2
cdef double WIDENING = 10
# A step goes this share of the way to the boundary, and up to this as it becomes a full one.
cdef double TO_BOUNDARY = 0.98
cdef double NEAR_BOUNDARY = 0.9999
# Unequal primal and dual steps add to the dual residual, through P. They are made equal while that
# residual is this many times the gap.
cdef double DUAL_LAG = 100
# Polishing a solved point costs a few steps, so only solves cheaper than this do it.
cdef double CHEAP_SOLVE = 2e6
# A step seldom takes more than this factor off the gap, so checks that far from `tol` can wait.
cdef double FAR = 100
# A step has failed if it would raise a residual by this factor.
cdef double FAILURE = 1e3


@cython.final
cdef class InteriorPoint(QPMethod):
    """Starts from the program's guess if that is good. Call `prepare` before each run."""

    cdef NewtonSystem system
    cdef PredictorCorrector corrector
    cdef Buffer _reals
    cdef double* products  # Px + q + Aᵀy and Ax, where the judge's are not those of the state.
    cdef double* Px
    cdef public bint always_polishes  # Even a solved point of a large program.
    cdef public bint fills_boxes      # The solution is expected to reach the bounds, however far.
    cdef bint judge_has_products
    cdef double length, force, unmet
    cdef Attempt attempt
    cdef Pace paces[N_MEASURES]
    cdef int n_steps, n_short, n_widenings, last_polish

    def __init__(self, Judge judge not None, Polisher polisher):
        QPMethod.__init__(self, judge, polisher)
        self.system, self._reals = NewtonSystem(judge), Buffer()
        self.corrector = PredictorCorrector(self.system)
        self.products = self._reals.doubles(self.program.size + self.program.n)
        self.Px = self.products + self.program.size

    def prepare(self, bint goes_on=False):
        """Take note of the bounds. If the method `goes_on` from another, its start is no news."""
        self.system.list_constraints()
        self.size = self.program.n + self.program.size + 2 * self.system.count
        self.certifies_start = not goes_on

    cdef inline double* slacks(self, const void* state) noexcept nogil:
        return <double*>state + self.program.n + self.program.size

    cdef int start(self, void* state) except -1 nogil:
        cdef Certificate certificate
        cdef bint is_trusted = self.program.has_guess
        self.begin()
        self.attempt, self.n_steps, self.last_polish = BOLD, 0, 0
        if is_trusted:
            copy(self.program.n + self.program.size, self.program.guess, self.point)
            self.judge.measure(self.point, &certificate)
            is_trusted = (
                self.judge.primal_error < self.judge.primal_scale
                and self.judge.dual_error < self.judge.dual_scale
            )
        if not is_trusted:
            self.guess()
            self.judge.measure(self.point, &certificate)
        self.length = max(self.judge.primal_error, LEAST_WIDTH * self.program.units.length)
        if self.fills_boxes and self.program.units.span < INFINITY:
            self.length = max(self.length, self.program.units.span / WIDTH)
        self.force = LEAST_WIDTH * self.program.units.stiffness * self.program.units.length
        self.force = max(self.force, self.judge.dual_error)
        self.corrector.was_trusted = False
        self.widen_to_point()
        return self.set_out(<double*>state, &certificate)

    cdef int resume(self, double* state) except -1 nogil:
        """Begin the cautious attempt, with slacks as large as those of the best x."""
        cdef Certificate certificate
        cdef Py_ssize_t n = self.program.n
        copy(n, self.kept, self.point)
        clear(self.program.size, self.point + n)
        self.judge.measure(self.point, &certificate)
        self.length = WIDTH * max(
            self.judge.primal_error, self.judge.spread, LEAST_SLACK * norm(n, self.point)
        )
        self.force = WIDTH * max(self.judge.dual_error, self.program.units.least_slope)
        self.attempt = CAUTIOUS
        return self.set_out(state, &certificate)

    cdef int set_out(self, double* state, const Certificate* certificate) except -1 nogil:
        """Write the first state of an attempt, from `point` and its certificate."""
        self.system.primal_share = certificate.primal_residual
        self.system.dual_share = certificate.dual_residual
        self.system.reset_regularization()
        self.n_widenings = 0
        return self.center(state)

    cdef void widen_to_point(self) noexcept nogil:
        cdef Py_ssize_t n = self.program.n, size = self.program.size
        self.length = max(self.length, WIDTH * norm(n, self.point) / sqrt(n))
        self.force = max(self.force, WIDTH * norm(size, self.point + n) / sqrt(size))

    cdef int guess(self) except -1 nogil:
        """Make `point` the minimiser with a spring for each constraint, stiff for an equality."""
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double* solved = self.system.direction
        cdef double* springs = self.system.factored
        cdef double spring, anchor
        for k in range(self.program.size):
            spring, anchor = self.program.units.stiffness, clip(0, lower[k], upper[k])
            if lower[k] == upper[k]:
                spring *= 1e4
            elif lower[k] == -INFINITY and upper[k] == INFINITY:
                spring *= 1e-6
            springs[k] = spring if k < n else 1 / spring
            solved[k] = spring * anchor - self.program.q[k] if k < n else anchor
        self.program.spare_owner = NULL
        if self.program.kkt.factor(springs, self.program.spare_factor) == ABANDONED:
            clear(self.program.size, solved)
        else:
            self.program.kkt.solve(self.program.spare_factor, solved)
        for k in range(self.program.size):
            if k < n:
                self.point[k] = clip(solved[k], lower[k], upper[k])
                solved[k] = springs[k] * (solved[k] - clip(0, lower[k], upper[k]))
            self.point[n + k] = allowed_multiplier(solved[k], lower[k], upper[k])
        return 0

    cdef int center(self, double* state) except -1 nogil:
        """Write the state near `point` in which every s·z is `length` times `force`."""
        cdef Py_ssize_t c, k, n = self.program.n, size = self.program.size
        cdef Py_ssize_t count = self.system.count
        cdef const double* y = self.point + n
        cdef double* s = self.slacks(state)
        cdef Inequality* side
        cdef double excess, root
        self.rho = self.system.stiffness = self.force / self.length
        self.n_short, self.unmet, self.judge_has_products = 0, 1, False
        for c in range(N_MEASURES):
            self.paces[c] = fresh_pace()
        copy(n, self.point, state)
        clear(size, state + n)
        for c in range(self.system.n_equalities):
            k = self.system.equalities[c]
            if k < n:
                state[k] = self.program.lower[k]
            else:
                state[n + k] = y[k]
        self.program.kkt.multiply(state, y, self.Px, self.products)
        for c in range(count):
            side = &self.system.sides[c]
            k = side.place
            excess = side.sign * (side.bound - (state[k] if k < n else self.products[k]))
            excess = (excess / self.length - max(side.sign * y[k], 0) / self.force) / 2
            root = fabs(excess) + sqrt(excess * excess + 1)
            s[c] = self.length * (root if excess > 0 else 1 / root)
            s[count + c] = self.length * self.force / s[c]
        return 0

    cdef void read_point(self, const void* state) noexcept nogil:
        cdef const double* z = self.slacks(state) + self.system.count
        cdef const Inequality* sides = self.system.sides
        cdef double* y = self.point + self.program.n
        cdef Py_ssize_t c
        copy(self.program.n + self.program.size, <const double*>state, self.point)
        for c in range(self.system.count):
            y[sides[c].place] += sides[c].sign * z[c]

    cdef int linearize(self, const double* x, const double* s, const double* z) except -1 nogil:
        """Give the system its residuals and its accuracy, and take note of progress."""
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef const double* y = self.point + n
        if not self.judge_has_products:
            self.read_point(x)
            self.program.kkt.multiply(x, y, self.Px, self.products)
            for k in range(n):
                self.products[k] += self.Px[k] + self.program.q[k]
        self.system.linearize(
            x, self.judge.gradient if self.judge_has_products else self.products, s, z
        )
        self.judge_has_products = False
        cdef double x_norm = norm(n, x), y_norm = norm(size, y), stiffness = self.system.stiffness
        if x_norm > 0 and y_norm > 0:
            self.system.stiffness = clip(
                y_norm / x_norm * sqrt(<double>n / size), stiffness / 2, 2 * stiffness
            )
        self.system.choose_accuracy(x_norm, y_norm)
        note_check(&self.paces[1], self.n_steps, self.system.mu)
        note_check(&self.paces[2], self.n_steps, self.system.primal_error)
        note_check(&self.paces[3], self.n_steps, self.system.dual_error)
        y_norm = min(y_norm, self.program.units.least_slope / ROUNDING)  # Beyond that, q is lost.
        note_check(&self.paces[4], self.n_steps, 1 / y_norm)
        x_norm = min(x_norm, self.program.units.least_length / ROUNDING)
        note_check(&self.paces[5], self.n_steps, 1 / x_norm)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* x = <const double*>origin
        cdef const double* s = self.slacks(origin)
        cdef const double* z = s + self.system.count
        cdef Py_ssize_t n = self.program.n
        cdef double reach = max(self.length, norm(n, x) / sqrt(n))
        cdef Lengths lengths
        cdef int _
        if self.attempt == FAILED:
            return self.resume(<double*>out)
        self.linearize(x, s, z)
        self.n_steps += 1
        for _ in range(RETRIES + 1):
            if self.system.factorize(s, z, reach) == ABANDONED:
                break
            self.corrector.find_step(s, z, self.tol, self.attempt == CAUTIOUS, &lengths)
            if self.is_sound():
                self.system.balance_regularization()
                return self.advance(x, <double*>out, lengths)
            self.system.raise_regularization(REGULARIZATION_STEP ** 2)
        copy(self.size, x, <double*>out)
        return 0

    cdef bint is_sound(self) noexcept nogil:
        """Whether the step is finite, and not mostly rounding error."""
        cdef Refinement seen = self.system.refinement
        if not isfinite(seen.remaining):
            return False
        return seen.remaining < FAILURE or seen.noise < max(seen.primal_bias, seen.dual_bias)

    cdef int advance(self, const double* origin, double* out, Lengths lengths) except -1 nogil:
        """Go most of the way to the boundary: the more, the nearer the solution is."""
        cdef Py_ssize_t c, k, n = self.program.n, count = self.system.count
        cdef const double* direction = self.system.direction
        cdef const double* s = self.slacks(origin)
        cdef double* following = self.slacks(out)
        cdef double share = clip(min(lengths.primal, lengths.dual), TO_BOUNDARY, NEAR_BOUNDARY)
        cdef double primal = min(share * lengths.primal, 1), dual = min(share * lengths.dual, 1)
        cdef bint lags = self.system.dual_share > DUAL_LAG * self.judge.relative_gap
        if lags and self.program.has_curvature:
            primal = dual = min(primal, dual)
        combine(n, 1, origin, primal, direction, out)
        copy(self.program.size, origin + n, out + n)
        for c in range(self.system.n_fixed, self.system.n_equalities):
            k = self.system.equalities[c]
            out[n + k] += dual * direction[k]
        for c in range(count):
            following[c] = s[c] + primal * self.system.sides[c].ds
            following[count + c] = s[count + c] + dual * self.system.sides[c].dz

        # Two short steps that leave much infeasibility mean that the solution is further out, and
        # so does a longer run of shorter ones at any time.
        self.unmet *= 1 - min(primal, dual)
        cdef bint is_early = self.unmet > 1e-3
        cdef double least = SHORT_STEP if is_early else SHORT_STEP * SHORT_STEP
        self.n_short = self.n_short + 1 if max(primal, dual) < least else 0
        if self.n_short < (2 if is_early else 5) or self.n_widenings == WIDENINGS:
            return 0
        self.n_widenings += 1
        self.length, self.force = WIDENING * self.length, WIDENING * self.force
        self.read_point(out)
        self.widen_to_point()
        return self.center(out)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef const double* x = <const double*>state
        cdef Py_ssize_t k, n_idle = self.n_steps - self.paces[0].best_iter
        self.read_point(state)
        self.judge_has_products = True
        for k in range(self.program.n):
            self.point[k] = clip(x[k], self.program.lower[k], self.program.upper[k])
            self.judge_has_products &= self.point[k] == x[k]
        self.examine(certificate, n_idle > 1)
        if certificate.verdict != RUNNING:
            return 0
        self.system.primal_share = certificate.primal_residual
        self.system.dual_share = certificate.dual_residual
        note_check(&self.paces[0], self.n_steps, certificate.error)
        n_idle = self.n_steps - self.paces[0].best_iter

        cdef bint is_close = self.judge.plain_error <= self.tol
        cdef bint is_due = n_idle >= POLISH_WAIT and self.n_steps >= self.last_polish + POLISH_WAIT
        if certificate.error <= self.tol:
            is_due = self.program.newton_cost < CHEAP_SOLVE or self.always_polishes
        elif is_close and n_idle:
            is_due = True
        if self.polisher is not None and self.n_steps and is_due:
            self.last_polish = self.n_steps
            self.read_active_set(self.slacks(state))
            self.polish(certificate, POLISH_ROUNDS)
            self.judge_has_products = False
        cdef int patience = SHORT_PATIENCE if is_close else PATIENCE
        if certificate.error > self.tol and self.is_idle_for(patience):
            self.note_fallback(certificate.error)
            if self.attempt == BOLD and self.fallback_error > FAR * self.tol:
                self.attempt = FAILED
            else:
                self.settle(certificate)
                certificate.verdict = STALLED if self.is_idle_for(PATIENCE) else RUNNING
        if certificate.error <= self.tol:
            self.judge_has_products = False
        return self.conclude(certificate)

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        cdef double gap = self.judge.relative_gap
        return 1 + (gap > FAR * tol) + (gap > FAR * FAR * tol) if n_iter else 1

    cdef bint is_idle_for(self, int patience) noexcept nogil:
        cdef int k
        for k in range(N_MEASURES):
            self.paces[k].n_iter = self.n_steps
            if not has_stalled(&self.paces[k], StallRule(INFINITY, patience, 0)):
                return False
        return True

    cdef void read_active_set(self, const double* s) noexcept nogil:
        """A side is active if the last step shrank its slack by more than its multiplier."""
        cdef Py_ssize_t c, k, count = self.system.count
        cdef const Inequality* sides = self.system.sides
        for k in range(self.program.size):
            self.polisher.sides[k] = INACTIVE
        for c in range(self.system.n_equalities):
            self.polisher.sides[self.system.equalities[c]] = EQUALITY
        for c in range(count):
            if sides[c].ds * s[count + c] < sides[c].dz * s[c]:
                self.polisher.sides[sides[c].place] = <signed char>sides[c].sign
