"""The certificate that every method for f(x) + g(Kx) shares.

Each step yields two exact subgradients, p ∈ ∂f(x) and y ∈ ∂g(z). The optimality conditions are
Kx = z and p + Kᵀy = 0, so their residuals do not depend on the step that led there.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, floor, isfinite, isnan, sqrt

from pyfast._core.problem cimport STALLED
from pyfast._core.linalg.vector cimport (
    combine, copy, dot, norm, scale, squared_distance, to_array, zeros
)

# Residuals this small beside the data are rounding error.
cdef double ROUNDING_LEVEL = 8 * DBL_EPSILON
# An adaptive rho stays within this factor of the data's own, so that on an infeasible problem it
# cannot run off to where rounding swamps the step.
cdef double RHO_RANGE = 1e8
# A change of rho costs a factor and the accelerator's memory, so a small one does not pay; a large
# one comes from a move that was short by chance.
cdef double RHO_DEAD_BAND = 3.0, RHO_LARGEST_CHANGE = 100.0
# Within this factor of what a prox loses to rounding, a residual can fall only if rho moves, and
# the moves that would steer rho are noise. It then retreats by the second factor.
cdef double NOISE_MARGIN = 1e3, RHO_RETREAT = 10.0

cdef enum:
    IDLE_CHECKS = 30        # So many checks in a row at rounding level are a stall.
    LONGEST_INTERVAL = 50


cdef inline double relative(double residual, double size) noexcept nogil:
    return residual and residual / size


cdef double conjugate_bound(
    Function h, const Role* role, const double* point, double value, const double* slope, double t,
    double rho, double* work,
) except? -1 nogil:
    """An upper bound on h*(t·slope), where slope ∈ ∂h(point), h(point) = value and t ≤ 1."""
    cdef Py_ssize_t n = h.size
    if role.has_conjugate:
        scale(n, t, slope, work)
        return h.conjugate(work)
    # Fenchel's equality at t = 1, −inf h at t = 0, and convexity in between.
    cdef double bound = dot(n, slope, point) - value
    if not role.recompute:  # A prox gives its subgradient only to within rounding.
        bound += DBL_EPSILON * (rho * dot(n, point, point) + dot(n, slope, slope) / rho)
    return bound if t == 1 else t * bound - (1 - t) * role.least


cdef class Splitting(Problem):
    """A method for f(x) + g(Kx). A subclass supplies `step` and, if need be, `gather`."""

    def __init__(
        self, Function f not None, Function g not None, Operator operator not None, Rules rules,
        const double[::1] x0, double rho, double relaxation,
    ):
        self.f, self.g, self.operator, self.rules = f, g, operator, rules
        self.x0, self.rho, self.relaxation = x0, rho, relaxation
        self.n, self.m, self._storage = f.size, g.size, []
        self.x, self.p, self.work_n = self.vector(self.n), self.vector(self.n), self.vector(self.n)
        self.z, self.y, self.work_m = self.vector(self.m), self.vector(self.m), self.vector(self.m)
        self.image = self.x if rules.identity else self.vector(self.m)
        self._pulled = self.y if rules.identity else self.vector(self.n)
        self._kept = self.vector(self.n + self.m + (g.hidden_size or self.m))
        self._earlier = self.vector(2 * self.m + (2 * self.n if self.x_weight else 0))
        self.multiplier = self.y

    cdef double* vector(self, Py_ssize_t size) except NULL:
        return zeros(self._storage, size)

    cdef int gather(self, const double* state) except -1 nogil:
        """Write whichever of x, p, image, z and y the step left out. p is skipped if recomputed."""
        return 0

    cdef void relax(self, const double* origin, double* out) noexcept nogil:
        if self.relaxation != 1:
            combine(self.size, self.relaxation, out, 1 - self.relaxation, origin, out)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef const Rules* rules = &self.rules
        cdef double f_value = 0, g_value = 0, dual, size
        self.gather(<const double*>state)
        if rules.f.recompute:
            f_value = self.f.evaluate(self.x, self.p)
        elif not self.f.indicator:
            f_value = self.f.value(self.x)
        if rules.g.recompute:
            g_value = self.g.evaluate(self.z, self.y)
        elif not self.g.indicator:
            g_value = self.g.value(self.z)
        self._measure_residuals(certificate)

        cdef double primal = self._choose_answer(f_value, g_value)
        cdef bint attained = isfinite(primal) and not rules.pair
        certificate.objective = primal if attained else f_value + g_value
        if isnan(certificate.primal_residual + certificate.dual_residual):
            certificate.error = NAN
            return 0

        if rules.f.bounds_dual or rules.g.bounds_dual:
            primal = max(primal, certificate.objective) if isfinite(primal) else INFINITY
            dual = self._dual_objective(f_value, g_value)
            certificate.gap = max(primal - dual, 0.0) if isfinite(primal - dual) else INFINITY
            if isfinite(certificate.gap):
                size = max(fabs(primal), fabs(dual), rules.value_share * rules.length * rules.slope)
                certificate.error = relative(certificate.gap, size)
            if rules.pair:
                certificate.error = max(certificate.error, certificate.primal_residual)
        else:
            certificate.error = max(
                certificate.primal_residual, certificate.dual_residual,
                self._value_error(certificate.objective, f_value, g_value),
            )
        certificate.error = max(certificate.error, self.f.defect(), self.g.defect())
        return 0

    cdef int _measure_residuals(self, Certificate* certificate) except -1 nogil:
        cdef const Rules* rules = &self.rules
        cdef Py_ssize_t n = self.n, m = self.m
        if not rules.identity:
            self.operator.adjoint(self.y, self._pulled)
        combine(n, 1, self.p, 1, self._pulled, self.work_n)
        cdef double primal = sqrt(squared_distance(m, self.image, self.z))
        cdef double dual = norm(n, self.work_n)

        # What each side of a condition comes to, and what it would without cancellation.
        cdef double x_norm = rules.gain * norm(n, self.x), y_norm = norm(m, self.y)
        cdef double z_norm = norm(m, self.z)
        cdef double length = max(norm(m, self.image), z_norm)
        cdef double slope = max(norm(n, self.p), norm(n, self._pulled))
        cdef double full_length = max(rules.length, x_norm)
        cdef double full_slope = rules.gain * max(rules.slope, y_norm)

        if primal <= ROUNDING_LEVEL * full_length and dual <= ROUNDING_LEVEL * full_slope:
            self._idle_checks += 1
        else:
            self._idle_checks = 0
        if self._idle_checks >= IDLE_CHECKS:
            certificate.verdict = STALLED

        # A prox sees z + y/rho. With an extreme rho it loses one of the two to rounding, and a
        # residual that looks like zero is only known to be below what was lost.
        cdef double lost_primal = DBL_EPSILON * y_norm / self.rho if self.image != self.z else 0
        cdef double lost_dual = DBL_EPSILON * self.rho * rules.gain * (
            (0 if rules.f.recompute else x_norm) + (0 if rules.g.recompute else z_norm)
        )
        primal += lost_primal
        dual += lost_dual
        self._value_size = full_length * full_slope / rules.gain
        certificate.primal_residual = relative(primal, max(length, rules.level * full_length))
        certificate.dual_residual = relative(dual, max(slope, rules.level * full_slope))

        self._retreat = 1
        if dual < NOISE_MARGIN * lost_dual:
            if certificate.dual_residual > NOISE_MARGIN * certificate.primal_residual:
                self._retreat = 1 / RHO_RETREAT
        elif primal < NOISE_MARGIN * lost_primal and self.rho < rules.natural_rho:
            self._retreat = RHO_RETREAT
        return 0

    cdef double _value_error(self, double objective, double f_value, double g_value) noexcept nogil:
        """How far the objective is from the Lagrangian, which it meets where Kx = z.

        A residual that is small beside Kx may still be large beside z's distance from g's centre.
        """
        if self.image == self.z or not isfinite(f_value + g_value):
            return 0
        if objective == 0 == f_value:  # A search for a feasible point.
            return 0
        combine(self.m, 1, self.image, -1, self.z, self.work_m)
        cdef double excess = objective - (f_value + g_value) - dot(self.m, self.y, self.work_m)
        cdef double size = fabs(f_value) + fabs(g_value)
        return relative(fabs(excess), max(size, self.rules.value_share * self._value_size))

    cdef double _choose_answer(self, double f_value, double g_value) except? -1 nogil:
        """Pick x or z, and return the objective there; it is not finite if neither is feasible."""
        cdef double primal = NAN
        cdef bint z_first = self.rules.identity and self.rules.prefers_z
        self._answer = self.z if z_first else self.x
        if self.image == self.z:
            return f_value + g_value
        if z_first:
            primal = self.f.value(self.z) + g_value
        if not isfinite(primal):
            primal = f_value + self.g.value(self.image)
            if isfinite(primal):
                self._answer = self.x
        if not isfinite(primal) and self.rules.identity and not z_first:
            primal = self.f.value(self.z) + g_value
            if isfinite(primal):
                self._answer = self.z
        return primal

    cdef double _dual_objective(self, double f_value, double g_value) except? -1 nogil:
        """−f*(−Kᵀw) − g*(w), for w a multiple of y or, where K = I, of −p."""
        cdef const Rules* rules = &self.rules
        cdef double t, dual
        if rules.f.bounds_dual:
            scale(self.n, -1, self._pulled, self.work_n)
            t = min(self.f.reach(self.work_n), self.g.reach(self.y) if rules.g.has_conjugate else 1)
            scale(self.n, t, self.work_n, self.work_n)
            dual = -self.f.conjugate(self.work_n) - conjugate_bound(
                self.g, &rules.g, self.z, g_value, self.y, t, self.rho, self.work_m
            )
        else:
            scale(self.n, -1, self.p, self.work_m)
            t = min(self.g.reach(self.work_m), self.f.reach(self.p) if rules.f.has_conjugate else 1)
            scale(self.n, t, self.work_m, self.work_m)
            dual = -self.g.conjugate(self.work_m) - conjugate_bound(
                self.f, &rules.f, self.x, f_value, self.p, t, self.rho, self.work_n
            )
        cdef double least = rules.f.least + rules.g.least
        return dual if dual > least else least

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        """The interval at which the checks so far cost as much as the steps likely to be wasted."""
        cdef double interval = sqrt(2 * self.rules.check_cost * n_iter)
        interval = min(max(floor(interval), 1.0), LONGEST_INTERVAL)
        self._steps_unmarked += interval
        return <Py_ssize_t>interval

    cdef void mark(self) noexcept nogil:
        """Measure the next moves of y and z from here."""
        copy(self.m, self.y, self._earlier)
        copy(self.m, self.z, self._earlier + self.m)
        if self.x_weight:
            copy(self.n, self.p, self._earlier + 2 * self.m)
            copy(self.n, self.x, self._earlier + 2 * self.m + self.n)
        self._steps_unmarked = 0

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        """The ratio of y's move to z's since the last look: the curvature along the slow mode.

        Where either has not moved, it balances the residuals instead.
        """
        cdef Py_ssize_t n = self.n, m = self.m
        cdef double natural = self.rules.natural_rho
        if self._steps_unmarked < self.rules.factor_cost:
            return self.rho
        cdef double dual_move = squared_distance(m, self.y, self._earlier)
        cdef double primal_move = squared_distance(m, self.z, self._earlier + m)
        if self.x_weight:
            dual_move += squared_distance(n, self.p, self._earlier + 2 * m) / self.x_weight ** 2
            primal_move += (
                squared_distance(n, self.x, self._earlier + 2 * m + n) * self.x_weight ** 2
            )
        cdef double rho = sqrt(dual_move / primal_move)
        self.mark()
        if self._retreat != 1:
            rho = self.rho * self._retreat
        elif not 0 < rho < INFINITY:
            rho = Problem.propose_rho(self, certificate)
        elif 1 / RHO_DEAD_BAND < rho / self.rho < RHO_DEAD_BAND:
            return self.rho
        elif self.x_weight:  # Between two kinked functions the estimates scatter, so go half way.
            rho = sqrt(rho * self.rho)
        rho = min(max(rho, self.rho / RHO_LARGEST_CHANGE), self.rho * RHO_LARGEST_CHANGE)
        return min(max(rho, natural / RHO_RANGE), natural * RHO_RANGE)

    cdef void _write(self, double* out) noexcept nogil:
        """Pack the point just certified: x, y, then z or what g hides behind it."""
        cdef const double* second = self.g.hidden if self.g.hidden_size else self.z
        cdef bint one_point = self.rules.identity and not self.rules.pair
        copy(self.n, self._answer if one_point else self.x, out)
        copy(self.m, self.multiplier, out + self.n)
        if one_point:
            second = self._answer
        copy(self.g.hidden_size or self.m, second, out + self.n + self.m)

    cdef tuple _read(self, const double* packed):
        z = to_array(self.g.hidden_size or self.m, packed + self.n + self.m)
        return (to_array(self.n, packed), z), to_array(self.m, packed + self.n)

    cdef int keep(self, const void* state) except -1 nogil:
        self._write(self._kept)
        return 0

    cdef tuple snapshot(self, const void* state):
        cdef list owner = []
        cdef double* packed = zeros(owner, self.n + self.m + (self.g.hidden_size or self.m))
        self._write(packed)
        return self._read(packed)

    def solution(self):
        """((x, z), y)."""
        return self._read(self._kept)
