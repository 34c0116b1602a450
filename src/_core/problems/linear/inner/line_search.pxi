# The end of a Newton step: Armijo's backtracking, and what the step shows of the loss.

cdef enum:
    MOST_BACKTRACKS = 60

cdef double ARMIJO = 1e-4
cdef double VALUE_NOISE = 2e-14  # The rounding error of the objective, as a share of its terms.
# Steps that gain under this share of the null deviance are tested as directions of recession.
cdef double RECESSION_ONSET = 1e-2
# Along one, each step gains about 1/e of the last, and Newton's method otherwise far less. Where a
# test takes a pass over Dask's chunks, it waits for a step that gains over this share.
cdef double RECESSION_RATE = 0.1


@cython.final
cdef class LineSearch:
    """For a loss that is not quadratic, whose variables are single coefficients."""

    def __init__(self, Objective objective not None):
        self.objective, self._vectors, self._direction = objective, Buffer(), Buffer()

    cdef int mark(self, Indices variables) except -1 nogil:
        """Note where the step starts. The intercept's own Newton step is small, and is taken."""
        cdef Py_ssize_t m = variables.count, K = self.objective.datafit.n_outputs
        self.base = self._vectors.doubles(3 * (m + K))
        self.step, self.base_pull = self.base + m + K, self.base + 2 * (m + K)
        gather(variables, 1, self.objective.w, self.base)
        gather(variables, 1, self.objective.c, self.base_pull)
        copy(K, self.objective.datafit.intercept, self.base + m)
        combine(K, 1, self.base + m, 1, self.objective.datafit.intercept_step, self.base + m)
        self.base_terms = self.objective.size_of_terms(variables)
        self.base_value = self.objective.datafit.value
        self.base_penalty = penalty_on(&self.objective.penalty, variables, self.objective.w)
        return 0

    cdef double search(self, Indices variables, System system) except -1 nogil:
        """Backtrack from the model's minimum, which is in w, until the objective has fallen enough.
        Return the share of the step that was taken, which is 0 if it never does."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const double* w = self.objective.w
        cdef Py_ssize_t _, k, m = variables.count
        for k in range(m):
            self.step[k] = w[variables.index[k]] - self.base[k]
        system.respond(variables, self.step, self.step + m)
        cdef double before = self.base_value + self.base_penalty, length = 1, rise = 0, gain
        cdef double slope = penalty_on(penalty, variables, w) - self.base_penalty
        slope = min(slope - dot(m, self.step, self.base_pull), 0)
        cdef double noise = VALUE_NOISE * (
            before + fabs(self.objective.datafit.saturated)
            + self.objective.datafit.residual_scale * self.base_terms
        )
        for _ in range(MOST_BACKTRACKS):
            self.objective.move(variables, self.base, self.step, length)
            rise = self.objective.datafit.value + penalty_on(penalty, variables, w) - before
            gain = slope * length
            if rise <= ARMIJO * gain + noise or self.objective.datafit.monitor.poll():
                break
            # The minimum of the parabola through what is known, within reason.
            length *= clip(0.5 * gain / (gain - rise), 0.1, 0.5) if rise < INFINITY else 0.1
        if not rise <= noise:
            self.objective.move(variables, self.base, self.step, 0)
            return 0

        cdef double onset = RECESSION_ONSET * self.objective.datafit.null_error
        gain, self.last_gain = self.last_gain, -rise
        if self.objective.datafit.design is None and -rise <= max(RECESSION_RATE * gain, noise):
            return length
        if -rise < onset:
            self.look_for_recession(variables, self.step, self.step + m)
        if self.objective.datafit.value < onset:
            gather(variables, 1, w, self.step)
            self.look_for_recession(variables, self.step, self.objective.datafit.intercept)
        return length

    cdef double teach(self, Gram gram) except -1 nogil:
        """Update the block that the last step was taken on, now that c is known at its end."""
        cdef Py_ssize_t k
        for k in range(gram.count):
            self.step[k] = self.objective.w[gram.variables[k]] - self.base[k]
            self.base_pull[k] -= self.objective.c[gram.variables[k]]
        return gram.update(self.step, self.base_pull)

    cdef int look_for_recession(
        self, Indices variables, const double* values, const double* intercept
    ) except -1 nogil:
        """See if the loss falls for ever along the part of a direction that nothing holds back."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t k, v, total = self.objective.every.count
        cdef double* direction = NULL
        for k in range(0 if self.recedes else variables.count):
            v = variables.index[k]
            if l1_of(penalty, v) or ridge_of(penalty, v) or not values[k]:
                continue
            if fabs(at(penalty.upper if values[k] > 0 else penalty.lower, v)) == INFINITY:
                if direction == NULL:
                    direction = self._direction.doubles(total)
                    clear(total, direction)
                direction[v] = values[k]
        if direction:
            variables = self.objective.features_of(variables)
            self.recedes = self.objective.datafit.recedes(variables, direction, intercept)
        return 0
