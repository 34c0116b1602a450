"""A sequence of penalties, each solved from the answer to the one before."""

from cython cimport floating
from libc.string cimport memcpy

from pyfast._core.driver cimport Driver
from pyfast._core.problems.linear.net cimport NetProblem

import numpy as np

from pyfast._core.driver import STATUS_NAMES


def solve_path(
    Driver driver not None,
    const double[::1] l1,
    const double[::1] l2,
    double tol,
    Py_ssize_t max_iter,
    floating[:, ::1] coefs,
    on_point=None,
):
    """Fill a zeroed row of `coefs` for each penalty. The driver's problem must have begun.

    Returns each point's status, gap, error and iteration count. `on_point()` follows each point.
    Once the monitor halts the work, the remaining points get the last coefficients and their gaps.
    """
    cdef NetProblem problem = driver.problem
    cdef Py_ssize_t j, k, count = l1.shape[0], p = problem.design.n_features
    if l2.shape[0] != count or coefs.shape[0] != count or coefs.shape[1] != p:
        raise ValueError("The penalties and the coefficients' array differ in shape.")
    cdef double[::1] gaps = np.empty(count), errors = np.empty(count)
    cdef Py_ssize_t[::1] statuses = np.empty(count, np.intp), n_iters = np.empty(count, np.intp)
    cdef bint reports = on_point is not None
    with nogil:
        for k in range(count):
            problem.net.l1, problem.net.l2 = l1[k], l2[k]
            statuses[k] = driver.run(problem.monitor, tol, max_iter)
            gaps[k], errors[k], n_iters[k] = driver.best.gap, driver.best.error, driver.n_iter
            for j in range(p):
                if problem.best_w[j]:  # Pages of zeros are never touched.
                    coefs[k, j] = <floating>problem.best_w[j]
            if not driver._latest.objective <= driver.best.objective:
                # An iteration that has strayed must not hand its last point to the next penalty.
                memcpy(problem.net.w, problem.best_w, p * sizeof(double))
                problem.fresh = False
            if reports:
                with gil:
                    on_point()
    return [STATUS_NAMES[status] for status in statuses], gaps.base, errors.base, n_iters.base
