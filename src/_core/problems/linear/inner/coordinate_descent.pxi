# Cyclic descent over the blocks, for where a few sweeps cost less than a factor: on sparse data,
# and for a large support on columns that are nearly independent.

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
    """The error is the model's gap on the working set. Each check leaves its point in w and c."""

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
    # On a path: by variable, w at the start of the last point; and the last two ℓ₁ weights.
    cdef Buffer _earlier
    cdef double last_l1, earlier_l1
    cdef bint is_following

    def __init__(self, Objective objective not None):
        self.objective = objective
        self.width, self.check_every = objective.penalty.width, STEPS_A_CHECK
        self._coordinates, self._vectors, self._block = Buffer(), Buffer(), Buffer()
        self._earlier = Buffer()
        self._work, self._spectra, self._places = Buffer(), Buffer(), Buffer()

    cdef int arrange(self) except -1 nogil:
        """Put `variables` in the order in which to sweep them."""
        return 0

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
        self.arrange()
        variables = self.variables
        self.coordinates = <Coordinate*>self._coordinates.reserve(m, sizeof(Coordinate))
        self.w = self._vectors.doubles(2 * self.size + self.width)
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
        return self.extrapolate(<double*>state) if self.is_following else 0

    cdef int extrapolate(self, double* state) except -1 nogil:
        """On a geometric grid of penalties, start on the line through the last two answers."""
        cdef Py_ssize_t e, k, t, v, size = self.objective.every.count * self.width
        cdef double guess, l1 = self.objective.penalty.l1, ratio = l1 / self.last_l1
        cdef bint is_regular = fabs(ratio * self.earlier_l1 / self.last_l1 - 1) < 0.1 * (1 - ratio)
        if self._earlier.data == NULL:
            clear(size, self._earlier.doubles(size))
        cdef double* earlier = <double*>self._earlier.data
        for k in range(self.variables.count):
            for t in range(self.width):
                e, v = k * self.width + t, self.variables.index[k] * self.width + t
                guess, earlier[v] = self.w[e] + ratio * (self.w[e] - earlier[v]), self.w[e]
                if is_regular and self.w[e]:
                    state[e] = self.coordinates[k].unit * guess if guess * self.w[e] > 0 else 0
        self.earlier_l1, self.last_l1 = self.last_l1, l1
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
                elif block_size(penalty, x.variable) == 1:
                    self.minimise_row(k)
                    k += 1
                else:
                    k += self.minimise_group(k)
            self.settle()
        self.write_state(<double*>out)
        self.n_steps += 1
        return 0

    cdef inline void minimise_row(self, Py_ssize_t k) noexcept nogil:
        """Minimise over the coefficients of one variable, which all have the same curvature."""
        cdef const Coordinate* x = self.coordinates + k
        cdef Py_ssize_t t, width = self.width
        cdef double* pulls = self.c + self.size
        cdef double length = 0
        for t in range(width):
            pulls[t] = self.pull(k, t) + x.diagonal * self.w[k * width + t]
            length += pulls[t] * pulls[t]
        length = (1 - x.l1 / sqrt(length)) * x.step if length > x.l1 * x.l1 else 0
        for t in range(width):
            self.assign(k, t, length * pulls[t])

    cdef Py_ssize_t minimise_group(self, Py_ssize_t first) except -1 nogil:
        """Minimise over the block that begins here, and return its size.

        In the penalty's units and the block's eigenvectors, w = b/(λ + l2 + l1/‖w‖). Newton's
        method finds ‖w‖, on an equation that is nearly linear (as for a trust region).
        """
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const Py_ssize_t* block = self.variables.index + first
        cdef Py_ssize_t _, i, k, t, size = block_size(penalty, block[0]), width = self.width
        cdef double* b = self._block.doubles(4 * size * width + size)
        cdef double* w = b + size * width
        cdef double* rotated = w + size * width
        cdef double* old = rotated + size * width  # w, rotated.
        cdef double* squares = old + size * width
        cdef double unit = at(penalty.units, block[0]), inverse, pull = 0, length = 0
        cdef double l1 = l1_of(penalty, block[0]) / unit
        cdef double l2 = ridge_of(penalty, block[0]) / unit ** 2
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

        cdef const double* values = self.spectrum(first)
        cdef const double* vectors = values + size
        cdef double total, part, slope, divisor
        pull = 0
        for i in range(size):
            squares[i] = 0
            for t in range(width):
                total = part = 0
                for k in range(size):
                    total += vectors[k + i * size] * b[k * width + t]
                    part += vectors[k + i * size] * w[k * width + t]
                total += values[i] * part
                rotated[i * width + t], old[i * width + t] = total, part
                squares[i] += total * total
            pull += squares[i]
        length = max(sqrt(pull) - l1, 0) / (values[size - 1] + l2)
        for _ in range(MOST_ROOT_STEPS if length and l1 else 0):
            total = slope = 0
            for i in range(size):
                divisor = 1 / ((values[i] + l2) * length + l1)
                total += squares[i] * divisor ** 2
                slope += squares[i] * divisor ** 2 * divisor * (values[i] + l2)
            slope = total * (sqrt(total) - 1) / slope
            length += slope
            if not slope > 1e-9 * length:
                break
        # Only the change is rotated back: the rounding error of a whole w would swamp the small
        # coefficient of a large column.
        for i in range(size if length else 0):
            part = length / ((values[i] + l2) * length + l1)
            for t in range(i * width, (i + 1) * width):
                rotated[t] = part * rotated[t] - old[t]
        for k in range(size):
            inverse = 1 / at(penalty.units, block[k])
            for t in range(width):
                total = 0
                for i in range(size if length else 0):
                    total += vectors[k + i * size] * rotated[i * width + t]
                self.assign(first + k, t, (w[k * width + t] + total) * inverse if length else 0)
        return size

    cdef const double* spectrum(self, Py_ssize_t first) except NULL nogil:
        """A group's rising eigenvalues in the penalty's units, and then its eigenvectors."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const Py_ssize_t* block = self.variables.index + first
        cdef Py_ssize_t* place = <Py_ssize_t*>self._places.data + block[0]
        if place[0]:
            return <double*>self._spectra.data + place[0] - 1
        cdef Py_ssize_t i, k, size = block_size(penalty, block[0])
        cdef double units
        place[0] = self.n_spectral + 1
        self.n_spectral += size * (size + 1)
        cdef double* values = (
            <double*>self._spectra.grow(self.n_spectral, sizeof(double)) + place[0] - 1
        )
        self.write_block(first, size, values + size)
        for k in range(size):
            for i in range(k + 1):
                units = at(penalty.units, block[i]) * at(penalty.units, block[k])
                values[size + i + k * size] /= units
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
cdef class DescentSolver(InnerSolver):
    cdef Descent descent
    cdef Driver driver

    def __init__(self, Descent descent not None, accelerator):
        self.objective, self.descent = descent.objective, descent
        self.driver = Driver(descent, accelerator, nested=True)

    cdef int solve(self, const Round* round, double goal, double budget) except -1 nogil:
        self.descent.focus(round.variables)
        self.descent.goal, self.descent.budget = goal, budget
        self.descent.is_following = round.stage == FOLLOWING
        self.descent.first_error = self.descent.least_error = round.gap
        cdef Py_ssize_t most = <Py_ssize_t>min(2 * budget + STEPS_TO_JUDGE, MOST_INNER_STEPS)
        return self.driver.run(self.objective.datafit.monitor, goal, most) == SOLVED

    cdef int sweep(self, Indices variables) except -1 nogil:
        """One step, which is never extrapolated."""
        self.descent.focus(variables)
        self.descent.is_following = False
        return self.driver.run(self.objective.datafit.monitor, 0, 1)

    cdef double sweeps_a_decade(self) noexcept nogil:
        """The sweeps that the last solve took for each digit that it took off the gap."""
        cdef double decades = log10(self.descent.first_error / self.descent.least_error)
        return SWEEPS_A_STEP * self.descent.n_steps / max(decades, 0.1)
