"""An active-set method for small dense programs.

The dual method of pivoting.pxi pays for each constraint that is active. Where most variables end at
a bound, as in a portfolio, it is run on the others alone: the rest are frozen, and each round
releases those whose multipliers have the wrong sign. The objective falls from round to round.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.linalg.vector cimport clear, combine, copy, dot
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.problem cimport HANDOVER, RUNNING, Certificate, Progress
from pyfast._core.problems.qp.method cimport (
    AT_LOWER, AT_UPPER, EQUALITY, INACTIVE, Judge, QPMethod
)
from pyfast._core.problems.qp.program cimport (
    SQUARES, VALUES, DenseKKT, Entries, WeighKernels, clip
)

include "pivoting.pxi"

cdef enum:
    # Beyond this order the factor's updates leave the cache, and ADMM's factorisations are quicker.
    MOST_VARIABLES = 600
    MOST_STEPS = 12
    # Variables are frozen only if there are this many, and this many to each row: a row that the
    # frozen ones violate costs a round.
    FEWEST_TO_FREEZE = 24
    VARIABLES_PER_ROW = 3
    SWEEPS = 4         # Of coordinate descent on the box alone, which guess what to freeze.
    LEAST_RELEASE = 8
    MOST_ROUNDS = 30

# A round releases up to this share of the number that it keeps. Once so many are in play, all are.
cdef double RELEASE_SHARE = 0.5
cdef double MOST_IN_PLAY = 0.6
# A multiplier has the wrong sign if it has so by this share of the typical cost.
cdef double WRONG_SIGN = 1e-12
# A step must take this factor off the error, or another method goes on.
cdef double LEAST_PROGRESS = 3


@cython.final
cdef class ActiveSet(QPMethod):
    """Make one by `for_program`. It keeps its working set from one solve to the next."""

    cdef DenseKKT kkt
    cdef Pivoting pivoting
    cdef readonly bint is_definite
    cdef Buffer _reals, _indices, _matrix
    cdef double* x
    cdef double* y
    cdef double* urges    # How much each frozen variable would gain by leaving its bound.
    cdef double* cross
    cdef double* vectors  # The q and the bounds of the program on the variables in play.
    cdef Py_ssize_t* in_play
    cdef char* is_frozen
    cdef Py_ssize_t n_steps
    cdef double error
    cdef bint freezes, has_failed

    @staticmethod
    def for_program(Judge judge not None):
        """The method, or None if it does not suit the program."""
        if not isinstance(judge.program.kkt, DenseKKT) or judge.program.n > MOST_VARIABLES:
            return None
        if not judge.program.has_curvature or judge.program.kkt.monitor.poll():
            return None
        cdef ActiveSet method = ActiveSet(judge)
        cdef bint is_ready
        with nogil:
            is_ready = method.freezes or method.release_all()
        return method if is_ready else None

    def __init__(self, Judge judge not None):
        QPMethod.__init__(self, judge, None)
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size, n_bounded = 0
        self.kkt, self.certifies_start, self.has_failed = self.program.kkt, True, True
        self.pivoting = Pivoting(self.kkt)
        self._reals, self._indices, self._matrix = Buffer(), Buffer(), Buffer()
        self.x = self._reals.doubles(3 * n + 4 * size)
        self.y, self.urges, self.cross = self.x + n, self.x + n + size, self.x + 2 * n + size
        self.vectors = self.cross + size
        self.in_play = self._indices.indices(2 * n)
        self.is_frozen = <char*>(self.in_play + n)
        for k in range(n):
            n_bounded += self.program.lower[k] > -INFINITY or self.program.upper[k] < INFINITY
        self.freezes = n_bounded >= max(FEWEST_TO_FREEZE, VARIABLES_PER_ROW * (size - n), n // 2)

    cdef int release_all(self) except -1 nogil:
        """Give the pivoting the whole program, for good. False if it cannot take it."""
        cdef Py_ssize_t k, n = self.program.n
        self.freezes = False
        self.pivoting.n, self.pivoting.size, self.pivoting.q = n, self.program.size, self.program.q
        self.pivoting.lower, self.pivoting.upper = self.program.lower, self.program.upper
        self.pivoting.matrix = self.kkt.P
        for k in range(n):
            self.in_play[k], self.is_frozen[k] = k, False
        if not self.pivoting.set_up():
            self.pivoting.n = 0
            return False
        self.is_definite = self.pivoting.least_eigenvalue > 0
        for k in range(n if self.is_definite else 0):
            self.program.convexity[k] = (
                self.program.convexity[k] + self.pivoting.least_eigenvalue
            ) / 2
        return True

    cdef int start(self, void* state) except -1 nogil:
        self.begin()
        self.n_steps, self.pivoting.length = 0, self.program.units.length
        self.pivoting.has_ray = False
        if self.has_failed or not self.program.has_guess:
            self.has_failed = False
            clear(self.program.n + self.program.size, self.x)
            if self.freezes:
                self.guess_frozen()
            elif self.pivoting.n:
                self.pivoting.restart()
        if self.program.has_guess or not self.program.has_inequalities:
            self.step(state, state, NULL)  # The working set is as good as known.
        return 0

    cdef int guess_frozen(self) except -1 nogil:
        cdef Py_ssize_t k, n = self.program.n
        cdef double* gradient = self.urges
        cdef double value
        cdef int _
        copy(n, self.program.q, gradient)
        for _ in range(SWEEPS):
            for k in range(n):
                value = self.x[k] - gradient[k] / max(self.program.curvature[k], SHIFT)
                value = clip(value, self.program.lower[k], self.program.upper[k])
                if value != self.x[k]:
                    combine(n, 1, gradient, value - self.x[k], self.kkt.P + k * n, gradient)
                    self.x[k] = value
        memset(self.is_frozen, False, n)
        self.pivoting.n = 0
        self.freeze_and_weigh(True)
        return self.release(-INFINITY)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        """Solve, and then once more to refine."""
        cdef int n_rounds = 0
        cdef bint is_solved = False
        self.n_steps += 1
        while self.pivoting.n and not self.kkt.monitor.poll():
            is_solved = self.solve_round()
            if not self.freezes:
                break
            self.freeze_and_weigh(is_solved)
            n_rounds += 1
            if n_rounds == MOST_ROUNDS or not (is_solved or self.pivoting.has_ray):
                self.release_all()
            elif not self.release(WRONG_SIGN * self.program.units.slope * is_solved):
                break
            is_solved = False
        self.has_failed = not (is_solved and self.solve_round())
        return 0

    cdef int solve_round(self) except -1 nogil:
        """Solve for the variables in play, and read the whole point. False if that fails."""
        cdef Py_ssize_t i, k, n = self.program.n, width = self.pivoting.n, m = self.kkt.m
        if self.freezes:
            self.load_vectors()
        cdef bint is_solved = self.pivoting.solve(self.kkt.monitor)
        cdef signed char side
        clear(n, self.y)
        for i in range(width + m):
            k, side = self.in_play[i] if i < width else n + i - width, self.pivoting.sides[i]
            self.y[k] = self.pivoting.y[i]
            if is_solved and side != EQUALITY and self.y[k] * side < 0:  # Only by rounding.
                self.y[k] = 0
            if i < width:
                self.x[k] = self.pivoting.x[i] if side == INACTIVE else self.pivoting.bound(i)
                self.x[k] = clip(self.x[k], self.program.lower[k], self.program.upper[k])
        return is_solved

    cdef int refine(self, double* point, Certificate* certificate) except -1 nogil:
        self.has_failed = self.has_failed or not self.solve_round()
        if not self.has_failed:
            copy(self.program.n + self.program.size, self.x, point)
            self.judge.measure(point, certificate)
        return 0

    cdef int load_vectors(self) except -1 nogil:
        """Move what the frozen variables add to the gradient and the rows into q and the bounds."""
        cdef Py_ssize_t i, k, n = self.program.n, width = self.pivoting.n, size = self.pivoting.size
        cdef double* frozen = self.urges
        cdef double* q = self.vectors
        cdef double* lower = q + width
        cdef double* upper = lower + size
        for k in range(n):  # The bounds may have changed since the last solve.
            self.x[k] = clip(self.x[k], self.program.lower[k], self.program.upper[k])
        copy(n, self.x, frozen)
        for i in range(width):
            frozen[self.in_play[i]] = 0
        for i in range(size):
            k = self.in_play[i] if i < width else n + i - width
            lower[i], upper[i] = self.program.lower[k], self.program.upper[k]
            self.cross[i] = dot(n, self.kkt.P + k * n, frozen)
            if i < width:
                q[i] = self.program.q[k] + self.cross[i]
            else:
                lower[i], upper[i] = lower[i] - self.cross[i], upper[i] - self.cross[i]
        self.pivoting.q, self.pivoting.lower, self.pivoting.upper = q, lower, upper
        return 0

    cdef int freeze_and_weigh(self, bint is_feasible) except -1 nogil:
        """Freeze what is at a bound, and find the urges. Those of a ray are to mend its rows."""
        cdef Py_ssize_t k
        cdef double slope, lower, upper
        self.kkt.multiply(self.x, self.y, self.urges, self.cross)
        for k in range(self.program.n):
            lower, upper = self.program.lower[k], self.program.upper[k]
            slope = self.cross[k] + (self.urges[k] + self.program.q[k] if is_feasible else 0)
            slope /= sqrt(max(self.program.curvature[k], SHIFT))
            self.urges[k] = max(
                -slope if self.x[k] < upper else -INFINITY,
                slope if self.x[k] > lower else -INFINITY,
            )
            if not self.is_frozen[k]:
                self.urges[k] = -INFINITY if self.pivoting.n else self.urges[k]
                self.is_frozen[k] = is_feasible and (self.x[k] == lower or self.x[k] == upper)
        return 0

    cdef int release(self, double least_urge) except -1 nogil:
        """Release the most urgent, and set the pivoting up. False if no urge is above the least."""
        cdef Py_ssize_t i, j, k, most, n = self.program.n, n_kept = 0, width = 0
        cdef double urge
        for k in range(n):
            n_kept += not self.is_frozen[k]
        for i in range(max(LEAST_RELEASE, <Py_ssize_t>(RELEASE_SHARE * n_kept))):
            most, urge = -1, least_urge
            for k in range(n):
                if self.urges[k] > urge and self.is_frozen[k]:
                    most, urge = k, self.urges[k]
            if most >= 0:
                self.is_frozen[most] = False
            elif i or least_urge == -INFINITY:
                break
            else:
                for k in range(self.pivoting.n):
                    self.is_frozen[self.in_play[k]] = False
                return False

        for k in range(n):
            self.in_play[width] = k
            width += not self.is_frozen[k]
        cdef Py_ssize_t size = width + self.kkt.m
        cdef double* matrix = self._matrix.doubles(size * width)
        if 0 < width <= MOST_IN_PLAY * n:
            for i in range(size):
                k = self.in_play[i] if i < width else n + i - width
                for j in range(width):
                    matrix[i * width + j] = self.kkt.P[k * n + self.in_play[j]]
            self.pivoting.n, self.pivoting.size, self.pivoting.matrix = width, size, matrix
            if self.pivoting.set_up():
                for i in range(width):
                    self.pivoting.x[i] = self.x[self.in_play[i]]
                return True
        self.release_all()
        return True

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef int verdict
        copy(n + size, self.x, self.point)
        if self.pivoting.has_ray:
            self.judge.measure(self.point, certificate)  # A proof is judged on the rows' scales.
            if (verdict := self.rays.seek(self.x, NULL)):
                self.accept_proof(verdict, certificate)
                return 0
        if self.has_failed:
            clear(size, self.point + n)
        for k in range(n):
            self.point[k] = clip(self.point[k], self.program.lower[k], self.program.upper[k])
        self.examine(certificate, self.n_steps > 1)
        self.point_is_polished = self.n_steps > 0
        cdef bint is_slow = self.n_steps > 1 and not LEAST_PROGRESS * certificate.error < self.error
        if certificate.verdict == RUNNING and (
            self.has_failed or is_slow or self.n_steps == MOST_STEPS
        ):
            certificate.verdict = HANDOVER
        self.error = certificate.error
        return self.conclude(certificate)
