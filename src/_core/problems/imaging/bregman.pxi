# Split Bregman: ADMM with one constraint Au − v = 0 for each term.
#
# Section 7.3 of Goldstein, O'Donoghue, Setzer and Baraniuk, "Fast Alternating Direction
# Optimization Methods". With wavelets for A it is SALSA, and with a relaxation of 2, SADAL.
#
# A loss of Ku is split off too, unless it is quadratic and diagonal. K is then completed by rows
# that have no data, to an operator T whose TᵀT is the diagonal gain², so that the step in u is
# still one pair of transforms. For coils this is the splitting of Ramani and Fessler (2011). The
# added rows need never be formed: their multiplier is zero and their split variable is their image
# of ū, the relaxed mean of the past u. So the state carries gain·ū as a spectrum, the `memory`, and
# the `lead` v − Kū, and the term's part of the right-hand side is rho·(gain²·ū + Kᵀ(lead − y)).

# At 2, the rows that complete K would never forget their start.
cdef double LONGEST_SAMPLED_RELAXATION = 1.8

# At first each term's step follows the size of its multiplier over that of Au. That soon finds
# the scale, but is too small where the image has wide flat regions. So from this step on, it holds
# the term's primal residual at a fixed multiple of its dual residual. A change costs only the
# accelerator's memory, so small ones pay.
cdef Py_ssize_t FIRST_BALANCING = 20
cdef RhoRule SIZING = RhoRule(dead_band=1.5, largest_change=30)
cdef RhoRule BALANCING = RhoRule(dead_band=1.5, largest_change=3)
# Those multiples, as measured on photographs, phantoms and scans.
cdef double PENALTY_IMBALANCE = 0.8
cdef double LOSS_IMBALANCE = 0.5
# A box that nothing touches only slows the rest. Its step falls to this fraction of what else holds
# a pixel or the mean, from where it can soon rise again.
cdef double IDLE_BOX = 0.1
# With Gaussian noise, u and the samples' multiplier swing against each other, and the samples' step
# is what damps that. So it stays above this multiple of the root of the penalty's step, or above
# the floor if that is less. With no penalty there is nothing to balance it against.
cdef double DAMPED_SAMPLES = 0.3
cdef double SAMPLES_FLOOR = 0.03
cdef double UNPENALISED_SAMPLES = 0.1


@cython.final
cdef class SplitBregman(Certified):
    """The state is each term's v, then each term's y, and last any lead and memory.

    Parameters
    ----------
    guess
        A rough image, from which the losses start. For None, coils start from Kᵀf.
    multipliers
        If given, with the layout of `solution`, every term starts from `guess` and these.
    """

    cdef double relaxation
    cdef object guess, multipliers

    def __init__(self, *arguments, double relaxation, guess, multipliers=None, **keywords):
        Certified.__init__(self, *arguments, **keywords)
        self.relaxation, self.guess, self.multipliers = relaxation, guess, multipliers
        self.certifies_start = multipliers is not None
        self.split, self.size = self.objective.split, 2 * self.objective.split
        if self.objective.samples is not None:
            self.size += self.objective.samples.size + self.objective.transform.size
            self.relaxation = min(relaxation, LONGEST_SAMPLED_RELAXATION)
        self.report_rho()

    def step_in_place(self):
        """With no accelerator, a step can overwrite its origin, which halves the memory."""
        self.batch = self.in_place = True

    cdef void report_rho(self) noexcept nogil:
        if self.objective.variation is None:
            self.rho = self.objective.wavelets.rho * self.rho_unit
        else:
            self.rho = self.objective.variation.rho * self.rho_unit

    cdef inline void* lead(self, const void* state) noexcept nogil:
        return offset(state, 2 * self.split, self.single)

    cdef inline void* memory(self, const void* state) noexcept nogil:
        return offset(self.lead(state), self.objective.samples.size, self.single)

    cdef int start(self, void* state) except -1 nogil:
        fill(self.single, self.size, state, 0)
        with gil:
            self.take_start(state)
        if self.objective.samples is not None:
            self.objective.samples.job.lead = NULL
            self.objective.samples.job.new_lead = self.lead(state)
            self.remember(state)
        if self.certifies_start:
            return self.objective.embed(self.u, state)
        cdef void* v
        if self.objective.samples is not None:
            v = self.objective.v(state, self.objective.samples)
            self.objective.samples.operator.apply(self.u, v)
        if self.objective.pixels is not None and self.is_tuned:
            v = self.objective.v(state, self.objective.pixels)
            blend(self.single, self.objective.size, v, 1, self.u)
            self.objective.clip(v)
        return 0

    cdef int take_start(self, void* state) except -1:
        """Put the guess in u, and any multipliers in the state."""
        cdef Penalty penalty
        cdef Loss samples = self.objective.samples
        if self.guess is not None:
            self.image[...] = self.guess
        elif samples is not None:
            samples.operator.adjoint(samples.job.data, self.u)
        if self.multipliers is not None:
            field = np.ascontiguousarray(self.multipliers, self.dtype).reshape(-1)
            for penalty in (self.objective.variation, self.objective.wavelets):
                if penalty is not None:
                    y = self.objective.y(state, penalty)
                    blend(self.single, penalty.size, y, 1 / penalty.rho, address(field))
                    field = field[penalty.size :]
        self.guess = self.multipliers = None
        return 0

    cdef int remember(self, void* state) except -1 nogil:
        """Start the memory at gain·u. A solve with no terms but a unit ridge writes that."""
        cdef SpectralPass job = self.objective.spectral
        job.ridge, job.relaxation, job.other = 1, 1, self.memory(state)
        self.objective.transform.forward(self.u)
        self.objective.on_spectrum(passes(self.single).solve, &job)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef SpectralPass job = self.objective.spectral
        cdef Sums sums
        cdef int k
        job.weight, job.relaxation = 1, self.relaxation
        for k in range(self.objective.n_terms):
            self.pull(<Term>self.objective.terms[k], origin, self.u if k else NULL, &job)
        if self.objective.samples is not None:
            job.target, job.other = self.memory(origin), self.memory(out)
            self.objective.samples.job.lead = self.lead(origin)
            self.objective.samples.job.new_lead = self.lead(out)
        self.objective.filter(passes(self.single).solve, &job, self.u, &sums)
        for k in range(self.objective.n_terms):
            self.objective.update(
                <Term>self.objective.terms[k], self.u, origin, out, self.relaxation
            )
        if self.objective.samples is not None:  # The added rows' split variable has moved too.
            self.objective.samples.motion = max(self.objective.samples.motion, sums.of[0])
        self.n_steps += 1
        return 0

    cdef int pull(
        self, Term term, const void* state, const void* so_far, SpectralPass* job
    ) except -1 nogil:
        """Add a term to the right-hand side, in u, and to the symbol."""
        cdef const void* v = self.objective.v(state, term)
        if term is self.objective.samples:
            v, job.weight = self.lead(state), term.rho
        elif term is self.objective.variation:
            job.slope = term.rho
        else:
            job.ridge += term.rho
        return term.pull(v, self.objective.y(state, term), term.rho, so_far, self.u)

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        return self.step(iterates.current, iterates.current, progress)

    cdef int adapt(self, const Certificate* certificate, void* state) except -1 nogil:
        cdef bint has_changed = False
        cdef int k
        for k in range(self.objective.n_terms):
            has_changed |= self.adapt_step(<Term>self.objective.terms[k], state)
        self.report_rho()
        return has_changed

    cdef bint adapt_step(self, Term term, void* state) noexcept nogil:
        cdef double rho = usable_rho(self.wanted_step(term))
        cdef void* y = self.objective.y(state, term)
        if rho == term.rho:
            return False
        blend(self.single, term.size, y, term.rho / rho, y)
        term.rho = rho
        return True

    cdef double wanted_step(self, Term term) noexcept nogil:
        cdef bint is_loss = term is self.objective.samples or term is self.objective.pixels
        cdef double target = LOSS_IMBALANCE if is_loss else PENALTY_IMBALANCE
        cdef double rho = changed_rho(term.rho, term.balance * term.ratio, SIZING)
        cdef double penalty = self.rho / self.rho_unit, mean = self.objective.flat_gain ** 2
        if self.n_steps >= FIRST_BALANCING and term.ratio > 0:
            rho = changed_rho(term.rho, term.imbalance / target, BALANCING)

        if term is self.objective.pixels and self.objective.denoising is None:
            return max(rho, IDLE_BOX * max(term.rho, min(penalty, mean if mean else 1)))
        if term is self.objective.samples and self.objective.samples.job.noise == GAUSSIAN:
            if self.n_steps < FIRST_BALANCING:  # The swing hides the size of the multiplier.
                return term.rho
            if not self.objective.has_gap():
                return UNPENALISED_SAMPLES
            return min(max(rho, min(DAMPED_SAMPLES * sqrt(penalty), SAMPLES_FLOOR)), 1.0)
        return rho
