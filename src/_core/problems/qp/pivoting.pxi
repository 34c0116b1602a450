# The dual active-set method of Goldfarb and Idnani, in the range-space form of DAQP (Arnström,
# Bemporad and Axehill), with constraints added in batches.
#
# With H = P⁻¹ and the working set's rows C, the multipliers move by (CHCᵀ)⁻¹(Cx − bounds), and x by
# −HCᵀ times that. Each pass begins with x −= H(Px + q + Cᵀy), which refines away rounding errors.
# Where P is singular, H is the inverse of a shifted P, and that is a proximal-point step.

cdef enum:
    # The method gives up after this many changes of the working set for each variable.
    CHANGES_PER_VARIABLE = 10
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


cdef struct Member:  # Of the working set.
    Py_ssize_t place
    double residual  # Cx − bound, for the x that the pending changes will give.
    double pending   # A change of its multiplier that x has yet to follow.


@cython.final
cdef class Pivoting:
    """Solves a dense program of up to the given size, and keeps its working set.

    The caller writes `n`, `size` and the pointers to the data, and calls `set_up`.
    """

    cdef Py_ssize_t n, size
    cdef const double* matrix  # The rows of P, and then those of A.
    cdef const double* q
    cdef const double* lower
    cdef const double* upper
    cdef double length         # A typical size of x.
    cdef double* x
    cdef double* y
    cdef signed char* sides
    cdef bint has_ray          # A solve has failed, and y is a candidate proof of infeasibility.
    cdef double least_eigenvalue  # A lower bound on P's.

    cdef const WeighKernels* kernels
    cdef Cholesky factor  # Of CHCᵀ.
    cdef Buffer _reals, _members
    cdef double* inverse  # H, and then Ha for each row a of A that has been in the working set.
    cdef double* inverse_norms
    cdef double* violations
    cdef double* work
    cdef double* change
    cdef Member* members
    cdef char* has_image
    cdef char* dropped
    cdef Py_ssize_t n_changes

    def __init__(self, DenseKKT kkt not None):
        cdef Py_ssize_t n = kkt.n, size = kkt.size
        self.kernels, self.factor = kkt.kernels, Cholesky()
        self._reals, self._members = Buffer(), Buffer()
        self.x = self._reals.doubles(5 * size + n + 1 + size * n)
        self.y, self.inverse_norms = self.x + n, self.x + n + size
        self.violations, self.work = self.y + 2 * size, self.y + 3 * size
        self.change, self.inverse = self.y + 4 * size, self.y + 5 * size + 1
        self.members = <Member*>self._members.reserve(n * sizeof(Member) + 3 * size, 1)
        self.sides = <signed char*>(self.members + n)
        self.has_image, self.dropped = <char*>self.sides + size, <char*>self.sides + 2 * size

    cdef int set_up(self) except -1 nogil:
        """Take new matrices, and start from zero. False if P is too far from definite."""
        cdef Py_ssize_t k, n = self.n
        self.restart()
        self.factor.make_room(n)
        memset(self.has_image, False, self.size)
        for k in range(n):
            self.inverse_norms[k] = self.work[k] = 1
        self.weigh_rows(SQUARES, self.work, NULL, self.inverse_norms)
        for k in range(n, self.size):
            self.inverse_norms[k] = 1 / sqrt(self.inverse_norms[k] or 1)
        return self.invert(0) or self.invert(SHIFT)

    cdef int invert(self, double shift) except -1 nogil:
        """Form H, with a shift relative to the scaled P's typical entry. False if that fails."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double* H = self.inverse
        cdef double trace = 0
        copy(n * n, self.matrix, H)
        for j in range(n):
            H[j * (n + 1)] += shift * max(H[j * (n + 1)], 1)
        if blas.potrf(c"L", n, H, n):
            return False
        for j in range(n):
            if H[j * (n + 1)] ** 2 < LEAST_PIVOT * self.matrix[j * (n + 1)]:
                return False
        blas.potri(c"L", n, H, n)
        for j in range(n):
            trace += H[j * (n + 1)]
            for i in range(j + 1, n):
                H[i * n + j] = H[j * n + i]
        self.least_eigenvalue = 0 if shift else 1 / trace  # The trace bounds H's largest.
        return True

    cdef void restart(self) noexcept nogil:
        self.factor.order = 0
        memset(self.sides, INACTIVE, self.size)
        clear(self.n, self.x)
        clear(self.size, self.y)

    cdef int solve(self, Monitor monitor) except -1 nogil:
        """Make one pass from the working set as it stands. False if that fails."""
        cdef Py_ssize_t i, k, n = self.n
        cdef bint has_changed_kind
        for i in range(self.factor.order):
            k = self.members[i].place
            has_changed_kind = (self.lower[k] == self.upper[k]) != (self.sides[k] == EQUALITY)
            self.dropped[i] = has_changed_kind or fabs(self.bound(k)) == INFINITY
        self.drop_marked()

        self.kernels.weigh(VALUES, n, n, self.matrix, self.x, NULL, self.work, NULL)
        self.weigh_rows(VALUES, self.x, self.y + n, self.violations)
        for k in range(n):
            self.work[k] += self.q[k] + self.violations[k] + self.y[k]
        self.kernels.weigh(VALUES, n, n, self.inverse, self.work, NULL, self.change, NULL)
        combine(n, 1, self.x, -1, self.change, self.x)
        self.has_ray = False
        return self.pivot(monitor)

    cdef inline void weigh_rows(
        self, Entries entries, const double* x, const double* y, double* cross
    ) noexcept nogil:
        """Ax in the last places of `cross` and, unless y is NULL, Aᵀy in the first n."""
        cdef Py_ssize_t n = self.n
        self.kernels.weigh(entries, self.size - n, n, self.matrix + n * n, x, y, cross + n, cross)

    cdef inline double bound(self, Py_ssize_t k) noexcept nogil:
        return self.lower[k] if self.sides[k] == AT_LOWER else self.upper[k]

    cdef inline double times(self, Py_ssize_t k, const double* vector) noexcept nogil:
        """Place k of C times a vector."""
        cdef Py_ssize_t n = self.n
        return vector[k] if k < n else dot(n, self.matrix + k * n, vector)

    cdef int pivot(self, Monitor monitor) except -1 nogil:
        """Change the working set until no constraint is violated. False if that cannot be done."""
        cdef Py_ssize_t i, k, before, _, batch = FIRST_BATCH
        cdef Py_ssize_t most_changes = CHANGES_PER_VARIABLE * (self.n + 2)
        self.n_changes = 0
        for i in range(self.factor.order):
            k = self.members[i].place
            self.members[i].residual = self.times(k, self.x) - self.bound(k)
        self.minimize()
        while (k := self.find_violations()) >= 0:
            if self.n_changes > most_changes or monitor.poll():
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
        cdef Py_ssize_t k, n = self.n, size = self.size
        cdef double* violations = self.violations
        cdef double value, least = 0
        for k in range(n):
            violations[k], least = self.x[k], max(least, fabs(self.x[k]))
        least = VIOLATED * min(least, 1e3 * self.length)
        self.weigh_rows(VALUES, self.x, NULL, violations)
        for k in range(size):
            value = clip(violations[k], self.lower[k], self.upper[k])
            value = (violations[k] - value) * self.inverse_norms[k]
            violations[k] = value if (fabs(value) > least) & (self.sides[k] == INACTIVE) else 0
        return self.most_violated()

    cdef Py_ssize_t most_violated(self) noexcept nogil:
        """Take the worst place off the list and set its side; −1 if there is none."""
        cdef Py_ssize_t k, worst = -1
        cdef double largest = 0
        for k in range(self.size):
            if fabs(self.violations[k]) > largest:
                worst, largest = k, fabs(self.violations[k])
        if worst >= 0:
            self.sides[worst] = AT_UPPER if self.violations[worst] > 0 else AT_LOWER
            if self.lower[worst] == self.upper[worst]:
                self.sides[worst] = EQUALITY
            self.violations[worst] = 0
        return worst

    cdef int append(self, Py_ssize_t k, double least_share) except -1 nogil:
        """Add a constraint, unless it nearly depends on the others: `change` then holds L⁻¹CHc."""
        cdef Py_ssize_t i, n = self.n, order = self.factor.order
        cdef double* image = self.inverse + k * n
        cdef const double* normal = self.matrix + k * n
        cdef double* row = self.change
        if k >= n and not self.has_image[k]:
            self.kernels.weigh(VALUES, n, n, self.inverse, normal, NULL, image, NULL)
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
                clear(self.size, self.y)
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
        cdef Py_ssize_t n = self.n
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
