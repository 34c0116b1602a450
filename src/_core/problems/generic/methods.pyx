"""What the methods for f(x) + g(z) with Kx = z share. The included files hold the methods."""

from libc.math cimport INFINITY, floor, sqrt

from pyfast._core.linalg.vector cimport clear, combine, copy, squared_distance
from pyfast._core.pace cimport (
    Pace, RhoRule, StallRule, changed_rho, fresh_pace, has_stalled, note_check, steps_to_reach
)
from pyfast._core.problem cimport HANDOVER, STALLED, Certificate, Problem

include "conditions.pxi"
include "certificate.pxi"

# Once the residuals are rounding error, 30 checks that bring no progress are a stall.
cdef StallRule STALL_RULE = StallRule(rounding=INFINITY, patience=30, growth=0)
# An adaptive rho stays within this factor of the data's own, so that on an infeasible problem it
# cannot run off to where rounding swamps the step.
cdef double RHO_RANGE = 1e8
# A change of rho costs a factor and the accelerator's memory, so a small one does not pay; a large
# one comes from a move that was short by chance.
cdef RhoRule RHO_RULE = RhoRule(dead_band=3, largest_change=100)
# The rate of convergence is measured each time the count of steps has grown by the first factor,
# and is believed once the steps have cost the second share of what the alternative would.
cdef double RATE_SPACING = 1.5, TRIAL_SHARE = 0.06
cdef double LONGEST_INTERVAL = 50


cdef class CompositeMethod(CertifiedPoints):
    """A subclass supplies `step` and, if need be, `write_start` and `gather`.

    A second run goes on from where the first one ended.
    """

    # What another method would cost, in steps. This one hands over if it seems set to take more.
    cdef public double alternative_cost
    cdef const double[::1] x0
    cdef double relaxation
    cdef double x_weight  # Where the state holds x and p beside z and y: what puts x in z's units.
    cdef bint has_started
    cdef double* _earlier        # y and z, and perhaps p and x, when rho was last looked at.
    cdef double _steps_unmarked  # Since then.
    cdef Pace _rate, _progress
    cdef Py_ssize_t _n_iter
    cdef double _least_error, _tol

    def __init__(self, f, g, operator, rules, make_conditions, x0, double rho, double relaxation):
        CertifiedPoints.__init__(self, f, g, operator, rules, make_conditions)
        self.x0, self.rho, self.relaxation, self.alternative_cost = x0, rho, relaxation, INFINITY
        self._earlier = self.vector(2 * self.m + (2 * self.n if self.x_weight else 0))

    cdef int start(self, void* state) except -1 nogil:
        self._rate = self._progress = fresh_pace()
        self._n_iter, self._least_error = 1, INFINITY
        if not self.has_started:
            self.write_start(state)
        self.has_started = True
        return 0

    cdef int write_start(self, void* state) except -1 nogil:
        clear(self.size, <double*>state)
        return 0

    cdef int gather(self, const double* state) except -1 nogil:
        """Write whichever of x, p, image, z and y the step left out, but no exact gradient."""
        return 0

    cdef void relax(self, const double* origin, double* out) noexcept nogil:
        if self.relaxation != 1:
            combine(self.size, self.relaxation, out, 1 - self.relaxation, origin, out)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        self.gather(<const double*>state)
        self.measure(certificate)
        note_check(&self._progress, self._progress.n_iter + 1, certificate.error)
        if self.at_rounding_level and has_stalled(&self._progress, STALL_RULE):
            certificate.verdict = STALLED

        self._least_error = min(self._least_error, certificate.error)
        if self._n_iter >= RATE_SPACING * self._rate.n_iter:
            note_check(&self._rate, self._n_iter, self._least_error)
            if self._n_iter >= TRIAL_SHARE * self.alternative_cost:
                if steps_to_reach(&self._rate, self._tol) > self.alternative_cost:
                    certificate.verdict = HANDOVER
        return 0

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        """The interval at which the checks so far cost as much as the steps likely to be wasted."""
        cdef double interval = sqrt(2 * self.rules.check_cost * n_iter)
        interval = min(max(floor(interval), 1.0), LONGEST_INTERVAL)
        self._steps_unmarked += interval
        self._n_iter, self._tol = n_iter + <Py_ssize_t>interval, tol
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
        cdef double rho, natural = self.rules.natural_rho
        if self._steps_unmarked < self.rules.factor_cost:
            return self.rho
        cdef double dual_move = squared_distance(m, self.y, self._earlier)
        cdef double primal_move = squared_distance(m, self.z, self._earlier + m)
        if self.x_weight:
            dual_move += squared_distance(n, self.p, self._earlier + 2 * m) / self.x_weight ** 2
            primal_move += (
                squared_distance(n, self.x, self._earlier + 2 * m + n) * self.x_weight ** 2
            )
        cdef double factor = sqrt(dual_move / primal_move) / self.rho
        self.mark()
        if self.retreat != 1:
            rho = self.rho * self.retreat
        elif not 0 < factor < INFINITY:
            rho = Problem.propose_rho(self, certificate)
        else:
            rho = changed_rho(self.rho, factor, RHO_RULE)
            if self.x_weight and rho != self.rho:
                # Between two kinked functions the estimates scatter, so go half way.
                rho = sqrt(rho * self.rho)
        return min(max(rho, natural / RHO_RANGE), natural * RHO_RANGE)


include "forms.pxi"
include "dual_steps.pxi"
include "gradient_steps.pxi"
include "restricted.pxi"
include "working_set.pxi"
include "finish.pxi"
