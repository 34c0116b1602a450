# Scales for the variables, the rows and the cost that undo the user's choice of units.

cdef enum:
    RUIZ_PASSES = 10
    FITTING_STEPS = 30

# Ruiz's passes stop early once every row and column is within this factor of 1.
cdef double BALANCED = 1.3
# They see only the largest entries of a sparse row, and so cannot undo units that differ widely. If
# a column is out by more than these factors, a fit of the logarithms comes first.
cdef double UNEVEN = 30
cdef double UNEVEN_IF_SPARSE = 2
# That fit ends once the typical entry is within this of its best logarithm.
cdef double FITTED = 0.15
# It is dropped if it leaves a column further out than before, and by more than the first factor, or
# finds variables in units that are the second apart.
cdef double MISLED = 1e4, WIDEST_UNITS = 1e22
# A variable is rescaled by at most this, so that a column of rounding errors stays small.
cdef double LARGEST_SCALE = 1e8


@cython.final
cdef class Equilibration(Operator):
    """As an operator, it is the normal equations of the fit, scaled to a unit diagonal."""

    cdef KKT kkt
    cdef bint is_sparse
    cdef Buffer _reals
    cdef double* shares_of_P  # One over the number of entries in each column of P,
    cdef double* shares_of_A  # and in each column and row of A.
    cdef double* of_P
    cdef double* of_A
    cdef double* roots        # One over the root of the number in both.
    cdef double* work
    cdef double* unfitted     # The squares of the scales before the fit.

    def __init__(self, KKT kkt not None):
        self.kkt, self.is_sparse, self._reals = kkt, isinstance(kkt, SparseKKT), Buffer()
        self.rows = self.columns = kkt.size
        self.shares_of_A = self._reals.doubles(6 * kkt.size + 2 * kkt.n)
        self.of_A, self.roots = self.shares_of_A + kkt.size, self.shares_of_A + 2 * kkt.size
        self.work, self.shares_of_P = self.roots + kkt.size, self.roots + 3 * kkt.size
        self.of_P, self.unfitted = self.shares_of_P + kkt.n, self.shares_of_P + 2 * kkt.n

    cdef double find_scales(self, double* scale) except -1 nogil:
        """Write the scales of the variables and rows, and return that of the cost."""
        cdef Py_ssize_t k, n = self.kkt.n, size = self.kkt.size
        cdef double* squares = scale
        for k in range(size):
            squares[k] = 1
        self.kkt.weigh(PATTERN, squares, squares, self.shares_of_P, self.shares_of_A)
        for k in range(n):
            self.shares_of_P[k] = 1 / max(self.shares_of_P[k], 1)
        for k in range(size):
            self.shares_of_A[k] = 1 / max(self.shares_of_A[k], 1)

        # This start does not depend on the units of the rows or of the cost.
        cdef double cost = self.measure(squares), imbalance, fitted, fitted_cost, spread
        for k in range(size):
            if not (cost > 0 and isfinite(self.of_A[k])):
                with gil:
                    raise ValueError("P or A has entries whose squares overflow. Rescale the data.")
            squares[k] = 1 / (self.of_A[k] or 1) if k >= n else 1
        self.measure(squares)
        imbalance = self.ruiz_pass(squares, cost)
        if imbalance > (UNEVEN_IF_SPARSE if self.is_sparse else UNEVEN):
            copy(size, squares, self.unfitted)
            spread = self.fit_logarithms(squares)
            fitted_cost = self.measure(squares)
            fitted = self.ruiz_pass(squares, fitted_cost)
            # Entries that are negligible in any units, as a kernel's tails are, mislead the fit.
            if fitted < max(imbalance, MISLED) and spread < WIDEST_UNITS and fitted_cost > 0:
                cost, imbalance = fitted_cost, fitted
            else:
                copy(size, self.unfitted, squares)
        for k in range(RUIZ_PASSES):
            if imbalance < BALANCED * BALANCED:  # The pass has halved its logarithm.
                break
            self.measure(squares)
            imbalance = self.ruiz_pass(squares, cost)
        cost = self.measure(squares)
        for k in range(size):
            scale[k] = sqrt(squares[k])
        return cost

    cdef double measure(self, const double* squares) except -1 nogil:
        """Find the mean square entry in P's columns, and in A's columns and rows, given the squares
        of the scales. Return the factor on the cost that makes P's typical entry 1.
        """
        cdef Py_ssize_t k
        cdef double total = 0, count = 0
        self.kkt.weigh(SQUARES, squares, squares, self.of_P, self.of_A)
        for k in range(self.kkt.n):
            if self.of_P[k]:
                self.of_P[k] *= squares[k] * self.shares_of_P[k]
                total, count = total + sqrt(self.of_P[k]), count + 1
        for k in range(self.kkt.size):
            self.of_A[k] *= squares[k] * self.shares_of_A[k]
        return count / total if total > 0 else 1

    cdef double ruiz_pass(self, double* squares, double cost) noexcept nogil:
        """Divide each row and column by the root of its size, and return the most uneven size."""
        cdef Py_ssize_t k, n = self.kkt.n
        cdef double size, least = 1, most = 1, limit = LARGEST_SCALE * LARGEST_SCALE
        for k in range(self.kkt.size):
            size = max(cost * cost * self.of_P[k], self.of_A[k]) if k < n else self.of_A[k]
            size = sqrt(size or 1) if size < INFINITY else INFINITY
            least, most, squares[k] = min(least, size), max(most, size), squares[k] / size
            if k < n:
                squares[k] = clip(squares[k], 1 / limit, limit)
        return max(most, 1 / least)

    cdef double fit_logarithms(self, double* squares) except -1 nogil:
        """Curtis and Reid's scaling: bring the logarithms of all entries nearest to zero.

        It returns the ratio of the variables' largest scale to their least.
        """
        cdef Py_ssize_t k, n = self.kkt.n, size = self.kkt.size
        cdef double* residual = self.work + size
        cdef double* logarithms = squares
        cdef double of_cost = 0, in_P = 0, n_entries = 0, middle = 0, least = INFINITY, most = 0
        for k in range(size):
            self.work[k] = 1
        self.kkt.weigh(LOGARITHMS, self.work, self.work, logarithms, residual)
        self.kkt.weigh(PATTERN, self.work, self.work, self.of_P, self.of_A)
        for k in range(n):
            of_cost, in_P = of_cost + logarithms[k], in_P + self.of_P[k]
        for k in range(n):
            residual[k] += logarithms[k] - self.of_P[k] * of_cost / max(in_P, 1)
            self.of_A[k] += self.of_P[k]
        for k in range(size):
            self.roots[k], n_entries = 1 / sqrt(max(self.of_A[k], 1)), n_entries + self.of_A[k]
            logarithms[k], residual[k] = 0, -self.roots[k] * residual[k]
        with gil:
            descent = ConjugateGradients(self, None, self.kkt.monitor)
            with nogil:
                descent.descend(logarithms, residual, FITTED * sqrt(n_entries), FITTING_STEPS)
        for k in range(n):  # A factor can pass between rows and columns, and x is to keep its size.
            middle += self.roots[k] * logarithms[k] / n
        for k in range(size):
            squares[k] = exp(2 * (self.roots[k] * logarithms[k] + (middle if k >= n else -middle)))
        for k in range(n):
            least, most = min(least, squares[k]), max(most, squares[k])
        return sqrt(most / least)

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        cdef Py_ssize_t k
        cdef const double* vector = <const double*>x
        for k in range(self.kkt.size):
            self.work[k] = self.roots[k] * vector[k]
        self.kkt.weigh(PATTERN, self.work, self.work, self.of_P, self.of_A)
        combine(self.kkt.n, 1, self.of_A, 1, self.of_P, self.of_A)
        for k in range(self.kkt.size):
            (<double*>out)[k] = vector[k] + self.roots[k] * self.of_A[k]
        return 0
