# AMA, which is projected gradient ascent on the dual (Dalal and Rajaratnam).
#
# The state is the multiplier U, and a step costs one Cholesky inverse:
#
#     X = (S + U)⁻¹,    Z = shrink(X + U/ρ, Λ/ρ),    U ← U + ρ(X − Z) = clip(U + ρX, ±Λ).

cdef enum:
    MEMORY = 10  # A step must beat the worst of this many before it (Birgin, Martínez, Raydan).
    SHORT_MEMORY = 3  # Of short steps (Frassoldati, Zanni, Zanghirati).
    MOST_BACKTRACKS = 60  # By then the step is lost in rounding.
# A step must gain this share of what its slope promises, or it is shortened by the second factor.
cdef double SUFFICIENT_ASCENT = 1e-4, BACKTRACK = 0.3
cdef double AMA_CHECK_COST = 0.6  # Two Cholesky factors against a factor and an inverse.


@cython.final
cdef class LikelihoodAMA(PenalizedLikelihood):
    """The textbook iteration, with a fixed step, from the packed multiplier `first`."""

    cdef const double[::1] first

    def __init__(self, PackedCovariance data not None, feasible, first, double rho):
        PenalizedLikelihood.__init__(self, data, feasible, 0)
        self.first, self.rho, self.offers_merit = first, rho, True

    cdef int start(self, void* state) except -1 nogil:
        copy(self.size, &self.first[0], <double*>state)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* U = <const double*>origin
        cdef double* next_U = <double*>out
        cdef double* X = self.data.workspace()
        cdef Py_ssize_t i, k
        cdef DiagonalBlock block
        cdef double moved, merit = 0
        copy(self.size, U, next_U)
        for k in range(self.data.n_blocks):
            block = self.data.blocks[k]
            if not isfinite(self.data.factor(block, U + block.start, X)):
                merit = INFINITY
                break
            invert(block.n, X)
            for i in range(block.start, block.start + block.n * block.n):
                moved = U[i] + self.rho * X[i - block.start]
                next_U[i] = clip(moved, self.data.bound[i])
                self.Z[i] = (moved - next_U[i]) / self.rho
            merit -= self.data.factor(block, next_U + block.start, X)
        progress.merit = merit
        if not isfinite(merit):  # The step left the cone of positive definite matrices.
            progress.residual = INFINITY
        return 0

    cdef int propose(self, DiagonalBlock block, const double* state) except -1 nogil:
        copy(block.n * block.n, state, self.U + block.start)
        return 0


cdef struct LineSearch:
    Py_ssize_t n_steps
    double step
    double share   # The short step is taken where it is less than this share of the long one.
    double values[MEMORY]
    double short_steps[SHORT_MEMORY]


@cython.final
cdef class SpectralAMA(PenalizedLikelihood):
    """AMA from `feasible`, with Barzilai and Borwein's steps and a line search in each block."""

    cdef Monitor monitor
    cdef Buffer space, searches
    cdef double* X
    cdef double* trial

    def __init__(
        self, PackedCovariance data not None, feasible not None, double tol,
        Monitor monitor not None,
    ):
        PenalizedLikelihood.__init__(self, data, feasible, tol)
        self.rho, self.check_cost, self.batch, self.in_place = 1, AMA_CHECK_COST, 1, True
        self.monitor, self.space, self.searches = monitor, Buffer(), Buffer()
        self.X = self.space.doubles(self.size + data.largest * data.largest)
        self.trial = self.X + self.size
        self.searches.reserve(data.n_blocks, sizeof(LineSearch))

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef DiagonalBlock block
        cdef LineSearch* search
        cdef double value, largest
        copy(self.size, self.feasible, <double*>state)
        for k in range(self.data.n_blocks):
            block, search = self.data.blocks[k], <LineSearch*>self.searches.data + k
            value = self.data.factor(block, self.feasible + block.start, self.X + block.start)
            invert(block.n, self.X + block.start)
            largest = 0
            for i in range(block.n):
                largest = max(largest, self.X[block.start + i * block.n + i])
            search.n_steps, search.step, search.share = 0, 1 / largest**2, 0.5
            for i in range(MEMORY):
                search.values[i] = value
            for i in range(SHORT_MEMORY):
                search.short_steps[i] = INFINITY
        return 0

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        cdef Py_ssize_t k
        cdef DiagonalBlock block
        cdef LineSearch* search
        for k in range(self.data.n_blocks):
            block, search = self.data.blocks[k], <LineSearch*>self.searches.data + k
            if block.n > 1 and not self.is_settled(k):
                if self.search_line(block, <double*>iterates.current + block.start, search):
                    self.accept(block, <double*>iterates.current + block.start, search)
                self.rho = search.step
        return 0

    cdef int search_line(
        self, DiagonalBlock block, const double* U, LineSearch* search
    ) except -1 nogil:
        """Find a `trial` that ascends, leaving its factor in the workspace; false if none does."""
        cdef const double* X = self.X + block.start
        cdef const double* bound = self.data.bound + block.start
        cdef Py_ssize_t i
        cdef double value, slope, worst = INFINITY
        for i in range(MEMORY):
            worst = min(worst, search.values[i])
        worst -= DBL_EPSILON * (block.n + fabs(worst))
        for _ in range(MOST_BACKTRACKS):
            if self.monitor.poll():
                break
            slope = 0
            for i in range(block.n * block.n):
                self.trial[i] = clip(U[i] + search.step * X[i], bound[i])
                slope += (self.trial[i] - U[i]) * X[i]
            value = self.data.factor(block, self.trial, self.data.workspace())
            if value >= worst + SUFFICIENT_ASCENT * slope and not self.monitor.poll():
                search.values[search.n_steps % MEMORY] = value
                return True
            search.step *= BACKTRACK
        return False

    cdef int accept(self, DiagonalBlock block, double* U, LineSearch* search) except -1 nogil:
        """Move to `trial`, and choose the next step from the change in the gradient."""
        cdef double* X = self.X + block.start
        cdef double* next_X = self.data.workspace()
        cdef Py_ssize_t i
        cdef double move, change, moves = 0, products = 0, changes = 0
        invert(block.n, next_X)
        for i in range(block.n * block.n):
            move, change = self.trial[i] - U[i], X[i] - next_X[i]
            moves += move * move
            products += move * change
            changes += (move != 0) * change * change
            U[i], X[i] = self.trial[i], next_X[i]
        search.n_steps += 1
        if not products > 0:
            return 0
        search.short_steps[search.n_steps % SHORT_MEMORY] = products / changes
        search.step = moves / products
        if products / changes < search.share * search.step:
            for i in range(SHORT_MEMORY):
                search.step = min(search.step, search.short_steps[i])
            search.share *= 0.9
        else:
            search.share *= 1.1
        return 0

    cdef int propose(self, DiagonalBlock block, const double* state) except -1 nogil:
        """Z is X where the box holds U back from following it."""
        cdef Py_ssize_t i
        cdef double u
        for i in range(block.start, block.start + block.n * block.n):
            u = self.U[i] = state[i - block.start]
            self.Z[i] = self.X[i] if fabs(u) >= self.data.bound[i] and u * self.X[i] >= 0 else 0
        return 0
