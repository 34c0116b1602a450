# The losses. Each is a class here, and a function of a strip of rows in likelihoods.c.


cdef class Loss:
    """A loss of the linear predictor η, summed over rows with weights that sum to 1.

    A subclass takes `(y, weights, offset, has_intercept)`, where the offset is None or has a line
    for each output, and sets:

    likelihood
        Its kernel, which reads `y`.
    start
        A good first intercept for each output.
    saturated
        The least that the loss could be, with a free η on every row.
    residual_scale, curvature_scale
        The sizes of its first and second derivatives, which tell what rounding can explain.
    """

    def __cinit__(self):
        self.n_outputs, self.origin = 1, 0.0
        self.residual_scale = self.curvature_scale = 1

    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil:
        """For one row whose η goes on for ever along `step`: positive if its loss grows without
        limit, and negative if it falls for ever, by the rate at which η moves that way."""
        return 1


cdef class Squared(Loss):
    """½‖y − η‖², for a y with a line for each target."""

    def __init__(self, y, weights, offset, bint has_intercept):
        self.likelihood, self.is_quadratic, self.n_outputs = kernels().squared, True, len(y)
        self.y = y if offset is None else y - offset
        self.start = np.zeros(len(y))
        if has_intercept:
            self.y, self.origin = centre_lines(self.y, weights)


cdef class Logistic(Loss):
    """log(1 + exp η) − y·η, for y of 0 or 1."""

    def __init__(self, y, weights, offset, bint has_intercept):
        self.likelihood, self.y = kernels().logistic, y
        if has_intercept:
            shares = class_shares(y, weights, 2)
            self.start = np.log(shares[1:] / shares[0]) - mean_offset(offset, weights)

    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil:
        return -step[0] if y[0] else step[0]


cdef class Multinomial(Loss):
    """log Σₖ exp ηₖ − η of the class y, for y from 0 up to `n_classes`."""

    def __init__(self, y, weights, offset, bint has_intercept, Py_ssize_t n_classes):
        self.likelihood, self.y = kernels().multinomial, y
        self.n_outputs, self.is_coupled = n_classes, True
        if has_intercept:
            self.start = np.log(class_shares(y, weights, n_classes)) - mean_offset(offset, weights)

    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil:
        cdef Py_ssize_t k
        cdef double lead, most = 0, least = 0
        for k in range(self.n_outputs):
            lead = step[k * pitch] - step[<Py_ssize_t>y[0] * pitch]
            most, least = max(most, lead), min(least, lead)
        return most if most > -RECESSION_SLACK * least else least


cdef class Poisson(Loss):
    """exp η − y·η, for y ≥ 0."""

    def __init__(self, y, weights, offset, bint has_intercept):
        self.likelihood, self.y = kernels().poisson, y
        counts, shares = y[y > 0], weights[y > 0]
        masses = shares * counts
        self.saturated = masses.sum() - np.einsum("i,i", masses, np.log(counts))
        self.residual_scale = self.curvature_scale = np.einsum("i,i", masses, counts) ** 0.5 or 1
        if has_intercept:
            if not masses.any():
                raise ValueError("y is all zero, so the Poisson intercept has no finite optimum.")
            self.start = np.log([masses.sum()]) - mean_offset(offset, weights)

    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil:
        return fabs(step[0]) if y[0] else step[0]


cdef tuple centre_lines(const double[:, ::1] y, const double[::1] weights):
    """y less its means, and those. Summing differences from one entry keeps a constant's exact."""
    cdef Py_ssize_t k, heaviest = 0, n = y.shape[1]
    cdef double[:, ::1] centred = np.empty((y.shape[0], n))
    cdef double[::1] means = np.empty(y.shape[0])
    for k in range(n):
        heaviest = k if weights[k] > weights[heaviest] else heaviest
    for k in range(y.shape[0]):
        kernels().shift(n, &y[k, 0], -y[k, heaviest], NULL, &centred[k, 0])
        means[k] = dot(n, &centred[k, 0], &weights[0])
        kernels().shift(n, &centred[k, 0], -means[k], NULL, &centred[k, 0])
        means[k] += y[k, heaviest]
    return centred.base, means.base


cdef class_shares(y, weights, Py_ssize_t n_classes):
    shares = np.bincount(y.astype(np.intp), weights, n_classes)
    if not shares.all():
        raise ValueError(
            f"Class {shares.argmin()} has no rows with any weight, so the intercept has no finite "
            "optimum."
        )
    return shares


cdef mean_offset(offset, weights):
    return 0.0 if offset is None else np.einsum("ki,i->k", offset, weights)
