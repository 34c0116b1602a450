# The losses. Each is a class here, and a function of a strip of rows in likelihoods.c.

cdef enum:
    JUDGED_ROWS = 128  # So many rows of η stay in cache while each model's is picked out.

# scikit-learn's log loss clips probabilities at the precision of float64.
cdef double WORST_LOG_LOSS = -log(DBL_EPSILON)


cdef inline Strip part_of(Strip whole, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """The rows from `start` up to `stop`, or as many of them as a strip holds."""
    whole.rows = min(stop - start, STRIP)
    whole.y, whole.weights = whole.y + start, whole.weights + start
    whole.residual += start
    whole.curvature = whole.curvature + start if whole.curvature else NULL
    whole.coupling = whole.coupling + start if whole.coupling else NULL
    return whole


cdef class Loss:
    """A weighted sum, over some rows, of a loss of the linear predictor η.

    It serves the solver, Dask's chunks and held-out rows. A subclass's `describe` sets:

    likelihood
        Its kernel.
    saturated
        The least that the sum could be, with a free η on every row.
    residual_scale
        The root of the sum of the squared sizes of its derivatives, which tells what rounding can
        explain. It is left at 0 where those sizes are about 1.
    reported
        The multiple of the sum, less `saturated`, that cross-validation reports.
    """

    has_output_axis = False  # Whether the user sees a row of coefficients for each output.

    def __init__(self, y, weights, Py_ssize_t n_outputs=1):
        self.y, self.weights = y.astype(np.float64, copy=False).ravel("F"), weights
        cdef const double[::1] lines = self.y
        cdef const double[::1] shares = weights
        cdef Py_ssize_t n = len(y)
        if shares.shape[0] != n:
            raise ValueError(f"Expected {n} weights, got {shares.shape[0]}.")
        self.rows = Strip(n, n_outputs, n, &lines[0], &shares[0], NULL, NULL, NULL, INFINITY)
        self.reported = 1
        self.describe()

    cdef int describe(self) except -1:
        raise NotImplementedError

    def totals(self, offset):
        """The sums over the rows that `start` needs. The offset is None, or has a line for each
        output."""
        return np.zeros(self.rows.n_outputs)

    @staticmethod
    def start(totals):
        """The best intercept where there are no features, or a guess at it, from the `totals` of
        rows whose weights sum to 1."""
        return totals

    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil:
        """For one row whose η goes on for ever along `step`: positive if its loss grows without
        limit, and negative if it falls for ever, by the rate at which η moves that way."""
        return 1

    cdef Rises rises_along(self, const double* step) noexcept nogil:
        cdef Py_ssize_t i
        cdef Rises rises = Rises(0, 0)
        cdef double rise
        for i in range(self.rows.rows):
            if self.rows.weights[i]:
                rise = self.rise(self.rows.y + i, step + i, self.rows.pitch)
                rises = Rises(max(rises.most, rise), min(rises.least, rise))
        return rises

    cdef Strip rows_in(self, double* room) noexcept nogil:
        """All the rows, with room for three lines for each output, or as many as they need."""
        cdef Strip rows = self.rows
        cdef Py_ssize_t size = rows.n_outputs * rows.rows
        rows.residual = room
        rows.curvature = NULL if self.is_quadratic else room + size
        rows.coupling = room + 2 * size if self.is_coupled else NULL
        return rows

    def rises(self, eta):
        """The most and the least `rise` of any row, along an η by row and output."""
        cdef double[:, :, ::1] lines = self.lines_from(eta)
        cdef Rises rises = self.rises_along(&lines[0, 0, 0])
        return rises.most, rises.least

    def derivatives(self, eta):
        """At an η by row and output: the sum less `saturated`, Pearson's sum, and the residuals,
        curvatures and couplings of likelihoods.h, each by output and row."""
        cdef double[:, :, ::1] lines = self.lines_from(eta)
        cdef Strip strip, rows = self.rows_in(&lines[0, 0, 0])
        cdef LossSums part, sums = LossSums(-self.saturated, 0)
        cdef Py_ssize_t start = 0
        with nogil:
            while start < rows.rows:
                strip, start = part_of(rows, start, rows.rows), start + STRIP
                part = self.likelihood(&strip)
                sums = LossSums(sums.loss + part.loss, sums.pearson + part.pearson)
        return sums.loss, sums.pearson, *lines.base

    cdef lines_from(self, eta):
        lines = np.zeros((3, self.rows.n_outputs, self.rows.rows))
        lines[0] = eta.T
        return lines

    def held_out(self, const double[:, :, :] eta):
        """What cross-validation reports for each model, from η by row, model and output."""
        cdef Py_ssize_t i, k, model, start = 0, n = self.rows.rows, K = self.rows.n_outputs
        if eta.shape[0] != n or eta.shape[2] != K:
            raise ValueError(f"Expected η for {n} rows and {K} outputs.")
        cdef double[::1] sums = np.zeros(eta.shape[1])
        cdef Buffer room = Buffer()
        cdef Strip strip, rows = self.rows_in(room.doubles(3 * K * n))
        rows.ceiling = WORST_LOG_LOSS
        with nogil:
            while start < n:
                strip = part_of(rows, start, min(start + JUDGED_ROWS, n))
                for model in range(eta.shape[1]):
                    for k in range(K):
                        for i in range(strip.rows):
                            strip.residual[k * n + i] = eta[start + i, model, k]
                    sums[model] += self.likelihood(&strip).loss
                start += JUDGED_ROWS
        return self.reported * (sums.base - self.saturated)


cdef class Squared(Loss):
    """½‖y − η‖², for a y with a column for each output."""

    cdef int describe(self) except -1:
        if len(self.y) != self.rows.n_outputs * self.rows.rows:
            raise ValueError(f"Expected a y with {self.rows.n_outputs} column(s).")
        self.likelihood, self.is_quadratic = kernels().squared, True
        self.reported = 2.0 / self.rows.n_outputs
        return 0


cdef class MultiTask(Squared):
    """The same, where the penalty keeps or drops a feature for all the outputs together."""

    has_output_axis = True


cdef class Logistic(Loss):
    """log(1 + exp η) − y·η, for y of 0 or 1."""

    cdef int describe(self) except -1:
        self.likelihood = kernels().logistic
        return 0

    def totals(self, offset):
        return class_totals(self, 2, offset)

    @staticmethod
    def start(totals):
        return np.diff(log_shares(totals[0])) - totals[1, 0]

    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil:
        return -step[0] if y[0] else step[0]


cdef class Multinomial(Loss):
    """log Σₖ exp ηₖ − η of the class y, for y from 0 up to the number of outputs."""

    has_output_axis = True

    cdef int describe(self) except -1:
        self.likelihood, self.is_coupled = kernels().multinomial, True
        return 0

    def totals(self, offset):
        return class_totals(self, self.rows.n_outputs, offset)

    @staticmethod
    def start(totals):
        return log_shares(totals[0]) - totals[1]

    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil:
        cdef Py_ssize_t k
        cdef double lead, most = 0, least = 0
        for k in range(self.rows.n_outputs):
            lead = step[k * pitch] - step[<Py_ssize_t>y[0] * pitch]
            most, least = max(most, lead), min(least, lead)
        return most if most > -RECESSION_SLACK * least else least


cdef class Poisson(Loss):
    """exp η − y·η, for y ≥ 0."""

    cdef int describe(self) except -1:
        if self.y.min() < 0:
            raise ValueError(
                "Some value(s) of y are out of the valid range of the Poisson loss: counts must "
                f"not be negative, got {self.y.min()}."
            )
        counts = self.y[self.y > 0]
        masses = self.weights[self.y > 0] * counts
        self.likelihood, self.reported = kernels().poisson, 2  # As in statistics' deviance.
        self.saturated = masses.sum() - np.einsum("i,i", masses, np.log(counts))
        self.residual_scale = np.einsum("i,i", masses, counts) ** 0.5
        return 0

    def totals(self, offset):
        """Of the counts, the exposures and the offset."""
        with np.errstate(over="ignore", invalid="ignore"):
            terms = (self.y, 1, 0) if offset is None else (self.y, np.exp(offset[0]), offset[0])
            return np.array([(self.weights * term).sum() for term in terms])

    @staticmethod
    def start(totals):
        count, exposure, offset = totals
        if not count:
            raise ValueError("y is all zero, so the Poisson intercept has no finite optimum.")
        return np.log([count]) - (log(exposure) if 0 < exposure < INFINITY else offset)

    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil:
        return fabs(step[0]) if y[0] else step[0]


cdef class_totals(Loss loss, Py_ssize_t n_classes, offset):
    """A row of the classes' weights, and one of the offset's sums."""
    totals = np.zeros((2, n_classes))
    totals[0] = np.bincount(loss.y.astype(np.intp), loss.weights, n_classes)
    if offset is not None:
        totals[1] = np.einsum("ki,i->k", offset, loss.weights)
    return totals


cdef log_shares(shares):
    if not shares.all():
        raise ValueError(
            f"Class {shares.argmin()} has no rows with any weight, so the intercept has no finite "
            "optimum."
        )
    return np.log(shares)
