"""The penalty, which acts on blocks of variables: one coefficient, a row of W, or a group.

A block costs l1·‖w̃‖ + l2·‖w̃‖²/2, times its factors, where w̃ is w times its variables' `units`.
A block of one coefficient may have bounds too. In any list, a block's variables stand together, so
a block is given by a pointer into a list.
"""

from libc.math cimport INFINITY, fabs, sqrt

from pyfast._core.problems.linear.designs cimport Indices


cdef struct Numbers:  # One for each variable; or one for all, if `mask` is 0.
    const double* values
    Py_ssize_t mask


cdef struct Penalty:
    double l1
    double l2
    Py_ssize_t width
    bint is_scalar           # Every block is one coefficient.
    const Py_ssize_t* sizes  # Of each variable's block; NULL if they are all 1.
    Numbers units
    Numbers l1_factors       # With the unit, and the root of the group's size.
    Numbers l2_factors       # With the unit squared.
    Numbers lower
    Numbers upper
    const double* norms      # Of each variable's column.


cdef struct Balance:
    # How a block stands against c, minus the loss's gradient, with z = c − ridge·w. For a group
    # all is in the units of w̃.
    double norm       # Of its columns.
    double l1         # Its ℓ₁ weight.
    double size       # ‖w‖
    double pull       # ‖z‖, or 0 where a bound takes it.
    double violation  # The part of z that the penalty cannot balance: zero at the optimum.
    double cost       # The ℓ₁ term, and zᵀw, both from the point of rest nearest to zero.
    double work
    double ridge      # Twice the ℓ₂ term.


cdef inline double at(Numbers numbers, Py_ssize_t v) noexcept nogil:
    return numbers.values[v & numbers.mask]


cdef inline double clip(double x, double lower, double upper) noexcept nogil:
    return lower if x < lower else upper if x > upper else x


cdef inline Py_ssize_t block_size(const Penalty* penalty, Py_ssize_t v) noexcept nogil:
    return penalty.sizes[v] if penalty.sizes else 1


cdef inline bint is_alone(const Penalty* penalty, Py_ssize_t v) noexcept nogil:
    """Whether this variable is one coefficient, and a block by itself."""
    return penalty.is_scalar or block_size(penalty, v) * penalty.width == 1


cdef inline double l1_of(const Penalty* penalty, Py_ssize_t v) noexcept nogil:
    return penalty.l1 * at(penalty.l1_factors, v)


cdef inline double ridge_of(const Penalty* penalty, Py_ssize_t v) noexcept nogil:
    return penalty.l2 * at(penalty.l2_factors, v)


# One coefficient.

cdef inline double bounded(const Penalty* penalty, Py_ssize_t v, double w) noexcept nogil:
    return clip(w, at(penalty.lower, v), at(penalty.upper, v))


cdef inline double cost_of(const Penalty* penalty, Py_ssize_t v, double w) noexcept nogil:
    return l1_of(penalty, v) * fabs(w) + 0.5 * ridge_of(penalty, v) * w * w


cdef inline double minimise_along(
    const Penalty* penalty, Py_ssize_t v, double pull, double curvature
) noexcept nogil:
    """The feasible w that minimises curvature·w²/2 − pull·w and the ℓ₁ term."""
    cdef double l1 = l1_of(penalty, v)
    return bounded(penalty, v, (pull - clip(pull, -l1, l1)) / curvature if fabs(pull) > l1 else 0)


cdef inline bint is_free(const Penalty* penalty, Py_ssize_t v, double w) noexcept nogil:
    """Whether w is off every corner of its penalty: neither zero nor on a bound."""
    return w != 0 and at(penalty.lower, v) < w < at(penalty.upper, v)


cdef inline bint is_resting(const Penalty* penalty, Py_ssize_t v, const double* w) noexcept nogil:
    """Whether a variable is one coefficient, at zero, and may move either way."""
    return penalty.is_scalar and w[v] == 0 and at(penalty.lower, v) < 0 < at(penalty.upper, v)


cdef inline double violation_of(
    const Penalty* penalty, Py_ssize_t v, double w, double c
) noexcept nogil:
    """The part of the smooth terms' pull that the ℓ₁ term and the bounds cannot balance."""
    cdef double l1 = l1_of(penalty, v), pull = c - ridge_of(penalty, v) * w
    cdef double least = -INFINITY if w <= at(penalty.lower, v) else l1 if w > 0 else -l1
    cdef double most = INFINITY if w >= at(penalty.upper, v) else -l1 if w < 0 else l1
    return pull - clip(pull, least, most)


# Any block. w and c are the whole vectors.

cdef inline double block_norm(
    const Penalty* penalty, const Py_ssize_t* block, const double* x, int power
) noexcept nogil:
    """The norm of x times the units, with a power of 1 for coefficients or −1 for gradients."""
    cdef Py_ssize_t k, t, width = penalty.width
    cdef double unit, part, total = 0
    for k in range(block_size(penalty, block[0])):
        part, unit = 0, at(penalty.units, block[k])
        for t in range(block[k] * width, (block[k] + 1) * width):
            part += x[t] * x[t]
        total += part * unit * unit if power > 0 else part / (unit * unit)
    return sqrt(total)


cdef inline double block_cost(
    const Penalty* penalty, const Py_ssize_t* block, const double* w
) noexcept nogil:
    cdef Py_ssize_t v = block[0]
    if is_alone(penalty, v):
        return cost_of(penalty, v, w[v])
    return cost_of(penalty, v, block_norm(penalty, block, w, 1) / at(penalty.units, v))


cdef inline double penalty_on(
    const Penalty* penalty, Indices variables, const double* w
) noexcept nogil:
    cdef Py_ssize_t k = 0
    cdef double total = 0
    while k < variables.count:
        total += block_cost(penalty, variables.index + k, w)
        k += block_size(penalty, variables.index[k])
    return total


cdef inline void minimise_block(
    const Penalty* penalty, const Py_ssize_t* block, double curvature, double* x
) noexcept nogil:
    """`minimise_along` for a block. `x` lists its pulls, and then its coefficients. The curvature
    is the first variable's, and the others' are in proportion to their squared units."""
    cdef Py_ssize_t k, t, v = block[0], size = block_size(penalty, v), width = penalty.width
    if is_alone(penalty, v):
        x[0] = minimise_along(penalty, v, x[0], curvature)
        return
    cdef double ratio, pull = 0
    for k in range(size):
        ratio = at(penalty.units, v) / at(penalty.units, block[k])
        for t in range(k * width, (k + 1) * width):
            pull += (ratio * x[t]) ** 2
            x[t] *= ratio * ratio
    pull = sqrt(pull)
    ratio = (1 - l1_of(penalty, v) / pull) / curvature if pull > l1_of(penalty, v) else 0
    for t in range(size * width):
        x[t] = ratio * x[t] if ratio else 0


cdef inline Balance balance_of(
    const Penalty* penalty, const Py_ssize_t* block, const double* w, const double* c
) noexcept nogil:
    cdef Py_ssize_t v = block[0]
    if not is_alone(penalty, v):
        return group_balance(penalty, block, w, c)
    cdef double l1 = l1_of(penalty, v), ridge = ridge_of(penalty, v) * w[v], z = c[v] - ridge
    cdef double rest = bounded(penalty, v, 0)
    cdef bint is_held = w[v] == at(penalty.upper if z > 0 else penalty.lower, v)
    return Balance(
        norm=penalty.norms[v], l1=l1, size=fabs(w[v]), pull=0 if is_held else fabs(z),
        violation=fabs(violation_of(penalty, v, w[v], c[v])), cost=l1 * (fabs(w[v]) - fabs(rest)),
        work=z * (w[v] - rest), ridge=ridge * w[v],
    )


cdef inline Balance group_balance(
    const Penalty* penalty, const Py_ssize_t* block, const double* w, const double* c
) noexcept nogil:
    cdef Py_ssize_t k, t, width = penalty.width
    cdef double z, x, inverse
    cdef double unit = at(penalty.units, block[0]), size = block_norm(penalty, block, w, 1)
    cdef double l1 = l1_of(penalty, block[0]) / unit, l2 = ridge_of(penalty, block[0]) / unit ** 2
    cdef double slope = l1 / size if size else 0
    cdef Balance b = Balance(0, l1, size, 0, 0, l1 * size, 0, l2 * size * size)
    for k in range(block_size(penalty, block[0])):
        unit = at(penalty.units, block[k])
        inverse = 1 / unit
        b.norm += (penalty.norms[block[k]] * inverse) ** 2
        for t in range(block[k] * width, (block[k] + 1) * width):
            x = unit * w[t]
            z = c[t] * inverse - l2 * x
            b.pull += z * z
            b.work += z * x
            b.violation += (z - slope * x) ** 2
    b.norm, b.pull = sqrt(b.norm), sqrt(b.pull)
    b.violation = sqrt(b.violation) if size else max(b.pull - l1, 0)
    return b


cdef inline double conjugate_excess(
    const Penalty* penalty, const Py_ssize_t* block, const double* w, const double* c,
    const Balance* b,
) noexcept nogil:
    """φ(w) + φ*(c) − cᵀw, for the block's whole penalty φ. It may be infinite."""
    cdef Py_ssize_t v = block[0]
    cdef double peak, l2 = ridge_of(penalty, v)
    if is_alone(penalty, v):
        peak = minimise_along(penalty, v, c[v], l2)
        if not fabs(peak) < INFINITY:
            return INFINITY
        return max(c[v] * (peak - w[v]) - cost_of(penalty, v, peak) + cost_of(penalty, v, w[v]), 0)
    cdef double over = max(block_norm(penalty, block, c, -1) - b.l1, 0)
    peak = 0.5 * (over * at(penalty.units, v)) ** 2 / l2 if over else 0
    return max(b.cost - b.work - 0.5 * b.ridge + peak, 0)
