"""When rho changes, when to certify next, and when a solve has stalled: one rule each.

A family passes its own constants, and keeps each beside its reason.
"""

from libc.math cimport INFINITY, NAN, ceil, isfinite, log, sqrt


cdef struct RhoRule:
    double dead_band       # A change by a smaller factor is not made.
    double largest_change  # A larger one is cut to this.


cdef inline RhoRule costly_change() noexcept nogil:
    """For a change that costs a factorisation, so that a small one does not pay.

    The limit is there because a residual that is zero by chance says little about the right step.
    """
    return RhoRule(dead_band=5, largest_change=100)


cdef inline double balancing_factor(double primal, double dual) noexcept nogil:
    """The factor on rho that would bring two relative residuals level; NaN if there is none."""
    return sqrt(primal / dual) if isfinite(primal + dual) else NAN


cdef inline double changed_rho(double rho, double factor, RhoRule rule) noexcept nogil:
    """rho times `factor`, as far as the rule allows. NaN leaves it as it is."""
    if factor > rule.dead_band:
        return rho * min(factor, rule.largest_change)
    if factor < 1 / rule.dead_band:
        return rho * max(factor, 1 / rule.largest_change)
    return rho


cdef struct Pace:  # What the checks so far say of a solve's progress.
    Py_ssize_t n_iter  # At the latest check.
    double error
    double rate        # The fall in log(error) for each step since the check before.
    Py_ssize_t best_iter  # The last check that took a tenth off the error.
    double best_error


cdef inline Pace fresh_pace() noexcept nogil:
    return Pace(n_iter=0, error=INFINITY, rate=0, best_iter=0, best_error=INFINITY)


cdef inline void note_check(Pace* pace, Py_ssize_t n_iter, double error) noexcept nogil:
    """Record a check. `n_iter` may count steps, rounds or checks, if it does so throughout."""
    cdef bint has_fallen = 0 < error < pace.error < INFINITY and n_iter > pace.n_iter
    pace.rate = log(pace.error / error) / (n_iter - pace.n_iter) if has_fallen else 0
    pace.n_iter, pace.error = n_iter, error
    if error < 0.9 * pace.best_error:
        pace.best_iter, pace.best_error = n_iter, error


cdef inline double steps_to_reach(const Pace* pace, double tol) noexcept nogil:
    """How many more steps the latest rate needs to bring the error to `tol`."""
    if pace.error <= tol:
        return 0
    return log(pace.error / tol) / pace.rate if tol > 0 and pace.rate > 0 else INFINITY


cdef inline Py_ssize_t steps_to_next_check(
    const Pace* pace, double tol, double cost
) noexcept nogil:
    """When to certify next, if a certificate costs as much as `cost` steps.

    That is when the latest rate would reach `tol`. A rate can change, so the wait is capped where
    the steps that it may waste would outweigh the checks that it saves.
    """
    cdef double steps = min(steps_to_reach(pace, tol), sqrt(4 * cost * pace.n_iter))
    return <Py_ssize_t>ceil(max(steps, cost))


cdef struct StallRule:
    double rounding      # Only an error this small, which rounding can explain, is a stall.
    Py_ssize_t patience  # The steps to wait for progress,
    double growth        # and more, as a share of those that led to the least error.


cdef inline bint has_stalled(const Pace* pace, StallRule rule) noexcept nogil:
    cdef double wait = rule.patience + rule.growth * pace.best_iter
    return pace.best_error <= rule.rounding and pace.n_iter - pace.best_iter > wait
