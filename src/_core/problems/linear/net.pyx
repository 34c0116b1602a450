"""The elastic net's objective and its certificate, which every method shares."""

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, isfinite, sqrt
from libc.string cimport memcpy

import numpy as np

# xⱼᵀr is computed to within this many rounding errors of its largest terms.
cdef double ROUNDING_ERRORS = 16
# An ℓ₁ weight this far below ‖xⱼ‖‖y‖ is too small for the lasso's dual point to be of use.
cdef double NEGLIGIBLE_L1 = 1e-8
# XᵀX gives the certificate while the terms of Xw are at most this much larger than y. Beyond that
# they cancel so heavily that only a pass over the data is accurate.
cdef double GRAM_CANCELLATION = 1e3


cdef double objective(const Net* net, Columns columns) noexcept nogil:
    """The objective, for a w whose support is among `columns`."""
    cdef Py_ssize_t k
    cdef double total = 0.5 * net.rss
    for k in range(columns.count):
        if net.w[columns.index[k]]:
            total += penalty(net, columns.index[k], net.w[columns.index[k]])
    return total


cdef double size_of_terms(const Net* net, Columns columns) noexcept nogil:
    cdef Py_ssize_t k
    cdef double size = 0
    for k in range(columns.count):
        if net.w[columns.index[k]]:
            size += fabs(net.w[columns.index[k]]) * net.norms[columns.index[k]]
    return size


cdef double rounding_level(const Net* net, Columns columns) noexcept nogil:
    """The rounding error of xⱼᵀr over ‖xⱼ‖, for a w whose support is among `columns`."""
    return ROUNDING_ERRORS * DBL_EPSILON * (sqrt(net.yy) + size_of_terms(net, columns))


cdef inline bint is_idle(const Net* net, Py_ssize_t j) noexcept nogil:
    return net.w[j] == 0 and fabs(net.c[j]) <= net.l1 * net.factors[j]


cdef inline double forgiven(const Net* net, Py_ssize_t j, double level) noexcept nogil:
    return clip(violation(net, j), -level * net.norms[j], level * net.norms[j]) if level else 0


cdef double scaled_gap(const Net* net, Columns columns, double level) noexcept nogil:
    """The gap at the dual point s·(r, −√l2·w), for the largest s ≤ 1 that is feasible.

    With the ridge written as extra rows of X this is the lasso's usual gap, and scikit-learn's:
    (1 − s)²(‖r‖² + l2‖w‖²)/2 + Σ [gⱼ(wⱼ) + gⱼ*(s·zⱼ) − s·zⱼ·wⱼ], where z is `pull` and gⱼ is the
    ℓ₁ term with its bounds. Every term is non-negative, so nothing cancels.
    """
    cdef Py_ssize_t j, k
    cdef double z, l1, w, peak, s = 1, ridge = 0, gap = 0
    for k in range(columns.count):
        j = columns.index[k]
        if not is_idle(net, j):
            z, l1, w = pull(net, j) - forgiven(net, j, level), net.l1 * net.factors[j], net.w[j]
            if fabs(z) * s > l1 and w != (net.upper[j] if z > 0 else net.lower[j]):
                s = l1 / fabs(z)
    for k in range(columns.count):
        j = columns.index[k]
        if not is_idle(net, j):
            z, l1, w = pull(net, j) - forgiven(net, j, level), net.l1 * net.factors[j], net.w[j]
            ridge += net.l2 * net.factors[j] * w * w
            # Where gⱼ*(s·z) is attained.
            if fabs(z) * s > l1 and w == (net.upper[j] if z > 0 else net.lower[j]):
                peak = w
            else:
                peak = clip(0, net.lower[j], net.upper[j])
            gap += max(s * z * (peak - w) - l1 * (fabs(peak) - fabs(w)), 0)
            gap += fabs(forgiven(net, j, level) * w)
    return gap + 0.5 * (1 - s) ** 2 * (net.rss + ridge)


cdef double conjugate_gap(const Net* net, Columns columns, double level) noexcept nogil:
    """The gap at the dual point r: Σ [φⱼ(wⱼ) + φⱼ*(cⱼ) − cⱼwⱼ], for the whole penalty φ."""
    cdef Py_ssize_t j, k
    cdef double excused, c, peak, gap = 0
    for k in range(columns.count):
        j = columns.index[k]
        if is_idle(net, j):
            continue
        excused = forgiven(net, j, level)
        gap += fabs(excused * net.w[j])
        if excused != violation(net, j):
            c = net.c[j] - excused
            peak = minimise_along(net, j, c, net.l2 * net.factors[j])
            if not isfinite(peak):
                return INFINITY
            gap += max(c * (peak - net.w[j]) - penalty(net, j, peak) + penalty(net, j, net.w[j]), 0)
    return gap


cdef double duality_gap(const Net* net, Columns columns) noexcept nogil:
    """The gap of the problem on `columns`, which must hold the support.

    A feature with no ℓ₁ weight needs xⱼᵀr to be exactly what the ridge balances, which rounding
    never allows, so the usual gap would not close. There, and at a point that is stationary to
    rounding, violations within rounding error count as zero and their effect on the gap is added.
    """
    cdef Py_ssize_t j, k
    cdef double gap = scaled_gap(net, columns, 0), level = rounding_level(net, columns)
    cdef double negligible = NEGLIGIBLE_L1 * sqrt(net.yy)
    cdef bint stationary = True, unpenalised = False
    for k in range(columns.count):
        j = columns.index[k]
        if not is_idle(net, j):
            stationary &= fabs(violation(net, j)) <= level * net.norms[j]
            unpenalised |= net.l1 * net.factors[j] <= negligible * net.norms[j]
    if stationary or unpenalised:
        gap = min(gap, scaled_gap(net, columns, level), conjugate_gap(net, columns, level))
    return gap


cdef double rounding_cost(const Net* net, Py_ssize_t p) noexcept nogil:
    """A bound on how much the objective rises when w is rounded to float32."""
    cdef Py_ssize_t j
    cdef double w, rounded, cost = 0, moved = 0
    for j in range(p):
        w = net.w[j]
        if w:
            rounded = <float>w
            cost += penalty(net, j, rounded) - penalty(net, j, w) - net.c[j] * (rounded - w)
            moved += fabs(rounded - w) * net.norms[j]
    return cost + 0.5 * moved * moved


cdef class NetProblem(Problem):
    """A method for the elastic net. It solves again, from its last point, when the penalty changes.

    `terms` has three rows: the penalty's factors, the lower bounds and the upper bounds. If
    `rounds_to_single`, the certificate is that of the coefficients once rounded to float32.
    """

    def __init__(self, Design design not None, const double[:, ::1] terms, bint rounds_to_single):
        cdef Py_ssize_t p = design.n_features
        if terms.shape[0] != 3 or terms.shape[1] != p:
            raise ValueError("The penalty needs a factor and two bounds for each feature.")
        self.design, self.cache, self._terms = design, GramCache(design), terms.base
        self.rounds_to_single = rounds_to_single
        self._points, self._support, self._values = Buffer(), Buffer(), Buffer()
        cdef double* points = self._points.doubles(4 * p)
        self._support.indices(p)
        self._values.doubles(2 * p)
        self.best_w, self.best_c = points + 2 * p, points + 3 * p
        self.net = Net(
            l1=0, l2=0, factors=&terms[0, 0], lower=&terms[1, 0], upper=&terms[2, 0],
            norms=design._norms, yy=0, w=points, c=points + p, rss=0,
        )
        self.certifies_start = True

    def begin(self, Monitor monitor not None, double l1, double l2, const double[::1] w=None):
        """Get ready to solve for the design's present target, from `w` or from zero."""
        cdef Py_ssize_t j, p = self.design.n_features
        cdef bint zero = True
        if w is not None and w.shape[0] != p:
            raise ValueError(f"The start has {w.shape[0]} coefficients, and X has {p} features.")
        self.monitor = self.design.monitor = monitor
        self.net.yy = self.net.rss = self.design.yy
        self.warm = w is not None and self.net.yy > 0
        for j in range(p):
            self.net.w[j] = w[j] if self.warm and self.net.norms[j] else 0
            self.net.w[j] = clip(self.net.w[j], self.net.lower[j], self.net.upper[j])
            zero &= self.net.w[j] == 0
        memcpy(self.net.c, self.design._xty, p * sizeof(double))
        self.fresh, self.screened_at = zero, 0
        self.net.l1, self.net.l2 = l1, l2

    cdef Columns support(self) noexcept nogil:
        """The non-zero coefficients, whose values are then in `_values`, until the next call."""
        cdef Py_ssize_t j, count = 0
        cdef Py_ssize_t* support = <Py_ssize_t*>self._support.data
        cdef double* values = <double*>self._values.data
        for j in range(self.design.n_features):
            if self.net.w[j] and self.net.norms[j]:
                support[count], values[count] = j, self.net.w[j]
                count += 1
        return Columns(support, count)

    cdef int refresh(self) except -1 nogil:
        """Compute `net.c` and `net.rss` from the data."""
        cdef Py_ssize_t j, k, p = self.design.n_features
        cdef Net* net = &self.net
        cdef Columns support = self.support()
        cdef double* values = <double*>self._values.data
        cdef double* floors = NULL
        if self.cache.count == p and (
            size_of_terms(net, support) <= GRAM_CANCELLATION * sqrt(net.yy)
        ):
            memcpy(net.c, self.design._xty, p * sizeof(double))
            self.cache.subtract_product(support, values, net.c)
            net.rss = net.yy
            for k in range(support.count):
                j = support.index[k]
                net.rss -= values[k] * (self.design._xty[j] + net.c[j])
            net.rss = max(net.rss, 0)
        else:
            if self.screens:
                floors = values + p
                for j in range(p):
                    floors[j] = 0 if net.w[j] else net.l1 * net.factors[j]
                for k in range(self.cache.count):
                    floors[self.cache.features[k]] = 0
            net.rss = self.design.correlate(support, values, floors, net.c)
        self.fresh, self.screened_at = True, 0 if floors == NULL else net.l1
        return 0

    cdef int measure(self, Certificate* certificate) except -1 nogil:
        """Certify `net.w`."""
        if not self.fresh:
            self.refresh()
        cdef Columns every = self.design.every
        # Rounding moves the primal point, and the dual point stays.
        cdef double rounding = rounding_cost(&self.net, every.count) if self.rounds_to_single else 0
        cdef double value = objective(&self.net, every) + rounding
        cdef double gap = max(duality_gap(&self.net, every) + rounding, 0)
        certificate.objective, certificate.gap = value, gap
        # A constant y leaves only what the bounds force, so that sets the scale.
        certificate.error = gap / (self.net.yy or 2 * value) if gap else 0
        if not isfinite(value):
            certificate.error = NAN
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        memcpy(self.best_w, self.net.w, 2 * self.design.n_features * sizeof(double))
        return 0

    cdef tuple snapshot(self, const void* state):
        return copy_pair(self.net.w, self.design.n_features, self.rounds_to_single)

    def solution(self):
        return copy_pair(self.best_w, self.design.n_features, self.rounds_to_single)


cdef tuple copy_pair(const double* pair, Py_ssize_t p, bint single):
    """New arrays of the coefficients and the multiplier Xᵀr, which lie side by side."""
    cdef double[::1] both = np.empty(2 * p)
    memcpy(&both[0], pair, 2 * p * sizeof(double))
    copy = both.base.astype(np.float32) if single else both.base
    return copy[:p], copy[p:]
