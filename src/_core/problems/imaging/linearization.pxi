# The methods of `proximal_gradient` on F(x) = ½‖KWx − f‖² + g(x), for wavelet coefficients x.

# Where K is not diagonal, the prox of the misfit cuts its residual by this factor. At the default
# step the system's condition number is at most 2, so a few steps of conjugate gradients do.
cdef double PROX_REDUCTION = 1e-6
cdef enum:
    MOST_PROX_STEPS = 200


@cython.final
cdef class ShiftedGram(Operator):
    """KᵀK + rho·I."""

    cdef Loss samples
    cdef double rho

    def __init__(self, Loss samples not None):
        self.samples, self.single = samples, samples.single
        self.rows = self.columns = samples.columns

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        self.samples.operator.adjoint(self.samples.image_of(x), out)
        blend(self.single, self.rows, out, 1, out, self.rho, x)
        return 0


@cython.final
cdef class Misfit(Summand):
    """½‖KWx − f‖²."""

    cdef Objective objective
    cdef Operator wavelets
    cdef ShiftedGram gram
    cdef ConjugateGradients solver
    cdef Buffer work
    cdef void* image
    cdef void* slope

    def __init__(self, Objective objective not None, Monitor monitor not None):
        Summand.__init__(self, objective.size, objective.single)
        self.objective, self.wavelets, self.work = objective, objective.wavelets.operator, Buffer()
        self.image = self.work.reserve(2 * self.size, itemsize(self.single))
        self.slope = offset(self.image, self.size, self.single)
        if objective.samples is not None:
            self.gram = ShiftedGram(objective.samples)
            self.solver = ConjugateGradients(self.gram, None, monitor)

    cdef double value(self, const void* x) except? -1 nogil:
        self.wavelets.adjoint(x, self.image)
        if self.objective.samples is None:
            return self.objective.diagonal_misfit(self.image)
        return self.objective.samples.measure(self.image, NULL, NULL)

    cdef int gradient(self, const void* x, void* out) except -1 nogil:
        self.wavelets.adjoint(x, self.image)
        self.objective.gradient(self.image, self.slope)
        return self.wavelets.apply(self.slope, out)

    cdef int prox(self, const void* x, double step, void* out) except -1 nogil:
        cdef SpectralPass job = self.objective.spectral
        cdef double residual
        self.wavelets.adjoint(x, self.image)
        if self.objective.samples is None:
            job.weight, job.ridge = step, 1
            self.objective.filter(passes(self.single).solve, &job, self.image)
        else:
            self.gram.rho = 1 / step
            self.objective.gradient(self.image, self.slope)
            blend(self.single, self.size, self.slope, -1, self.slope)
            residual = sqrt(totals(self.single, self.size, self.slope).of[SQUARED])
            self.solver.descend(self.image, self.slope, PROX_REDUCTION * residual, MOST_PROX_STEPS)
        return self.wavelets.apply(self.image, out)


@cython.final
cdef class Sparsity(Summand):
    """weight·‖x‖₁, or its Huber smoothing."""

    cdef Penalty penalty
    cdef void* y  # The subgradient that the latest prox implies, over rho.

    def __init__(self, Objective objective not None):
        cdef Penalty wavelets = objective.wavelets
        Summand.__init__(self, objective.size, objective.single)
        self.penalty = Penalty(
            objective.shape, objective.transform.work.dtype, wavelets.weight, huber=wavelets.huber
        )
        self.y = self.penalty.reserve(self.penalty.dual)
        memset(self.y, 0, self.size * itemsize(self.single))

    cdef double value(self, const void* x) except? -1 nogil:
        return self.penalty.measure(x, NULL, NULL)

    cdef int gradient(self, const void* x, void* out) except -1 nogil:
        cdef double weight = self.penalty.weight, slope = min(1 / self.penalty.huber, 1e37)
        clip(self.single, self.size, out, slope, x, -weight, weight)
        return 0

    cdef int subgradient(self, const void* x, double step, void* out) except -1 nogil:
        """The one nearest to the last: a slope this steep gives every other entry its sign."""
        cdef double weight = self.penalty.weight
        blend(self.single, self.size, out, 1e37, x, 1 / step, self.y, 0, -weight, weight)
        return True

    cdef int prox(self, const void* x, double step, void* out) except -1 nogil:
        self.penalty.rho = 1 / step
        return self.penalty.update(x, Block(NULL, NULL, out, self.y, 1))


@cython.final
cdef class Linearization(Certified):
    """The state is x. `method` is a class of `proximal_gradient`."""

    cdef ForwardBackward method
    cdef Misfit misfit
    cdef Sparsity sparsity
    cdef Buffer terms
    cdef double motion

    def __init__(self, *arguments, method, **keywords):
        Certified.__init__(self, *arguments, **keywords)
        self.misfit, self.sparsity = Misfit(self.objective, self.monitor), Sparsity(self.objective)
        self.method = method(self.misfit, self.sparsity, self.objective.wavelets.rho)
        self.size, self.offers_merit = self.objective.size, True
        self.rho, self.terms = self.objective.wavelets.rho * self.rho_unit, Buffer()

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        self.method.step(origin, out)
        self.n_steps += 1
        self.motion = vector_operations(self.single).squared_distance(self.size, out, origin)
        progress.residual = self.motion
        if self.merit_wanted:
            progress.merit = self.misfit.value(out) + self.sparsity.value(out)
        return 0

    cdef const void* terms_of(self, const void* state) noexcept nogil:
        return self.terms.data

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        """As ADMM would at the same point. Its one residual is the length of the step."""
        cdef Py_ssize_t size = 2 * self.objective.split
        cdef void* terms = self.terms.reserve(size, itemsize(self.single))
        fill(self.single, size, terms, 0)
        cdef void* y = self.objective.y(terms, self.objective.wavelets)
        blend(self.single, self.size, y, 1, self.sparsity.y)
        self.misfit.wavelets.adjoint(state, self.u)
        self.objective.embed(self.u, terms)
        Certified.certify(self, state, certificate)
        certificate.primal_residual = NAN
        cdef double squared = totals(self.single, self.size, state).of[SQUARED]
        certificate.dual_residual = relative(self.motion, squared)
        return 0
