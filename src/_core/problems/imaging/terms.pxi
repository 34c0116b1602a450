# The functions g(Au) that a splitting takes apart, by the constraint Au − v = 0.
#
# Here y is the multiplier of that constraint over the term's step rho, and `dual` is a copy of the
# multiplier itself, which the search for a bound may change.

# The range of a step in which a linear solve keeps some digits.
cdef double LEAST_RHO = 1e-10
cdef double LARGEST_RHO = 1e8
NOISES = {
    None: NO_NOISE, "gaussian": GAUSSIAN, "poisson": POISSON, "impulse": IMPULSE,
    "held": HELD_AT_ZERO,
}


cpdef double usable_rho(double rho) noexcept nogil:
    return min(max(rho, LEAST_RHO), LARGEST_RHO)


cdef class Term:
    """g(Au), where A is `operator`, or the identity if that is None."""

    cdef Operator operator
    cdef Py_ssize_t size     # Of Au.
    cdef Py_ssize_t columns  # Of u.
    cdef bint single
    cdef double rho
    cdef double balance      # The best rho, as a multiple of ‖multiplier‖ / ‖Au‖.
    cdef Py_ssize_t at       # Where v lies in the first half of the state, and y in the second.
    cdef Sums sums           # Of the latest `measure`.
    cdef double motion       # ‖Δv‖² in the latest `update`.
    cdef double ratio        # ‖y‖ / ‖Au‖ at the latest check.
    cdef double imbalance    # ‖Au − v‖ / ‖Δv‖ there: the primal residual over the dual.
    cdef Buffer mapped, pulled, dual

    def __cinit__(self):
        self.mapped, self.pulled, self.dual = Buffer(), Buffer(), Buffer()

    cdef void* reserve(self, Buffer buffer) except NULL nogil:
        return buffer.reserve(self.size, itemsize(self.single))

    cdef const void* image_of(self, const void* u) except NULL nogil:
        if self.operator is None:
            return u
        self.operator.apply(u, self.reserve(self.mapped))
        return self.mapped.data

    cdef int pull(
        self, const void* v, const void* y, double scale, const void* so_far, void* out
    ) except -1 nogil:
        """out = so_far + scale·Aᵀ(v − y), where `so_far` is NULL or `out`, and y may be NULL."""
        cdef void* pulled = out
        if self.operator is None:
            blend(self.single, self.size, out, 1, so_far, scale, v)
            if y:
                blend(self.single, self.size, out, 1, out, -scale, y)
            return 0
        if so_far:
            pulled = self.pulled.reserve(self.columns, itemsize(self.single))
        blend(self.single, self.size, self.reserve(self.mapped), scale, v, -scale, y)
        self.operator.adjoint(self.mapped.data, pulled)
        if so_far:
            blend(self.single, self.columns, out, 1, out, 1, pulled)
        return 0

    cdef int update(self, const void* u, Block block) except -1 nogil:
        """ADMM's steps in v and y."""
        with gil:
            raise NotImplementedError

    cdef double measure(self, const void* u, const void* v, const void* y) except? -1 nogil:
        """g(Au). It also compares Au with v and y, which may be NULL, in `sums`."""
        with gil:
            raise NotImplementedError

    cdef double complementarity(self, const void* y) noexcept nogil:
        """g(Au) + g*(rho·y) − ⟨rho·y, Au⟩ after `measure`: this term's part of the gap."""
        return NAN


@cython.final
cdef class Penalty(Term):
    """weight·Σ‖(Au)ᵢ‖ + smoothing·‖Au‖²/2, for A = ∇, wavelets or the identity.

    With `huber`, the sum is the largest ⟨Au, y⟩ − huber·‖y‖²/2 over ‖yᵢ‖ ≤ weight.

    Parameters
    ----------
    members
        How many consecutive channels share a norm.
    variation
        For A = ∇: its boundary and scales, and whether the directions share a norm.
    """

    cdef NormPass job
    cdef double weight, smoothing, huber

    def __init__(
        self, tuple shape, dtype, double weight, *, double rho=1, double balance=1,
        Py_ssize_t members=1, variation=None, Operator operator=None, double smoothing=0,
        double huber=0,
    ):
        if variation is None:
            self.job.grid = make_grid((shape[0], np.prod(shape[1:])), False, ())
        else:
            self.job.grid = make_grid(shape, variation.periodic, variation.scales)
        self.job.differences = variation is not None
        self.job.norm = Norm(members, variation is None or variation.isotropic)
        self.columns = grid_size(&self.job.grid)
        self.size, self.single = self.job.grid.ndim * self.columns, dtype == np.float32
        self.weight, self.smoothing, self.huber = weight, smoothing, huber
        self.operator, self.rho, self.balance = operator, rho, balance
        self.job.knee = weight * huber

    cdef Sums run(self, Part part, const void* x) noexcept nogil:
        cdef Py_ssize_t groups = self.job.grid.channels // self.job.norm.members
        self.job.x = x
        return share(part, &self.job, groups * spans_per_channel(&self.job.grid), self.size)

    cdef int pull(
        self, const void* v, const void* y, double scale, const void* so_far, void* out
    ) except -1 nogil:
        if not self.job.differences:
            return Term.pull(self, v, y, scale, so_far, out)
        cdef Py_ssize_t spans = self.job.grid.channels * spans_per_channel(&self.job.grid)
        self.job.block.v, self.job.block.y, self.job.scale = v, y, scale
        self.job.x, self.job.out = so_far, out
        share(passes(self.single).pull, &self.job, spans, self.size)
        return 0

    cdef int update(self, const void* u, Block block) except -1 nogil:
        self.job.block, self.job.radius = block, self.weight / self.rho
        self.job.softness = 1 / (1 + self.huber * self.rho)
        self.job.kept = self.rho / (self.rho + self.smoothing)
        self.motion = self.run(passes(self.single).update_norm, self.image_of(u)).of[0]
        return 0

    cdef double measure(self, const void* u, const void* v, const void* y) except? -1 nogil:
        self.job.block.v, self.job.block.y = v, y
        self.sums = self.run(passes(self.single).measure_norm, self.image_of(u))
        self.sums.of[VALUE] *= self.weight
        self.sums.of[VALUE] += self.smoothing * self.sums.of[X_SQUARED] / 2
        return self.sums.of[VALUE]

    cdef double complementarity(self, const void* y) noexcept nogil:
        cdef double* sums = self.sums.of
        cdef double conjugate = self.smoothing * sums[V_SQUARED] / 2
        conjugate += self.huber * self.rho * self.rho * sums[Y_SQUARED] / 2
        return sums[VALUE] + conjugate - self.rho * sums[PRODUCT]

    cdef int correct(self, const void* z, double scale) except -1 nogil:
        """Add scale·Az to `dual`, measure that in `sums`, and reflect it into its ball."""
        self.job.out, self.job.scale, self.job.radius = self.dual.data, scale, self.weight
        self.sums = self.run(passes(self.single).correct_norm, self.image_of(z))
        return 0


@cython.final
cdef class Loss(Term):
    """The loss of Au against `data` where `observed`, with Au in a box.

    Parameters
    ----------
    noise
        "gaussian" for ½‖Au − data‖², "poisson" for the Kullback–Leibler divergence, "impulse" for
        ‖Au − data‖₁, or None for the box alone. "held" is no loss, but makes Au zero where `data`
        is 1.
    cap
        The most that one entry adds to the size that the gap is measured against.
    """

    cdef LossPass job
    cdef object data, observed

    def __init__(
        self, Py_ssize_t size, dtype, noise=None, data=None, *, double rho=1, double balance=1,
        Instrument operator=None, observed=None, tuple box=(-INFINITY, INFINITY),
        double cap=INFINITY,
    ):
        self.size = self.job.size = size
        self.columns = size if operator is None else operator.columns
        self.single, self.operator = dtype == np.float32, operator
        self.rho, self.balance = rho, balance
        self.data = None if data is None else np.ascontiguousarray(data, dtype)
        self.observed, self.job.observed = observed, <unsigned char*>address(observed)
        self.job.noise, self.job.data = NOISES[noise], address(self.data)
        (self.job.lower, self.job.upper), self.job.cap = box, cap

    cdef Sums run(self, Part part, const void* x) noexcept nogil:
        self.job.x = x
        return share(part, &self.job, spans_in(self.size), self.size)

    cdef int update(self, const void* u, Block block) except -1 nogil:
        self.job.block, self.job.scale = block, 1 / self.rho
        self.motion = self.run(passes(self.single).update_loss, self.image_of(u)).of[0]
        return 0

    cdef double measure(self, const void* u, const void* v, const void* y) except? -1 nogil:
        self.job.block.v, self.job.block.y = v, y
        self.sums = self.run(passes(self.single).measure_loss, self.image_of(u))
        return self.sums.of[VALUE]

    cdef double complementarity(self, const void* y) noexcept nogil:
        # Rounding can leave the multiplier just beyond the slopes that the loss has.
        cdef double scale = self.rho * (1 - 4 * epsilon(self.single))
        return self.sums.of[VALUE] - self.dual_value(y, scale) - scale * self.sums.of[PRODUCT]

    cdef double dual_value(self, const void* p, double scale) noexcept nogil:
        """−g*(scale·p)."""
        self.job.scale = scale
        return self.run(passes(self.single).dual_loss, p).of[0]

    cdef int project(self, void* u) except -1 nogil:
        """Move an image to the nearest one that this term allows."""
        if self.job.noise == HELD_AT_ZERO:
            self.job.block = Block(NULL, NULL, u, self.reserve(self.mapped), 1)
            self.run(passes(self.single).update_loss, u)
        else:
            clip(self.single, self.size, u, 1, u, self.job.lower, self.job.upper)
        return 0

    cdef void* residual(self, const void* u, void* out, double scale) except NULL nogil:
        """Write scale·(Au − data), and return it."""
        blend(self.single, self.size, out, scale, self.image_of(u), -scale, self.job.data)
        return out

    cdef inline double least_slope(self) noexcept nogil:
        """With `largest_slope`, the range in which the conjugate is finite."""
        return -1 if self.job.noise == IMPULSE else -INFINITY

    cdef inline double largest_slope(self) noexcept nogil:
        return INFINITY if self.job.noise == GAUSSIAN else 1
