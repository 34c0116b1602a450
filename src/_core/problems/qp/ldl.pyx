"""Sparse LDLᵀ of a quasi-definite matrix: left-looking and supernodal, with no pivoting.

A factor is one buffer: the panels of L with ones on the diagonal, a spare place, D, and 1/D.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from pyfast._core cimport blas
from pyfast._core.problems.qp.supernodes cimport WIDEST_PANEL

cdef enum:
    NONE = -1
    STRIP = 12              # Columns of a panel that are finished between two calls of gemm.
    SMALLEST_GEMM = 400     # Multiplications below which loops beat a call of BLAS,
    SMALLEST_GEMV = 160     # and entries of a panel below which they do so in a solve.
    VALUES_PER_POLL = 20000

# Entries that have decayed this far would soon be subnormal, which is many times slower.
cdef double NEGLIGIBLE = 1e-100
# A pivot of the wrong sign is rounding error, so its own size is the best guess at a safe one.
cdef double PIVOT_BOOST = 10
cdef double SMALLEST_PIVOT = 1e-30


@cython.final
cdef class Ldl:
    """For matrices whose first `n_positive` rows have positive pivots, and the rest negative."""

    def __init__(self, Supernodes shape not None, int n_positive, Py_ssize_t n_entries):
        cdef Py_ssize_t n = shape.size, tallest = shape.tallest
        cdef Py_ssize_t widest = min(tallest, WIDEST_PANEL)
        self.shape, self.n_positive, self.n_entries = shape, n_positive, n_entries
        self._integers, self._reals = Buffer(), Buffer()
        self._place = <int*>self._integers.reserve(4 * n + tallest, sizeof(int))
        self._waiting, self._next = self._place + n, self._place + 2 * n
        self._done, self._relative = self._place + 3 * n, self._place + 4 * n
        self._permuted = self._reals.doubles(n + tallest + widest * (widest + tallest))
        self._gathered = self._permuted + n
        self._scaled = self._gathered + tallest
        self._product = self._scaled + widest * widest

    cdef int factor(
        self, const double* entries, const double* diagonal, Buffer factor, Monitor monitor
    ) except -1 nogil:
        """Factor the matrix plus `diagonal`, which is subtracted in the negative rows."""
        cdef Py_ssize_t p, size = self.shape.size, next_poll = VALUES_PER_POLL
        cdef double* values = factor.doubles(self.shape.n_values + 1 + 2 * size)
        cdef int s, k, row, source, following
        cdef Panel* panel
        memset(values, 0, self.shape.n_values * sizeof(double))
        for p in range(self.n_entries):
            values[self.shape.targets[p]] = entries[p]
        for s in range(self.shape.n_panels):
            self._waiting[s] = NONE
        self._perturbed = False

        for s in range(self.shape.n_panels):
            panel = &self.shape.panels[s]
            for k in range(panel.width):
                row = self.shape.order[panel.first + k]
                values[panel.values + k * (<Py_ssize_t>panel.height + 1)] += (
                    diagonal[row] if row < self.n_positive else -diagonal[row]
                )
            source = self._waiting[s]
            if source != NONE:
                for k in range(panel.height):
                    self._place[self.shape.rows[panel.rows + k]] = k
            while source != NONE:
                following = self._next[source]
                self._queue(
                    source,
                    self._subtract(&self.shape.panels[source], self._done[source], panel, values),
                )
                source = following
            self._factor_panel(panel, values)
            self._queue(s, panel.width)
            if panel.values >= next_poll:
                next_poll = panel.values + VALUES_PER_POLL
                if monitor.poll():
                    return ABANDONED
        return PERTURBED if self._perturbed else EXACT

    cdef inline void _queue(self, int s, int done) noexcept nogil:
        """Leave a panel, `done` rows of which are used up, with the next panel that it updates."""
        cdef int target
        if done < self.shape.panels[s].height:
            target = self.shape.panel_of[self.shape.rows[self.shape.panels[s].rows + done]]
            self._done[s], self._next[s] = done, self._waiting[target]
            self._waiting[target] = s

    cdef inline int _subtract(
        self, Panel* source, int done, Panel* target, double* values
    ) except -1 nogil:
        """Take a finished panel's share of LDLᵀ off a later one; return its rows now used up."""
        cdef const int* rows = self.shape.rows + source.rows + done
        cdef const double* block = values + source.values + done
        cdef const double* pivots = values + self.shape.n_values + 1 + source.first
        cdef Py_ssize_t i, j, k, stride = source.height, height = source.height - done, width = 1
        cdef int* relative = self._relative
        cdef double* column
        cdef double weight
        while width < height and rows[width] < target.first + target.width:
            width += 1
        for i in range(height):
            relative[i] = self._place[rows[i]]

        if source.width == 1 or source.width * width * height < SMALLEST_GEMM:
            for k in range(source.width):
                for j in range(width):
                    column = values + target.values + <Py_ssize_t>relative[j] * target.height
                    weight = block[j] * pivots[k]
                    for i in range(j, height):
                        column[relative[i]] -= weight * block[i]
                block += stride
            return done + width

        for k in range(source.width):
            for j in range(width):
                self._scaled[k * width + j] = block[k * stride + j] * pivots[k]
        if relative[height - 1] - relative[0] == height - 1:  # The rows are adjacent in the target.
            column = values + target.values + relative[0] * (<Py_ssize_t>target.height + 1)
            blas.gemm(
                c"N", c"T", height, width, source.width, -1, block, stride, self._scaled, width,
                1, column, target.height,
            )
            return done + width
        blas.gemm(
            c"N", c"T", height, width, source.width, 1, block, stride, self._scaled, width,
            0, self._product, height,
        )
        for j in range(width):
            column = values + target.values + <Py_ssize_t>relative[j] * target.height
            for i in range(j, height):
                column[relative[i]] -= self._product[j * height + i]
        return done + width

    cdef inline int _factor_panel(self, Panel* panel, double* values) except -1 nogil:
        """Dense LDLᵀ of a panel that has had all its updates."""
        cdef double* block = values + panel.values
        cdef double* pivots = values + self.shape.n_values + 1 + panel.first
        cdef double* column
        cdef Py_ssize_t i, j, k, count, strip = 0, height = panel.height
        cdef double pivot, sign, inverse, entry
        for j in range(panel.width):
            column = block + j * height
            if j == strip + STRIP:
                strip, count = j, min(STRIP, panel.width - j)
                for k in range(j):
                    for i in range(count):
                        self._scaled[k * count + i] = block[k * height + j + i] * pivots[k]
                blas.gemm(
                    c"N", c"T", height - j, count, j, -1, block + j, height, self._scaled, count,
                    1, column + j, height,
                )
            elif j > strip:
                for k in range(strip, j):
                    self._scaled[k] = block[k * height + j] * pivots[k]
                blas.gemv(
                    c"N", height - j, j - strip, -1, block + strip * height + j, height,
                    self._scaled + strip, 1, column + j,
                )

            sign = 1 if self.shape.order[panel.first + j] < self.n_positive else -1
            pivot = column[j]
            if not sign * pivot > 0:
                pivot = sign * max(PIVOT_BOOST * fabs(pivot), SMALLEST_PIVOT)
                self._perturbed = True
            inverse = 1 / pivot
            pivots[j], pivots[self.shape.size + j], column[j] = pivot, inverse, 1
            for i in range(j + 1, height):
                entry = column[i] * inverse
                column[i] = 0 if fabs(entry) < NEGLIGIBLE else entry
        return 0

    cdef int solve(self, Buffer factor, double* vector) except -1 nogil:
        """Overwrite a right-hand side with the solution."""
        cdef const double* values = <double*>factor.data
        cdef const double* inverses = values + self.shape.n_values + 1 + self.shape.size
        cdef const int* order = self.shape.order
        cdef const Panel* panels = self.shape.panels
        cdef double* x = self._permuted
        cdef int s, k
        for k in range(self.shape.size):
            x[k] = vector[order[k]]
        for s in range(self.shape.n_panels):
            forward(&panels[s], self.shape.rows, values, x, self._gathered)
        for k in range(self.shape.size):
            x[k] = 0 if fabs(x[k]) < NEGLIGIBLE * NEGLIGIBLE else x[k] * inverses[k]
        for s in range(self.shape.n_panels - 1, -1, -1):
            backward(&panels[s], self.shape.rows, values, x, self._gathered)
        for k in range(self.shape.size):
            vector[order[k]] = x[k]
        return 0


cdef inline int forward(
    const Panel* panel, const int* rows, const double* values, double* x, double* work
) except -1 nogil:
    """One panel's part of x = L⁻¹x."""
    cdef Py_ssize_t i, j, width = panel.width, height = panel.height
    cdef const double* block = values + panel.values
    cdef double known
    rows += panel.rows
    if width == 1 or width * height < SMALLEST_GEMV:
        for j in range(width):
            known = x[panel.first + j]
            for i in range(j + 1, height):
                x[rows[i]] -= block[i] * known
            block += height
        return 0
    blas.trsv(c"L", c"N", width, block, height, x + panel.first)
    blas.gemv(c"N", height - width, width, 1, block + width, height, x + panel.first, 0, work)
    for i in range(width, height):
        x[rows[i]] -= work[i - width]
    return 0


cdef inline int backward(
    const Panel* panel, const int* rows, const double* values, double* x, double* work
) except -1 nogil:
    """One panel's part of x = L⁻ᵀx."""
    cdef Py_ssize_t i, j, width = panel.width, height = panel.height
    cdef const double* block = values + panel.values
    cdef double total
    rows += panel.rows
    if width == 1 or width * height < SMALLEST_GEMV:
        for j in range(width - 1, -1, -1):
            total = x[panel.first + j]
            # The nearest row was solved last, so it is read last.
            for i in range(height - 1, j, -1):
                total -= block[j * height + i] * x[rows[i]]
            x[panel.first + j] = total
        return 0
    for i in range(width, height):
        work[i - width] = x[rows[i]]
    blas.gemv(c"T", height - width, width, -1, block + width, height, work, 1, x + panel.first)
    blas.trsv(c"L", c"T", width, block, height, x + panel.first)
    return 0
