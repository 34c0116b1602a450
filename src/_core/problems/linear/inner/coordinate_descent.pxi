# Cyclic descent over the blocks, for where a few sweeps cost less than a factor: on sparse data, and
# for a large support on columns that are nearly independent.

cdef enum:
    # Moving to an extrapolated point costs half a sweep, so a step takes several.
    SWEEPS_A_STEP = 2
    STEPS_A_CHECK = 2
    STEPS_TO_JUDGE = 6  # By then the rate says whether the budget will do.
    MOST_ROOT_STEPS = 50

cdef double LEAST_CURVATURE = 1e-12  # As a share of the largest, or of that before centring.


cdef struct Coordinate:
    Py_ssize_t variable
    Py_ssize_t line  # Its output, or its slot in the Gram block.
    Column x
    double total     # Σ x·curvature.
    double centre    # That, over Σ curvature.
    double diagonal
    double unit      # The state holds w times this.
    double l1
    double step


cdef class Descent(Problem):
    """The error is the model's gap on the working set. The point checked last is left in w and c."""

    cdef Objective objective
    cdef Indices variables
    cdef Py_ssize_t width
    cdef Coordinate* coordinates
    cdef double* w
    cdef double* c  # At the start.
    cdef double goal, budget, first_error, least_error
    cdef Py_ssize_t n_steps
    cdef Buffer _coordinates, _vectors, _block, _work
    # Each group's eigenvalues and eigenvectors, and by its first variable where they are, plus 1.
    cdef Buffer _spectra, _places
    cdef Py_ssize_t n_spectral

    def __init__(self, Objective objective not None):
        self.objective, self.width, self.check_every = objective, objective.penalty.width, STEPS_A_CHECK
        self._coordinates, self._vectors, self._block = Buffer(), Buffer(), Buffer()
        self._work, self._spectra, self._places = Buffer(), Buffer(), Buffer()

    cdef int describe(self) except -1 nogil:
        """Fill in the coordinates' `line`, `diagonal` and whatever else is needed, and start."""
        return 0

    cdef double pull(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil:
        """The model's c for coefficient t of the k-th variable."""
        return 0

    cdef void push(self, Py_ssize_t k, Py_ssize_t t, double change) noexcept nogil:
        """Account for a change of that coefficient."""

    cdef void settle(self) noexcept nogil:
        """Finish a run of changes."""

    cdef int focus(self, Indices variables) except -1 nogil:
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t k, v, m = variables.count, total = self.objective.every.count
        self.variables, self.size = variables, m * self.width
        self.coordinates = <Coordinate*>self._coordinates.reserve(m, sizeof(Coordinate))
        self.w = self._vectors.doubles(2 * self.size)
        self.c = self.w + self.size
        gather(variables, self.width, self.objective.w, self.w)
        gather(variables, self.width, self.objective.c, self.c)
        for k in range(m):
            self.coordinates[k].variable = variables.index[k]
        self.describe()
        for k in range(m):
            v = variables.index[k]
            self.coordinates[k].unit = sqrt(self.coordinates[k].diagonal + ridge_of(penalty, v))
            self.coordinates[k].step = 1 / self.coordinates[k].unit ** 2
            self.coordinates[k].l1 = l1_of(penalty, v)
        if penalty.sizes and not (self.n_spectral and self.objective.datafit.is_quadratic):
            memset(self._places.indices(total), 0, total * sizeof(Py_ssize_t))
            self.n_spectral = 0
        return 0

    cdef inline void assign(self, Py_ssize_t k, Py_ssize_t t, double value) noexcept nogil:
        cdef double* w = self.w + k * self.width + t
        if value != w[0]:
            self.push(k, t, value - w[0])
            w[0] = value

    cdef void write_state(self, double* state) noexcept nogil:
        cdef Py_ssize_t e, k
        for k in range(self.variables.count):
            for e in range(k * self.width, (k + 1) * self.width):
                state[e] = self.coordinates[k].unit * self.w[e]

    cdef int start(self, void* state) except -1 nogil:
        self.write_state(<double*>state)
        self.n_steps = 0
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t _, k, t
        cdef const Coordinate* x
        cdef double pull
        for k in range(self.variables.count):
            for t in range(self.width):
                pull = (<const double*>origin)[k * self.width + t]
                if pull != self.coordinates[k].unit * self.w[k * self.width + t]:
                    self.assign(k, t, pull / self.coordinates[k].unit)
        self.settle()
        for _ in range(SWEEPS_A_STEP):
            k = 0
            while k < self.variables.count:
                x = self.coordinates + k
                if is_alone(penalty, x.variable):
                    pull = self.pull(k, 0) + x.diagonal * self.w[k]
                    pull -= clip(pull, -x.l1, x.l1)
                    self.assign(k, 0, bounded(penalty, x.variable, pull * x.step))
                    k += 1
                else:
                    k += self.minimise_group(k)
            self.settle()
        self.write_state(<double*>out)
        self.n_steps += 1
        return 0

    cdef Py_ssize_t minimise_group(self, Py_ssize_t first) except -1 nogil:
        """Minimise over the block that begins here, and return its size.

        In the penalty's units and the block's eigenvectors, w = b/(λ + l2 + l1/‖w‖). Newton's method
        finds ‖w‖, on an equation that is nearly linear (as for a trust region).
        """
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const Py_ssize_t* block = self.variables.index + first
        cdef Py_ssize_t _, i, k, t, size = block_size(penalty, block[0]), width = self.width
        cdef double* b = self._block.doubles(3 * size * width + size)
        cdef double* w = b + size * width
        cdef double* rotated = w + size * width
        cdef double* squares = rotated + size * width
        cdef double unit = at(penalty.units, block[0]), inverse, pull = 0, length = 0
        cdef double l1 = l1_of(penalty, block[0]) / unit, l2 = ridge_of(penalty, block[0]) / unit ** 2
        for k in range(size):
            unit = at(penalty.units, block[k])
            inverse = 1 / unit
            for t in range(width):
                b[k * width + t] = self.pull(first + k, t) * inverse
                w[k * width + t] = self.w[(first + k) * width + t] * unit
                pull += b[k * width + t] ** 2
                length += w[k * width + t] ** 2
        if not length and pull <= l1 * l1:
            return size

        cdef double[2] single = [self.coordinates[first].diagonal / unit ** 2, 1]
        cdef const double* values = self.spectrum(first) if size > 1 else &single[0]
        cdef const double* vectors = values + size
        cdef double total, slope, divisor
        pull = 0
        for i in range(size):
            squares[i] = 0
            for t in range(width):
                total = 0
                for k in range(size):
                    total += vectors[k + i * size] * (b[k * width + t] + values[i] * w[k * width + t])
                rotated[i * width + t] = total
                squares[i] += total * total
            pull += squares[i]
        length = max(sqrt(pull) - l1, 0) / (values[size - 1] + l2)
        for _ in range(MOST_ROOT_STEPS if length and l1 and size > 1 else 0):
            total = slope = 0
            for i in range(size):
                divisor = 1 / ((values[i] + l2) * length + l1)
                total += squares[i] * divisor ** 2
                slope += squares[i] * divisor ** 2 * divisor * (values[i] + l2)
            slope = total * (sqrt(total) - 1) / slope
            length += slope
            if not slope > 1e-9 * length:
                break
        for i in range(size):
            squares[i] = length / ((values[i] + l2) * length + l1) if length else 0
        for k in range(size):
            inverse = 1 / at(penalty.units, block[k])
            for t in range(width):
                total = 0
                for i in range(size):
                    total += vectors[k + i * size] * squares[i] * rotated[i * width + t]
                self.assign(first + k, t, total * inverse)
        return size

    cdef const double* spectrum(self, Py_ssize_t first) except NULL nogil:
        """A group's rising eigenvalues in the penalty's units, and then its eigenvectors."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const Py_ssize_t* block = self.variables.index + first
        cdef Py_ssize_t* place = <Py_ssize_t*>self._places.data + block[0]
        if place[0]:
            return <double*>self._spectra.data + place[0] - 1
        cdef Py_ssize_t i, k, size = block_size(penalty, block[0])
        place[0] = self.n_spectral + 1
        self.n_spectral += size * (size + 1)
        cdef double* values = <double*>self._spectra.grow(self.n_spectral, sizeof(double)) + place[0] - 1
        self.write_block(first, size, values + size)
        for k in range(size):
            for i in range(k + 1):
                values[size + i + k * size] /= at(penalty.units, block[i]) * at(penalty.units, block[k])
        blas.syevd(c"U", size, values + size, size, values, self._work)
        for k in range(size):
            values[k] = max(values[k], LEAST_CURVATURE * values[size - 1])
        return values

    cdef int write_block(self, Py_ssize_t first, Py_ssize_t size, double* out) except -1 nogil:
        """Write the upper triangle of a group's Hessian."""
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k, t
        cdef Gap gap
        scatter(self.variables, self.width, self.w, self.objective.w)
        for k in range(self.variables.count):
            for t in range(self.width):
                self.objective.c[self.variables.index[k] * self.width + t] = self.pull(k, t)
        self.objective.measure(self.variables, &gap)
        certificate.error, self.least_error = gap.hoped, min(self.least_error, gap.hoped)

        # The gap does not fall steadily, so the rate is that of the whole run.
        cdef Pace pace = fresh_pace()
        note_check(&pace, 0, self.first_error)
        note_check(&pace, self.n_steps, self.least_error)
        if self.n_steps >= STEPS_TO_JUDGE and steps_to_reach(&pace, self.goal) > self.budget:
            certificate.verdict = HANDOVER
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        return 0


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
            blas.gemv(c"T", m, self.width, 1, self.by_slot, m, column, 0, products)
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
    cdef Buffer _changes, _spread

    def __init__(self, Objective objective not None):
        super().__init__(objective)
        self.datafit, self._changes, self._spread = objective.datafit, Buffer(), Buffer()
        self.kernels, self.n = self.datafit.design.column_kernels, self.datafit.n_samples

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
            c -= self.kernels.add_then_dot(&self.waiting.x, self.waiting_change, self.curvature, &x.x, self.changes)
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
            combine(n, 1, self.changes + k * n, -self.responses[k], self.curvature + k * n, self.changes + k * n)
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
                out[i + k * size] = self.kernels.dot(&x[i].x, NULL, spread) - x[i].total * x[k].centre
            out[k * (size + 1)] = x[k].diagonal
        return 0


@cython.final
cdef class DescentSolver(InnerSolver):
    cdef Descent descent
    cdef Driver driver

    def __init__(self, Descent descent not None, accelerator):
        self.objective, self.descent = descent.objective, descent
        self.driver = Driver(descent, accelerator, nested=True)

    cdef int solve(self, const Round* round, double goal, double budget) except -1 nogil:
        self.descent.focus(round.variables)
        self.descent.goal, self.descent.budget = goal, budget
        self.descent.first_error = self.descent.least_error = round.gap
        return SOLVED == self.driver.run(
            self.objective.datafit.monitor, goal, <Py_ssize_t>min(2 * budget + STEPS_TO_JUDGE, MOST_INNER_STEPS)
        )

    cdef double sweeps_a_decade(self) noexcept nogil:
        """The sweeps that the last solve took for each digit that it took off the gap."""
        cdef double decades = log10(self.descent.first_error / self.descent.least_error)
        return SWEEPS_A_STEP * self.descent.n_steps / max(decades, 0.1)
