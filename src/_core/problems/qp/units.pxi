# The natural sizes of a scaled program's x and y.

# An entry below this share of the others is a zero that was rounded. It could as well be an
# ordinary entry beside huge ones, so between the two shares it must also be small in itself.
cdef double ROUNDED_ZERO = 1e-14
cdef double DOUBTFUL_ZERO = 1e-8
# An entry counts as small down to this share of the typical one.
cdef double SMALLEST_SHARE = 1e-3


cdef struct Sizes:  # Of some positive numbers; zero if there are none.
    double typical
    double least
    double most


cdef Sizes sizes_of(Py_ssize_t count, const double* values, double noise) noexcept nogil:
    """Those of the values that are finite and not noise, by themselves or beside the largest."""
    cdef Mean mean = Mean(1, 0, 0)
    cdef double least = INFINITY, most = 0, typical
    cdef Py_ssize_t k
    for k in range(count):
        most = max(most, values[k] if values[k] < INFINITY else 0)
    if most <= noise:
        return Sizes(0, 0, 0)
    noise = max(ROUNDED_ZERO * most, DOUBTFUL_ZERO * min(most, 1))
    for k in range(count):
        if noise < values[k] < INFINITY:
            include_in(&mean, values[k])
            least = min(least, values[k])
    typical = value_of(&mean)
    return Sizes(typical, max(least, SMALLEST_SHARE * typical), most)


cdef Units find_units(Program program, double* work) noexcept nogil:
    """Bounds that exclude zero force a size on x. Others only allow one, and may be far too large.

    `work` has a place for each constraint.
    """
    cdef Py_ssize_t k, size = program.size
    cdef double gap, length, least_length
    for k in range(program.n):
        work[k] = fabs(program.q[k])
    cdef Sizes slopes = sizes_of(program.n, work, 0)
    for k in range(size):
        gap = max(program.lower[k], -program.upper[k])
        work[k] = -gap if gap else program.upper[k] - program.lower[k]
    cdef Sizes allowed = sizes_of(size, work, 0)

    length = allowed.typical or INFINITY
    if program.has_curvature and slopes.typical:
        length = min(length, slopes.typical)
    for k in range(size):
        work[k] = max(program.lower[k], -program.upper[k])
    cdef double others = allowed.typical or slopes.typical * program.has_curvature
    cdef Sizes forced = sizes_of(size, work, min(10 * ROUNDED_ZERO * others, DOUBTFUL_ZERO))
    if forced.typical:
        length, least_length = forced.typical, forced.least
    else:
        length = length if length < INFINITY else slopes.typical or 1
        least_length = min(allowed.least or length, length)

    for k in range(size):
        work[k] = program.upper[k] - program.lower[k]
    cdef double span = sizes_of(size, work, 0).typical or INFINITY
    for k in range(size if span < INFINITY else 0):  # Many of the ranges may stand for "none".
        work[k] = work[k] if work[k] <= 2 * span else 0
    span = sizes_of(size, work, 0).typical or INFINITY

    cdef double stiffness = slopes.typical / length
    if program.has_curvature or not slopes.typical:
        stiffness = max(stiffness, 1)
    return Units(
        length, least_length, forced.most, span, slopes.typical,
        slopes.least or SMALLEST_SHARE * stiffness * least_length, slopes.most, stiffness,
    )
