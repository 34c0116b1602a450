# What a splitting minimises, and the linear system of its step in u.

cdef enum:
    MOST_TERMS = 4


@cython.final
cdef class Objective:
    """A sum of terms, and a basis in which their AᵀA are diagonal.

    The data enter in one of three ways.

    - ½‖gain·û − target‖² + constant, for Gaussian noise and a K that is diagonal in the basis.
    - `samples`, a loss of Ku. Then gain² is diagonal and at least KᵀK.
    - `pixels`, a loss of u itself. With no noise, that is the box.

    Parameters
    ----------
    laplacian
        The symbol of ∇ᵀ∇ as a part for each line and for each column of the spectrum, and the
        multiplicity of each column.
    denoising
        The whole data term if K = I. The dual is then in closed form.
    flat_gain
        ‖K1‖ / ‖1‖, which says how firmly the data hold the mean.
    interior
        For Poisson noise, the level of a flat image that is in the box and has a finite loss.
    level
        What the user's image has added to ours, if that sum is rounded in this precision.
    rounds_to_single
        The user's image is float32, although this objective is in float64.
    """

    cdef Transform transform
    cdef SpectralPass spectral
    cdef tuple arrays, shape
    cdef Loss samples, pixels, denoising
    cdef Penalty variation, wavelets
    cdef PyObject* terms[MOST_TERMS]
    cdef int n_terms
    cdef Py_ssize_t size, channels
    cdef Py_ssize_t split  # Where the multipliers begin in a state.
    cdef bint single, rounds_to_single
    cdef double constant, flat_gain, interior, level
    cdef double misfit  # Of the diagonal data term, at the latest `evaluate`.
    cdef Buffer anchor  # The spectrum of that image, if it has been reserved.

    def __init__(
        self, tuple shape, Transform transform not None, tuple laplacian, gain=None, target=None, *,
        double constant=0, Loss samples=None, Loss pixels=None, Loss denoising=None,
        Penalty variation=None, Penalty wavelets=None, double flat_gain=1, double interior=0,
        double level=0, bint rounds_to_single=False,
    ):
        self.shape, self.size, self.channels = shape, np.prod(shape), shape[0]
        self.transform, self.single, self.anchor = transform, transform.single, Buffer()
        self.samples, self.pixels, self.denoising = samples, pixels, denoising
        self.variation, self.wavelets = variation, wavelets
        self.constant, self.flat_gain = constant, flat_gain
        self.interior, self.level, self.rounds_to_single = interior, level, rounds_to_single

        self.arrays = tuple(
            None if array is None else np.ascontiguousarray(array, transform.work.dtype)
            for array in (*laplacian, gain, target)
        )
        lines, columns, multiplicity, gain, target = self.arrays
        cdef SpectralPass* job = &self.spectral
        job.pitch, job.lines = columns.size, lines.size
        job.gain_lines = 1 if gain is None else gain.size // columns.size
        job.line_symbol, job.column_symbol = address(lines), address(columns)
        job.multiplicity = address(multiplicity)
        job.gain, job.target = address(gain), address(target)
        job.x, job.smoothing = transform.data, 0 if variation is None else variation.smoothing

        cdef Term term
        # Those with an operator come first: the first to be pulled back needs no spare image.
        for term in (samples, wavelets, variation, pixels):
            if term is not None:
                self.terms[self.n_terms], term.at = <PyObject*>term, self.split
                self.n_terms, self.split = self.n_terms + 1, self.split + term.size

    def take_steps(self, Objective other not None):
        """Take over the steps that the same terms have reached in another precision."""
        for k in range(self.n_terms):
            (<Term>self.terms[k]).rho = (<Term>other.terms[k]).rho

    cdef inline void* v(self, const void* state, Term term) noexcept nogil:
        return offset(state, term.at, self.single) if state else NULL

    cdef inline void* y(self, const void* state, Term term) noexcept nogil:
        return offset(state, self.split + term.at, self.single) if state else NULL

    cdef inline bint has_gap(self) noexcept nogil:
        """Plain least squares has no dual point short of its exact solution."""
        return (
            self.denoising is not None or self.spectral.smoothing > 0 or is_active(self.variation)
            or is_active(self.wavelets)
        )

    cdef Sums on_spectrum(self, Part part, SpectralPass* job) noexcept nogil:
        cdef Py_ssize_t size = self.transform.size
        return share(part, job, size // job.pitch * spans_in(job.pitch), size)

    cdef int filter(self, Part part, SpectralPass* job, void* u, Sums* sums=NULL) except -1 nogil:
        """Run a spectral kernel on an image, in place."""
        self.transform.forward(u)
        cdef Sums found = self.on_spectrum(part, job)
        if sums:
            sums[0] = found
        return self.transform.inverse(u)

    cdef double diagonal_misfit(self, const void* u) except? -1 nogil:
        """This leaves the gradient's spectrum in the transform."""
        cdef SpectralPass job = self.spectral
        job.other = self.anchor.data
        self.transform.forward(u)
        cdef double misfit = self.on_spectrum(passes(self.single).misfit, &job).of[0]
        return misfit if job.target else 0

    cdef double gradient(self, const void* u, void* out) except? -1 nogil:
        """Write Kᵀ(Ku − f), and return ½‖Ku − f‖²."""
        cdef double misfit
        cdef void* residual
        if self.samples is None:
            misfit = self.diagonal_misfit(u)
            self.transform.inverse(out)
            return misfit
        residual = self.samples.residual(u, self.samples.reserve(self.samples.mapped), 1)
        self.samples.operator.adjoint(residual, out)
        return totals(self.single, self.samples.size, residual).of[SQUARED] / 2

    cdef double evaluate(self, void* u, const void* state) except? -1 nogil:
        """Make u an image that can be returned, and give its objective.

        Each term compares it with `state`, which may be NULL.
        """
        self.make_returnable(u)
        cdef double value = self.value(u, state)
        if value == INFINITY and self.lift(u):
            value = self.value(u, state)
        return value

    cdef int make_returnable(self, void* u) except -1 nogil:
        """Put u in the box, with the digits that the user will get."""
        cdef double* image = <double*>u
        cdef double level = self.level
        cdef Py_ssize_t i
        self.round(u)
        self.clip(u)
        if self.rounds_to_single:
            for i in range(self.size):
                image[i] = <float>(image[i] + level) - level
        return 0

    cdef void round(self, void* u) noexcept nogil:
        """Drop the digits that adding the level will drop."""
        if self.level:
            blend(self.single, self.size, u, 1, u, 0, NULL, self.level)
            blend(self.single, self.size, u, 1, u, 0, NULL, -self.level)

    cdef int clip(self, void* u) except -1 nogil:
        return 0 if self.pixels is None else self.pixels.project(u)

    cdef double value(self, const void* u, const void* state) except? -1 nogil:
        cdef int k
        if self.denoising is not None:
            self.misfit = 0 if self.pixels is not None else self.denoising.measure(u, NULL, NULL)
        elif self.spectral.target or self.spectral.smoothing:
            self.misfit = self.diagonal_misfit(u)
        cdef double value = self.constant + self.misfit
        for k in range(self.n_terms):
            value += self.measure(<Term>self.terms[k], u, state)
        return value

    cdef double excess(self) noexcept nogil:
        """The part of the latest value that outliers have beyond their cap."""
        if self.samples is not None:
            return self.samples.sums.of[EXCESS]
        return 0 if self.pixels is None else self.pixels.sums.of[EXCESS]

    cdef inline double measure(self, Term term, const void* u, const void* state) except? -1 nogil:
        return term.measure(u, self.v(state, term), self.y(state, term))

    cdef int lift(self, void* u) except -1 nogil:
        """Where Ku is not a positive intensity, move u towards `interior` until it is."""
        cdef Sums sums
        if self.samples is not None and self.samples.job.noise == POISSON:
            sums = totals(self.single, self.samples.size, self.samples.mapped.data)
        elif self.pixels is not None and self.pixels.job.noise == POISSON:
            sums = totals(self.single, self.size, u)
        else:
            return False
        cdef double margin = 16 * epsilon(self.single or self.rounds_to_single)
        cdef double deficit = margin * sums.highest - sums.lowest
        cdef double room = self.interior * self.flat_gain - sums.lowest
        cdef double fraction = deficit / room if 0 < deficit < room else 1
        blend(self.single, self.size, u, 1 - fraction, u, 0, NULL, fraction * self.interior)
        self.make_returnable(u)
        return True

    cdef void flatten(self, void* u) noexcept nogil:
        """Replace each channel by its mean."""
        cdef Py_ssize_t channel, n = self.size // self.channels
        cdef void* part
        for channel in range(self.channels):
            part = offset(u, channel * n, self.single)
            fill(self.single, n, part, total(self.single, n, part) / n)

    cdef int embed(self, const void* u, void* state) except -1 nogil:
        """Complete a state that holds the penalties' multipliers, and zeros, to go with u."""
        cdef int k
        if self.samples is not None and self.samples.job.noise == GAUSSIAN:
            self.samples.residual(u, self.y(state, self.samples), 1 / self.samples.rho)
        for k in range(self.n_terms):
            self.update(<Term>self.terms[k], u, state, state, 1)
        return 0

    cdef inline int update(
        self, Term term, const void* u, const void* origin, void* out, double relaxation
    ) except -1 nogil:
        return term.update(
            u,
            Block(
                self.v(origin, term), self.y(origin, term), self.v(out, term), self.y(out, term),
                relaxation,
            ),
        )


cdef inline bint is_active(Penalty penalty) noexcept nogil:
    return penalty is not None and penalty.weight > 0
