# The polish for groups and rows of W: Newton's method on the blocks' lengths.
#
# A norm ‖w‖ is the least of (‖w‖²/η + η)/2 over lengths η ≥ 0. Given the lengths, the model is a
# ridge regression, which one factor solves for every output however ill-conditioned it is. Its
# minimum is smooth and convex in the lengths, and there is only one of those for each block.

cdef enum:
    MOST_POLISH_STEPS = 50
    MOST_LENGTH_BACKTRACKS = 12


cdef struct BlockLength:
    const Py_ssize_t* variables
    double l1      # Its ℓ₁ weight,
    double length  # and η, both in the penalty's units.
    double growth  # Newton's step on η, as a share of it.
    bint is_held   # At zero or on a bound, and so out of the last factor.


@cython.final
cdef class BlockNewton(InnerSolver):
    """A step sweeps the blocks, which lets them enter and leave; takes their norms as the lengths;
    and improves those by Newton's step. It never raises the model."""

    cdef GramSystem system
    cdef DescentSolver descent
    cdef Cholesky cholesky  # Of the Hessian in the lengths.
    cdef Indices variables
    cdef BlockLength* blocks      # Those that are not held by the sweep.
    cdef Py_ssize_t n_blocks
    cdef Buffer _blocks, _listed, _saved, _reals, _moving, _dropped

    def __init__(self, GramSystem system not None, DescentSolver descent not None):
        self.objective, self.system, self.descent = system.objective, system, descent
        self.cholesky, self._blocks, self._listed = Cholesky(), Buffer(), Buffer()
        self._saved, self._reals = Buffer(), Buffer()
        self._moving, self._dropped = Buffer(), Buffer()

    cdef int solve(self, const Round* round, double goal, double budget) except -1 nogil:
        cdef Py_ssize_t _, size = 2 * round.variables.count * self.objective.penalty.width + 1
        cdef double* start = self._saved.doubles(2 * size)
        cdef double change, violation = INFINITY
        cdef double noise = MODEL_NOISE * self.objective.datafit.null_error
        cdef Gap gap
        self.variables = round.variables
        for _ in range(<Py_ssize_t>budget):
            self._save(start)
            self.descent.sweep(self.variables)
            self._list_blocks()
            if self._fit_ridge(0):
                self._improve_lengths(start + size, noise)
            change = self._change_since(start)
            if not change <= noise:
                self._restore(start)
                break
            self.objective.measure(self.variables, &gap)
            if gap.hoped <= goal:
                return True
            # Near the optimum the violation still falls when the model no longer shows it.
            if change > -noise and not gap.violation < 0.5 * violation:
                break
            if self.objective.datafit.monitor.poll():
                break
            violation = min(violation, gap.violation)
        return False

    cdef int _list_blocks(self) except -1 nogil:
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const Py_ssize_t* block
        cdef Py_ssize_t v, k = 0
        cdef double length
        self.blocks = <BlockLength*>self._blocks.reserve(self.variables.count, sizeof(BlockLength))
        self.n_blocks = 0
        while k < self.variables.count:
            block, v = self.variables.index + k, self.variables.index[k]
            k, length = k + block_size(penalty, v), block_norm(penalty, block, self.objective.w, 1)
            if length and (not is_alone(penalty, v) or is_free(penalty, v, self.objective.w[v])):
                self.blocks[self.n_blocks] = BlockLength(
                    block, l1_of(penalty, v) / at(penalty.units, v), length, 0, False
                )
                self.n_blocks += 1
        return 0

    cdef int _fit_ridge(self, double share) except -1 nogil:
        """Minimise over w, with the lengths moved by this share of their step. A coefficient that
        meets a bound on the way is held there. False if it is cut short."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t b, i, k, t, v, m, width = penalty.width
        cdef Py_ssize_t* listed = self._listed.indices(self.variables.count)
        cdef double* shifts = self._reals.doubles(self.variables.count * (1 + width))
        cdef double* step = shifts + self.variables.count
        cdef double* w = self.objective.w
        cdef double weight
        cdef BlockLength* block
        m = 0
        for b in range(self.n_blocks):
            block = self.blocks + b
            block.is_held = not 1 + share * block.growth > 0
            for i in range(block_size(penalty, block.variables[0]) if block.is_held else 0):
                v = listed[m] = block.variables[i]
                for t in range(width):
                    step[m * width + t] = bounded(penalty, v, 0) - w[v * width + t]
                    w[v * width + t] = bounded(penalty, v, 0)
                m += 1
        if m:
            self.system.gram.subtract_product(Indices(listed, m), step)

        while not self.objective.datafit.monitor.poll():
            m = 0
            for b in range(self.n_blocks):
                block = self.blocks + b
                for i in range(0 if block.is_held else block_size(penalty, block.variables[0])):
                    v = listed[m] = block.variables[i]
                    weight = block.l1 / (block.length * (1 + share * block.growth))
                    shifts[m] = ridge_of(penalty, v) + weight * at(penalty.units, v) ** 2
                    for t in range(width):
                        k = v * width + t
                        step[m * width + t] = self.objective.c[k] - shifts[m] * w[k]
                    m += 1
            if not (m and factor_definite(self.system, Indices(listed, m), shifts, LEAST_RIDGE)):
                return not m
            self.system.solve(step)
            if self._advance(Indices(listed, m), step):
                return True
        return False

    cdef int _advance(self, Indices free, double* step) except -1 nogil:
        """Take the step as far as the first bound, and hold what meets it. True if none does."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t b, k, t, v, stopped = -1, width = penalty.width
        cdef double* w = self.objective.w
        cdef double edge, target, share = 1
        for k in range(free.count if width == 1 else 0):
            v = free.index[k]
            edge = bounded(penalty, v, w[v] + step[k])
            if edge != w[v] + step[k] and (edge - w[v]) / step[k] < share:
                share, stopped = (edge - w[v]) / step[k], v
        for k in range(free.count):
            v = free.index[k]
            for t in range(width):
                target = w[v * width + t] + (1 if v == stopped else share) * step[k * width + t]
                target = bounded(penalty, v, target)
                step[k * width + t], w[v * width + t] = target - w[v * width + t], target
        self.system.gram.subtract_product(free, step)
        for b in range(self.n_blocks):
            self.blocks[b].is_held |= self.blocks[b].variables[0] == stopped
        return stopped < 0

    cdef int _improve_lengths(self, double* saved, double noise) except -1 nogil:
        """Take Newton's step from the last ridge fit, and backtrack until the model has fallen."""
        cdef Py_ssize_t _, b, count = 0
        cdef double norm, share = 1, slack = 0
        cdef BlockLength block
        for b in range(self.n_blocks):
            block = self.blocks[b]
            if not block.is_held:
                # The ridge regression's objective is above the model by this much.
                norm = block_norm(&self.objective.penalty, block.variables, self.objective.w, 1)
                slack += 0.5 * block.l1 * (norm - block.length) ** 2 / block.length
                self.blocks[count] = block
                count += 1
        self.n_blocks = count
        cdef double slope = self._find_growths() if count else 0
        self._save(saved)
        for _ in range(MOST_LENGTH_BACKTRACKS if slope < 0 else 0):
            if self._fit_ridge(share):
                if self._change_since(saved) <= slack + ARMIJO * share * slope + noise:
                    break
            self._restore(saved)
            share /= 3
        return 0

    cdef double _find_growths(self) except? -1 nogil:
        """Write Newton's step, and return the slope along it. Where it would take a length below
        zero, it stops there, holds that length and solves again for the others."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t b, k, kept, count = 0
        cdef Py_ssize_t* moving = self._moving.indices(self.n_blocks)
        cdef char* dropped = <char*>self._dropped.reserve(self.n_blocks, 1)
        cdef double* gradient = self._reals.doubles(4 * self.n_blocks)
        cdef double* squares = gradient + self.n_blocks
        cdef double* force = squares + self.n_blocks
        cdef double* step = force + self.n_blocks
        cdef double share, slope = 0
        cdef BlockLength* block
        for b in range(self.n_blocks):
            block = self.blocks + b
            squares[b] = block.l1 * block_norm(penalty, block.variables, self.objective.w, 1) ** 2
            squares[b] /= block.length
            gradient[b] = 0.5 * (block.l1 * block.length - squares[b])
            if block.l1:
                moving[count], force[count] = b, -gradient[b]
                count += 1
        if not (count and self._factor_hessian(count, squares)):
            return 0

        while count:
            copy(count, force, step)
            self.cholesky.solve(step)
            share, kept = 1, 0
            for k in range(count):
                if 1 + self.blocks[moving[k]].growth + step[k] < 0:
                    share = min(share, (1 + self.blocks[moving[k]].growth) / -step[k])
            for k in range(count):
                block = self.blocks + moving[k]
                dropped[k] = step[k] < 0 and (1 + block.growth) / -step[k] <= share
                block.growth = -1 if dropped[k] else block.growth + share * step[k]
                moving[kept], force[kept] = moving[k], (1 - share) * force[k]
                kept += not dropped[k]
            if share == 1 or kept == count:
                break
            self.cholesky.remove(dropped)
            count = kept
        for b in range(self.n_blocks):
            slope += gradient[b] * self.blocks[b].growth
        return slope

    cdef int _factor_hessian(self, Py_ssize_t count, const double* squares) except -1 nogil:
        """That in the growths of the `count` blocks with an ℓ₁ weight, is diag(squares) − AᵀM⁻¹A.

        M is the matrix of the last ridge fit, whose factor this uses up. A block's column of A is
        the force with which its length's ridge holds it.
        """
        cdef Py_ssize_t order = self.system.cholesky.order, stride = self.system.cholesky.stride
        cdef double ridge = LEAST_RIDGE
        self.system.cholesky.order = self.cholesky.order = 0
        if blas.potri(c"L", order, self.system.cholesky.lower, stride):
            return False
        self.cholesky.make_room(count)
        while ridge < LARGEST_RIDGE:
            self._write_hessian(squares, ridge)
            if self.cholesky.extend(count):
                return True
            ridge *= RIDGE_GROWTH
        return False

    cdef void _write_hessian(self, const double* squares, double ridge) noexcept nogil:
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t a, b, row, first = 0, second, column = 0
        cdef double* entries
        for a in range(self.n_blocks):
            if self.blocks[a].l1:
                entries, row = self.cholesky.lower + column * self.cholesky.stride, column
                second = first
                for b in range(a, self.n_blocks):
                    if self.blocks[b].l1:
                        entries[row] = -self._couple(a, first, b, second)
                        row += 1
                    second += block_size(penalty, self.blocks[b].variables[0])
                entries[column] += squares[a] + ridge * self.blocks[a].l1 * self.blocks[a].length
                column += 1
            first += block_size(penalty, self.blocks[a].variables[0])

    cdef double _couple(
        self, Py_ssize_t a, Py_ssize_t first, Py_ssize_t b, Py_ssize_t second
    ) noexcept nogil:
        """The entry of AᵀM⁻¹A for two blocks, which start at these rows of M."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const BlockLength* one = self.blocks + a
        cdef const BlockLength* other = self.blocks + b
        cdef const double* inverse = self.system.cholesky.lower
        cdef const double* w = self.objective.w
        cdef Py_ssize_t i, k, u, v, width = penalty.width, stride = self.system.cholesky.stride
        cdef double total = 0
        for i in range(first, first + block_size(penalty, one.variables[0])):
            for k in range(second, second + block_size(penalty, other.variables[0])):
                u, v = one.variables[i - first], other.variables[k - second]
                total += (
                    inverse[max(i, k) + min(i, k) * stride]
                    * (at(penalty.units, u) * at(penalty.units, v)) ** 2
                    * (w[u] * w[v] if width == 1 else dot(width, w + u * width, w + v * width))
                )
        return total * (one.l1 / one.length) * (other.l1 / other.length)

    cdef void _save(self, double* saved) noexcept nogil:
        """Note w, c and the penalty."""
        cdef Py_ssize_t width = self.objective.penalty.width, size = self.variables.count * width
        gather(self.variables, width, self.objective.w, saved)
        gather(self.variables, width, self.objective.c, saved + size)
        saved[2 * size] = penalty_on(&self.objective.penalty, self.variables, self.objective.w)

    cdef void _restore(self, const double* saved) noexcept nogil:
        cdef Py_ssize_t width = self.objective.penalty.width
        scatter(self.variables, width, saved, self.objective.w)
        scatter(self.variables, width, saved + self.variables.count * width, self.objective.c)

    cdef double _change_since(self, const double* saved) noexcept nogil:
        cdef Py_ssize_t size = self.variables.count * self.objective.penalty.width
        return model_value(self.system, self.variables, saved, saved + size) - saved[2 * size]
