"""A dual active-set method, for small dense programs.

It is the method of Goldfarb and Idnani in the range-space form of DAQP (Arnström, Bemporad and
Axehill), with constraints added in batches. With H = P⁻¹ and the working set's rows C, the
multipliers move by (CHCᵀ)⁻¹(Cx − bounds), and x by −HCᵀ times that.

Each step begins with x −= H(Px + q + Cᵀy), which refines away rounding errors. Where P is singular,
H is the inverse of a shifted P, and the same line is a step of the proximal-point method.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.linalg.vector cimport clear, combine, copy, dot
from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport HANDOVER, RUNNING, Certificate, Progress
from pyfast._core.problems.qp.method cimport (
    AT_LOWER, AT_UPPER, EQUALITY, INACTIVE, Judge, QPMethod
)
from pyfast._core.problems.qp.program cimport SQUARES, VALUES, DenseKKT, clip

cdef enum:
    # Beyond this order the factor's updates leave the cache, and ADMM's factorisations are quicker.
    MOST_VARIABLES = 500
    # The method gives up after this many changes of the working set for each variable.
    CHANGES_PER_VARIABLE = 10
    MOST_STEPS = 12
    FIRST_BATCH = 2

# P is shifted if a pivot falls below this share of its diagonal entry, and by this share.
cdef double LEAST_PIVOT = 1e-10
cdef double SHIFT = 1e-6
# A row depends on the working set if it keeps this little of its squared length.
cdef double DEPENDENT = 1e-11
# A row of a batch is not worth adding unless it keeps this much.
cdef double DISTINCT = 1e-3
# A constraint is added if it is violated by this share of the size of x.
cdef double VIOLATED = 1e-13
# A step must take this factor off the error, or another method goes on.
cdef double LEAST_PROGRESS = 3


cdef struct Member:  # Of the working set.
    Py_ssize_t place
    double residual  # Cx − bound, for the x that the pending changes will give.
    double pending   # A change of its multiplier that x has yet to follow.


@cython.final
cdef class ActiveSet(QPMethod):
    """Make one by `for_program`. It keeps its working set from one solve to the next."""

    cdef DenseKKT kkt
    cdef Cholesky factor  # Of CHCᵀ.
    cdef readonly bint is_definite
    cdef Buffer _reals, _members, _flags
    cdef double* inverse  # H, and then Ha for each row a of A that has been in the working set.
    cdef double* x
    cdef double* y
    cdef double* inverse_norms
    cdef double* violations
    cdef double* work
    cdef double* change
    cdef Member* members
    cdef signed char* sides
    cdef char* has_image
    cdef char* dropped
    cdef Py_ssize_t n_steps, n_changes
    cdef double error
    cdef bint has_failed, has_ray

    @staticmethod
    def for_program(Judge judge not None):
        """The method, or None if it does not suit the program."""
        if not isinstance(judge.program.kkt, DenseKKT) or judge.program.n > MOST_VARIABLES:
            return None
        if not judge.program.has_curvature or judge.program.kkt.monitor.poll():
            return None
        cdef ActiveSet method = ActiveSet(judge)
        cdef bint is_inverted
        with nogil:
            method.is_definite = is_inverted = method.invert(0)
            is_inverted = is_inverted or method.invert(SHIFT)
        return method if is_inverted else None

    def __init__(self, Judge judge not None):
        QPMethod.__init__(self, judge, None)
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        self.kkt, self.factor, self.certifies_start = self.program.kkt, Cholesky(), True
        self._reals, self._members, self._flags = Buffer(), Buffer(), Buffer()
        self.x = self._reals.doubles(5 * size + n + 1 + size * n)
        self.y, self.inverse_norms = self.x + n, self.x + n + size
        self.violations, self.work = self.y + 2 * size, self.y + 3 * size
        self.change, self.inverse = self.y + 4 * size, self.y + 5 * size + 1
        self.members = <Member*>self._members.reserve(n + 1, sizeof(Member))
        self.sides = <signed char*>self._flags.reserve(3 * size, 1)
        self.has_image, self.dropped = <char*>self.sides + size, <char*>self.sides + 2 * size
        memset(self.sides, 0, 3 * size)
        self.factor.make_room(n)
        self.has_failed = True
        for k in range(n):
            self.inverse_norms[k] = 1
        self.kkt.kernels.weigh(
            SQUARES, size - n, n, self.kkt.A, self.inverse_norms, NULL, self.inverse_norms + n, NULL
        )
        for k in range(n, size):
            self.inverse_norms[k] = 1 / sqrt(self.inverse_norms[k] or 1)

    cdef int invert(self, double shift) except -1 nogil:
        """Form H, with a shift relative to the scaled P's typical entry. False if that fails."""
        cdef Py_ssize_t i, j, n = self.program.n
        cdef double* H = self.inverse
        cdef double trace = 0
        copy(n * n, self.kkt.P, H)
        for j in range(n):
            H[j * (n + 1)] += shift * max(H[j * (n + 1)], 1)
        if blas.potrf(c"L", n, H, n):
            return False
        for j in range(n):
            if H[j * (n + 1)] ** 2 < LEAST_PIVOT * self.program.curvature[j]:
                return False
        blas.potri(c"L", n, H, n)
        for j in range(n):
            trace += H[j * (n + 1)]
            for i in range(j + 1, n):
                H[i * n + j] = H[j * n + i]
        for j in range(0 if shift else n):  # The trace bounds H's largest eigenvalue.
            self.program.convexity[j] = 0.5 * (self.program.convexity[j] + 1 / trace)
        return True

    cdef int start(self, void* state) except -1 nogil:
        """Keep the working set, but for the constraints that have lost or changed their kind."""
        cdef Py_ssize_t i, k, n = self.program.n, size = self.program.size
        cdef bint is_equality
        self.begin()
        self.n_steps, self.has_ray = 0, False
        if self.has_failed or not self.program.has_guess:
            self.factor.order, self.has_failed = 0, False
            memset(self.sides, INACTIVE, size)
            clear(n + size, self.x)
        for i in range(self.factor.order):
            k = self.members[i].place
            is_equality = self.program.lower[k] == self.program.upper[k]
            self.dropped[i] = (
                is_equality != (self.sides[k] == EQUALITY) or fabs(self.bound(k)) == INFINITY
            )
        self.drop_marked()
        if self.program.has_guess or not self.program.has_inequalities:
            self.step(state, state, NULL)  # The working set is as good as known.
        return 0

    cdef inline double bound(self, Py_ssize_t k) noexcept nogil:
        return self.program.lower[k] if self.sides[k] == AT_LOWER else self.program.upper[k]

    cdef inline double times(self, Py_ssize_t k, const double* vector) noexcept nogil:
        """Place k of C times a vector."""
        cdef Py_ssize_t n = self.program.n
        return vector[k] if k < n else dot(n, self.kkt.P + k * n, vector)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        """Solve, and then once more to refine."""
        cdef Py_ssize_t k, n = self.program.n
        cdef int _
        self.n_steps, self.n_changes = self.n_steps + 1, 0
        for _ in range(2):
            self.kkt.multiply(self.x, self.y, self.work, self.violations)
            for k in range(n):
                self.work[k] += self.program.q[k] + self.violations[k] + self.y[k]
            self.kkt.kernels.weigh(VALUES, n, n, self.inverse, self.work, NULL, self.change, NULL)
            combine(n, 1, self.x, -1, self.change, self.x)
            if not self.pivot():
                self.has_failed = True
                break
        return 0

    cdef int pivot(self) except -1 nogil:
        """Change the working set until no constraint is violated. False if that cannot be done."""
        cdef Py_ssize_t i, k, before, _, batch = FIRST_BATCH
        cdef Py_ssize_t most_changes = CHANGES_PER_VARIABLE * (self.program.n + 2)
        for i in range(self.factor.order):
            k = self.members[i].place
            self.members[i].residual = self.times(k, self.x) - self.bound(k)
        self.minimize()
        while (k := self.find_violations()) >= 0:
            if self.n_changes > most_changes or self.kkt.monitor.poll():
                return False
            before = self.factor.order
            if not self.force_in(k):
                return False
            for _ in range(1, batch if self.factor.order > before else 0):
                k = self.most_violated()
                if k < 0:
                    break
                if not self.append(k, DISTINCT):
                    self.sides[k] = INACTIVE
            self.minimize()
            batch = max(2 * (self.factor.order - before), 1)  # Twice what it was worth adding.
        return True

    cdef Py_ssize_t find_violations(self) noexcept nogil:
        """Find each signed distance beyond a bound, and return `most_violated`."""
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef double* violations = self.violations
        cdef double value, least = 0
        for k in range(n):
            violations[k], least = self.x[k], max(least, fabs(self.x[k]))
        least = VIOLATED * min(least, 1e3 * self.program.units.length)
        self.kkt.kernels.weigh(VALUES, size - n, n, self.kkt.A, self.x, NULL, violations + n, NULL)
        for k in range(size):
            value = clip(violations[k], self.program.lower[k], self.program.upper[k])
            value = (violations[k] - value) * self.inverse_norms[k]
            violations[k] = value if (fabs(value) > least) & (self.sides[k] == INACTIVE) else 0
        return self.most_violated()

    cdef Py_ssize_t most_violated(self) noexcept nogil:
        """Take the worst place off the list and set its side; −1 if there is none."""
        cdef Py_ssize_t k, worst = -1
        cdef double largest = 0
        for k in range(self.program.size):
            if fabs(self.violations[k]) > largest:
                worst, largest = k, fabs(self.violations[k])
        if worst >= 0:
            self.sides[worst] = AT_UPPER if self.violations[worst] > 0 else AT_LOWER
            if self.program.lower[worst] == self.program.upper[worst]:
                self.sides[worst] = EQUALITY
            self.violations[worst] = 0
        return worst

    cdef int append(self, Py_ssize_t k, double least_share) except -1 nogil:
        """Add a constraint, unless it nearly depends on the others: `change` then holds L⁻¹CHc."""
        cdef Py_ssize_t i, n = self.program.n, order = self.factor.order
        cdef double* image = self.inverse + k * n
        cdef const double* normal = self.kkt.A + (k - n) * n
        cdef double* row = self.change
        if k >= n and not self.has_image[k]:
            self.kkt.kernels.weigh(VALUES, n, n, self.inverse, normal, NULL, image, NULL)
            self.has_image[k] = True
        for i in range(order):
            if k < n:  # CHCᵀ is symmetric, and this way round takes no product.
                row[i] = self.inverse[self.members[i].place * n + k]
            else:
                row[i] = self.times(self.members[i].place, image)
        blas.trsv(c"L", c"N", order, self.factor.lower, self.factor.stride, row)
        cdef double whole = self.times(k, image), kept = whole - dot(order, row, row)
        self.n_changes += 1
        if order == n or not kept > least_share * whole:
            return False
        row[order] = sqrt(kept)
        for i in range(order + 1):
            self.factor.lower[i * self.factor.stride + order] = row[i]
        self.factor.order += 1
        self.members[order] = Member(k, self.times(k, self.x) - self.bound(k), 0)
        return True

    cdef int force_in(self, Py_ssize_t k) except -1 nogil:
        """Add a constraint, in exchange for another if it depends on the working set.

        The multipliers then move along a direction that leaves x as it is. If no sign stops them,
        that direction is a candidate proof of infeasibility, and the result is False.
        """
        cdef Py_ssize_t i, order
        cdef double residual = self.times(k, self.x) - self.bound(k), length
        cdef double sign = 1 if residual > 0 else -1
        while not self.append(k, DEPENDENT):
            order = self.factor.order
            blas.trsv(c"L", c"T", order, self.factor.lower, self.factor.stride, self.change)
            combine(order, -sign, self.change, 0, self.change, self.change)
            length = self.find_blocker(INFINITY)
            if length == INFINITY:
                clear(self.program.size, self.y)
                for i in range(order):
                    self.y[self.members[i].place] = self.change[i]
                self.y[k], self.has_ray = sign, True
                return False
            for i in range(order):
                self.y[self.members[i].place] += length * self.change[i]
            self.y[k] += length * sign
            self.drop_marked()
        return True

    cdef double find_blocker(self, double length) noexcept nogil:
        """How far the multipliers can go along `change` with their signs. Mark what stops them."""
        cdef Py_ssize_t i, k, blocker = -1
        cdef double room
        for i in range(self.factor.order):
            k = self.members[i].place
            self.dropped[i] = False
            if self.sides[k] != EQUALITY and self.change[i] * self.sides[k] < 0:
                room = max(-self.y[k] / self.change[i], 0)
                self.dropped[i] = room == 0  # All that would go wrong at once leave together.
                if room < length:
                    blocker, length = i, room
        if blocker >= 0:
            self.dropped[blocker] = True
        return length

    cdef int minimize(self) except -1 nogil:
        """Meet the working set's constraints, dropping each whose multiplier falls to zero."""
        cdef Py_ssize_t i
        cdef double length = 0
        cdef Member* member
        while length < 1:
            for i in range(self.factor.order):
                self.change[i] = self.members[i].residual
            self.factor.solve(self.change)
            length = self.find_blocker(1)
            for i in range(self.factor.order):
                member = &self.members[i]
                self.y[member.place] += length * self.change[i]
                member.pending += length * self.change[i]
                member.residual *= 1 - length
            if length < 1:
                self.drop_marked()
        for i in range(self.factor.order):
            self.follow(&self.members[i])
        return 0

    cdef inline void follow(self, Member* member) noexcept nogil:
        cdef Py_ssize_t n = self.program.n
        combine(n, 1, self.x, -member.pending, self.inverse + member.place * n, self.x)
        member.pending = 0

    cdef int drop_marked(self) except -1 nogil:
        cdef Py_ssize_t i, k, n_kept = 0
        for i in range(self.factor.order):
            if self.dropped[i]:
                k = self.members[i].place
                self.follow(&self.members[i])
                self.y[k], self.sides[k] = 0, INACTIVE
                self.n_changes += 1
            else:
                self.members[n_kept] = self.members[i]
                n_kept += 1
        if n_kept < self.factor.order:
            self.factor.remove(self.dropped)
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef double* y = self.point + n
        cdef int verdict
        if self.has_ray and (verdict := self.rays.seek(self.x, NULL)):
            copy(n, self.x, self.point)
            self.accept_proof(verdict, certificate)
            return 0
        copy(n + size, self.x, self.point)
        for k in range(size):  # Rounding may have left a multiplier just past zero.
            if self.has_ray or self.sides[k] != EQUALITY and y[k] * self.sides[k] < 0:
                y[k] = 0
        for k in range(n):
            if self.sides[k] != INACTIVE:
                self.point[k] = self.bound(k)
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
