# Rays that prove a quadratic program to have no solution.
#
# A ray must meet each of its equations to a small share of that equation's own terms. It is then an
# exact proof for data that differs by that share in each entry, whatever the units.

cdef enum:
    N_CUTS = 3

# That share, for the equations and for the curvature along the ray, which is of second order.
cdef double RAY_RESIDUAL = 1e-8
cdef double RAY_CURVATURE = 1e-13
# A candidate is looked at closely if its residuals are below this share of its largest entry.
cdef double PROMISING = 1e-6
# An iterate is a ray plus a bounded part. Entries up to these shares of the largest are taken in
# turn for that part, and cut.
cdef double[N_CUTS] CUTS = [1e-14, 1e-11, 1e-8]
# A ray must rule out every solution up to this multiple of the iterate,
cdef double RAY_REACH = 1e3
# and gain this share of the terms of its gain, which is more than rounding can.
cdef double RAY_GAIN = 1e-12


cdef double largest_of(Py_ssize_t count, const double* vector) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t k
    for k in range(count):
        largest = max(largest, fabs(vector[k]))
    return largest


cdef void cut(Py_ssize_t count, double* vector, double threshold) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        if fabs(vector[k]) <= threshold:
            vector[k] = 0


@cython.final
cdef class RayFinder:
    """Tries the moves of a method as proofs."""

    def __init__(self, Judge judge not None):
        cdef Py_ssize_t size = judge.program.size, n = judge.program.n
        self.program, self.judge, self._reals = judge.program, judge, Buffer()
        self._cross = self._reals.doubles(4 * size + 3 * n)
        self._magnitudes, self._terms = self._cross + size, self._cross + 2 * size
        self.ray = self._cross + 3 * size
        self._Px, self._P_terms = self.ray + size + n, self.ray + size + 2 * n

    cdef int seek(self, const double* point, const double* origin) except -1 nogil:
        """Try the move from `origin`, or from zero, to `point`, and return the status it proves."""
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double* ray = self.ray
        for k in range(n + size):
            ray[k] = point[k] - (origin[k] if origin else 0)
        for k in range(n):
            ray[k] -= allowed_multiplier(ray[k], lower[k], upper[k])
        for k in range(n, size):
            ray[n + k] = allowed_multiplier(ray[n + k], lower[k], upper[k])
        self.margin = 0
        self.program.kkt.multiply(ray, ray + n, self._Px, self._cross)
        # The two proofs read different parts of the ray, and of these products.
        if self._proves_infeasible(point):
            return PRIMAL_INFEASIBLE
        return DUAL_INFEASIBLE if self._proves_unbounded(point) else RUNNING

    cdef int _weigh(self) except -1 nogil:
        """The ray's products, and the sums of the magnitudes of their terms."""
        cdef Py_ssize_t k, n = self.program.n
        cdef double* magnitudes = self._magnitudes
        for k in range(self.program.size):
            magnitudes[k] = fabs(self.ray[k if k < n else n + k])
        self.program.kkt.weigh(MAGNITUDES, magnitudes, magnitudes, self._P_terms, self._terms)
        return self.program.kkt.multiply(self.ray, self.ray + n, self._Px, self._cross)

    cdef int _proves_infeasible(self, const double* point) except -1 nogil:
        """Whether the ray's y, once mended in place, has Cᵀy = 0 and max yᵀz < 0 within the bounds.

        Then no x is feasible. With a residual r, none is for which |r|ᵀ|x| is below that gain. A
        gain that violations within `tol` could make up proves nothing, unless the judge is lenient.
        """
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double* y = self.ray + n
        cdef double largest = largest_of(size - n, y + n)
        cdef double gain, terms, doubt, leeway, term, residual
        cdef bint is_exact
        cdef int attempt
        for attempt in range(N_CUTS + 1):
            if attempt:
                cut(size - n, y + n, CUTS[attempt - 1] * largest)
                self._weigh()
            gain, terms, doubt, leeway, is_exact = 0, 0, 0, 0, attempt > 0
            for k in range(n):
                y[k] = allowed_multiplier(-self._cross[k], lower[k], upper[k])
                residual = fabs(self._cross[k] + y[k])
                if residual > PROMISING * largest:
                    return False
                doubt += residual * max(fabs(point[k]), self.program.units.length)
                is_exact = is_exact and residual <= RAY_RESIDUAL * self._terms[k]
            for k in range(size):
                if y[k]:
                    term = y[k] * (upper[k] if y[k] > 0 else lower[k])
                    gain, terms = gain - term, terms + fabs(term)
                    leeway += fabs(y[k]) * self.judge.scales[k] if k >= n else 0
            if not gain > RAY_GAIN * terms:
                return False
            if is_exact and gain > RAY_REACH * doubt:
                self.margin = gain / (leeway * max(self.judge.tol, FINEST_TOL))
                return self.margin > 1 or self.judge.is_lenient
        return False

    cdef int _proves_unbounded(self, const double* point) except -1 nogil:
        """Whether the ray's x, once mended in place, has Px = 0, qᵀx < 0, and meets no bound.

        Then no multiplier is dual feasible. Residuals leave doubt in proportion to the iterate.
        """
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double* x = self.ray
        cdef double largest = largest_of(n, x), gain, terms, doubt, bend, most_bend, residual
        cdef bint is_exact
        cdef int attempt
        for attempt in range(N_CUTS + 1):
            if attempt:
                cut(n, x, CUTS[attempt - 1] * largest)
                self._weigh()
            gain, terms, doubt, bend, most_bend, is_exact = 0, 0, 0, 0, 0, attempt > 0
            for k in range(n):
                if fabs(self._Px[k]) > PROMISING * largest:
                    return False
                gain -= x[k] * self.program.q[k]
                terms += fabs(x[k] * self.program.q[k])
                doubt += fabs(self._Px[k]) * self.program.units.length
                if is_exact:
                    is_exact = fabs(self._Px[k]) <= RAY_RESIDUAL * self._P_terms[k]
                    bend += x[k] * self._Px[k]
                    most_bend += RAY_CURVATURE * fabs(x[k]) * self._P_terms[k]
            for k in range(n, self.program.size):
                residual = fabs(allowed_multiplier(self._cross[k], lower[k], upper[k]))
                if residual > PROMISING * largest:
                    return False
                doubt += residual * max(fabs(point[n + k]), self.program.units.slope)
                is_exact = is_exact and residual <= RAY_RESIDUAL * self._terms[k]
            if not gain > RAY_GAIN * terms:
                return False
            if is_exact and bend <= most_bend and gain > RAY_REACH * doubt:
                return True
        return False
