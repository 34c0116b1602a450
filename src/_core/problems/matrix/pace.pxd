"""When to certify next, for problems whose certificate costs as much as a step or more."""

from libc.math cimport INFINITY, ceil, log, sqrt


cdef struct Pace:
    Py_ssize_t n_iter  # At the last check.
    double error
    Py_ssize_t best_iter
    double best_error


cdef inline Pace fresh_pace() noexcept nogil:
    return Pace(n_iter=0, error=INFINITY, best_iter=0, best_error=INFINITY)


cdef inline Py_ssize_t steps_to_next_check(
    Pace* pace, Py_ssize_t n_iter, double error, double tol, double cost
) noexcept nogil:
    """The steps that the latest rate needs to reach `tol`, for a check worth `cost` steps.

    A rate can change, so the wait is capped where the steps that it may waste would outweigh the
    checks that it saves.
    """
    cdef double steps = sqrt(4 * cost * n_iter)
    if 0 < tol < error < pace.error < INFINITY:
        steps = min(steps, (n_iter - pace.n_iter) * log(tol / error) / log(error / pace.error))
    pace.n_iter, pace.error = n_iter, error
    if error < 0.9 * pace.best_error:
        pace.best_iter, pace.best_error = n_iter, error
    return <Py_ssize_t>ceil(max(steps, cost))


cdef inline bint has_stalled(const Pace* pace, double rounding, Py_ssize_t patience) noexcept nogil:
    """Whether the error is down to `rounding`, and half as many steps again have not cut it."""
    return pace.best_error <= rounding and pace.n_iter > 1.5 * pace.best_iter + patience
