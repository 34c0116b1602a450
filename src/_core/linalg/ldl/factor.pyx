"""Sparse LDLᵀ of a quasi-definite matrix: twigs first, then panels, left-looking; no pivoting.

A factor is one buffer: the panels of L with anything on the diagonal, a spare place, D, and 1/D.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.ldl.supernodes cimport WIDEST_PANEL, Pattern
from pyfast._core.runtime cimport instruction_set

import numpy as np


cdef extern from "linalg/ldl/panels.h" nogil:
    ctypedef struct PanelKernels:
        void (*subtract)(
            Py_ssize_t height, Py_ssize_t width, const void* a, Py_ssize_t stride, const void* x,
            void* y,
        ) noexcept nogil
        void (*forward)(Py_ssize_t height, Py_ssize_t width, const void* a, void* x) noexcept nogil
        void (*backward)(Py_ssize_t height, Py_ssize_t width, const void* a, void* x) noexcept nogil

    const PanelKernels* panel_kernels(int isa, int single)


cdef enum:
    NONE = -1
    STRIP = 16           # Columns of a panel that are finished between two calls of gemm.
    SMALLEST_GEMM = 150  # Multiplications below which loops beat a call of BLAS.
    VALUES_PER_POLL = 20000

# Entries that have decayed this far would soon be subnormal, which is many times slower.
cdef double NEGLIGIBLE = 1e-100
# A pivot of the wrong sign is rounding error, so its own size is the best guess at a safe one.
cdef double PIVOT_BOOST = 10
cdef double SMALLEST_PIVOT = 1e-30


cdef inline double flush(double value, double least) noexcept nogil:
    return 0 if fabs(value) < least else value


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
        for k in range(size):
            panel, row = &self.shape.panels[self.shape.panel_of[k]], self.shape.order[k]
            values[panel.values + (k - panel.first) * (<Py_ssize_t>panel.height + 1)] += (
                diagonal[row] if row < self.n_positive else -diagonal[row]
            )
        self._perturbed = False
        self._factor_twigs(values)

        for s in range(self.shape.n_twigs, self.shape.n_panels):
            self._waiting[s] = NONE
        for s in range(self.shape.n_twigs, self.shape.n_panels):
            panel = &self.shape.panels[s]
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
                if <Py_ssize_t>panel.width * panel.height > VALUES_PER_POLL and monitor.poll():
                    return ABANDONED
            self._factor_panel(panel, values)
            self._queue(s, panel.width)
            if panel.values >= next_poll:
                next_poll = panel.values + VALUES_PER_POLL
                if monitor.poll():
                    return ABANDONED
        return PERTURBED if self._perturbed else EXACT

    cdef inline double _take_pivot(self, Py_ssize_t k, double pivot, double* pivots) noexcept nogil:
        """Store entry k of D, with its sign put right, and return its inverse."""
        cdef double sign = 2 * (self.shape.order[k] < self.n_positive) - 1
        if not sign * pivot > 0:
            pivot = sign * max(PIVOT_BOOST * fabs(pivot), SMALLEST_PIVOT)
            self._perturbed = True
        cdef double inverse = 1 / pivot
        pivots[k], pivots[self.shape.size + k] = pivot, inverse
        return inverse

    cdef void _factor_twigs(self, double* values) noexcept nogil:
        """Right-looking: each twig is taken off the later columns as soon as it is finished."""
        cdef const int* plan = self.shape.plan
        cdef double* pivots = values + self.shape.n_values + 1
        cdef double* column = values
        cdef Py_ssize_t i, j, k, height
        cdef double inverse, entry
        for k in range(self.shape.n_twigs):
            height, inverse = self.shape.heights[k], self._take_pivot(k, column[0], pivots)
            for j in range(1, height):
                entry = flush(column[j] * inverse, NEGLIGIBLE)
                for i in range(j, height):
                    values[plan[i - j]] -= entry * column[i]
                column[j] = entry
                plan += height - j
            column += height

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

        if source.width * width * height < SMALLEST_GEMM:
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
        cdef const PanelKernels* kernels = panel_kernels(instruction_set(), False)
        cdef double* all_pivots = values + self.shape.n_values + 1
        cdef const double* pivots = all_pivots + panel.first
        cdef double* column
        cdef Py_ssize_t i, j, k, count, strip = 0, height = panel.height
        cdef double inverse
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
                kernels.subtract(
                    height - j, j - strip, block + strip * height + j, height,
                    self._scaled + strip, column + j,
                )
            inverse = self._take_pivot(panel.first + j, column[j], all_pivots)
            for i in range(j + 1, height):
                column[i] = flush(column[i] * inverse, NEGLIGIBLE)
        return 0

    cdef int solve(self, Buffer factor, double* vector) except -1 nogil:
        """Overwrite a right-hand side with the solution."""
        cdef const PanelKernels* kernels = panel_kernels(instruction_set(), False)
        cdef const double* values = <double*>factor.data
        cdef const double* inverses = values + self.shape.n_values + 1 + self.shape.size
        cdef const int* order = self.shape.order
        cdef const int* rows = self.shape.rows
        cdef const unsigned char* heights = self.shape.heights
        cdef const Panel* panel
        cdef double* x = self._permuted
        cdef double* dense = self._gathered
        cdef Py_ssize_t i, k, p = 0
        cdef double entry
        for k in range(self.shape.size):
            x[k] = vector[order[k]]

        for k in range(self.shape.n_twigs):  # Their values and their rows have the same places.
            entry = x[k]
            for i in range(p + 1, p + heights[k]):
                x[rows[i]] -= values[i] * entry
            x[k] = flush(entry, NEGLIGIBLE * NEGLIGIBLE) * inverses[k]
            p += heights[k]
        for k in range(self.shape.n_twigs, self.shape.n_panels):
            panel = &self.shape.panels[k]
            for i in range(panel.height):
                dense[i] = x[rows[panel.rows + i]]
            kernels.forward(panel.height, panel.width, values + panel.values, dense)
            for i in range(panel.width):
                dense[i] = flush(dense[i], NEGLIGIBLE * NEGLIGIBLE) * inverses[panel.first + i]
            for i in range(panel.height):
                x[rows[panel.rows + i]] = dense[i]

        for k in range(self.shape.n_panels - 1, self.shape.n_twigs - 1, -1):
            panel = &self.shape.panels[k]
            for i in range(panel.height):
                dense[i] = x[rows[panel.rows + i]]
            kernels.backward(panel.height, panel.width, values + panel.values, dense)
            for i in range(panel.first, panel.first + panel.width):
                x[i] = vector[order[i]] = dense[i - panel.first]
        for k in range(self.shape.n_twigs - 1, -1, -1):
            p -= heights[k]
            entry = x[k]
            for i in range(p + heights[k] - 1, p, -1):  # The nearest row was solved last.
                entry -= values[i] * x[rows[i]]
            x[k] = vector[order[k]] = entry
        return 0


@cython.final
cdef class SparseFactor:
    """One factor at a time of matrices with the pattern of a symmetric CSR array.

    If `monitor` calls a halt during the analysis, every factorisation is abandoned.
    """

    def __init__(self, matrix, int n_positive, Monitor monitor not None):
        cdef int size = blas.as_int(matrix.shape[0])
        cdef const Py_ssize_t[::1] starts = matrix.indptr.astype(np.intp, copy=False)
        cdef const int[::1] columns = matrix.indices.astype(np.intc, copy=False)
        cdef Supernodes shape = Supernodes()
        self._values, self._monitor = Buffer(), monitor
        cdef const int* first = &columns[0] if starts[size] else NULL
        if shape.analyse(Pattern(size, &starts[0], first), monitor):
            self._ldl = Ldl(shape, n_positive, starts[size])

    cdef int factor(self, const double* entries, const double* diagonal) except -1 nogil:
        """As `Ldl.factor`, with the entries in the array's order."""
        if self._ldl is None:
            return ABANDONED
        return self._ldl.factor(entries, diagonal, self._values, self._monitor)

    cdef double pivot(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t place = self._ldl.shape.n_values + 1 + self._ldl.shape.position[row]
        return (<double*>self._values.data)[place]

    cdef int solve(self, double* vector) except -1 nogil:
        return self._ldl.solve(self._values, vector)

    @property
    def order(self):
        """The rows, in the order of their elimination."""
        return np.array(<int[:self._ldl.shape.size]>self._ldl.shape.order)

    def solution(self, const double[::1] entries, const double[::1] diagonal, rhs):
        """Factor and solve from Python. None unless the factor is exact."""
        cdef double[::1] x = np.array(rhs, dtype=np.float64)
        if self.factor(&entries[0] if entries.shape[0] else NULL, &diagonal[0]) != EXACT:
            return None
        self.solve(&x[0])
        return x.base
