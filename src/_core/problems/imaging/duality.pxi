# Lower bounds on the objective.
#
# A dual point has a multiplier for each term: p for the data, y for each penalty and a force b from
# the box. It is feasible if
#
#     Kᵀp + ΣAᵀy + b = 0,    and each y lies in the ball whose radius is its weight.
#
# A splitting's iterates meet the second condition and miss the first by a little. Restoring the
# first pushes a few entries of y out of the ball, and scaling the whole point by the worst of them
# wastes far more than they are worth. So we alternate a few times between the first condition and a
# reflection into the ball, and only then scale. The bound is typically ten to thirty times tighter.
#
# Smoothing is taken as one more quadratic term, whose multiplier is smoothing·∇a for an image a.

# A correction weighs a change of y against one of p as a step of ADMM would with this fraction of
# rho. Small, so that p takes whatever it can: it has no ball to leave.
cdef double DAMPING = 0.005
# Where only a bound on KᵀK is diagonal, p takes less than its share, and y must take more.
cdef double SAMPLED_DAMPING = 0.4
# So p gets this many rounds first. What y takes early on, it never gives back.
cdef int OPENING_ROUNDS = 3
# Its weight is its step, up to this multiple of the penalties'. Beyond that the rounds can diverge.
cdef double HEAVIEST_SAMPLES = 15


@cython.final
cdef class Duality:
    cdef Objective objective
    cdef bint single
    cdef Buffer correction
    cdef Sums sums       # Of the quadratic terms, after the latest round.
    cdef double support  # Minus the box's support function at b.

    def __init__(self, Objective objective not None):
        self.objective, self.single, self.correction = objective, objective.single, Buffer()
        if objective.samples is not None and isinstance(objective.samples.operator, Blur):
            self.correction = objective.samples.mapped  # A blur can work in place.
        cdef bint is_quadratic = objective.spectral.target != NULL or objective.spectral.smoothing
        if is_quadratic and objective.denoising is None:
            objective.anchor.reserve(objective.transform.size, itemsize(self.single))

    cdef void* image(self) except NULL nogil:
        return self.correction.reserve(self.objective.size, itemsize(self.single))

    cdef void release(self) noexcept nogil:
        """Give up the memory of the rounds, so that what comes next adds nothing to the peak."""
        cdef int k
        for k in range(self.objective.n_terms):
            (<Term>self.objective.terms[k]).dual.release()
            (<Term>self.objective.terms[k]).pulled.release()
        self.correction.release()

    cdef double denoising_bound(self, const void* state) except? -1 nogil:
        """With K = I, p is −∇ᵀy, and the point is feasible as it stands."""
        cdef void* p = self.image()
        self.objective.variation.pull(
            self.objective.y(state, self.objective.variation), NULL, -self.objective.variation.rho,
            NULL, p,
        )
        return self.objective.denoising.dual_value(p, 1)

    cdef int begin(self, const void* state) except -1 nogil:
        """Take the multipliers of a state, whose image the objective has just evaluated."""
        self.take(self.objective.samples, state, 0)
        self.take(self.objective.wavelets, state, 0)
        self.take(self.objective.variation, state, self.objective.spectral.smoothing)
        self.take(self.objective.pixels, state, 0)
        if self.objective.pixels is not None:
            if not self.objective.flat_gain:
                self.cancel_net_force(self.objective.pixels.dual.data)
            self.support = self.objective.pixels.dual_value(self.objective.pixels.dual.data, 1)
        if self.objective.samples is not None:
            self.pull_samples(self.objective.samples)
            for _ in range(OPENING_ROUNDS):
                self.move_samples(self.objective.samples)
        return 0

    cdef int take(self, Term term, const void* state, double smoothing) except -1 nogil:
        if term is not None:
            blend(
                self.single, term.size, term.reserve(term.dual), term.rho,
                self.objective.y(state, term), -smoothing,
                self.objective.v(state, term) if smoothing else NULL,
            )
        return 0

    cdef int cancel_net_force(self, void* force) except -1 nogil:
        """If K is as blind to a mean as ∇ is, nothing can answer a net force: scale it away."""
        cdef Py_ssize_t channel, n = self.objective.size // self.objective.channels
        cdef void* upward = self.image()
        cdef void* part
        cdef Sums sums
        cdef double up, down, common
        for channel in range(self.objective.channels):
            part = offset(force, channel * n, self.single)
            sums = totals(self.single, n, part)
            up, down = sums.of[POSITIVE], -sums.of[NEGATIVE]
            common = min(up, down)
            clip(self.single, n, upward, common / up if common else 0, part, 0, INFINITY)
            clip(self.single, n, part, common / down if common else 0, part, -INFINITY, 0)
            blend(self.single, n, part, 1, part, 1, upward)
        return 0

    cdef int pull_samples(self, Loss samples) except -1 nogil:
        """Find Kᵀp. Differences cannot answer a mean, so without wavelets p must leave none."""
        cdef const void* force = NULL
        if self.objective.pixels is not None:
            force = self.objective.pixels.dual.data
        if not is_active(self.objective.wavelets):
            (<Instrument>samples.operator).cancel_means(samples.dual.data, force)
        return samples.operator.adjoint(
            samples.dual.data, samples.pulled.reserve(samples.columns, itemsize(self.single))
        )

    cdef void* imbalance(self) except NULL nogil:
        """The left side of the equation, but for any diagonal data term and the smoothing."""
        cdef void* total = self.image()
        cdef const void* so_far = NULL
        if self.objective.samples is not None:
            blend(self.single, self.objective.size, total, 1, self.objective.samples.pulled.data)
            so_far = total
        if is_active(self.objective.wavelets):
            so_far = add_multiplier(self.objective.wavelets, so_far, total)
        if is_active(self.objective.variation):
            so_far = add_multiplier(self.objective.variation, so_far, total)
        if self.objective.pixels is not None:
            so_far = add_multiplier(self.objective.pixels, so_far, total)
        if not so_far:
            fill(self.single, self.objective.size, total, 0)
        return total

    cdef int restore(self, double data_weight, double damping) except -1 nogil:
        """Spread the imbalance over the penalties and the data, by the z left in `image`."""
        cdef void* z = self.imbalance()
        cdef SpectralPass job = self.objective.spectral
        cdef double slope = damping * active_step(self.objective.variation)
        job.weight, job.other = data_weight, self.objective.anchor.data
        job.slope, job.ridge = slope + job.smoothing, damping * active_step(self.objective.wavelets)
        self.objective.filter(passes(self.single).restore, &job, z, &self.sums)
        if is_active(self.objective.wavelets):
            self.objective.wavelets.correct(z, -job.ridge)
        if is_active(self.objective.variation):
            self.objective.variation.correct(z, -slope)
        return 0

    cdef int move_samples(self, Loss samples) except -1 nogil:
        """A round in which the multiplier of `samples` takes part.

        It meets the equation only as nearly as gain² matches KᵀK, and so gives no bound.
        """
        cdef double weight = usable_rho(samples.rho)
        cdef double penalty = active_step(self.objective.variation)
        penalty += active_step(self.objective.wavelets)
        if penalty:
            weight = min(weight, HEAVIEST_SAMPLES * penalty)
        self.restore(weight, SAMPLED_DAMPING)
        blend(
            self.single, samples.size, samples.dual.data, 1, samples.dual.data, -weight,
            samples.image_of(self.image()), 0, samples.least_slope(), samples.largest_slope(),
        )
        self.pull_samples(samples)
        # The box needs the whole imbalance, and smoothing's part of that is only a spectrum.
        cdef bint can_move = self.objective.flat_gain and not self.objective.spectral.smoothing
        if can_move and self.objective.pixels is not None:
            self.move_force(self.objective.pixels)
            if not is_active(self.objective.wavelets):  # The means have moved.
                self.pull_samples(samples)
        return 0

    cdef int move_force(self, Loss box) except -1 nogil:
        """Where the box holds a pixel, it can take the imbalance at no cost."""
        cdef Blend job
        job.size, job.x, job.out = box.size, self.imbalance(), box.dual.data
        job.y = box.job.data
        share(passes(self.single).absorb, &job, spans_in(job.size), job.size)
        self.support = box.dual_value(box.dual.data, 1)
        return 0

    cdef double bound(self) except? -1 nogil:
        """One round that ends on the equation, and the dual objective there. It may be NaN."""
        if self.objective.samples is not None:
            self.move_samples(self.objective.samples)
        self.restore(self.objective.samples is None, DAMPING)
        cdef double curvature = self.sums.of[CURVATURE], peak = 1, value = self.objective.constant
        add_excess(self.objective.wavelets, &peak, &curvature)
        add_excess(self.objective.variation, &peak, &curvature)
        if self.objective.samples is not None:
            value += scaled_dual_value(self.objective.samples, &peak)
        value += (self.support - self.sums.of[ALIGNMENT]) / peak
        return value - curvature / (2 * peak * peak)


cdef inline double active_step(Penalty penalty) noexcept nogil:
    return usable_rho(penalty.rho) if is_active(penalty) else 0


cdef inline const void* add_multiplier(Term term, const void* so_far, void* out) except NULL nogil:
    term.pull(term.dual.data, NULL, 1, so_far, out)
    return out


cdef inline void add_excess(Penalty penalty, double* peak, double* curvature) noexcept nogil:
    """Raise `peak` to the factor by which a corrected multiplier is too long for its ball."""
    if is_active(penalty):
        peak[0] = max(peak[0], sqrt(penalty.sums.highest))
        curvature[0] += penalty.huber * penalty.sums.of[Y_SQUARED]  # A NaN in y comes through.


cdef inline double scaled_dual_value(Loss loss, double* peak) noexcept nogil:
    """The same for a loss, and then its part of the dual objective."""
    cdef Sums sums
    if loss.job.noise != GAUSSIAN:
        sums = totals(loss.single, loss.size, loss.dual.data)
        peak[0] = max(peak[0], sums.highest, sums.lowest / loss.least_slope())
        peak[0] *= 1 + 4 * DBL_EPSILON
    return loss.dual_value(loss.dual.data, 1 / peak[0])
