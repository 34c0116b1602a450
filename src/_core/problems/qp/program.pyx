"""A quadratic program in the form that the methods see, and the way back to the user's.

    minimise ½xᵀPx + qᵀx  subject to  lower ≤ Cx ≤ upper,  where C = [I; A]

So constraints and multipliers are stacked like the system of kkt.pxi: n places for the bounds on
the variables, then m for the rows. A point is x followed by such a multiplier. All is scaled.
"""

cimport cython
from cpython.buffer cimport (
    PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer
)
from libc.math cimport fabs, hypot, isfinite, nextafter, nextafterf, sqrt
from libc.string cimport memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.conjugate_gradients cimport ConjugateGradients
from pyfast._core.linalg.ldl.factor cimport ABANDONED, EXACT, PERTURBED, Ldl
from pyfast._core.linalg.ldl.supernodes cimport Pattern, Supernodes
from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport clear, combine, copy, dot, norm, to_array
from pyfast._core.linalg.vector cimport scale as scale_by
from pyfast._core.problem cimport DUAL_INFEASIBLE, PRIMAL_INFEASIBLE, RUNNING
from pyfast._core.runtime cimport instruction_set

import numpy as np

cdef object empty = np.empty, zeros = np.zeros, ndarray = np.ndarray
cdef object DOUBLE = np.dtype(np.float64), INDEX = np.dtype(np.intp), INT = np.dtype(np.intc)

include "matrices.pxi"
include "kkt.pxi"
include "sparse_kkt.pxi"
include "dense_kkt.pxi"
include "scaling.pxi"
include "units.pxi"

# Dense code beats the sparse factor once this share of the entries is not zero, or where P and A
# have so few places that finding an order would take longer than the solve.
cdef double DENSE_SHARE = 0.3
cdef double FEW_PLACES = 2000
# Bounds this large are the custom for "none".
cdef double NO_BOUND = 1e20
# Bounds that differ by less than this share of their size fix the variable.
cdef double SLIVER = 1e-15
# P passes as convex if this share of its diagonal makes it so: data printed to five digits does.
cdef double CONVEXITY_SLACK = 1e-4
# And this share of its largest entry, in double and single precision.
cdef double DOUBLE_NOISE = 1e-11
cdef double SINGLE_NOISE = 1e-6
# The interior-point method takes about this many iterations, each with a factorisation, three
# solves and products, and this much work on each place.
cdef double NEWTON_STEPS = 12
cdef double NEWTON_PLACE_COST = 60


cdef inline double inward(double bound, double coefficient, double direction) noexcept nogil:
    """bound / coefficient, moved along `direction` if its product would round past the bound."""
    if coefficient == 1:
        return bound
    cdef double x = bound / coefficient
    if (coefficient * x - bound) * coefficient * direction < 0:
        return nextafter(x, direction * INFINITY)
    return x


cdef KKT make_kkt(P, A, Monitor monitor, KKT earlier):
    """The form of the system that suits these arrays or `CompressedRows`."""
    cdef double m = A.shape[0], n = A.shape[1], in_P = 0, in_A = 0
    if n * (n + m) > FEW_PLACES:
        in_P, in_A = count_entries(P), count_entries(A)
        if 0 < m < n and in_A >= DENSE_SHARE * n * m and in_P <= n:
            diagonal = P.diagonal()
            if np.count_nonzero(diagonal) == in_P:
                return WideKKT(diagonal, as_dense(A), monitor)
        if in_P + in_A < DENSE_SHARE * n * (n + m):
            return SparseKKT(as_compressed(P), as_compressed(A), monitor, earlier)
    return DenseKKT(as_dense(P), as_dense(A), monitor)


cdef as_dense(matrix):
    return matrix.toarray() if isinstance(matrix, CompressedRows) else matrix


cdef as_compressed(matrix):
    return matrix if isinstance(matrix, CompressedRows) else CompressedRows.from_array(matrix)


@cython.final
cdef class Program:
    """Scaled copies of a whole P and of A, each a C-ordered array or `CompressedRows`.

    The vectors are still to be loaded. If `monitor` calls a halt, the program is good for no more
    than measuring its starting point.

    Parameters
    ----------
    folded
        Rows with one entry leave A, and become bounds on their variables.
    boxed
        The rows of an identity follow A's.
    earlier
        A program whose analysis serves if the pattern is the same.
    """

    def __init__(
        self,
        P,
        A,
        Monitor monitor not None,
        *,
        bint folded=True,
        bint boxed=False,
        bint single=False,
        Program earlier=None,
    ):
        cdef Py_ssize_t j, m = A.shape[0], n = A.shape[1]
        self.n, self.n_rows, self.folded, self.single = n, m + n * boxed, folded, single
        self._rows, self._reals, self.spare_factor = Buffer(), Buffer(), Buffer()
        self.rows = <Row*>self._rows.reserve(self.n_rows * sizeof(Row) + n * sizeof(Box), 1)
        self.boxes = <Box*>(self.rows + self.n_rows)
        for j in range(self.n_rows - m):
            self.rows[m + j] = Row(j, j, 1)
        A = self._sort_rows(A)
        self.kkt = make_kkt(P, A, monitor, None if earlier is None else earlier.kkt)

        cdef Py_ssize_t size = self.kkt.size
        self.size, self.scale = size, self._reals.doubles(6 * size + 5 * n)
        self.row_scale, self.lower = self.scale + size, self.scale + 2 * size
        self.upper, self.guess = self.scale + 3 * size, self.scale + 5 * size
        self.q = self.guess + size + n
        self.curvature, self.convexity = self.q + n, self.q + 2 * n
        self._off_diagonal = self.q + 3 * n
        self.newton_cost = NEWTON_STEPS * (
            self.kkt.factor_cost + NEWTON_PLACE_COST * size
            + 3 * (self.kkt.solve_cost + self.kkt.product_cost)
        )
        cdef Equilibration equilibration = Equilibration(self.kkt)
        with nogil:
            self.cost = equilibration.find_scales(self.scale)
            self.kkt.rescale(self.scale, self.cost)
            for j in range(size):
                self.row_scale[j] = 1 / self.scale[j] if j < n else self.scale[j]
            self._read_curvature()

    cdef object _sort_rows(self, A):
        """Describe A's rows in `rows`, and return the matrix of those that stay rows."""
        cdef Py_ssize_t i, j, p, m = A.shape[0], n = self.n, count = 0
        cdef CompressedRows sparse
        cdef const double* dense
        cdef double* counts
        if isinstance(A, CompressedRows):
            sparse = A
            for i in range(m):
                p, self.rows[i] = sparse.starts[i], Row(-1, -1, 0)
                if sparse.starts[i + 1] == p + 1:
                    self.rows[i] = Row(sparse.columns[p], sparse.columns[p], sparse.entries[p])
        elif m:
            dense, counts = plain(A, 2).data, self._reals.doubles(m + n)
            for j in range(n):
                counts[m + j] = 1
            dense_kernels().weigh(PATTERN, m, n, dense, counts + m, NULL, counts, NULL)
            j = 0
            for i in range(m):
                self.rows[i] = Row(-1, -1, 0)
                if counts[i] == 1:
                    while not dense[i * n + j]:  # In an identity, it is next to the last one.
                        j = j + 1 if j + 1 < n else 0
                    self.rows[i] = Row(j, j, dense[i * n + j])

        for i in range(m):
            if self.rows[i].variable < 0 or not self.folded:
                self.rows[i].place = n + count
                count += 1
        if count == m:
            return A
        if isinstance(A, ndarray) and (not count or self.rows[count - 1].place == n + count - 1):
            return A[:count]
        chosen = empty(count, INDEX)
        cdef Py_ssize_t[::1] view = chosen
        for i in range(m):
            if self.rows[i].place >= n:
                view[self.rows[i].place - n] = i
        return A[chosen] if isinstance(A, CompressedRows) else A.take(chosen, 0)

    cdef int _read_curvature(self) except -1 nogil:
        """By Gershgorin's theorem, a diagonal that dominates can spare what it dominates by."""
        cdef Py_ssize_t k
        cdef double* others = self._off_diagonal
        cdef bint dominant = True
        for k in range(self.size):
            self.lower[k] = 1
        self.kkt.weigh(MAGNITUDES, self.lower, self.lower, others, self.upper)
        self.kkt.read_diagonal(self.curvature)
        for k in range(self.n):
            others[k] -= fabs(self.curvature[k])
            dominant &= self.curvature[k] >= others[k]
            self.has_curvature |= self.curvature[k] != 0
        for k in range(self.n):
            self.convexity[k] = self.curvature[k] - others[k] if dominant or not others[k] else 0
        return 0

    def is_convex(self, bint strictly=False):
        """Whether P is positive semidefinite, but for rounding; or positive definite."""
        cdef Buffer scratch = Buffer()
        cdef double* shift = scratch.doubles(self.size)
        cdef double noise = 0
        cdef bint dominant = True
        cdef Py_ssize_t k
        cdef int outcome
        for k in range(self.n):
            noise = max(noise, self.curvature[k] * self.row_scale[k] ** 2)
        noise *= SINGLE_NOISE if self.single else DOUBLE_NOISE
        for k in range(self.n):
            if strictly:
                shift[k] = -1e-13 * self.curvature[k]
                dominant &= self.curvature[k] + shift[k] > self._off_diagonal[k]
            else:
                shift[k] = CONVEXITY_SLACK * self.curvature[k] + noise * self.scale[k] ** 2
                dominant &= self.curvature[k] + shift[k] >= self._off_diagonal[k]
        if dominant:
            return True
        for k in range(self.n, self.size):
            shift[k] = held()
        self.spare_owner = NULL
        with nogil:
            outcome = self.kkt.factor(shift, self.spare_factor)
        self.is_doubtful = outcome == ABANDONED
        return outcome != PERTURBED

    def load(self, q, lower, upper):
        """Take a q, bounds, or both, that pass `are_valid`."""
        cdef const double* costs = plain(q, 1).data
        cdef const double* low = plain(lower, 1).data
        cdef const double* high = plain(upper, 1).data
        cdef Py_ssize_t k
        if costs != NULL:
            for k in range(self.n):
                self.q[k] = self.cost * self.scale[k] * costs[k]
        if low != NULL:
            self._load_bounds(low, high)
        self.units = find_units(self, self.upper + self.size)
        if low != NULL and self.conflict >= 0:
            self._mend_crossings(low, high)
        self.has_inequalities = False
        for k in range(self.size):
            if self.lower[k] < self.upper[k] and min(-self.lower[k], self.upper[k]) < INFINITY:
                self.has_inequalities = True
                break

    cdef void _load_bounds(self, const double* lower, const double* upper) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double low, high, a
        cdef Box* box
        for j in range(self.n):
            self.boxes[j] = Box(-INFINITY, INFINITY, -1, -1)
        for i in range(self.n_rows):
            low, high, j = lower[i], upper[i], self.rows[i].place
            if low < high:
                low = -INFINITY if low <= -NO_BOUND else low
                high = INFINITY if high >= NO_BOUND else high
            if j >= self.n:
                self.lower[j], self.upper[j] = low * self.scale[j], high * self.scale[j]
            if self.rows[i].variable >= 0:
                box, a = &self.boxes[self.rows[i].variable], self.rows[i].coefficient
                if a < 0:
                    low, high = high, low
                low, high = inward(low, a, 1), inward(high, a, -1)
                if low > box.lower:
                    box.lower, box.lower_row = low, i
                if high < box.upper:
                    box.upper, box.upper_row = high, i

        self.conflict, self.crossing = -1, 0
        for j in range(self.n):
            box = &self.boxes[j]
            if box.lower > box.upper:
                self.conflict = j
            elif box.upper - box.lower < SLIVER * fabs(box.lower):
                box.upper = box.lower
            self.lower[j] = box.lower * self.row_scale[j] if self.folded else -INFINITY
            self.upper[j] = box.upper * self.row_scale[j] if self.folded else INFINITY

    cdef void _mend_crossings(self, const double* lower, const double* upper) noexcept nogil:
        """Close each box whose bounds cross, on the side of an equality, and note the worst.

        A crossing is relative to the bounds' size. But far from the origin the program's ranges
        are the better measure, and beside zero its other bounds are.
        """
        cdef double span = self.units.span, floor, size, crossing
        cdef Py_ssize_t k
        cdef Box* box
        floor = max(1e-2 * self.units.length, 1e-6 * self.units.slope * self.has_curvature)
        for k in range(self.n):
            box = &self.boxes[k]
            if box.lower > box.upper:
                size = max(fabs(box.lower), fabs(box.upper), floor * self.scale[k])
                crossing = (box.lower - box.upper) / clip(span * self.scale[k], 1e-3 * size, size)
                if crossing > self.crossing:
                    self.conflict, self.crossing = k, crossing
                if lower[box.lower_row] == upper[box.lower_row]:
                    box.upper = box.lower
                elif lower[box.upper_row] == upper[box.upper_row]:
                    box.lower = box.upper
                else:
                    box.lower = box.upper = 0.5 * (box.lower + box.upper)
                if self.folded:
                    self.lower[k] = self.upper[k] = box.lower * self.row_scale[k]

    def scales(self):
        """The user's x over the scaled, and the user's y over the scaled, but for a factor."""
        cdef Py_ssize_t i
        of_rows = empty(self.n_rows)
        cdef double[::1] view = of_rows
        for i in range(self.n_rows):
            view[i] = self.row_scale[self.rows[i].place]
        return to_array(self.n, self.scale), of_rows

    def set_guess(self, const double[::1] x, const double[::1] y):
        """Start from the user's x and y. One that is None stays as it was, or zero."""
        cdef Py_ssize_t i, k
        cdef double* multipliers = self.guess + self.n
        if not self.has_guess:
            clear(self.n + self.size, self.guess)
        self.has_guess = True
        if x is not None:
            for k in range(self.n):
                self.guess[k] = x[k] / self.scale[k]
        if y is not None:
            clear(self.size, multipliers)
            for i in range(self.n_rows):
                k = self.rows[i].place
                multipliers[k] += (
                    y[i] * self.cost / self.row_scale[k]
                    * (self.rows[i].coefficient if k < self.n else 1)
                )

    def get_guess(self):
        """The user's (x, y) that the next solve starts from, or None."""
        if not self.has_guess:
            return None
        cdef double[::1] both = empty(self.n + self.n_rows)
        self.export(self.guess, RUNNING, False, &both[0], &both[0] + self.n)
        return both.base[: self.n], both.base[self.n :]

    cdef inline double user_x(self, Py_ssize_t j, double x, bint rounded) noexcept nogil:
        """A variable in the user's units. If `rounded`, as it is returned: inside its box."""
        cdef Box* box = &self.boxes[j]
        cdef double value = x * self.scale[j]
        cdef float short_value
        if not rounded:
            return value
        if x == self.lower[j] or value < box.lower:
            value = box.lower
        elif x == self.upper[j] or value > box.upper:
            value = box.upper
        if not self.single:
            return value
        short_value = <float>value
        if box.lower < box.upper and not box.lower <= short_value <= box.upper:
            return nextafterf(short_value, INFINITY if short_value < box.lower else -INFINITY)
        return short_value

    cdef void export(
        self, const double* point, int verdict, bint rounded, double* x, double* y
    ) noexcept nogil:
        """Write the user's x and y. A proof among them has a largest entry of 1."""
        cdef const double* multipliers = point + self.n
        cdef Py_ssize_t i, k
        cdef double value
        cdef bint is_conflict = verdict == PRIMAL_INFEASIBLE and self.conflict >= 0
        for k in range(self.n):
            x[k] = self.user_x(k, point[k], rounded and verdict != DUAL_INFEASIBLE)
        for i in range(self.n_rows):
            k = self.rows[i].place
            value = multipliers[k] * self.row_scale[k] / self.cost
            is_conflict &= value == 0  # Crossed bounds are a proof by themselves.
            if k >= self.n:
                y[i] = value
            elif value and i == (self.boxes[k].lower_row if value < 0 else self.boxes[k].upper_row):
                y[i] = value / self.rows[i].coefficient
            else:
                y[i] = 0
        if is_conflict:
            i, k = self.boxes[self.conflict].lower_row, self.boxes[self.conflict].upper_row
            y[i], y[k] = -1 / self.rows[i].coefficient, 1 / self.rows[k].coefficient
        if verdict == PRIMAL_INFEASIBLE:
            normalize(self.n_rows, y)
        elif verdict == DUAL_INFEASIBLE:
            normalize(self.n, x)


cdef void normalize(Py_ssize_t count, double* vector) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t k
    for k in range(count):
        largest = max(largest, fabs(vector[k]))
    for k in range(count):
        vector[k] /= largest
