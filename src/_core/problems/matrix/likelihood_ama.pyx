"""AMA for the graphical lasso, which is projected gradient ascent on its dual (Dalal, Rajaratnam).

The state is the multiplier U, and a step costs one Cholesky inverse:

    X = (S + U)⁻¹,    Z = shrink(X + U/ρ, Λ/ρ),    U ← U + ρ(X − Z) = clip(U + ρX, ±Λ).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Iterates, Progress
from pyfast._core.problems.matrix.blocks cimport Block, Blocks, Likelihood, clip, invert

cdef enum:
    MEMORY = 10  # A step must beat the worst of this many before it (Birgin, Martínez, Raydan).
    SHORT_MEMORY = 3  # Of short steps (Frassoldati, Zanni, Zanghirati).
    MOST_BACKTRACKS = 60  # By then the step is lost in rounding.
cdef double SUFFICIENT_ASCENT = 1e-4, BACKTRACK = 0.3
cdef double CHECK_COST = 0.6  # Two Cholesky factors against a factor and an inverse.


cdef class Ama(Likelihood):
    """The textbook iteration, with a fixed step, from the packed multiplier `first`."""

    cdef const double[::1] first

    def __init__(self, Blocks data not None, interior, first, double rho):
        Likelihood.__init__(self, data, interior, 0)
        self.first, self.rho, self.offers_merit = first, rho, True

    cdef int start(self, void* state) except -1 nogil:
        memcpy(state, &self.first[0], self.size * sizeof(double))
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* U = <const double*>origin
        cdef double* next_U = <double*>out
        cdef double* X = self.data.workspace()
        cdef Py_ssize_t i, k
        cdef Block block
        cdef double moved, merit = 0
        memcpy(out, origin, self.size * sizeof(double))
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

    cdef int propose(self, Block block, const double* state) except -1 nogil:
        memcpy(self.U + block.start, state, block.n * block.n * sizeof(double))
        return 0


cdef struct Search:
    Py_ssize_t n_steps
    double step
    double share   # The short step is taken where it is less than this share of the long one.
    double values[MEMORY]
    double short_steps[SHORT_MEMORY]


cdef class SpectralAma(Likelihood):
    """AMA from `interior`, with Barzilai and Borwein's steps and a line search in each block."""

    cdef Buffer space, searches
    cdef double* X
    cdef double* trial

    def __init__(self, Blocks data not None, interior not None, double tol):
        Likelihood.__init__(self, data, interior, tol)
        self.rho, self.check_cost, self.batch, self.in_place = 1, CHECK_COST, 1, True
        self.space, self.searches = Buffer(), Buffer()
        self.X = self.space.doubles(self.size + data.largest * data.largest)
        self.trial = self.X + self.size
        self.searches.reserve(data.n_blocks, sizeof(Search))

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef Block block
        cdef Search* search
        cdef double value, largest
        memcpy(state, self.interior, self.size * sizeof(double))
        for k in range(self.data.n_blocks):
            block, search = self.data.blocks[k], <Search*>self.searches.data + k
            value = self.data.factor(block, self.interior + block.start, self.X + block.start)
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
        cdef Block block
        cdef Search* search
        for k in range(self.data.n_blocks):
            block, search = self.data.blocks[k], <Search*>self.searches.data + k
            if block.n > 1 and not self.is_settled(k):
                if self.search_line(block, <double*>iterates.current + block.start, search):
                    self.accept(block, <double*>iterates.current + block.start, search)
                self.rho = search.step
        return 0

    cdef int search_line(self, Block block, const double* U, Search* search) except -1 nogil:
        """Find a `trial` that ascends, leaving its factor in the workspace; false if none does."""
        cdef const double* X = self.X + block.start
        cdef const double* bound = self.data.bound + block.start
        cdef Py_ssize_t i
        cdef double value, slope, worst = INFINITY
        for i in range(MEMORY):
            worst = min(worst, search.values[i])
        worst -= DBL_EPSILON * (block.n + fabs(worst))
        for _ in range(MOST_BACKTRACKS):
            slope = 0
            for i in range(block.n * block.n):
                self.trial[i] = clip(U[i] + search.step * X[i], bound[i])
                slope += (self.trial[i] - U[i]) * X[i]
            value = self.data.factor(block, self.trial, self.data.workspace())
            if value >= worst + SUFFICIENT_ASCENT * slope:
                search.values[search.n_steps % MEMORY] = value
                return True
            search.step *= BACKTRACK
        return False

    cdef int accept(self, Block block, double* U, Search* search) except -1 nogil:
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

    cdef int propose(self, Block block, const double* state) except -1 nogil:
        """Z is X where the box holds U back from following it."""
        cdef Py_ssize_t i
        cdef double u
        for i in range(block.start, block.start + block.n * block.n):
            u = self.U[i] = state[i - block.start]
            self.Z[i] = self.X[i] if fabs(u) >= self.data.bound[i] and u * self.X[i] >= 0 else 0
        return 0
