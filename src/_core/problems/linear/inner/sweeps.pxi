# The two ways for coordinate descent to reach the Hessian: a Gram block, or the columns of X.

cdef enum:
    LONG_COLUMN = 128  # Beyond this many entries, where a loop ends matters little.


@cython.final
cdef class GramDescent(Descent):
    """With one output it keeps c up to date on the whole block. With several it keeps the changes,
    and finds all of a variable's pulls by one product when the first is asked for."""

    cdef Gram gram
    cdef double* by_slot
    cdef Buffer _by_slot

    def __init__(self, Gram gram not None):
        super().__init__(gram.objective)
        self.gram, self._by_slot = gram, Buffer()

    cdef int describe(self) except -1 nogil:
        cdef Py_ssize_t k
        self.by_slot = self._by_slot.doubles((self.gram.count + 1) * self.width)
        if self.width == 1:
            gather(held_by(self.gram), 1, self.objective.c, self.by_slot)
        else:
            clear(self.gram.count * self.width, self.by_slot)
        for k in range(self.variables.count):
            self.coordinates[k].line = self.gram.slots[self.variables.index[k]]
            self.coordinates[k].diagonal = diagonal_of(self.gram, self.variables.index[k])
        return 0

    cdef double pull(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t slot = self.coordinates[k].line, m = self.gram.count
        if self.width == 1:
            return self.by_slot[slot]
        cdef double* products = self.by_slot + m * self.width
        cdef const double* column = self.gram.matrix + slot * self.gram.stride
        if t == 0:
            narrow().dots(m, column, self.by_slot, self.width, products)
        return self.c[k * self.width + t] - products[t]

    cdef void push(self, Py_ssize_t k, Py_ssize_t t, double change) noexcept nogil:
        cdef Py_ssize_t slot = self.coordinates[k].line
        cdef const double* column = self.gram.matrix + slot * self.gram.stride
        if self.width == 1:
            combine(self.gram.count, 1, self.by_slot, -change, column, self.by_slot)
        else:
            self.by_slot[t * self.gram.count + slot] += change

    cdef int write_block(self, Py_ssize_t first, Py_ssize_t size, double* out) except -1 nogil:
        cdef Py_ssize_t i, k
        for k in range(size):
            for i in range(k + 1):
                out[i + k * size] = column_of(self.gram, self.variables.index[first + k])[
                    self.coordinates[first + i].line
                ]
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        if self.width == 1:  # The whole block's, so that the active set can go on from here.
            scatter(held_by(self.gram), 1, self.by_slot, self.objective.c)
        return Descent.certify(self, state, certificate)


@cython.final
cdef class ColumnDescent(Descent):
    """Keeps the change of the residual, curvature·Xd. The columns must have been fetched.

    With one Hessian for each output the intercept follows every change, by a sum that is carried
    along. Where the outputs interact it has a step of its own after each sweep.
    """

    cdef RowDatafit datafit
    cdef const ColumnKernels* kernels
    cdef Py_ssize_t n
    cdef const double* curvature  # NULL if it is `uniform` on every row.
    cdef double uniform
    cdef const double* coupling
    cdef double* changes          # A line for each output.
    cdef double* mixed            # Σ coupling·Xd, over the outputs.
    cdef double* responses        # Minus the intercept's.
    cdef const Coordinate* waiting  # A dense column whose change is yet to be added.
    cdef double waiting_change
    cdef Buffer _changes, _spread, _order

    def __init__(self, Objective objective not None):
        super().__init__(objective)
        self.datafit, self._changes, self._spread = objective.datafit, Buffer(), Buffer()
        self._order = Buffer()
        self.kernels, self.n = self.datafit.design.column_kernels, self.datafit.n_samples

    cdef int arrange(self) except -1 nogil:
        """Longest first, so that the processor can foresee where each short loop ends."""
        if self.objective.penalty.sizes:
            return 0
        cdef Py_ssize_t k, v, m = self.variables.count
        cdef Py_ssize_t* order = self._order.indices(2 * m + LONG_COLUMN + 2)
        cdef Py_ssize_t* ranks = order + m
        cdef Py_ssize_t* starts = <Py_ssize_t*>memset(ranks + m, 0, (LONG_COLUMN + 2) * sizeof(m))
        for k in range(m):
            v = self.variables.index[k] // self.datafit.copies
            ranks[k] = max(LONG_COLUMN - self.datafit.design.column(v).count, 0)
            starts[ranks[k] + 1] += 1
        for k in range(LONG_COLUMN):
            starts[k + 1] += starts[k]
        for k in range(m):
            order[starts[ranks[k]]] = self.variables.index[k]
            starts[ranks[k]] += 1
        self.variables = Indices(order, m)
        return 0

    cdef int describe(self) except -1 nogil:
        cdef Py_ssize_t j, k, n = self.n, K = self.datafit.n_outputs, copies = self.datafit.copies
        cdef bint is_uniform = self.datafit.is_quadratic and self.datafit.design.is_uniform
        cdef const double* h
        cdef Coordinate* x
        cdef double square
        self.coupling, self.curvature = self.datafit.rows.coupling, self.datafit.curvature(0)
        if is_uniform:
            self.curvature = NULL
        self.uniform = self.datafit.rows.weights[0]
        cdef Py_ssize_t size = K * (n + 1) + (n if self.coupling else 0)
        self.responses = self._changes.doubles(size)
        self.changes, self.mixed = self.responses + K, self.responses + K * (n + 1)
        clear(size, self.responses)
        for k in range(self.variables.count):
            x = self.coordinates + k
            j, x.line = x.variable // copies, x.variable % copies
            x.x, h = self.datafit.design.column(j), self.datafit.curvature(x.line)
            x.total = x.centre = 0
            if self.datafit.is_quadratic:
                x.diagonal = self.objective.penalty.norms[j] ** 2
                x.total = x.centre = self.datafit.offsets[j] if self.datafit.n_ones else 0
                continue
            x.diagonal = square = self.kernels.square(&x.x, h, NULL)
            if self.coupling:
                h = self.coupling + x.line * n
                x.diagonal -= self.kernels.square(&x.x, h, h)
            elif self.datafit.n_ones:
                x.total = self.kernels.dot(&x.x, NULL, h)
                x.centre = x.total / self.datafit.corner[0]
                x.diagonal -= x.total * x.centre
            square += LEAST_CURVATURE * self.objective.penalty.norms[x.variable] ** 2
            x.diagonal = max(x.diagonal, LEAST_CURVATURE * square)
        return 0

    cdef double pull(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil:
        cdef const Coordinate* x = self.coordinates + k
        cdef double c = self.c[k * self.width + t]
        if self.waiting:
            c -= self.kernels.add_then_dot(
                &self.waiting.x, self.waiting_change, self.curvature, &x.x, self.changes
            )
            self.waiting = NULL
        else:
            c -= self.kernels.dot(&x.x, NULL, self.changes + (x.line + t) * self.n)
        if self.coupling:
            return c + self.kernels.dot(&x.x, self.coupling + x.line * self.n, self.mixed)
        return c + x.total * self.responses[t]

    cdef void push(self, Py_ssize_t k, Py_ssize_t t, double change) noexcept nogil:
        cdef const Coordinate* x = self.coordinates + k
        cdef double* changes = self.changes + (x.line + t) * self.n
        cdef double factor = change if self.curvature else change * self.uniform
        if x.x.rows == NULL and self.datafit.n_outputs == 1:
            self.flush()
            self.waiting, self.waiting_change = x, factor
        elif self.curvature:
            self.kernels.add(&x.x, factor, self.curvature + x.line * self.n, changes)
        else:
            self.kernels.add(&x.x, factor, NULL, changes)
        if self.coupling:
            self.kernels.add(&x.x, change, self.coupling + x.line * self.n, self.mixed)
        else:
            self.responses[t] += change * x.centre

    cdef inline void flush(self) noexcept nogil:
        if self.waiting:
            self.kernels.add(&self.waiting.x, self.waiting_change, self.curvature, self.changes)
            self.waiting = NULL

    cdef void settle(self) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.n, K = self.datafit.n_ones if self.coupling else 0
        cdef double total
        self.flush()
        for k in range(K):
            total = 0
            for i in range(k * n, (k + 1) * n):
                total += self.changes[i]
            self.responses[k] = total - dot(n, self.coupling + k * n, self.mixed)
        if K:
            self.datafit.solve_corner(self.responses)
        for k in range(K):
            combine(
                n, 1, self.changes + k * n, -self.responses[k], self.curvature + k * n,
                self.changes + k * n
            )
            combine(n, 1, self.mixed, -self.responses[k], self.coupling + k * n, self.mixed)

    cdef int write_block(self, Py_ssize_t first, Py_ssize_t size, double* out) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.n
        cdef const Coordinate* x = self.coordinates + first
        cdef double* spread = self._spread.doubles(2 * n)
        cdef double* h = spread + n
        copy(n, self.datafit.curvature(x.line), h)
        for i in range(n if self.coupling else 0):
            h[i] -= self.coupling[x.line * n + i] ** 2
        for k in range(size):
            clear(n, spread)
            self.kernels.add(&x[k].x, 1, h, spread)
            for i in range(k):
                out[i + k * size] = (
                    self.kernels.dot(&x[i].x, NULL, spread) - x[i].total * x[k].centre
                )
            out[k * (size + 1)] = x[k].diagonal
        return 0
