# Block coordinate ascent on the dual, a column of W = S + U at a time.
#
# The best column j, the others being fixed, is W·β, where βⱼ = 0 and β solves the lasso
#
#     minimise ½βᵀWβ − ⟨Sⱼ, β⟩ + Σ Λᵢⱼ|βᵢ|
#
# (Banerjee, El Ghaoui and d'Aspremont; Friedman, Hastie and Tibshirani). Column j of the precision
# is then (eⱼ − β) / (Wⱼⱼ − βᵀWβ). Each lasso is solved exactly, by active sets from the last
# sweep's signs, so W stays feasible and positive definite however ill-conditioned it is.

cdef extern from "problems/graphical_lasso/kernels.h" nogil:
    ctypedef struct ColumnKernels:
        void (*mix_rows)(
            Py_ssize_t n, const double* matrix, Py_ssize_t count, const Py_ssize_t* rows,
            const double* weights, double* out
        ) noexcept nogil

    const ColumnKernels* column_kernels(int isa, int single)

cdef enum:
    FEWEST_ADDED = 8  # Violators that join in a round; half the active set, if that is more.
    MOST_ROUNDS = 100  # Only rounding error could make the rounds cycle.
    FEWEST_POLLED = 32  # A solve with fewer variables takes little longer than reading the clock.
    GRACE = 16  # Columns' worth of work that a sweep may be ahead of its allowance.
# With k non-zeros a column, a sweep costs n·k³, and a step of AMA n³. AMA takes ten to twenty
# times the steps, and wins once k³ exceeds this multiple of n².
cdef double DENSE = 50
cdef double VIOLATION = 1e-14  # Of a bound, on a unit diagonal: less is rounding error.
cdef double SWEEP_CHECK_COST = 0.7  # Two Cholesky factors against a typical sweep.


@cython.final
cdef class ColumnLasso:
    """The lasso of one column, with the Cholesky factor of W on its active set."""

    cdef const ColumnKernels* kernels
    cdef Monitor monitor
    cdef Cholesky factor
    cdef Py_ssize_t n, count
    cdef const double* W
    cdef Py_ssize_t* active
    cdef double* weights  # β on the active set,
    cdef double* signs    # the signs that it is held to,
    cdef double* optimum  # and the minimiser for those signs.
    cdef double* fitted   # W·β.
    cdef Py_ssize_t* violators
    cdef double* excess
    cdef char[::1] dropped
    cdef list _storage
    cdef Buffer _integers

    def __init__(self, Py_ssize_t n, Monitor monitor not None):
        self.monitor = monitor
        self.kernels, self.factor = column_kernels(instruction_set(), False), Cholesky()
        self._storage, self._integers, self.dropped = [], Buffer(), np.zeros(n, np.int8)
        self.weights = zeros(self._storage, 5 * n)
        self.signs, self.optimum = self.weights + n, self.weights + 2 * n
        self.fitted, self.excess = self.weights + 3 * n, self.weights + 4 * n
        self.active = self._integers.indices(2 * n)
        self.violators = self.active + n

    cdef int solve(
        self, Py_ssize_t n, Py_ssize_t j, const double* W, const double* s, const double* bound,
        double* beta,
    ) except -1 nogil:
        """Replace `beta` by the solution, and set `fitted`; false at a halt or a failure."""
        cdef Py_ssize_t i, k
        self.n, self.W, self.count, self.factor.order = n, W, 0, 0
        for i in range(n):
            if beta[i] != 0:
                self.active[self.count], self.weights[self.count] = i, beta[i]
                self.signs[self.count] = copysign(1, beta[i])
                self.count += 1
        for _ in range(MOST_ROUNDS):
            if not (self.extend_factor() and self.descend(s, bound)):
                break
            self.kernels.mix_rows(n, W, self.count, self.active, self.weights, self.fitted)
            self.admit_violators(j, s, bound)
            if self.count == self.factor.order:
                clear(n, beta)
                for k in range(self.count):
                    beta[self.active[k]] = self.weights[k]
                return True
        return False

    cdef int extend_factor(self) except -1 nogil:
        """Border the factor with the variables that have joined; false if that is singular."""
        cdef Py_ssize_t i, k
        cdef const double* row
        cdef double* column
        self.factor.make_room(self.count)
        for k in range(self.count):
            row = self.W + self.active[k] * self.n
            column = self.factor.lower + k * self.factor.stride
            for i in range(max(k, self.factor.order), self.count):
                column[i] = row[self.active[i]]
        return self.factor.extend(self.count)

    cdef int descend(self, const double* s, const double* bound) except -1 nogil:
        """Move to the minimiser for the signs, dropping each variable that reaches zero first.

        False if the monitor calls a halt.
        """
        cdef Py_ssize_t k, blocking
        cdef double length, reach
        while self.count:
            if self.count > FEWEST_POLLED and self.monitor.poll():
                return False
            for k in range(self.count):
                self.optimum[k] = s[self.active[k]] - self.signs[k] * bound[self.active[k]]
            self.factor.solve(self.optimum)
            length, blocking = 1, -1
            for k in range(self.count):
                if self.optimum[k] * self.signs[k] < 0 and bound[self.active[k]] > 0:
                    reach = self.weights[k] / (self.weights[k] - self.optimum[k])
                    if reach <= length:
                        length, blocking = reach, k
            if blocking < 0:
                copy(self.count, self.optimum, self.weights)
                break
            combine(self.count, 1 - length, self.weights, length, self.optimum, self.weights)
            self.drop(blocking)
        return True

    cdef int drop(self, Py_ssize_t place) except -1 nogil:
        cdef Py_ssize_t k
        self.dropped[place] = True
        self.factor.remove(&self.dropped[0])
        self.dropped[place] = False
        self.count -= 1
        for k in range(place, self.count):
            self.active[k], self.signs[k] = self.active[k + 1], self.signs[k + 1]
            self.weights[k] = self.weights[k + 1]
        return 0

    cdef void admit_violators(
        self, Py_ssize_t j, const double* s, const double* bound
    ) noexcept nogil:
        """Add the variables whose bounds `fitted` exceeds most to the active set, at zero."""
        cdef Py_ssize_t i, k, worst, found = 0
        cdef double excess
        self.fitted[j] = s[j]
        for k in range(self.count):  # What the solve gave, but for rounding.
            i = self.active[k]
            self.fitted[i] = s[i] - self.signs[k] * bound[i]
        for i in range(self.n):
            excess = fabs(s[i] - self.fitted[i]) - bound[i]
            if excess > VIOLATION:
                self.violators[found], self.excess[found] = i, excess
                found += 1
        for _ in range(min(found, max(<Py_ssize_t>FEWEST_ADDED, self.count // 2))):
            worst = 0
            for k in range(1, found):
                if self.excess[k] > self.excess[worst]:
                    worst = k
            i = self.violators[worst]
            self.active[self.count], self.weights[self.count] = i, 0
            self.signs[self.count] = copysign(1, s[i] - self.fitted[i])
            self.count += 1
            found -= 1
            self.violators[worst], self.excess[worst] = self.violators[found], self.excess[found]


@cython.final
cdef class BlockAscent(PenalizedLikelihood):
    """Sweeps over the columns of blocks with a unit diagonal. The state is W.

    It starts from `feasible` and from the signs of the packed `precision`, which may be None. With
    `hands_over`, it ends as soon as the columns prove too dense for it.
    """

    cdef Monitor monitor
    cdef ColumnLasso lasso
    cdef double[::1] betas
    cdef bint hands_over, too_dense

    def __init__(
        self, PackedCovariance data not None, feasible not None, const double[::1] precision,
        double tol, Monitor monitor not None, *, bint hands_over,
    ):
        PenalizedLikelihood.__init__(self, data, feasible, tol)
        self.rho, self.check_cost, self.batch, self.in_place = NAN, SWEEP_CHECK_COST, 1, True
        self.monitor, self.hands_over = monitor, hands_over
        self.lasso, self.betas = ColumnLasso(data.largest, monitor), np.zeros(self.size)
        cdef Py_ssize_t i, j, k, row
        for k in range(0 if precision is None else data.n_blocks):
            for j in range(data.blocks[k].n):
                row = data.blocks[k].start + j * data.blocks[k].n
                for i in range(data.blocks[k].n):
                    if i != j:
                        self.betas[row + i] = -precision[row + i] / precision[row + j]

    cdef int start(self, void* state) except -1 nogil:
        combine(self.size, 1, self.data.S, 1, self.feasible, <double*>state)
        return 0

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        cdef Py_ssize_t k
        cdef DiagonalBlock block
        for k in range(self.data.n_blocks):
            block = self.data.blocks[k]
            if block.n > 1 and not self.is_settled(k):
                if not self.sweep_block(block, <double*>iterates.current + block.start):
                    break
        return 0

    cdef int sweep_block(self, DiagonalBlock block, double* W) except -1 nogil:
        """Update each column of a block; false if the sweep must be given up."""
        cdef Py_ssize_t i, j, row, n = block.n
        cdef double* beta
        cdef double work = 0
        for j in range(n):
            self.too_dense |= self.hands_over and work > DENSE * n * n * (j + GRACE)
            if self.too_dense or self.monitor.poll():
                return False
            row = block.start + j * n
            beta = &self.betas[row]
            if self.lasso.solve(n, j, W, self.data.S + row, self.data.bound + row, beta):
                for i in range(n):
                    W[j * n + i] = W[i * n + j] = self.lasso.fitted[i]
            work += (<double>self.lasso.count) ** 3
        return True

    cdef int propose(self, DiagonalBlock block, const double* W) except -1 nogil:
        cdef Py_ssize_t i, j, n = block.n
        cdef const double* betas = &self.betas[block.start]
        cdef const double* S = self.data.S + block.start
        cdef const double* bound = self.data.bound + block.start
        cdef double* Z = self.Z + block.start
        cdef double* U = self.U + block.start
        cdef double* diagonal = self.lasso.fitted
        cdef double variance
        for j in range(n):
            variance = W[j * n + j]
            for i in range(j * n, (j + 1) * n):
                U[i] = clip(W[i] - S[i], bound[i])
                variance -= W[i] * betas[i]
            diagonal[j] = 1 / variance if variance > 0 else 0
        for j in range(n):
            for i in range(j):
                # A difference from zero, since a negation would leave negative zeros.
                Z[j * n + i] = Z[i * n + j] = 0 - (
                    betas[j * n + i] * diagonal[j] + betas[i * n + j] * diagonal[i]
                ) / 2
            Z[j * n + j] = diagonal[j]
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        PenalizedLikelihood.certify(self, state, certificate)
        if self.too_dense and certificate.verdict == RUNNING and not self.monitor.poll():
            certificate.verdict = HANDOVER
        return 0
