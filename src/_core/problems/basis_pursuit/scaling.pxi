# The parts of the set-up that would take NumPy longer than a small solve takes.

cdef enum:
    TILE_ROWS = 8         # A tile of a copy writes whole cache lines,
    TILE_COLUMNS = 64     # and reads runs that are long enough to be prefetched.
    COPY_GRAIN = 100_000  # The entries of a copy that are worth a thread.

# A row or an entry this small beside the others may be what rounding has left of zero.
NEGLIGIBLE = 1e-13
# An entry of b counts towards the residual that is allowed as at most this multiple of the median,
# so that a huge one cannot hide the other equations. Single precision has fewer digits to spare.
cdef double DOUBLE_CAP = 10, SINGLE_CAP = 1000
# Rounding in the largest entries would defeat a cap or a noise bound below this share of ‖b‖.
cdef double LEAST_CAP = 1e-8
# A noise bound is met relative to itself, unless it is below this share of the capped b.
cdef double NOISE_FLOOR = 1e-6


cdef struct Transposition:
    Py_ssize_t m, n
    const double* by_rows
    const double* row_scales
    double* by_columns


cdef void transpose_strip(void* context, Py_ssize_t strip, int lane) noexcept nogil:
    cdef Transposition task = (<Transposition*>context)[0]
    cdef Py_ssize_t i, j, top = 0, m = task.m, n = task.n
    while top < m:
        for j in range(strip * TILE_COLUMNS, min((strip + 1) * TILE_COLUMNS, n)):
            for i in range(top, min(top + TILE_ROWS, m)):
                task.by_columns[j * m + i] = task.row_scales[i] * task.by_rows[i * n + j]
        top += TILE_ROWS


def scale_rows(const double[:, ::1] matrix, const double[::1] row_scales):
    """A copy in Fortran order, with each row multiplied by its scale."""
    cdef Py_ssize_t m = matrix.shape[0], n = matrix.shape[1], n_strips = (n - 1) // TILE_COLUMNS + 1
    cdef double[::1, :] out = np.empty((m, n), order="F")
    cdef Transposition task = Transposition(m, n, &matrix[0, 0], &row_scales[0], &out[0, 0])
    with nogil:
        run_pieces(transpose_strip, &task, n_strips, threads_for(m * n, COPY_GRAIN))
    return out.base


def residual_weights(
    const double[::1] b, double sigma, const double[::1] divisors, const double[::1] row_norms,
    bint is_single,
):
    """What each entry of the scaled residual is multiplied by, before `tol` bounds its norm.

    Without noise, it must be small beside b in three views: with the rows as they were before the
    `divisors`, with equal `row_norms`, and with the huge entries of b capped as well.
    """
    cdef Py_ssize_t i, m = b.shape[0], n_negligible = 0
    cdef double[::1] weights = np.empty(m)
    cdef double largest = largest_magnitude(m, &divisors[0])
    cdef double size, share, given = 0, balanced = 0, capped = 0
    for i in range(m):
        weights[i] = fabs(b[i]) * (1 if sigma else divisors[i] / row_norms[i])
        given += (b[i] * divisors[i] / largest) ** 2
        balanced += weights[i] ** 2
    given, balanced = largest * sqrt(given), sqrt(balanced)
    cdef double negligible = NEGLIGIBLE * balanced
    weights.base.sort()
    while n_negligible < m - 1 and weights[n_negligible] <= negligible:
        n_negligible += 1
    cdef double median = weights[(n_negligible + m - 1) // 2]
    cdef double cap = max((SINGLE_CAP if is_single else DOUBLE_CAP) * median, LEAST_CAP * balanced)
    for i in range(m):
        capped += min(weights[i], cap) ** 2
    capped = sqrt(capped)
    if sigma:
        weights[:] = 1 / max(capped if is_single else max(sigma, NOISE_FLOOR * capped), LEAST_CAP)
        return weights.base
    for i in range(m):
        share = divisors[i] / row_norms[i]
        size = max(share * fabs(b[i]), cap)
        weights[i] = max(share * max(1 / balanced, cap / size / capped), divisors[i] / given)
    return weights.base
