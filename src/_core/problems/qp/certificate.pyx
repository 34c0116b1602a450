"""How good a point of a quadratic program is, and whether a ray proves that there is none.

A residual is relative to the terms that it is the sum of, in the user's units and also in the
scaled ones, where no large row or column can hide a small one. The worse of the two counts.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite

from pyfast._core.problems.qp.program cimport allowed_multiplier, clip

# Where the terms cancel or vanish, a measure is relative to this share of their magnitudes instead.
cdef double PRIMAL_FLOOR = 1e-3
cdef double DUAL_FLOOR = 1e-6
cdef double GAP_FLOOR = 1e-4
# A row in large units gets the floor of the row in the smallest, but at least this share of its
# own, which rounding needs.
cdef double LARGE_ROW_SHARE = 1e-4
# Rounding to float32 moves each term by 6e-8 of its magnitude, so then no cancellation is allowed.
cdef double SINGLE_FLOOR = 2
# A solution this far below the data's own sizes is zero.
cdef double VANISHING = 1e-6
# An x this far above them may be running away, and must not lift its own floor.
cdef double RUNAWAY = 1e4

# A ray must meet its equations to this share of its size,
cdef double RAY_RESIDUAL = 1e-8
# rule out every solution up to this multiple of the iterate,
cdef double RAY_REACH = 1e3
# and gain this share of the terms of its gain, which is more than rounding can.
cdef double RAY_GAIN = 1e-9


cdef inline double ratio(double residual, double scale) noexcept nogil:
    return residual / scale if residual else 0


@cython.final
cdef class Judge:
    """Measures the points of one program."""

    def __init__(self, Program program not None):
        self.program = program
        self._reals = Buffer()
        self.gradient = self._reals.doubles(2 * program.size + program.n)
        self._cross = self.gradient + program.size
        self._Px = self._cross + program.size

    cdef int measure(self, double* point, Certificate* certificate) except -1 nogil:
        """Give each variable at a bound its best multiplier, and measure the point."""
        return self._measure(point, certificate, False)

    cdef int measure_rounded(self, double* point, Certificate* certificate) except -1 nogil:
        """Move a point to the one that the user would get, and measure that."""
        cdef Py_ssize_t k
        cdef double unit
        cdef double* y = point + self.program.n
        for k in range(self.program.n):
            point[k] = self.program.user_x(k, point[k], True) / self.program.scale[k]
        for k in range(self.program.size if self.program.single else 0):
            unit = self.program.row_scale[k] / self.program.cost
            y[k] = <float>(y[k] * unit) / unit
        return self._measure(point, certificate, True)

    cdef int _measure(self, double* point, Certificate* certificate, bint rounded) except -1 nogil:
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef const double* x = point
        cdef const double* q = self.program.q
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double* y = point + n
        cdef double* gradient = self.gradient
        cdef double quadratic = 0, linear = 0, stationarity = 0, slackness = 0, terms = 0
        cdef double largest_x = 0, largest_y = 0, force = 0, energy = 0, tame, bound
        cdef double limit = RUNAWAY * self.program.length
        self.program.kkt.multiply(x, y, self._Px, self._cross)

        for k in range(n):
            gradient[k] = self._Px[k] + q[k] + self._cross[k]
            if not rounded and ((x[k] == lower[k]) | (x[k] == upper[k])):
                y[k] = clip(
                    -gradient[k],
                    -INFINITY if x[k] == lower[k] else 0,
                    INFINITY if x[k] == upper[k] else 0,
                )
            elif y[k]:
                slackness += y[k] * ((upper[k] if y[k] > 0 else lower[k]) - x[k])
            quadratic += x[k] * self._Px[k]
            linear += x[k] * q[k]
            terms += fabs(x[k] * q[k])
            stationarity += x[k] * (gradient[k] + y[k])
            largest_x = max(largest_x, fabs(x[k]))
            tame = fabs(x[k]) if rounded else min(fabs(x[k]), limit)
            force = max(force, self.program.curvature[k] * tame)
            energy += self.program.curvature[k] * tame * tame
        for k in range(n, size):
            gradient[k] = self._cross[k]
            if y[k]:
                bound = upper[k] if y[k] > 0 else lower[k]
                slackness += y[k] * (bound - gradient[k])
                largest_y = max(largest_y, fabs(y[k]))

        cdef double tiny = VANISHING * self.program.least_length
        cdef double primal_floor = PRIMAL_FLOOR * largest_x
        cdef double dual_floor = DUAL_FLOOR * force
        cdef double gap_floor = GAP_FLOOR * (quadratic + terms + GAP_FLOOR * energy)
        if rounded and self.program.single:
            primal_floor = SINGLE_FLOOR * largest_x
            dual_floor = SINGLE_FLOOR * (force + largest_y)
            gap_floor = SINGLE_FLOOR * (quadratic + terms + energy + largest_x * largest_y)
        if self.program.slope:
            gap_floor += tiny * self.program.slope
        else:
            dual_floor, gap_floor = max(dual_floor, tiny), gap_floor + tiny * tiny

        # The primal objective less the dual is stationarity + slackness. They must not cancel.
        cdef double gap = fabs(stationarity) + fabs(slackness)
        cdef double primal = 0.5 * quadratic + linear, dual = primal - stationarity - slackness
        certificate.objective = primal / self.program.cost
        certificate.gap = gap / self.program.cost
        certificate.primal_residual = self._primal_residual(
            max(primal_floor, tiny), 1 if rounded and self.program.single else LARGE_ROW_SHARE
        )
        certificate.dual_residual = self._dual_residual(y, dual_floor)
        self.gap_scale = max(fabs(primal), fabs(dual), gap_floor)
        certificate.error = max(
            ratio(gap, self.gap_scale),
            certificate.primal_residual,
            certificate.dual_residual,
        )
        if not isfinite(primal + gap):
            certificate.error = NAN
        return 0

    cdef double _primal_residual(self, double floor, double share) noexcept nogil:
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef const double* scale = self.program.scale
        cdef const double* Ax = self.gradient
        cdef double scaled = 0, unscaled = 0, worst = 0, largest = 0, violation, allowed
        cdef double widest = 0
        cdef Py_ssize_t k
        for k in range(self.program.n, self.program.size):
            if lower[k] > -INFINITY or upper[k] < INFINITY:
                scaled, widest = max(scaled, fabs(Ax[k])), max(widest, scale[k])
                if fabs(Ax[k]) > unscaled * scale[k]:
                    unscaled = fabs(Ax[k]) / scale[k]
        scaled, unscaled = max(scaled, floor), max(unscaled, floor / (widest or 1))
        for k in range(self.program.n, self.program.size):
            violation = max(lower[k] - Ax[k], Ax[k] - upper[k])
            allowed = max(min(scaled, unscaled * scale[k]), share * floor)
            largest = max(largest, violation)
            if violation > worst * allowed:
                worst = violation / allowed
        self.primal_scale, self.primal_error = scaled, largest
        return worst

    cdef double _dual_residual(self, const double* y, double floor) noexcept nogil:
        cdef const double* scale = self.program.scale
        cdef double scaled = 0, unscaled = 0, worst = 0, largest = 0, term, residual, allowed
        cdef Py_ssize_t k
        for k in range(self.program.n):
            term = max(fabs(self._Px[k]), fabs(self.program.q[k]), fabs(self._cross[k] + y[k]))
            scaled = max(scaled, term)
            unscaled = max(unscaled, term * self.program.row_scale[k])
        for k in range(self.program.n):
            residual = fabs(self.gradient[k] + y[k])
            allowed = max(min(scaled, unscaled * scale[k]), floor)
            largest = max(largest, residual)
            if residual > worst * allowed:
                worst = residual / allowed
        self.dual_scale, self.dual_error = max(scaled, floor), largest
        return worst

    cdef int proves_infeasible(self, double* ray, const double* point) except -1 nogil:
        """Whether a ray's y, once mended in place, has Cᵀy = 0 and max yᵀz < 0 within the bounds.

        Then no x is feasible. With a residual r, none is for which |r|ᵀ|x| is below that gain.
        """
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double* y = ray + n
        cdef double gain = 0, terms = 0, doubt = 0, size = 0, largest = 0, term, residual
        cdef double reach = self.program.length
        for k in range(n, self.program.size):
            y[k] = allowed_multiplier(y[k], lower[k], upper[k])
        self.program.kkt.multiply(ray, y, self._Px, self._cross)
        for k in range(n):
            y[k] = allowed_multiplier(-self._cross[k], lower[k], upper[k])
            residual = fabs(self._cross[k] + y[k])
            doubt += residual * max(fabs(point[k]), self.program.length)
            largest, reach = max(largest, residual), max(reach, fabs(point[k]))
        for k in range(self.program.size):
            if y[k]:
                term = y[k] * (upper[k] if y[k] > 0 else lower[k])
                gain, terms, size = gain - term, terms + fabs(term), max(size, fabs(y[k]))
        terms = max(terms, size * reach)
        return largest <= RAY_RESIDUAL * size and gain > max(RAY_REACH * doubt, RAY_GAIN * terms)

    cdef int proves_unbounded(self, double* ray, const double* point) except -1 nogil:
        """Whether a ray's x, once mended in place, has Px = 0, qᵀx < 0, and meets no bound.

        Then no multiplier is dual feasible. Residuals leave doubt in proportion to the iterate.
        """
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef double gain = 0, terms = 0, doubt = 0, size = 0, largest = 0, residual, bend = 0
        cdef double force = self.program.slope
        for k in range(n):
            ray[k] -= allowed_multiplier(ray[k], lower[k], upper[k])
            gain -= ray[k] * self.program.q[k]
            terms += fabs(ray[k] * self.program.q[k])
            size = max(size, fabs(ray[k]))
        if not gain > RAY_GAIN * terms:
            return False
        self.program.kkt.multiply(ray, ray + n, self._Px, self._cross)
        for k in range(n):
            largest = max(largest, fabs(self._Px[k]))
            doubt += fabs(self._Px[k]) * self.program.length
            # Curvature that is small only beside the rest of P still bounds the objective.
            if fabs(self._Px[k]) > 0.5 * self.program.curvature[k] * fabs(ray[k]):
                bend = max(bend, min(fabs(ray[k]), fabs(self._Px[k]) / self.program.curvature[k]))
        for k in range(n, self.program.size):
            residual = fabs(allowed_multiplier(self._cross[k], lower[k], upper[k]))
            largest = max(largest, residual)
            doubt += residual * max(fabs(point[n + k]), force)
        return (
            largest <= RAY_RESIDUAL * size and gain > RAY_REACH * doubt and bend * RAY_REACH < size
        )
