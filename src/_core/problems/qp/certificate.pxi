# How good a point of a quadratic program is.
#
# Each row and column is judged on its own scale: the sum of the magnitudes of its terms, as in
# Oettli and Prager's componentwise backward error, which no choice of units and no large entry
# elsewhere can change. Those terms grow with the distance from the origin, and so does the
# objective. So each scale is capped by one that has no origin, from the slacks and the gradient.

# What rounding may add to a sum, as a share of the magnitudes of its terms.
cdef double DOUBLE_ROUNDING = 4e-15
cdef double SINGLE_ROUNDING = 2.5e-7
# The allowance for rounding is sized for a `tol` of at least this, so that a smaller one can fail.
cdef double FINEST_TOL = 1e-12
# An iterate that runs away along a ray must not lift its own scales. They stay below this multiple
# of the data's typical size, and the allowance for rounding below this share of its largest.
cdef double RUNAWAY = 1e2
cdef double RUNAWAY_ROUNDING = 1e-5
# An x beyond this multiple of that size has drifted, and adds no more to the gap's floor.
cdef double ADRIFT = 1e8
# The cap that has no origin may be zero by chance, so it lowers the scale of a residual, and of
# the gap, to these shares at most.
cdef double RESIDUAL_SHARE = 1e-4
cdef double GAP_SHARE = 1e-14
# Slacks may be large by chance too, so their mean counts up to this many of the narrower ranges.
cdef double SPANS = 10
# A variable that makes this share of the objective's variation is taken for a cost apart. It may
# raise the gap's scale to so many times that of the others.
cdef double DOMINANT = 0.125
cdef double MOST_DOMINANCE = 1e2
# Where the terms of the objective cancel, the gap is relative to this share of their magnitudes.
cdef double GAP_FLOOR = 1e-4
# A method aims at this share of that floor, since a difference of two dates may be all that counts.
cdef double AIMED_FLOOR = 1e-4
# The rounding errors of the largest column reach the others in this share.
cdef double COUPLING = 1e-3
# A solution this far below the data's own sizes is zero.
cdef double VANISHING = 1e-6
# A dual residual below this share of `tol` is all that a polish leaves, even where the objective
# hardly varies, as at a controller's set point.
cdef double POLISHED = 1e-4
# With a dual residual above this and `tol`, nothing bounds the gap along a free direction.
cdef double STATIONARY = 1e-6
# Such a residual never vanishes if there is a faint ray, so the aim is this far below `tol`.
cdef double RAY_MARGIN = 1e2


cdef inline double ratio(double residual, double scale) noexcept nogil:
    return residual / scale if residual else 0


@cython.final
cdef class Judge:
    """Measures the points of one program."""

    def __init__(self, Program program not None):
        cdef Py_ssize_t size = program.size
        self.program, self._reals = program, Buffer()
        self.gradient = self._reals.doubles(5 * size + program.n)
        self.terms, self.scales = self.gradient + size, self.gradient + 2 * size
        self._cross, self._magnitudes = self.gradient + 3 * size, self.gradient + 4 * size
        self._Px = self.gradient + 5 * size

    cdef int measure(
        self, double* point, Certificate* certificate, Precision precision=EXACT_POINT
    ) except -1 nogil:
        """Give each variable at a bound its best multiplier, or round the point; and measure it."""
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef const double* x = point
        cdef double* y = point + n
        cdef double rounding = DOUBLE_ROUNDING, nearby = self.program.units.least_length, distance
        if precision == ROUNDED_POINT:
            self._round(point)
            rounding = SINGLE_ROUNDING if self.program.single else rounding
        self._sum_terms(point)
        for k in range(n):
            self.gradient[k] = self._Px[k] + self.program.q[k] + self._cross[k]
            if precision == EXACT_POINT and ((x[k] == lower[k]) | (x[k] == upper[k])):
                y[k] = clip(
                    -self.gradient[k],
                    -INFINITY if x[k] == lower[k] else 0,
                    INFINITY if x[k] == upper[k] else 0,
                )
            elif precision == EXACT_POINT and y[k]:  # A bound nearby takes up the residual.
                distance = x[k] - lower[k] if self.gradient[k] > 0 else upper[k] - x[k]
                y[k] = -self.gradient[k] if distance <= 2 * fabs(x[k]) + nearby else 0
        copy(self.program.size - n, self._cross + n, self.gradient + n)

        certificate.primal_residual = max(self._primal_residual(x, rounding), self.program.crossing)
        certificate.dual_residual = self._dual_residual(y, rounding)
        cdef double residual = max(certificate.primal_residual, certificate.dual_residual)
        cdef double gap = self._gap(point, rounding, certificate)
        self.plain_error = max(self.relative_gap, residual)
        certificate.error = self.plain_error if self.is_lenient else max(gap, residual)
        if not isfinite(certificate.objective + gap):
            certificate.error = self.plain_error = NAN
        return 0

    cdef void _round(self, double* point) noexcept nogil:
        cdef Py_ssize_t k
        cdef double unit
        cdef double* y = point + self.program.n
        for k in range(self.program.n):
            point[k] = self.program.user_x(k, point[k], True) / self.program.scale[k]
        for k in range(self.program.size if self.program.single else 0):
            unit = self.program.row_scale[k] / self.program.cost
            y[k] = <float>(y[k] * unit) / unit

    cdef int _sum_terms(self, const double* point) except -1 nogil:
        cdef Py_ssize_t k, n = self.program.n
        cdef double* magnitudes = self._magnitudes
        for k in range(n):
            magnitudes[k] = fabs(point[k])
        for k in range(n, self.program.size):
            magnitudes[k] = fabs(point[n + k])
        self.program.kkt.weigh(MAGNITUDES, magnitudes, magnitudes, self._Px, self.terms)
        for k in range(n):
            self.scales[k] = self.terms[k]  # Those of Aᵀy alone, until the scale is known.
            self.terms[k] += self._Px[k] + fabs(self.program.q[k])
        return self.program.kkt.multiply(point, point + n, self._Px, self._cross)

    cdef double _primal_residual(self, const double* x, double rounding) noexcept nogil:
        """The worst violation of a row, on its scale. The cap without an origin is the mean slack.

        A row whose terms all vanish has the scale of the smallest bound that could contradict it.
        """
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef const double* unit = self.program.scale
        cdef const double* Ax = self.gradient
        cdef Units units = self.program.units
        cdef double slacks = 0, count = 0, largest_x = 0, largest_Ax = 0, in_user_units = 0
        cdef double room = 0, value, own, below, above
        for k in range(size):
            value = x[k] if k < n else Ax[k]
            own = fabs(value) if k < n else self.terms[k]
            if k < n:
                largest_x = max(largest_x, own)
            elif (lower[k] > -INFINITY) | (upper[k] < INFINITY):
                largest_Ax = max(largest_Ax, fabs(value))
                if fabs(value) > in_user_units * unit[k]:
                    in_user_units = fabs(value) / unit[k]
            if lower[k] < upper[k]:
                below, above = value - lower[k], upper[k] - value
                slacks += clip(below, 0, own) * (lower[k] > -INFINITY)
                slacks += clip(above, 0, own) * (upper[k] < INFINITY)
                # A bound that is far beyond the origin is none.
                room = max(room, below if below < 2 * own else 0, above if above < 2 * own else 0)
                count += (lower[k] > -INFINITY) + (upper[k] < INFINITY)
        self.spread, self._room = min(slacks / max(count, 1), SPANS * units.span), room

        cdef double per_tol = 1 / max(self.tol, FINEST_TOL)
        cdef double runaway = RUNAWAY * units.least_length
        cdef double longest = max(units.most_length, units.length)
        cdef double most_noise = RUNAWAY_ROUNDING * longest
        cdef double coupled = min(largest_x, RUNAWAY * longest)  # Its rounding reaches every row.
        cdef double worst = 0, largest = 0, violation, scale
        if rounding == SINGLE_ROUNDING:  # The point has passed before it was rounded.
            per_tol, most_noise, coupled = min(per_tol, 4 / rounding), INFINITY, largest_x
        elif not units.most_length:  # Zero is feasible, so there is no contradiction to hide.
            runaway, most_noise, coupled = INFINITY, INFINITY, largest_x
        for k in range(n, size):
            value = clip(Ax[k], lower[k], upper[k])
            violation, own = fabs(Ax[k] - value), max(self.terms[k], units.least_length)
            scale = clip(min(self.spread, in_user_units * unit[k]), RESIDUAL_SHARE * own, own)
            scale = min(scale, max(fabs(value), runaway))
            scale = max(scale, per_tol * min(rounding * max(own, coupled), most_noise))
            self.scales[k], largest = scale, max(largest, violation)
            if violation > worst * scale:
                worst = violation / scale
        self.primal_scale = max(largest_Ax, 1e-3 * largest_x, VANISHING * units.length)
        self.primal_error = largest
        return worst

    cdef double _dual_residual(self, const double* y, double rounding) noexcept nogil:
        """The same for stationarity.

        The scale without an origin takes the gradient Px + q as one term, which also stays put if
        x runs along a ray. Where that vanishes, the column cancels no more than the typical one.
        """
        cdef Py_ssize_t k, n = self.program.n
        cdef const double* q = self.program.q
        cdef Units units = self.program.units
        cdef double largest_term = 0, in_user_units = 0, most_terms = 0, term
        cdef Mean cancellation = Mean(1, 0, 0)
        for k in range(n):
            term = max(fabs(self._Px[k]), fabs(q[k]), fabs(self._cross[k] + y[k]))
            largest_term, most_terms = max(largest_term, term), max(most_terms, self.scales[k])
            in_user_units = max(in_user_units, term * self.program.row_scale[k])
            self.scales[k] += fabs(self._Px[k] + q[k])
            if self.terms[k]:
                include_in(&cancellation, max(self.scales[k] / self.terms[k], RESIDUAL_SHARE))

        cdef double per_tol = 1 / max(self.tol, FINEST_TOL), share = value_of(&cancellation) or 1
        cdef double worst = 0, largest = 0, residual, own, local, cost, scale, noise, most_noise
        if rounding == SINGLE_ROUNDING:
            per_tol = min(per_tol, 4 / rounding)
        for k in range(n):
            residual, local = fabs(self.gradient[k] + y[k]), self.scales[k]
            own = self.terms[k] if q[k] else max(self.terms[k], units.least_slope)
            # Errors in the other columns reach this one through y, unless it has no share in that.
            noise = rounding * (max(own, COUPLING * most_terms) if own > fabs(q[k]) else own)
            if units.slope:
                cost = max(fabs(q[k]), units.least_slope)
                scale = min(local, max(cost, RUNAWAY * units.least_slope))
                scale = max(scale, share * min(own, 2 * cost))
                most_noise = max(
                    RUNAWAY_ROUNDING * max(cost / RUNAWAY, min(local / RUNAWAY, units.most_slope)),
                    rounding * self.program.curvature[k] * RUNAWAY * RUNAWAY * units.length,
                )
                noise = noise if rounding == SINGLE_ROUNDING else min(noise, most_noise)
            else:  # Without q there is no ray to hide.
                scale = max(local, share * own)
                noise = max(noise, 1e-3 * units.least_slope / per_tol)
            scale = max(min(scale, in_user_units * self.program.scale[k]), per_tol * noise)
            self.scales[k], largest = scale, max(largest, residual)
            if residual > worst * scale:
                worst = residual / scale
        self.dual_scale = max(largest_term, VANISHING * units.least_slope)
        self.dual_error = largest
        return worst

    cdef double _gap(self, const double* point, double rounding, Certificate* out) noexcept nogil:
        """Write the objective and the gap, and return the relative gap that a method aims at.

        With g = Px + q + Aᵀy, every feasible x + d has an objective of at least that of x, less the
        rows' complementarity, plus gᵀd + ½dᵀPd. Each variable's share of that is least at the bound
        that −g points at, or where its own curvature turns it. If it has neither, g is a residual
        that has to be small, and the variable's size stands in for the distance.
        """
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        cdef const double* lower = self.program.lower
        cdef const double* upper = self.program.upper
        cdef const double* q = self.program.q
        cdef const double* x = point
        cdef const double* y = point + n
        cdef Units units = self.program.units
        cdef double quadratic = 0, linear = 0, costs = 0, energy = 0, stationarity = 0
        cdef double slackness = 0, products = 0, noise = 0, near = 0, term, bound, own
        for k in range(size):
            if y[k]:
                bound = upper[k] if y[k] > 0 else lower[k]
                term = y[k] * (bound - (x[k] if k < n else self.gradient[k]))
                own = fabs(y[k]) * (fabs(x[k]) if k < n else self.terms[k])
                slackness, noise = slackness + term, noise + own
                near += fabs(term) * (k >= n)
                # A huge row or multiplier excuses its own rounding, and no other row's product.
                products += max(fabs(term) - rounding * own, 0)
        cdef double far = 0, loose = 0, drift = 0, polished = max(POLISHED * self.tol, FINEST_TOL)
        cdef double excess, distance, reach, curvature, runaway = RUNAWAY ** 2 * units.length
        for k in range(n):
            quadratic, linear = quadratic + x[k] * self._Px[k], linear + x[k] * q[k]
            costs += min(fabs(x[k]), ADRIFT * units.length) * fabs(q[k])
            curvature = self.program.curvature[k]
            energy += curvature * min(fabs(x[k]), runaway) ** 2
            stationarity += x[k] * (self.gradient[k] + y[k])
            drift += fabs(x[k]) * self.terms[k]

            excess = fabs(self.gradient[k]) - rounding * self.terms[k]
            if excess > 0:
                distance = x[k] - lower[k] if self.gradient[k] > 0 else upper[k] - x[k]
                if self.program.convexity[k] > 0:
                    distance = min(distance, 0.5 * excess / self.program.convexity[k])
                reach = min(distance, 2 * max(fabs(x[k]), self.spread, units.least_length))
                near += excess * reach
                products += max(excess - polished * self.scales[k], 0) * min(reach, self._room)
                if distance < INFINITY:
                    far += excess * (distance - reach)
                elif excess > loose * self.scales[k]:
                    loose = excess / self.scales[k]

        cdef double primal = 0.5 * quadratic + linear, dual = primal - stationarity - slackness
        cdef double tiny = VANISHING * units.least_length
        cdef double floor = GAP_FLOOR * (quadratic + costs + GAP_FLOOR * energy)
        floor += tiny * (units.least_slope if units.slope else tiny)
        # Where the optimum is zero, only the terms of the dual objective may have a size.
        cdef double of_rows = noise * max(VANISHING, rounding / max(self.tol, FINEST_TOL))
        floor += min(of_rows, GAP_FLOOR * max(units.length, units.most_length) * units.slope)
        if rounding == SINGLE_ROUNDING:
            floor += drift + noise
        cdef double scale = max(fabs(primal), fabs(dual), floor)
        # The primal objective less the dual is stationarity + slackness. They must not cancel.
        near = max(near, fabs(stationarity) + fabs(slackness))
        # With q = 0, no objective is below zero.
        cdef double whole = INFINITY if units.slope else rounding * self._most_energy(x)
        whole += fabs(primal)
        self.needs_no_multiplier = whole < near
        if whole < near + far:
            near = min(near, whole)
            far, loose = whole - near, 0
            products = min(products, max(whole - (rounding * units.length) ** 2, 0))
        out.objective = primal / self.program.cost
        out.gap = (near + far) / self.program.cost
        if loose > max(self.tol, STATIONARY):
            out.gap = INFINITY
        self.relative_gap = ratio(near, scale)

        cdef double aim = max(fabs(primal), fabs(dual), AIMED_FLOOR * floor)
        self.gap_scale = clip(self._variation(x), GAP_SHARE * scale, aim)
        loose *= RAY_MARGIN if self.program.folded else 1  # The textbook methods stop at `tol`.
        return max(ratio(near + far, scale), ratio(products, self.gap_scale), loose)

    cdef double _most_energy(self, const double* x) noexcept nogil:
        """A bound on the magnitudes of the terms of xᵀPx."""
        cdef Py_ssize_t k
        cdef double root = 0
        for k in range(self.program.n):
            root += sqrt(self.program.curvature[k]) * fabs(x[k])
        return root * root

    cdef double _variation(self, const double* x) noexcept nogil:
        """How much the objective varies near x, wherever the origin is."""
        cdef Py_ssize_t k, n = self.program.n
        cdef double* shares = self._magnitudes
        cdef double slope, reach, total = 0, whole = 0, others = 0
        for k in range(n):
            slope = fabs(self._Px[k] + self.program.q[k])
            reach = self.spread
            if self.program.curvature[k] > 0:
                reach = min(slope / self.program.curvature[k], max(fabs(x[k]), reach))
            shares[k] = slope * reach
            total, whole = total + slope * min(reach, fabs(x[k])), whole + shares[k]
        for k in range(n):
            others += shares[k] if shares[k] < DOMINANT * whole else 0
        return min(total, MOST_DOMINANCE * others) if others else total
