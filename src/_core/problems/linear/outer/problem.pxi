# What every method shares: its start, its certificate, the point that it keeps, and a path.

# XᵀX gives the certificate while the terms of Xw are at most this much larger than y. Beyond that
# they cancel so heavily that only a pass over the data is accurate.
cdef double GRAM_CANCELLATION = 1e3
cdef double NEAR = 0.8  # A block pulled by this share of its ℓ₁ weight may soon enter.


cdef struct Entry:
    Py_ssize_t index
    double value


cdef class LinearProblem(Problem):
    """A method for an objective. When the penalty changes it solves again, from its last point.

    If `rounds_to_single`, the certificate is that of the coefficients and the intercepts once
    rounded to float32.
    """

    cdef Objective objective
    cdef Datafit datafit
    cdef Gram gram
    cdef Rounding rounding
    cdef double multiplier     # On the objective and the gap, as they are reported.
    cdef bint is_warm
    cdef bint is_evaluated     # The datafit is at w.
    cdef bint is_fresh         # And c is its gradient.
    cdef bint is_on_path
    cdef readonly bint recedes  # The optimum is proved not to be attained.
    cdef Indices candidates    # The blocks that are not zero or may soon not be, at the last check.
    cdef Gap gap
    cdef Buffer _candidates
    cdef Buffer _values
    # The point kept: its coefficients that are not zero, its level, its intercepts, and c.
    cdef Py_ssize_t n_kept
    cdef Buffer _kept, _kept_level, _kept_c
    cdef double* kept_level
    cdef double* kept_intercepts
    cdef Py_ssize_t n_coefficients

    def __init__(self, Objective objective not None, Gram gram not None, bint rounds_to_single):
        self.objective, self.datafit, self.gram = objective, objective.datafit, gram
        self.rounding, self.certifies_start = Rounding(objective, rounds_to_single), True
        self._candidates, self._values, self._kept = Buffer(), Buffer(), Buffer()
        self._kept_level, self._kept_c = Buffer(), Buffer()
        self.kept_level = self._kept_level.doubles(2 * self.datafit.n_outputs)
        self.kept_intercepts = self.kept_level + self.datafit.n_outputs
        self.n_coefficients = objective.every.count * objective.penalty.width
        self._candidates.indices(objective.every.count + 1)

    def retarget(self, Datafit datafit not None):
        """Go on to least squares with another y on the same X."""
        self.objective.datafit = self.datafit = datafit

    def begin(self, Monitor monitor not None, double l1, double l2, w, level, double multiplier):
        """Get ready to solve from a flat `w` and `level`. Either may be None."""
        cdef Datafit datafit = self.datafit
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t t, v, width = penalty.width, size = self.n_coefficients
        cdef double* x = self.objective.w
        datafit.monitor = monitor
        if datafit.design is not None:
            datafit.design.monitor = monitor
        self.objective.penalty.l1, self.objective.penalty.l2, self.multiplier = l1, l2, multiplier
        self.is_warm, self.is_on_path = w is not None and datafit.null_error > 0, False
        if self.is_warm:
            from_array(size, w, x)
        for v in range(self.objective.every.count):
            for t in range(v * width, (v + 1) * width):
                x[t] = bounded(penalty, v, x[t] if self.is_warm and penalty.norms[v] else 0)

        cdef Indices support = self.objective.support()
        self.is_evaluated = self.is_fresh = False
        copy(datafit.n_outputs, datafit.null_intercept, datafit.intercept)
        if not support.count and (datafit.is_quadratic or not datafit.has_moved):
            copy(size, &datafit.null_gradient[0], self.objective.c)
            self.is_evaluated, self.is_fresh = not datafit.is_quadratic, True
            if datafit.is_quadratic:
                datafit.value = datafit.pearson = datafit.null_value
                datafit.imbalance = 0
        elif not datafit.is_quadratic:
            if datafit.n_ones and level is not None and support.count:
                from_array(datafit.n_outputs, level, datafit.intercept)
            datafit.add_offsets(support, x, -1, datafit.intercept)
            with nogil:
                self.objective.evaluate()
            self.is_evaluated = True
            if self.is_warm and not datafit.value <= datafit.null_error:  # It is no help.
                self.begin(monitor, l1, l2, None, None, multiplier)

    cdef int refresh(self) except -1 nogil:
        """Compute c and the loss at w."""
        if self.is_fresh:
            return 0
        self.is_fresh = True
        cdef double largest_terms = GRAM_CANCELLATION * self.datafit.residual_scale
        if self.datafit.is_quadratic and 0 < self.gram.count == self.objective.live.count:
            if self.objective.size_of_terms(held_by(self.gram)) <= largest_terms:
                return self.refresh_from_gram()
        self.refresh_from_rows()
        self.is_evaluated = True
        return 0

    cdef int refresh_from_rows(self) except -1 nogil:
        if not self.is_evaluated:
            return self.datafit.evaluate_all(
                self.objective.support(), self.objective.w, self.objective.c
            )
        cdef Indices every = (
            self.objective.every if self.datafit.design is None else self.datafit.design.every
        )
        return self.datafit.gradient(every, self.objective.c)

    cdef int refresh_from_gram(self) except -1 nogil:
        cdef Indices held = held_by(self.gram)
        cdef Py_ssize_t k, t, width = self.objective.penalty.width
        cdef const double* null = &self.datafit.null_gradient[0]
        cdef double* c = self.objective.c
        cdef double* values = self._values.doubles(held.count * width)
        cdef double value = self.datafit.null_value
        copy(self.objective.every.count * width, null, c)
        gather(held, width, self.objective.w, values)
        self.gram.subtract_product(held, values)
        for k in range(held.count):
            for t in range(held.index[k] * width, (held.index[k] + 1) * width):
                value -= 0.5 * self.objective.w[t] * (null[t] + c[t])
        self.datafit.value = self.datafit.pearson = max(value, 0)
        self.datafit.imbalance = 0
        return 0

    cdef int measure(self, Certificate* certificate) except -1 nogil:
        """Certify w."""
        self.refresh()
        self.rounding.centre_classes()
        self.candidates = self.objective.near(NEAR, self._candidates)
        self.objective.measure(self.candidates, &self.gap)
        cdef double value = (
            self.datafit.value
            + penalty_on(&self.objective.penalty, self.candidates, self.objective.w)
        )
        if not self.datafit.is_quadratic:  # The dual point 0 proves this much.
            self.gap.proved = min(self.gap.proved, max(value, 0))
            self.gap.hoped = min(self.gap.hoped, self.gap.proved)
        # Rounding moves the primal point, and the dual point stays.
        self.rounding.measure(self.candidates)
        if not self.datafit.is_quadratic:  # Far out, its slope says little about such a move.
            self.rounding.bound = max(self.rounding.bound, 0)
        cdef double gap = max(self.gap.proved + self.rounding.bound, 0)
        certificate.objective = self.multiplier * (
            value + self.rounding.estimate + self.datafit.saturated
        )
        certificate.gap = self.multiplier * gap
        # A constant y leaves only what the bounds force, so that sets the scale. If that is
        # nothing, the nearest intercept to y is as good an answer as there is.
        cdef double unit = self.datafit.null_error or 2 * value
        certificate.error = gap / unit if gap and (unit or self.gap.proved) else 0
        if not isfinite(value):
            certificate.error = NAN
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        cdef Py_ssize_t k, t, width = self.objective.penalty.width, K = self.datafit.n_outputs
        cdef Entry* kept = <Entry*>self._kept.reserve(
            self.candidates.count * width + 1, sizeof(Entry)
        )
        self.n_kept = 0
        for k in range(self.candidates.count):
            for t in range(
                self.candidates.index[k] * width, (self.candidates.index[k] + 1) * width
            ):
                kept[self.n_kept] = Entry(t, self.objective.w[t])
                self.n_kept += self.objective.w[t] != 0
        copy(K, self.rounding.level, self.kept_level)
        copy(K, self.rounding.intercepts, self.kept_intercepts)
        if not self.is_on_path:
            copy(self.n_coefficients, self.objective.c, self._kept_c.doubles(self.n_coefficients))
        return 0

    cdef void return_to_kept(self) noexcept nogil:
        cdef const Entry* kept = <Entry*>self._kept.data
        cdef Py_ssize_t k
        clear(self.n_coefficients, self.objective.w)
        for k in range(self.n_kept):
            self.objective.w[kept[k].index] = kept[k].value
        copy(self.datafit.n_outputs, self.kept_level, self.datafit.intercept)
        self.datafit.add_offsets(
            self.objective.support(), self.objective.w, -1, self.datafit.intercept
        )
        self.is_evaluated = self.is_fresh = False

    cdef tuple snapshot(self, const void* state):
        cdef Py_ssize_t size = self.n_coefficients
        return to_array(size, self.objective.w), to_array(size, self.objective.c)

    def solution(self):
        """The flat coefficients, and minus the gradient. The arrays are the caller's to keep."""
        cdef const Entry* kept = <Entry*>self._kept.data
        cdef double[::1] w = np.zeros(self.n_coefficients)
        cdef Py_ssize_t k
        for k in range(self.n_kept):
            w[kept[k].index] = kept[k].value
        return w.base, to_array(self.n_coefficients, self._kept_c.doubles(self.n_coefficients))

    def intercepts(self):
        """Those of the solution, by output."""
        return to_array(self.datafit.n_outputs, self.kept_intercepts)

    def follow_path(
        self, Driver driver not None, const double[::1] l1, const double[::1] l2, double tol,
        Py_ssize_t max_iter, on_point=None,
    ):
        """Solve for each penalty from the answer to the one before, after `begin`.

        It returns the fields of an `_linear.engine.Path`. `on_point()` follows each point. Once the
        monitor halts the work, the rest get the last coefficients and their gaps.
        """
        cdef Py_ssize_t k, total = 0, count = l1.shape[0]
        if l2.shape[0] != count or driver.problem is not self:
            raise ValueError("The penalties differ in length, or the driver is another problem's.")
        cdef double[::1] gaps = np.empty(count), errors = np.empty(count)
        cdef double[:, ::1] intercepts = np.empty((count, self.datafit.n_outputs))
        cdef Py_ssize_t[::1] statuses = np.empty(count, np.intp), n_iters = np.empty(count, np.intp)
        cdef Py_ssize_t[::1] ends = np.empty(count, np.intp)
        cdef Buffer all_kept = Buffer()
        cdef Entry* entries = NULL
        cdef bint reports = on_point is not None
        self.is_on_path = True
        with nogil:
            for k in range(count):
                self.objective.penalty.l1, self.objective.penalty.l2 = l1[k], l2[k]
                statuses[k] = driver.run(self.datafit.monitor, tol, max_iter)
                statuses[k] = DUAL_INFEASIBLE if self.recedes else statuses[k]
                gaps[k], errors[k], n_iters[k] = driver.best.gap, driver.best.error, driver.n_iter
                copy(self.datafit.n_outputs, self.kept_intercepts, &intercepts[k, 0])
                entries = <Entry*>all_kept.grow(total + self.n_kept, sizeof(Entry))
                memcpy(entries + total, self._kept.data, self.n_kept * sizeof(Entry))
                ends[k] = total = total + self.n_kept
                if not driver._latest.objective <= driver.best.objective:
                    self.return_to_kept()  # An iteration that has strayed must not pass that on.
                if reports:
                    with gil:
                        on_point()
        names = [STATUS_NAMES[statuses[k]] for k in range(count)]
        features, values = tabulate(entries, ends, self.datafit.n_features, self.datafit.n_outputs)
        return features, values, intercepts.base, gaps.base, errors.base, n_iters.base, names


cdef tuple tabulate(const Entry* entries, const Py_ssize_t[::1] ends, Py_ssize_t p, Py_ssize_t K):
    """The features in any point's entries, and their coefficients by point, output and feature."""
    cdef Py_ssize_t e, j, point = 0, total = ends[ends.shape[0] - 1]
    cdef Py_ssize_t[::1] places = np.zeros(p, np.intp)
    for e in range(total):
        places[entries[e].index // K if K > 1 else entries[e].index] = True
    cdef const Py_ssize_t[:] features = places.base.nonzero()[0]
    for j in range(features.shape[0]):
        places[features[j]] = j
    cdef double[:, :, ::1] values = np.zeros((ends.shape[0], K, features.shape[0]))
    for e in range(total):
        while e == ends[point]:
            point += 1
        j = entries[e].index // K if K > 1 else entries[e].index
        values[point, entries[e].index - j * K, places[j]] = entries[e].value
    return features.base, values.base
