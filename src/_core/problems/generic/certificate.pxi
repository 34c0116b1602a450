# The certificate of every method for f(x) + g(z) with Kx = z. This file is part of methods.pyx.
#
# Each step yields two exact subgradients, p ∈ ∂f(x) and y ∈ ∂g(z). The optimality conditions are
# Kx = z and p + Kᵀy = 0, so their residuals do not depend on the step that led there.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt

from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport (
    combine, copy, dot, norm, scale, squared_distance, to_array, zeros
)
from pyfast._core.problem cimport Certificate, Problem
from pyfast._core.problems.generic.function cimport Function, Image

# Residuals this small beside the data are rounding error.
cdef double ROUNDING_LEVEL = 8 * DBL_EPSILON
# A quadratic that vanishes at the solution keeps its rounding error, which is therefore held to
# this multiple of the objective's floor.
cdef double FLOOR_OF_ROUNDING = 1e7
# The rounding error of a gap, as a share of the objective.
cdef double GAP_ROUNDING = 100 * DBL_EPSILON
# Below this relative gap, the objective's size is that of the optimum.
cdef double SETTLED_GAP = 1e-2
# Within this factor of what a prox loses to rounding, a residual can fall only if rho moves, and
# the moves that would steer rho are noise. It then retreats by the second factor.
cdef double NOISE_MARGIN = 1e3, RHO_RETREAT = 10.0


cdef struct Role:
    # What the certificate knows of f, or of g.
    bint exact_gradient  # Take its gradient afresh, not the subgradient that a prox implies.
    bint bounds_dual     # Its conjugate gives the dual objective. At most one of the two does.
    bint has_conjugate   # Its conjugate is cheap, so Fenchel's equality is not needed.
    double least         # A lower bound on it.


cdef struct Rules:
    Role f
    Role g
    bint identity        # K is the identity.
    bint prefers_z       # Of two candidates for the answer, g's point is the better.
    bint pair            # The answer is (x, z), so its feasibility must be certified too.
    double gain          # The typical singular value of K.
    double length        # The data's scale for Kx,
    double slope         # and for y.
    double level         # A residual's floor, as a fraction of those.
    double value_floor   # A smaller objective counts as this large,
    double value_ceiling  # and a larger one is due to a few huge terms.
    double constant      # The objective is reported with it, and judged without it.
    double noise         # How many times larger than x and z the numbers are that a prox rounds.
    double check_cost    # A certificate's cost over a step's; zero to certify every step.
    double factor_cost   # The cost of a change of rho, in steps.
    double natural_rho


cdef inline double relative(double residual, double size) noexcept nogil:
    return residual and residual / size


cdef inline bint is_needed(Condition condition, double size) noexcept nogil:
    return condition is not None and condition.is_uneven(size)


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
    if not role.exact_gradient:  # A prox gives its subgradient only to within rounding.
        bound += DBL_EPSILON * (rho * dot(n, point, point) + dot(n, slope, slope) / rho)
    return bound if t == 1 else t * bound - (1 - t) * role.least


cdef class CertifiedPoints(Problem):
    """Holds a method's latest points, measures them, and keeps the best.

    `make_conditions(has_gap)` gives those of Kx = z, of p + Kᵀy = 0, and of the stationarity of a
    variable that g has minimised out. Without it, the residuals are ratios of norms.
    """

    cdef Function f
    cdef Function g
    cdef Image eliminated  # g, if it hides a variable.
    cdef Operator operator
    cdef Rules rules
    cdef object make_conditions
    cdef bint has_gap
    cdef Condition primal_condition, dual_condition, hidden_condition
    cdef Py_ssize_t n, m
    cdef Py_ssize_t n_second  # The size of the user's second variable: z, or the hidden one.
    cdef list _storage

    # The latest step's points: p ∈ ∂f(x), y ∈ ∂g(z), and image = Kx.
    cdef double* x
    cdef double* p
    cdef double* image
    cdef double* z
    cdef double* y
    cdef const double* multiplier  # What the method calls y.
    cdef double* work_n
    cdef double* work_m

    cdef bint at_rounding_level
    cdef double retreat      # The change of rho that rounding error calls for.
    cdef double* adjoint_y   # Kᵀy.
    cdef const double* answer
    cdef double* kept
    cdef double* _hidden_work

    def __init__(
        self, Function f not None, Function g not None, Operator operator not None, Rules rules,
        make_conditions,
    ):
        self.f, self.g, self.operator, self.rules = f, g, operator, rules
        self.make_conditions = make_conditions
        self.has_gap = rules.f.bounds_dual or rules.g.bounds_dual
        if rules.pair or not self.has_gap:
            self.set_conditions(self.has_gap)
        self.n, self.m, self.n_second, self._storage = f.size, g.size, g.size, []
        if isinstance(g, Image):
            self.eliminated = g
            self.n_second = self.eliminated.inner.size
            self._hidden_work = self.vector(2 * self.n_second)
        self.x, self.p, self.work_n = self.vector(self.n), self.vector(self.n), self.vector(self.n)
        self.z, self.y, self.work_m = self.vector(self.m), self.vector(self.m), self.vector(self.m)
        self.image = self.x if rules.identity else self.vector(self.m)
        self.adjoint_y = self.y if rules.identity else self.vector(self.n)
        self.kept = self.vector(self.n + self.m + self.n_second)
        self.multiplier = self.y

    cdef double* vector(self, Py_ssize_t size) except NULL:
        return zeros(self._storage, size)

    cdef int set_conditions(self, bint has_gap) except -1:
        if self.make_conditions is not None:
            conditions = self.make_conditions(has_gap)
            self.primal_condition, self.dual_condition, self.hidden_condition = conditions
        return 0

    cdef double evaluate_f(self) except? -1 nogil:
        """f(x), and p if that is an exact gradient."""
        if self.rules.f.exact_gradient:
            return self.f.evaluate(self.x, self.p)
        return 0 if self.f.indicator else self.f.value(self.x)

    cdef int measure(self, Certificate* certificate) except -1 nogil:
        self.measure_without_constant(certificate)
        certificate.objective += self.rules.constant
        return 0

    cdef int measure_without_constant(self, Certificate* certificate) except -1 nogil:
        cdef const Rules* rules = &self.rules
        cdef double f_value = self.evaluate_f(), g_value = 0, dual, size
        if rules.g.exact_gradient:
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

        if self.has_gap:
            primal = max(primal, certificate.objective) if isfinite(primal) else INFINITY
            dual = self._dual_objective(f_value, g_value)
            certificate.gap = max(primal - dual, 0.0) if isfinite(primal - dual) else INFINITY
            if isfinite(certificate.gap):
                size = max(fabs(primal), fabs(dual))
                # A pair that misses its constraint may also cost less than the optimum.
                certificate.error = self.relative_value(
                    max(certificate.gap, dual - certificate.objective if rules.pair else 0), size
                )
                self.judge_beside_huge_terms(certificate, certificate.gap, size)
            if rules.pair:
                certificate.error = max(certificate.error, certificate.primal_residual)
        else:
            certificate.error = max(
                certificate.primal_residual, certificate.dual_residual,
                self._value_error(certificate.objective, f_value, g_value),
                self.rounding_error(fabs(f_value) + fabs(g_value)),
            )
        certificate.error = max(certificate.error, self.f.defect(), self.g.defect())
        return 0

    cdef int judge_beside_huge_terms(
        self, Certificate* certificate, double gap, double size
    ) except -1 nogil:
        """Within tol of a few huge terms, all the others could be wrong.

        The gap must then be small beside the others, or each entry be optimal in its own right.
        """
        if size > self.rules.value_ceiling and certificate.error < SETTLED_GAP:
            gap = (gap + GAP_ROUNDING * size) / self.rules.value_ceiling
            certificate.error = max(certificate.error, min(gap, self.entrywise_error(certificate)))
        return 0

    cdef double entrywise_error(self, Certificate* certificate) except? -1 nogil:
        if self.dual_condition is None:
            with gil:
                self.set_conditions(False)
            self._measure_residuals(certificate)
        return max(certificate.primal_residual, certificate.dual_residual)

    cdef double relative_value(self, double error, double size) noexcept nogil:
        """An error in the objective over its size or, if that vanishes, over a floor."""
        return relative(error, max(size, self.rules.value_floor))

    cdef double rounding_error(self, double size) noexcept nogil:
        """That of the objective. Far along a flat direction, it is all that is left of a value."""
        size = max(size, FLOOR_OF_ROUNDING * self.rules.value_floor)
        return relative(self.f.rounding() + self.g.rounding(), size)

    cdef int _measure_residuals(self, Certificate* certificate) except -1 nogil:
        cdef const Rules* rules = &self.rules
        cdef Py_ssize_t n = self.n, m = self.m
        if not rules.identity:
            self.operator.adjoint(self.y, self.adjoint_y)
        combine(n, 1, self.p, 1, self.adjoint_y, self.work_n)
        cdef double primal = sqrt(squared_distance(m, self.image, self.z))
        cdef double dual = norm(n, self.work_n)

        # What each side of a condition would come to without cancellation, and what it does.
        cdef double x_norm = rules.gain * norm(n, self.x), y_norm = norm(m, self.y)
        cdef double z_norm = norm(m, self.z)
        cdef double full_length = max(rules.length, x_norm)
        cdef double full_slope = rules.gain * max(rules.slope, y_norm)
        cdef double length = max(norm(m, self.image), z_norm, rules.level * full_length)
        cdef double slope = max(norm(n, self.p), norm(n, self.adjoint_y), rules.level * full_slope)
        cdef double rounding = ROUNDING_LEVEL * rules.noise
        self.at_rounding_level = primal <= rounding * full_length and dual <= rounding * full_slope

        # A prox sees z + y/rho. With an extreme rho it loses one of the two to rounding, and a
        # residual that looks like zero is only known to be below what was lost.
        cdef double lost_primal = DBL_EPSILON * y_norm / self.rho if self.image != self.z else 0
        cdef double lost_dual = DBL_EPSILON * rules.noise * self.rho * rules.gain * (
            (0 if rules.f.exact_gradient else x_norm) + (0 if rules.g.exact_gradient else z_norm)
        )
        certificate.primal_residual = relative(primal + lost_primal, length)
        certificate.dual_residual = relative(dual + lost_dual, slope)

        self.retreat = 1
        if dual + lost_dual < NOISE_MARGIN * lost_dual:
            if certificate.dual_residual > NOISE_MARGIN * certificate.primal_residual:
                self.retreat = 1 / RHO_RETREAT
        elif primal + lost_primal < NOISE_MARGIN * lost_primal and self.rho < rules.natural_rho:
            self.retreat = RHO_RETREAT

        if not isfinite(primal + dual):
            certificate.dual_residual = NAN
            return 0
        if self.image != self.z and is_needed(self.primal_condition, length):
            scale(m, DBL_EPSILON / self.rho, self.y, self.primal_condition.lost)
            certificate.primal_residual = self.primal_condition.residual(
                self.z, -1, self.image, self.x, length
            )
        if is_needed(self.dual_condition, slope):
            self._write_lost_slopes(lost_dual)
            certificate.dual_residual = self.dual_condition.residual(
                self.p, 1, self.adjoint_y, self.y, slope
            )
        if self.hidden_condition is not None:
            self._measure_hidden_block(certificate)
        return 0

    cdef int _write_lost_slopes(self, double total) except -1 nogil:
        """What the proxes have lost of each entry of p + Kᵀy. `total` is its norm."""
        cdef Py_ssize_t j
        cdef double* lost = self.dual_condition.lost
        cdef double unit = DBL_EPSILON * self.rules.noise * self.rho
        cdef double even_share = total / sqrt(<double>self.n)
        cdef double of_x = 0 if self.rules.f.exact_gradient else unit * self.rules.gain ** 2
        cdef double of_z = 0 if self.rules.g.exact_gradient else unit
        cdef bint is_hidden = self.dual_condition.magnitudes is None
        self.dual_condition.bound_product(self.z, lost)
        for j in range(self.n):
            lost[j] = even_share if is_hidden else of_z * lost[j] + of_x * fabs(self.x[j])
        return 0

    cdef int _measure_hidden_block(self, Certificate* certificate) except -1 nogil:
        """The residual of ∇g(v) + Bᵀy = 0. A singular system for v is shifted, and may miss it."""
        cdef Py_ssize_t size = self.n_second
        cdef double* gradient = self._hidden_work
        cdef double* product = gradient + size
        self.eliminated.inner.gradient(self.eliminated.hidden, gradient)
        self.eliminated.operator.adjoint(self.y, product)
        cdef double slope = max(
            norm(size, gradient), norm(size, product),
            self.rules.level * self.hidden_condition.floor(),
        )
        cdef double residual = self.hidden_condition.residual(gradient, 1, product, self.y, slope)
        if residual > NOISE_MARGIN * max(certificate.primal_residual, certificate.dual_residual):
            self.retreat = 1 / RHO_RETREAT  # The system has lost g's curvature beside rho·BᵀB.
        if not residual <= certificate.dual_residual:
            certificate.dual_residual = residual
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
        return self.relative_value(fabs(excess), fabs(f_value) + fabs(g_value))

    cdef double _choose_answer(self, double f_value, double g_value) except? -1 nogil:
        """Pick x or z, and return the objective there; it is not finite if neither is feasible."""
        cdef double primal = NAN
        cdef bint z_first = self.rules.identity and self.rules.prefers_z
        self.answer = self.z if z_first else self.x
        if self.image == self.z:
            return f_value + g_value
        if z_first:
            primal = self.f.value(self.z) + g_value
        if not isfinite(primal):
            primal = f_value + self.g.value(self.image)
            if isfinite(primal):
                self.answer = self.x
        if not isfinite(primal) and self.rules.identity and not z_first:
            primal = self.f.value(self.z) + g_value
            if isfinite(primal):
                self.answer = self.z
        return primal

    cdef double _dual_objective(self, double f_value, double g_value) except? -1 nogil:
        """−f*(−Kᵀw) − g*(w), for w a multiple of y or, where K = I, of −p."""
        cdef const Rules* rules = &self.rules
        cdef double t, dual
        if rules.f.bounds_dual:
            scale(self.n, -1, self.adjoint_y, self.work_n)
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

    cdef void _write(self, double* out) noexcept nogil:
        """Pack the point just certified: x, y, then z or what g hides behind it."""
        cdef const double* second = self.z if self.eliminated is None else self.eliminated.hidden
        cdef bint one_point = self.rules.identity and not self.rules.pair
        copy(self.n, self.answer if one_point else self.x, out)
        copy(self.m, self.multiplier, out + self.n)
        copy(self.n_second, self.answer if one_point else second, out + self.n + self.m)

    cdef tuple _read(self, const double* packed):
        z = to_array(self.n_second, packed + self.n + self.m)
        return (to_array(self.n, packed), z), to_array(self.m, packed + self.n)

    cdef int keep(self, const void* state) except -1 nogil:
        self._write(self.kept)
        return 0

    cdef tuple snapshot(self, const void* state):
        cdef list owner = []
        cdef double* packed = zeros(owner, self.n + self.m + self.n_second)
        self._write(packed)
        return self._read(packed)

    def solution(self):
        """((x, z), y)."""
        return self._read(self.kept)
