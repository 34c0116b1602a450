"""A quadratic program in the form that the methods see, and the way back to the user's.

    minimise ½xᵀPx + qᵀx  subject to  lower ≤ Cx ≤ upper,  where C = [I; A]

So constraints and multipliers are stacked like the system of kkt.pyx: n places for the bounds on
the variables, then m for the rows. A point is x followed by such a multiplier. All is scaled.
"""

cimport cython
from libc.math cimport exp, fabs, log, nextafter, nextafterf, sqrt
from libc.string cimport memset

from pyfast._core.problem cimport DUAL_INFEASIBLE, PRIMAL_INFEASIBLE
from pyfast._core.linalg.ldl.factor cimport ABANDONED, PERTURBED

import numpy as np

cdef enum:
    RUIZ_PASSES = 10

# Equilibration stops early once every row and column is within this factor of 1.
cdef double BALANCED = 1.3
# A variable is rescaled by at most this, so that a column of rounding errors stays small.
cdef double LARGEST_SCALE = 1e5
# Bounds this large are the custom for "none".
cdef double NO_BOUND = 1e20
# Bounds on one variable that cross by less than this share have only been rounded.
cdef double CROSSING = 1e-14
# P passes as convex if this share of its diagonal makes it so: data printed to five digits does.
cdef double CONVEXITY_SLACK = 1e-4
# And this share of its largest entry, in double and single precision.
cdef double DOUBLE_NOISE = 1e-11
cdef double SINGLE_NOISE = 1e-6
# An entry below this share of the largest says nothing about the typical one.
cdef double NEGLIGIBLE = 1e-8
# Bounds that exclude zero by less than this share of the others are zeros that were rounded.
cdef double ROUNDED_ZERO = 1e-14

cdef object zeros = np.zeros


cdef inline double inward(double bound, double coefficient, double direction) noexcept nogil:
    """bound / coefficient, moved along `direction` if its product would round past the bound."""
    if coefficient == 1:
        return bound
    cdef double x = bound / coefficient
    if (coefficient * x - bound) * coefficient * direction < 0:
        return nextafter(x, direction * INFINITY)
    return x


@cython.final
cdef class Program:
    """Takes over `kkt`, and scales it.

    `variables` and `coefficients` describe each of the user's rows: its one entry, or −1 for a
    variable. If `folded`, `kkt` lacks the rows with one entry.
    """

    def __init__(
        self,
        Kkt kkt not None,
        const Py_ssize_t[::1] variables not None,
        const double[::1] coefficients not None,
        *,
        bint folded,
        bint single,
    ):
        cdef Py_ssize_t i, n = kkt.n, size = kkt.size, place = n
        self.kkt, self.n, self.size, self.n_rows = kkt, n, size, variables.shape[0]
        self.folded, self.single = folded, single
        self._rows, self._boxes, self._reals = Buffer(), Buffer(), Buffer()
        self.spare_factor = Buffer()
        self.rows = <Row*>self._rows.reserve(self.n_rows, sizeof(Row))
        self.boxes = <Box*>self._boxes.reserve(n, sizeof(Box))
        self.scale = self._reals.doubles(5 * size + 3 * n)
        self.row_scale, self.lower = self.scale + size, self.scale + 2 * size
        self.upper, self.guess = self.scale + 3 * size, self.scale + 4 * size
        self.q = self.guess + size + n
        self.curvature = self.q + n
        for i in range(self.n_rows):
            self.rows[i] = Row(variables[i], variables[i], coefficients[i])
            if variables[i] < 0 or not folded:
                self.rows[i].place = place
                place += 1
        with nogil:
            self._equilibrate()

    cdef void _equilibrate(self) noexcept nogil:
        """Ruiz's scaling, from a start that does not depend on the units of the rows or cost."""
        cdef Py_ssize_t k, n = self.n
        cdef double* of_P = self.lower
        cdef double* of_A = self.upper
        cdef double norm, imbalance
        cdef int _
        for k in range(self.size):
            self.scale[k] = 1
        self.kkt.measure(self.scale, of_P, of_A)
        self._normalize_cost(of_P)
        for k in range(n, self.size):
            self.scale[k] = 1 / (of_A[k] or 1)
        self.kkt.measure(self.scale, of_P, of_A)
        for _ in range(RUIZ_PASSES):
            imbalance = 1
            for k in range(self.size):
                norm = (max(self.cost * of_P[k], of_A[k]) if k < n else of_A[k]) or 1
                imbalance = max(imbalance, norm, 1 / norm)
                self.scale[k] /= sqrt(norm)
                if k < n:
                    self.scale[k] = clip(self.scale[k], 1 / LARGEST_SCALE, LARGEST_SCALE)
            self.kkt.measure(self.scale, of_P, of_A)
            if imbalance < BALANCED * BALANCED:  # The pass has halved its logarithm.
                break
        self._normalize_cost(of_P)
        self.kkt.rescale(self.scale, self.cost)
        self.kkt.read_diagonal(self.curvature, of_P)
        for k in range(self.size):
            self.row_scale[k] = 1 / self.scale[k] if k < n else self.scale[k]

    cdef void _normalize_cost(self, const double* of_P) noexcept nogil:
        cdef double total = 0, count = 0
        cdef Py_ssize_t k
        for k in range(self.n):
            total, count = total + of_P[k], count + (of_P[k] > 0)
        self.has_curvature = total > 0
        self.cost = count / total if self.has_curvature else 1

    def is_convex(self, bint strictly=False):
        """Whether P is positive semidefinite, but for rounding; or positive definite."""
        cdef Buffer scratch = Buffer()
        cdef double* shift = scratch.doubles(self.size + self.n)
        cdef double* others = shift + self.size
        cdef double noise = 0
        cdef bint dominant = True
        cdef Py_ssize_t k
        cdef int outcome
        self.kkt.read_diagonal(self.curvature, others)
        for k in range(self.n):
            noise = max(noise, self.curvature[k] * self.row_scale[k] ** 2)
        noise *= SINGLE_NOISE if self.single else DOUBLE_NOISE
        for k in range(self.n):
            if strictly:
                shift[k] = -1e-13 * self.curvature[k]
                dominant &= self.curvature[k] + shift[k] > others[k]
            else:
                shift[k] = CONVEXITY_SLACK * self.curvature[k] + noise * self.scale[k] ** 2
                dominant &= self.curvature[k] + shift[k] >= others[k]
        if dominant:
            return True
        for k in range(self.n, self.size):
            shift[k] = 1e40
        self.spare_owner = NULL
        with nogil:
            outcome = self.kkt.factor(shift, self.spare_factor)
        self.is_doubtful = outcome == ABANDONED
        return outcome != PERTURBED

    def load(self, const double[:] q, const double[:] lower, const double[:] upper):
        """Take a new q, new bounds, or both. If any is invalid, take none and return False."""
        cdef Py_ssize_t k
        cdef bint valid = True
        if q is not None:
            if q.shape[0] != self.n:
                return False
            for k in range(self.n):
                valid &= fabs(q[k]) < INFINITY
        if lower is not None:
            if upper is None or not lower.shape[0] == upper.shape[0] == self.n_rows:
                return False
            for k in range(self.n_rows):
                valid &= (lower[k] <= upper[k]) & (lower[k] < INFINITY) & (upper[k] > -INFINITY)
        if not valid:
            return False
        if q is not None:
            for k in range(self.n):
                self.q[k] = self.cost * self.scale[k] * q[k]
        if lower is not None:
            self._load_bounds(lower, upper)
        self.has_units = False
        return True

    cdef void _load_bounds(self, const double[:] lower, const double[:] upper) noexcept nogil:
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

        self.conflict = -1
        for j in range(self.n):
            box = &self.boxes[j]
            if box.lower > box.upper:
                if box.lower - box.upper > CROSSING * fabs(box.lower):
                    self.conflict = j
                box.lower = box.upper = 0.5 * (box.lower + box.upper)
            self.lower[j] = box.lower * self.row_scale[j] if self.folded else -INFINITY
            self.upper[j] = box.upper * self.row_scale[j] if self.folded else INFINITY

    cdef void find_units(self) noexcept nogil:
        """Read the natural sizes of x and y off the data, so that no constant has a unit.

        Bounds that exclude zero force a size on x. Others only allow one, and may be far too large.
        """
        if self.has_units:
            return
        cdef Mean forced = Mean(1, 0, 0), allowed = forced, slopes = forced
        cdef double gap, room, least_room = INFINITY, largest_gap = 0, steepest = 0
        cdef Py_ssize_t k
        for k in range(self.size):
            largest_gap = max(largest_gap, self.lower[k], -self.upper[k])
        for k in range(self.size):
            gap = max(self.lower[k], -self.upper[k])
            room = -gap if gap else self.upper[k] - self.lower[k]
            if gap > NEGLIGIBLE * largest_gap:
                include_in(&forced, gap)
            elif 0 < room < INFINITY and room > largest_gap:
                include_in(&allowed, room)
                least_room = min(least_room, room)
        for k in range(self.n):
            steepest = max(steepest, fabs(self.q[k]))
        for k in range(self.n):
            if fabs(self.q[k]) > NEGLIGIBLE * steepest:
                include_in(&slopes, fabs(self.q[k]))
        self.slope = value_of(&slopes)

        self.length = value_of(&allowed) if allowed.count else INFINITY
        if largest_gap > ROUNDED_ZERO * value_of(&allowed):
            self.length = value_of(&forced)
        elif self.has_curvature and self.slope:
            self.length = min(self.length, self.slope)
        elif self.length == INFINITY:
            self.length = self.slope or 1
        if largest_gap:
            self.least_length = value_of(&forced)
        else:
            self.least_length = clip(least_room, NEGLIGIBLE * self.length, self.length)
        self.stiffness = self.slope / self.length
        if self.has_curvature or not self.slope:
            self.stiffness = max(self.stiffness, 1)
        self.has_units = True

    def set_guess(self, const double[::1] x, const double[::1] y):
        """Start from the user's x and y. One that is None stays as it was, or zero."""
        cdef Py_ssize_t i, k
        cdef double* multipliers = self.guess + self.n
        if not self.has_guess:
            memset(self.guess, 0, (self.n + self.size) * sizeof(double))
        self.has_guess = True
        if x is not None:
            for k in range(self.n):
                self.guess[k] = x[k] / self.scale[k]
        if y is not None:
            memset(multipliers, 0, self.size * sizeof(double))
            for i in range(self.n_rows):
                k = self.rows[i].place
                multipliers[k] += (
                    y[i] * self.cost / self.row_scale[k]
                    * (self.rows[i].coefficient if k < self.n else 1)
                )

    def get_guess(self):
        """The user's (x, y) that the next solve starts from, or None."""
        return self.export(self.guess, 0, False) if self.has_guess else None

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

    cdef tuple export(self, const double* point, int verdict, bint rounded):
        """New arrays of the user's x and y. A certificate among them has a largest entry of 1."""
        x, y = zeros(self.n), zeros(self.n_rows)
        cdef double[::1] x_view = x, y_view = y
        cdef const double* multipliers = point + self.n
        cdef Py_ssize_t i, k
        cdef double value
        for k in range(self.n):
            x_view[k] = self.user_x(k, point[k], rounded and verdict != DUAL_INFEASIBLE)
        if self.conflict >= 0 and verdict == PRIMAL_INFEASIBLE:
            i, k = self.boxes[self.conflict].lower_row, self.boxes[self.conflict].upper_row
            y_view[i], y_view[k] = -1 / self.rows[i].coefficient, 1 / self.rows[k].coefficient
        else:
            for i in range(self.n_rows):
                k = self.rows[i].place
                value = multipliers[k] * self.row_scale[k] / self.cost
                if k >= self.n:
                    y_view[i] = value
                elif value and i == (
                    self.boxes[k].lower_row if value < 0 else self.boxes[k].upper_row
                ):
                    y_view[i] = value / self.rows[i].coefficient
        if verdict == PRIMAL_INFEASIBLE:
            y /= abs(y).max()
        elif verdict == DUAL_INFEASIBLE:
            x /= abs(x).max()
        return (x, y)


# A geometric mean, which takes a logarithm only when its product is about to leave the range.
cdef struct Mean:
    double product
    double logarithm
    Py_ssize_t count


cdef inline void include_in(Mean* mean, double value) noexcept nogil:
    mean.product *= clip(value, 1e-200, 1e200)
    mean.count += 1
    if not 1e-100 < mean.product < 1e100:
        mean.logarithm += log(mean.product)
        mean.product = 1


cdef inline double value_of(const Mean* mean) noexcept nogil:
    return exp((mean.logarithm + log(mean.product)) / mean.count) if mean.count else 0
