# The polish: once the signs of scalar coefficients are known, the model is one linear system.
#
# A coefficient is free if it lies strictly inside a piece where its penalty is quadratic: between
# zero and a bound. The factor of the free block is carried from one call to the next.

# The block is shifted by this share of its diagonal, and by more if it is still not definite. On
# dependent columns the step is then long, and runs along them until a coefficient reaches zero.
cdef double LEAST_RIDGE = 1e-13
cdef double RIDGE_GROWTH = 30
cdef double LARGEST_RIDGE = 1e20
# Rotating rows out of the factor beats factoring again while they are fewer than this share.
cdef double LARGEST_DOWNDATE = 0.06
# A factor made for a larger ridge still gives a step that descends, so it serves a path until its
# solves have cost as much as a new one: this many for each of its rows.
cdef double STALE_SOLVES = 0.04

cdef enum:
    FACTORED = 1
    WANTED = 2


cdef int factor_definite(
    System system, Indices variables, double* shifts, double least
) except -1 nogil:
    """Raise the shifts to `least` of the diagonal, or as far as need be, and factor. False if that
    is halted or never succeeds."""
    cdef Py_ssize_t k
    while True:
        for k in range(variables.count):
            shifts[k] = max(shifts[k], least * system.diagonal(variables.index[k]))
        if system.factor(variables, shifts):
            return True
        if system.halted or least > LARGEST_RIDGE:
            return False
        least *= RIDGE_GROWTH


@cython.final
cdef class Newton:
    """Works on the variables of the Gram block, and keeps c right on those alone."""

    cdef Objective objective
    cdef Gram gram
    cdef Cholesky cholesky
    cdef Py_ssize_t* free  # The variables of the factor's rows.
    cdef char* marks       # By variable.
    cdef double ridge
    cdef double factored_l2
    cdef Py_ssize_t stale_solves  # Those made since the ridge fell below the factor's.
    cdef Py_ssize_t factored_version
    cdef Buffer _free, _marks, _reals, _moved, _dropped, _ranked

    def __init__(self, Gram gram not None):
        self.objective, self.gram = gram.objective, gram
        self.cholesky, self.ridge = Cholesky(), LEAST_RIDGE
        self._free, self._marks, self._reals = Buffer(), Buffer(), Buffer()
        self._moved, self._dropped, self._ranked = Buffer(), Buffer(), Buffer()

    cdef void forget(self) noexcept nogil:
        """Drop the factor."""
        cdef Py_ssize_t k
        for k in range(self.cholesky.order):
            self.marks[self.free[k]] = 0
        self.cholesky.order = self.stale_solves = 0

    cdef void mark_factored(self, char* by_slot) noexcept nogil:
        """Mark the variables that the Gram block must go on holding for the factor's sake."""
        cdef Py_ssize_t k
        for k in range(self.cholesky.order):
            by_slot[self.gram.slots[self.free[k]]] = True

    cdef double move(self, Indices variables, double* targets) except? -1 nogil:
        """Set some coefficients, and return the model's change. `targets` is used up."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef double* w = self.objective.w
        cdef Py_ssize_t k, v
        cdef double step, change = 0
        for k in range(variables.count):
            v = variables.index[k]
            step = targets[k] - w[v]
            change += cost_of(penalty, v, targets[k]) - cost_of(penalty, v, w[v])
            change -= 0.5 * self.objective.c[v] * step
            w[v], targets[k] = targets[k], step
        self.gram.subtract_product(variables, targets)
        for k in range(variables.count):
            change -= 0.5 * self.objective.c[variables.index[k]] * targets[k]
        return change

    cdef int _refactor(self, Py_ssize_t count) except -1 nogil:
        """Extend the factor to the first `count` entries of `free`."""
        cdef Py_ssize_t k, v
        cdef double* shifts = <double*>self._ranked.reserve(count, sizeof(double))
        while True:
            for k in range(self.cholesky.order, count):
                v = self.free[k]
                shifts[k] = self.factored_l2 * at(self.objective.penalty.l2_factors, v)
                shifts[k] += self.ridge * diagonal_of(self.gram, v)
            self.gram.write_rows(Indices(self.free, count), shifts, self.cholesky)
            if self.cholesky.extend(count):
                return 0
            if self.ridge > LARGEST_RIDGE:
                with gil:
                    raise ValueError("The Hessian of the loss is not positive semidefinite.")
            self.cholesky.order = 0
            self.ridge *= RIDGE_GROWTH

    cdef int _drop(self, const char* dropped) except -1 nogil:
        """Take the marked places out of `free` and of the factor."""
        cdef Py_ssize_t k, kept = 0, first = -1, order = self.cholesky.order
        cdef double rotations = 0
        for k in range(order):
            if dropped[k]:
                self.marks[self.free[k]] = 0
                rotations += <double>(order - k) ** 2
                first = k if first < 0 else first
            else:
                self.free[kept] = self.free[k]
                kept += 1
        if kept == order:
            return 0
        if (
            kept < 32
            or rotations <= LARGEST_DOWNDATE * (kept * kept * kept - first * first * first)
        ):
            return self.cholesky.remove(dropped)
        self.cholesky.order = first
        return self._refactor(kept)

    cdef int _choose_free(self, Indices entering) except -1 nogil:
        """Make the factor that of the free coefficients and those entering."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const double* w = self.objective.w
        cdef Py_ssize_t k, v, count = 0, total = self.objective.every.count
        if self.marks == NULL:
            self.marks = <char*>memset(self._marks.reserve(total, 1), 0, total)
        if self.factored_version != self.gram.version and not self.objective.datafit.is_quadratic:
            self.ridge = LEAST_RIDGE
        self.stale_solves += self.factored_l2 != penalty.l2
        if self.factored_version != self.gram.version or self.factored_l2 != penalty.l2 and not (
            self.cholesky.order > SMALL_GRAM and penalty.l2 < self.factored_l2 < 2 * penalty.l2
            and self.stale_solves < STALE_SOLVES * self.cholesky.order
        ):
            self.forget()
            self.factored_l2, self.factored_version = penalty.l2, self.gram.version
        self.free = <Py_ssize_t*>self._free.grow(self.gram.count, sizeof(Py_ssize_t))
        for k in range(entering.count):
            self.marks[entering.index[k]] |= WANTED
        cdef char* dropped = <char*>self._dropped.reserve(
            max(self.gram.count, self.cholesky.order), 1
        )
        for k in range(self.cholesky.order):
            v = self.free[k]
            dropped[k] = not (is_free(penalty, v, w[v]) or self.marks[v] & WANTED)
        self._drop(dropped)

        # The smallest go last, since they are the likeliest to leave and cheapest to drop there.
        cdef Ranked* ranked = <Ranked*>self._ranked.reserve(self.gram.count, sizeof(Ranked))
        for k in range(self.gram.count):
            v = self.gram.variables[k]
            if self.marks[v] == WANTED or (not self.marks[v] and is_free(penalty, v, w[v])):
                ranked[count] = Ranked(fabs(w[v]) * penalty.norms[v], v)
                count += 1
        sort_by_score(ranked, count)
        for k in range(count):
            self.free[self.cholesky.order + k] = ranked[k].item
        count += self.cholesky.order
        for k in range(count):
            self.marks[self.free[k]] = FACTORED
        return self._refactor(count)

    cdef double descend(self, Indices entering, bint bold) except? -1 nogil:
        """Minimise over the free and the entering coefficients; return the model's change.

        Where Newton's step would take coefficients out of their pieces, the careful way stops at
        the first edge, pins that coefficient and solves again: it always descends. The bold way
        pins them all at once: it needs far fewer solves, but may go uphill.
        """
        self._choose_free(entering)
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const double* c = self.objective.c
        cdef Py_ssize_t i, k, v, kept, n_moved = 0, m = self.cholesky.order
        cdef Py_ssize_t* moved = self._moved.indices(m)
        cdef char* dropped = <char*>self._dropped.data
        cdef double* x = self._reals.doubles(6 * m)
        cdef double* force = x + m  # Minus the gradient on the pieces.
        cdef double* floor = force + m
        cdef double* ceiling = floor + m
        cdef double* step = ceiling + m
        cdef double* targets = step + m
        cdef const double* coupling
        cdef double l1, edge, length
        cdef bint positive

        for k in range(m):
            v = self.free[k]
            l1, x[k] = l1_of(penalty, v), self.objective.w[v]
            floor[k], ceiling[k] = at(penalty.lower, v), at(penalty.upper, v)
            positive = x[k] > 0 if x[k] else violation_of(penalty, v, 0, c[v]) > 0
            force[k] = c[v] - ridge_of(penalty, v) * x[k] - (l1 if positive else -l1)
            if l1 and positive:
                floor[k] = max(floor[k], 0)
            elif l1:
                ceiling[k] = min(ceiling[k], 0)

        while m:
            copy(m, force, step)
            self.cholesky.solve(step)
            length = 1
            for k in range(m):
                edge = clip(x[k] + step[k], floor[k], ceiling[k])
                if edge != x[k] + step[k]:
                    length = min(length, (edge - x[k]) / step[k])
            if self.objective.datafit.monitor.poll():
                break

            for k in range(m):
                edge = clip(x[k] + step[k], floor[k], ceiling[k])
                dropped[k] = edge != x[k] + step[k] and (bold or (edge - x[k]) / step[k] <= length)
                if length == 1:
                    x[k] = edge
                elif not bold:
                    if not dropped[k]:
                        edge = clip(x[k] + length * step[k], floor[k], ceiling[k])
                    x[k] = edge
                    force[k] *= 1 - length
                elif dropped[k] and edge != x[k]:
                    coupling = column_of(self.gram, self.free[k])
                    for i in range(m):
                        force[i] -= coupling[self.gram.slots[self.free[i]]] * (edge - x[k])
                    x[k] = edge
            if length == 1:
                break

            kept = 0
            for k in range(m):
                if dropped[k]:
                    moved[n_moved], targets[n_moved] = self.free[k], x[k]
                    n_moved += 1
                else:
                    x[kept], force[kept] = x[k], force[k]
                    floor[kept], ceiling[kept] = floor[k], ceiling[k]
                    kept += 1
            self._drop(dropped)
            m = kept

        for k in range(m):
            moved[n_moved + k], targets[n_moved + k] = self.free[k], x[k]
        return self.move(Indices(moved, n_moved + m), targets)
