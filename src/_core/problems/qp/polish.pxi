# Solving a quadratic program exactly, given a good guess at which constraints are active.

cdef enum:
    REFINEMENTS = 6

# Makes the factor exist when active rows are dependent or P is singular; refinement takes it out.
# Where both hold, rounding can outweigh it. A pivot then has the wrong sign, and it is raised.
cdef double FIRST_REGULARIZATION = 1e-8
cdef double MOST_REGULARIZATION = 1e-5
# Refinement aims at the judge's POLISHED share of `tol`, but not below this share of the terms.
cdef double ROUNDING = 1e-15
# A violation or a wrong sign below this share of the largest term is no reason for a correction.
cdef double SIGN_NOISE = 1e-13


@cython.final
cdef class Polisher:
    """Treats the active constraints as equalities, and corrects the guess while that goes well.

    A correction releases the constraints whose multipliers have the wrong sign, and adds those that
    are violated: the primal–dual active-set method. The last factor is kept, so a re-solve with the
    same active set needs none.
    """

    def __init__(self, Judge judge not None):
        cdef Py_ssize_t size = judge.program.size, n = judge.program.n
        self.program, self.judge = judge.program, judge
        self._regularization, self.program.spare_owner = FIRST_REGULARIZATION, NULL
        self._reals, self._sides = Buffer(), Buffer()
        self.sides = <signed char*>self._sides.reserve(size, 1)
        self._step = self._reals.doubles(6 * size + 2 * n)
        self._diagonal, self._factored = self._step + size, self._step + 2 * size
        self._weights, self._trial = self._step + 3 * size, self._step + 4 * size
        self._candidate = self._trial + size + n
        clear(size, self._diagonal)

    cdef int improve(
        self, double* point, Certificate* certificate, int most_rounds
    ) except -1 nogil:
        """Replace the point just measured, and its certificate, if a better one is found."""
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef Py_ssize_t n_changes, fewest_changes = size + 1
        cdef Certificate trial = certificate[0]
        cdef double* y = self._candidate + n
        cdef double tol = self.judge.tol, plain_error = self.judge.plain_error
        cdef bint improved = False
        cdef int _, setbacks = 0
        copy(n + size, point, self._trial)
        for _ in range(most_rounds):
            if self._factor() == ABANDONED:
                break
            self._solve()
            copy(n + size, self._trial, self._candidate)
            n_changes = self._revise()
            if n_changes and not certificate.error <= tol:
                setbacks += n_changes >= fewest_changes
                fewest_changes = min(fewest_changes, n_changes)
                if setbacks > 1:
                    break
                if n_changes * 100 > size:  # Too far out to be worth measuring.
                    continue

            for k in range(n):
                self._candidate[k] = clip(
                    self._candidate[k], self.program.lower[k], self.program.upper[k]
                )
                y[k] = 0
            for k in range(n, size):
                if self.sides[k] != EQUALITY and y[k] * self.sides[k] <= 0:
                    y[k] = 0
            self.judge.measure(self._candidate, &trial)
            self.spent += 2 * self.program.kkt.product_cost
            if n_changes and trial.primal_residual > POLISHED * tol:
                continue  # Far from the origin, a row that is yet to be added can be within `tol`.
            if trial.error < certificate.error:
                copy(n + size, self._candidate, point)
                certificate[0] = trial
                improved, plain_error = True, self.judge.plain_error
            if not n_changes or trial.error <= tol:
                break
        self.judge.plain_error = plain_error
        return improved

    cdef int _factor(self) except -1 nogil:
        cdef Py_ssize_t k, n = self.program.n
        cdef bint same = self.program.spare_owner == <void*>self
        cdef double entry, stiffness = self.program.units.stiffness
        cdef int outcome
        for k in range(self.program.size):
            entry = held() if (self.sides[k] != INACTIVE) == (k < n) else 0
            same &= entry == self._diagonal[k]
            self._diagonal[k] = entry
        if same:
            return 0
        self.program.spare_owner = NULL
        while True:
            for k in range(self.program.size):
                self._factored[k] = self._diagonal[k] + self._regularization * (
                    stiffness if k < n else 1 / stiffness
                )
            self.spent += self.program.kkt.factor_cost
            outcome = self.program.kkt.factor(self._factored, self.program.spare_factor)
            if outcome != PERTURBED or self._regularization > MOST_REGULARIZATION:
                break
            self._regularization *= 40
        if outcome != ABANDONED:
            self.program.spare_owner = <void*>self
        return outcome

    cdef int _solve(self) except -1 nogil:
        """Move the trial point to the nearest solution of the equalities.

        This leaves Ax in `_step`'s last m places, and the bounds' multipliers in its first n.
        """
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double* x = self._trial
        cdef double* y = x + n
        cdef double* step = self._step
        cdef double* Px = self._weights
        cdef Refinement refinement
        for k in range(n):
            if self.sides[k] != INACTIVE:
                x[k] = lower[k] if self.sides[k] == AT_LOWER else upper[k]
        for k in range(n, size):
            if self.sides[k] == INACTIVE:
                y[k] = 0

        self.program.kkt.multiply(x, y, Px, step)
        for k in range(n):
            step[k] = 0 if self._diagonal[k] else -(Px[k] + self.program.q[k] + step[k])
        for k in range(n, size):
            if self._diagonal[k]:
                step[k] = 0
            else:
                step[k] = (lower[k] if self.sides[k] == AT_LOWER else upper[k]) - step[k]
        for k in range(size):  # What is held takes up any residual.
            self._weights[k] = 1 / ((self._diagonal[k] or 1) * max(
                POLISHED * self.judge.tol * self.judge.scales[k], ROUNDING * self.judge.terms[k],
                FINEST_TOL * self.judge.scales[k],
            ))
        self.program.kkt.solve_closely(
            self.program.spare_factor, self._factored, self._diagonal, self._weights, REFINEMENTS,
            step, &refinement,
        )
        for k in range(n):
            x[k] += 0 if self._diagonal[k] else step[k]
        for k in range(n, size):
            y[k] += 0 if self._diagonal[k] else step[k]

        self.program.kkt.multiply(x, y, Px, step)
        for k in range(n):
            step[k] = -(Px[k] + self.program.q[k] + step[k])
        self.spent += refinement.n_solves * self.program.kkt.solve_cost
        self.spent += (refinement.n_solves + 3) * self.program.kkt.product_cost
        return 0

    cdef Py_ssize_t _revise(self) noexcept nogil:
        """Correct the active set from the trial point, and count the changes."""
        cdef Py_ssize_t k, n = self.program.n, n_changes = 0
        cdef double value, multiplier
        cdef double slack = SIGN_NOISE * self.judge.primal_scale
        cdef double wrong_sign = -SIGN_NOISE * self.judge.dual_scale
        cdef signed char side
        for k in range(self.program.size):
            side = self.sides[k]
            if side == INACTIVE:
                value = self._trial[k] if k < n else self._step[k]
                if value < self.program.lower[k] - slack:
                    side = AT_LOWER
                elif value > self.program.upper[k] + slack:
                    side = AT_UPPER
            elif side != EQUALITY:
                multiplier = self._step[k] if k < n else self._trial[n + k]
                if multiplier * side < wrong_sign:
                    side = INACTIVE
            n_changes += side != self.sides[k]
            self.sides[k] = side
        return n_changes
