from libc.math cimport INFINITY, fabs

from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.problem cimport Certificate, Problem
from pyfast._core.problems.linear.design cimport Columns, Design
from pyfast._core.problems.linear.gram_cache cimport GramCache


cdef struct Net:
    # The objective ½‖y − Xw‖² + Σ factorⱼ·(l1·|wⱼ| + l2·wⱼ²/2), with lower ≤ w ≤ upper.
    double l1
    double l2
    const double* factors
    const double* lower
    const double* upper
    const double* norms  # Of X's columns.
    double yy
    # A feasible point.
    double* w
    double* c            # Xᵀ(y − Xw)
    double rss           # ‖y − Xw‖²


cdef inline double clip(double x, double lower, double upper) noexcept nogil:
    return lower if x < lower else upper if x > upper else x


cdef inline double penalty(const Net* net, Py_ssize_t j, double w) noexcept nogil:
    return net.factors[j] * (net.l1 * fabs(w) + 0.5 * net.l2 * w * w)


cdef inline double minimise_along(
    const Net* net, Py_ssize_t j, double pull, double curvature
) noexcept nogil:
    """The feasible w that minimises curvature·w²/2 − pull·w + factorⱼ·l1·|w|."""
    cdef double l1 = net.l1 * net.factors[j]
    return clip((pull - clip(pull, -l1, l1)) / curvature, net.lower[j], net.upper[j])


cdef inline bint is_free(const Net* net, Py_ssize_t j) noexcept nogil:
    """Whether wⱼ is off every corner of its penalty: neither zero nor on a bound."""
    return net.w[j] != 0 and net.lower[j] < net.w[j] < net.upper[j]


cdef inline double pull(const Net* net, Py_ssize_t j) noexcept nogil:
    """Minus the slope of the objective's smooth part."""
    return net.c[j] - net.l2 * net.factors[j] * net.w[j]


cdef inline double violation(const Net* net, Py_ssize_t j) noexcept nogil:
    """The part of `pull` that the ℓ₁ term and the bounds cannot balance: zero at the optimum."""
    cdef double l1 = net.l1 * net.factors[j], w = net.w[j], force = pull(net, j)
    cdef double least = -INFINITY if w <= net.lower[j] else l1 if w > 0 else -l1
    cdef double most = INFINITY if w >= net.upper[j] else -l1 if w < 0 else l1
    return force - clip(force, least, most)


cdef double objective(const Net* net, Columns columns) noexcept nogil
cdef double rounding_level(const Net* net, Columns columns) noexcept nogil
cdef double duality_gap(const Net* net, Columns columns) noexcept nogil


cdef class NetProblem(Problem):
    cdef Net net
    cdef readonly Design design
    cdef GramCache cache
    cdef Monitor monitor
    cdef bint fresh           # `net.c` and `net.rss` are those of `net.w`.
    cdef bint screens         # `net.c` may hold estimates where they prove as much.
    cdef double screened_at   # The least l1 for which they do.
    cdef bint rounds_to_single
    cdef bint warm
    cdef double* best_w
    cdef double* best_c
    cdef object _terms
    cdef Buffer _points
    cdef Buffer _support
    cdef Buffer _values

    cdef Columns support(self) noexcept nogil
    cdef int refresh(self) except -1 nogil
    cdef int measure(self, Certificate* certificate) except -1 nogil
