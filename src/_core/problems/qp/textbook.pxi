# The textbook ADMM and AMA for a quadratic program, on the splitting Ax − v = 0.
#
# Algorithms 10 and 11 of Goldstein, O'Donoghue, Setzer and Baraniuk, "Fast Alternating Direction
# Optimization Methods", whose λ is −y, with bounds on both sides of v. The state and `rho` are in
# the user's units; the program's scaling only conditions the linear solve and the certificate.

cdef enum:
    TEXTBOOK_RAYS_EVERY = 10
    POWER_STEPS = 40

# Makes ADMM's system definite. Each solve corrects the last one's x, so the limit is unbiased.
cdef double PROXIMAL_TERM = 1e-11
# The power method comes at the largest eigenvalue from below.
cdef double POWER_MARGIN = 1.05


cdef class Textbook(Splitting):
    """What the two methods share. The state ends with y/rho."""

    cdef Buffer factor, _reals
    cdef bint is_factored
    cdef double relaxation
    cdef double* diagonal
    cdef double* solved  # x in the first n places.
    cdef double* work
    cdef double* products
    cdef Py_ssize_t n, m, n_checks

    def __init__(self, Judge judge not None, rho, double relaxation):
        Splitting.__init__(self, judge, None)
        cdef Py_ssize_t size = self.program.size
        self.n, self.m = self.program.n, size - self.program.n
        self.rho, self.relaxation = rho or 0, relaxation
        self.factor, self._reals = Buffer(), Buffer()
        self.diagonal = self._reals.doubles(4 * size)
        self.solved, self.work = self.diagonal + size, self.diagonal + 2 * size
        self.products = self.diagonal + 3 * size

    cdef int start(self, void* state) except -1 nogil:
        cdef double* u = <double*>state + self.size - self.m
        cdef const double* guess = self.program.guess
        cdef Py_ssize_t i, k, n = self.n
        self.begin()
        self.n_checks, self.pace = 0, fresh_pace()
        clear(self.size, <double*>state)
        clear(self.program.size, self.solved)
        if not self.is_factored:
            self.is_factored = self.factorize()
        if self.program.has_guess:
            self.program.kkt.multiply(guess, guess + n, self.work, self.products)
            for i in range(self.m):
                k = n + i
                (<double*>state)[i] = self.products[k] / self.program.scale[k]  # ADMM's v.
                u[i] = guess[n + k] / self.multiplier_unit(k)
        return 0

    cdef int factorize(self) except -1 nogil:
        """Choose `rho` if it was left open, and factor. False if the monitor called a halt."""
        return False

    cdef inline double multiplier_unit(self, Py_ssize_t k) noexcept nogil:
        """The scaled multiplier over the state's y/rho."""
        return self.rho * self.program.cost / self.program.scale[k]

    cdef inline double project(self, Py_ssize_t k, double value) noexcept nogil:
        cdef double scale = self.program.scale[k]
        return clip(value, self.program.lower[k] / scale, self.program.upper[k] / scale)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef const double* u = <const double*>state + self.size - self.m
        cdef Py_ssize_t i, n = self.n
        copy(n, self.solved, self.point)
        clear(n, self.point + n)
        for i in range(self.m):
            self.point[2 * n + i] = u[i] * self.multiplier_unit(n + i)
        self.n_checks += 1
        self.examine(certificate, self.n_checks % TEXTBOOK_RAYS_EVERY == 0)
        self.settle_if_stalled(self.n_checks, certificate)
        return self.conclude(certificate)


@cython.final
cdef class TextbookADMM(Textbook):
    """x = (P + ρAᵀA)⁻¹(Aᵀ(ρv − y) − q);  v = clip(Ax + y/ρ);  y += ρ(Ax − v)."""

    def __init__(self, Judge judge not None, rho, double relaxation):
        Textbook.__init__(self, judge, rho, relaxation)
        self.size, self.split = 2 * self.m, self.m

    cdef int factorize(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        if not self.rho:  # The data's stiffness, on a row of the mean squared norm.
            for k in range(self.n, self.program.size):
                total += self.program.scale[k] ** -2 / self.m
            self.rho = self.program.units.stiffness / (self.program.cost * (total or 1))
        for k in range(self.n):
            self.diagonal[k] = PROXIMAL_TERM * self.program.units.stiffness
        for k in range(self.n, self.program.size):
            self.diagonal[k] = self.program.scale[k] / self.multiplier_unit(k)
        return self.program.kkt.factor(self.diagonal, self.factor) != ABANDONED

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.n, m = self.m
        cdef const double* v = <const double*>origin
        cdef const double* u = v + m
        cdef double* following = <double*>out
        cdef double* solved = self.solved
        cdef double* change = self.products
        cdef double target, shifted
        if not self.is_factored:
            copy(self.size, <const double*>origin, <double*>out)
            return 0
        self.program.kkt.multiply(solved, solved, self.work, change)
        for k in range(n):
            change[k] = -self.program.q[k] - self.work[k] - change[k]
        for i in range(m):
            k = n + i
            target = (v[i] - u[i]) * self.program.scale[k]
            change[k] = target - change[k] + self.diagonal[k] * solved[k]
        self.program.kkt.solve(self.factor, change)
        for k in range(n + m):
            solved[k] += change[k]
        for i in range(m):
            k = n + i  # Ax − v = solved/ρ − u.
            shifted = v[i] + u[i] + self.relaxation * (solved[k] / self.multiplier_unit(k) - u[i])
            following[i] = self.project(k, shifted)
            following[m + i] = shifted - following[i]
        return 0


@cython.final
cdef class TextbookAMA(Textbook):
    """x = −P⁻¹(q + Aᵀy);  v = clip(Ax + y/ρ);  y += ρ(Ax − v). The merit is minus the dual."""

    def __init__(self, Judge judge not None, rho, double relaxation):
        Textbook.__init__(self, judge, rho, relaxation)
        self.size, self.offers_merit = self.m, True

    cdef int factorize(self) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.program.size):
            self.diagonal[k] = 0 if k < self.n else held()
        if self.program.kkt.factor(self.diagonal, self.factor) == ABANDONED:
            return False
        if not self.rho:
            self.rho = 1 / (POWER_MARGIN * self.dual_curvature() or 1)
        return True

    cdef double dual_curvature(self) except -1 nogil:
        """The largest eigenvalue of AP⁻¹Aᵀ, by the power method from a fixed, irregular start."""
        cdef Py_ssize_t i, n = self.n
        cdef double* u = self.diagonal + n
        cdef double norm = 1
        cdef int _
        self.rho = 1
        for i in range(self.m):
            u[i] = (i + 1) * 0.6180339887498949 % 1 - 0.4
        for _ in range(POWER_STEPS):
            self.minimize(u, 0, self.solved)
            self.program.kkt.multiply(self.solved, self.solved, self.work, self.products)
            norm = 0
            for i in range(self.m):
                u[i] = self.products[n + i] / self.program.scale[n + i]
                norm += u[i] * u[i]
            norm = sqrt(norm)
            for i in range(self.m):
                u[i] /= norm or 1
            self.program.kkt.monitor.poll()
        return norm

    cdef int minimize(self, const double* u, double share, double* x) except -1 nogil:
        """x = −P⁻¹(share·q + Aᵀy), leaving the bracket in `products`. x has all n + m places."""
        cdef Py_ssize_t i, k, n = self.n
        clear(n, x)
        for i in range(self.m):
            x[n + i] = u[i] * self.multiplier_unit(n + i)
        self.program.kkt.multiply(x, x, self.work, self.products)
        for k in range(n):
            self.products[k] += share * self.program.q[k]
            x[k] = -self.products[k]
        clear(self.m, x + n)
        return self.program.kkt.solve(self.factor, x)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.n
        cdef const double* u = <const double*>origin
        cdef double* following = <double*>out
        cdef double* x = self.diagonal  # Free once the factor is made.
        cdef double shifted, v, support = 0
        if not self.is_factored:
            copy(self.size, <const double*>origin, <double*>out)
            return 0
        self.minimize(u, 1, self.solved)
        self.program.kkt.multiply(self.solved, self.solved, self.work, self.products)
        for i in range(self.m):
            shifted = u[i] + self.relaxation * self.products[n + i] / self.program.scale[n + i]
            v = self.project(n + i, shifted)
            following[i] = shifted - v
            support += following[i] * v
        if self.merit_wanted:
            self.minimize(following, 1, x)
            progress.merit = self.rho * support
            for k in range(n):
                progress.merit -= 0.5 * x[k] * self.products[k] / self.program.cost
        return 0
