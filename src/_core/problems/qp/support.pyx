"""Solve a basis pursuit exactly, given a good guess at its support S.

At a solution, Aᵀy = −sign(x) on S and |Aᵀy| ≤ 1 off it. Here ‖b‖ = 1.
"""

cimport cython
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from pyfast._core.linalg.vector cimport vector_operations

cdef enum:
    MOST_ROUNDS = 30
    GO_ON = 3  # Beside the members of `Finding`.

# The solves aim this far below `tol`, within these limits.
cdef double MARGIN = 1e-3
cdef double LOOSEST = 1e-9
cdef double TIGHTEST = 1e-14
# A fit that misses takes in the columns whose correlation is at least this share of the best.
cdef double GREED = 0.5
# Where |Aᵀy| exceeds 1 off the support, it is pushed back to this.
cdef double PUSHED_BACK = 0.98
# A residual whose correlations are all below this share of its norm cannot be reduced.
cdef double ORTHOGONAL = 1e-10


cdef inline double dot(Py_ssize_t size, const double* x, const double* y) noexcept nogil:
    return vector_operations(False).dot(size, x, y)


cdef inline void add(Py_ssize_t size, double weight, const double* x, double* y) noexcept nogil:
    vector_operations(False).combine(size, weight, x, 1, y, y)


@cython.final
cdef class SupportSolver:
    """Solves the optimality conditions on a set of columns, and corrects the set. Set `b` first."""

    def __init__(self, Sensing matrix not None, double sigma):
        cdef Py_ssize_t m = matrix.m
        self.matrix, self.sigma = matrix, sigma
        self._columns, self._reals = Buffer(), Buffer()
        self.columns = self._columns.indices(m)
        self.values = self._reals.doubles(5 * m + matrix.n)
        self.targets, self.change = self.values + m, self.values + 2 * m
        self.residual, self.image = self.values + 3 * m, self.values + 4 * m
        self.scores = self.values + 5 * m

    cdef int solve(self, double* x, double* y, double tol, double funds) except -1 nogil:
        """Overwrite an iterate and return a `Finding`, unless `matrix.spent` passes `funds`."""
        cdef Py_ssize_t j, k
        cdef int finding
        self.accuracy, self.funds = max(min(MARGIN * tol, LOOSEST), TIGHTEST), funds
        self.count = 0
        for j in range(self.matrix.n):
            if x[j]:
                if self.count == self.matrix.m:
                    return NOTHING
                self.columns[self.count], self.values[self.count] = j, x[j]
                self.targets[self.count] = -copysign(1, x[j])
                self.count += 1
        finding = self._solve_noisy(y) if self.sigma > self.accuracy else self._solve_exact(y)
        if finding == CANDIDATE:
            memset(x, 0, self.matrix.n * sizeof(double))
            for k in range(self.count):
                x[self.columns[k]] = self.values[k]
        return finding

    cdef int _select(self) except -1 nogil:
        if not self.count or self.matrix.spent > self.funds or self.matrix.monitor.poll():
            return False
        return self.matrix.select(self.columns, self.count)

    cdef double _fit(self) except -1 nogil:
        """Move `values` to the least-squares fit, and return the norm of its residual."""
        cdef Py_ssize_t m = self.matrix.m
        cdef double size = 1
        cdef int sweep
        for sweep in range(3):
            self.matrix.combine(self.values, self.residual)
            add(m, -1, self.b, self.residual)
            size = sqrt(dot(m, self.residual, self.residual))
            # The normal equations square the condition, so a near miss is refined.
            if sweep == 2 or size < self.accuracy or (sweep and size > sqrt(LOOSEST)):
                break
            self.matrix.correlate(self.residual, self.change)
            self.matrix.solve_columns(self.change, 0.1 * self.accuracy / size)
            add(self.count, -1, self.change, self.values)
        return size

    cdef double _score(self, const double* y) except -1 nogil:
        """Put Aᵀy in `scores`, with zeros on the set, and return its largest magnitude."""
        cdef Py_ssize_t k
        cdef double largest = 0
        self.matrix.adjoint(y, self.scores)
        self.matrix.spent += self.matrix.product_cost
        for k in range(self.count):
            self.scores[self.columns[k]] = 0
        for k in range(self.matrix.n):
            largest = max(largest, fabs(self.scores[k]))
        return largest

    cdef int _extend(self, double threshold, double target) noexcept nogil:
        """Add the columns that score above a threshold, raised until they fit. False if none."""
        cdef Py_ssize_t j, n_new, room = (self.matrix.m - self.count + 1) // 2
        cdef double total
        while True:
            n_new, total = 0, 0
            for j in range(self.matrix.n):
                if fabs(self.scores[j]) > threshold:
                    n_new, total = n_new + 1, total + fabs(self.scores[j])
            if n_new <= room:
                break
            threshold = max(total / n_new, threshold * (1 + LOOSEST))
        for j in range(self.matrix.n):
            if fabs(self.scores[j]) > threshold:
                self.columns[self.count], self.values[self.count] = j, 0
                self.targets[self.count] = copysign(target, self.scores[j])
                self.count += 1
        return n_new > 0

    cdef int _prune(self, double threshold) noexcept nogil:
        """Keep the columns whose value is above a threshold, on the side of its sign."""
        cdef Py_ssize_t k, earlier = self.count
        self.count = 0
        for k in range(earlier):
            if -self.values[k] * self.targets[k] > threshold:
                self.columns[self.count], self.values[self.count] = self.columns[k], self.values[k]
                self.targets[self.count] = self.targets[k]
                self.count += 1
        return self.count < earlier

    cdef int _extend_by_residual(self, double size, double* y) except -1 nogil:
        cdef double best = self._score(self.residual)
        if best <= ORTHOGONAL * size:
            memcpy(y, self.residual, self.matrix.m * sizeof(double))
            return INCONSISTENT
        return GO_ON if self._extend(GREED * best, 1) else NOTHING

    cdef int _solve_exact(self, double* y) except -1 nogil:
        """Fit b exactly, and then move y to the nearest multiplier that proves the fit optimal."""
        cdef Py_ssize_t k
        cdef double size, largest = 0
        cdef int _, finding = GO_ON
        cdef bint changed
        while finding == GO_ON:
            if not self._select():
                return NOTHING
            size = self._fit()
            if size <= self.accuracy / MARGIN:
                break
            finding = self._extend_by_residual(size, y)
        if finding != GO_ON:
            return finding

        for k in range(self.count):
            self.targets[k] = -copysign(1, self.values[k])
            largest = max(largest, fabs(self.values[k]))
        changed = self._prune(10 * max(size, self.accuracy) * largest)
        if changed:
            if not self._select():
                return NOTHING
            self._fit()
        self.funds *= 2  # The hard half is done.
        for _ in range(MOST_ROUNDS):
            self.matrix.correlate(y, self.change)
            add(self.count, -1, self.targets, self.change)
            self.matrix.solve_columns(self.change, self.accuracy)
            self.matrix.combine(self.change, self.image)
            add(self.matrix.m, -1, self.image, y)
            self._score(y)
            if not (self._extend(1 + self.accuracy, PUSHED_BACK) and self._select()):
                break
        return CANDIDATE

    cdef int _solve_noisy(self, double* y) except -1 nogil:
        """On S with fixed signs, x is the fit plus λ(A_SᵀA_S)⁻¹·targets, and λy = Ax − b."""
        cdef Py_ssize_t m = self.matrix.m
        cdef double size, weight
        cdef int _, finding = NOTHING
        cdef bint changed
        for _ in range(MOST_ROUNDS):
            if not self._select():
                break
            size = self._fit()
            if size >= self.sigma:
                finding = self._extend_by_residual(size, y)
                if finding != GO_ON:
                    return finding
                finding = NOTHING
                continue
            memcpy(self.change, self.targets, self.count * sizeof(double))
            self.matrix.solve_columns(self.change, self.accuracy)
            self.matrix.combine(self.change, y)
            weight = sqrt((self.sigma - size) * (self.sigma + size) / dot(m, y, y))
            add(self.count, weight, self.change, self.values)
            add(m, 1 / weight, self.residual, y)
            self._score(y)
            changed = self._prune(0)
            finding = NOTHING if changed else CANDIDATE
            if not (self._extend(1 + self.accuracy / MARGIN / 10, 1) or changed):
                break
        return finding
