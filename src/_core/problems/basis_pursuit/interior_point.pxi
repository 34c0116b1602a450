# Mehrotra's predictor–corrector method, for the problems on which ADMM is slow. The scales of the
# rows and columns hardly affect it. The conic form of basis pursuit and its dual are
#
#     minimise Σz  with  x = z⁺ − z⁻,  Ax − r = b,  z ≥ 0,  and u = (σ, r) in the second-order cone;
#     maximise bᵀν − στ  with  s = 1 ∓ Aᵀν ≥ 0,  and v = (τ, ν) in that cone,
#
# so y = −ν. The dual is feasible throughout. Linearising z·s = μ gives Δz = c − (z/s)·Δs, and
# likewise Δu = c − H·Δv, where H = η²(2wwᵀ − J) is Nesterov and Todd's scaling, which takes v to u,
# and J = diag(1, −1, …, −1). What is left is one system for Δν, whose matrix is `NewtonMatrix`.

cdef enum:
    NEWTON_CG_STEPS = 50  # They make up for the downdate and the ridge, and two or three mostly do.
    REFINEMENTS = 4
    SPARSE_CHANCES = 6  # Steps beyond `tol` that may be spent to get exact zeros.
    SUSPICIOUS_STEPS = 15  # If x is not feasible by then, least squares is asked whether any is.

cdef double TO_BOUNDARY = 0.99   # The share of the longest step that is taken.
cdef double FORCING = 0.01       # A Newton solve may leave this share of the residual allowed.
cdef double CG_REDUCTION = 1e-6  # Beyond this, a refinement gains more than further steps would.
cdef double NULL_SHIFT = 1e-20   # A squared singular value below this is taken for zero.
cdef double POLISH_SOLVES = 3    # What one attempt at polishing may cost.
# From this error on, the support can be read off the iterates. Polishing on it costs more than a
# step, so until `tol` is met it is tried only after one that leaves this share of the error.
cdef double POLISH_FROM = 1e-4, SLOW_STEP = 0.5
# The cone's barrier counts as this many of z's for each column. With the weight of just one, the
# iterates would hug its curved boundary, along which steps are short.
cdef double CONE_SHARE = 0.1
# A step takes off most of the error, unless rounding has spoilt the Newton system.
cdef StallRule NEWTON_STALL = StallRule(rounding=1e-3, patience=8, growth=0)


@cython.final
cdef class NewtonMatrix(Operator):
    """A·diag(weights)·Aᵀ + shift·I − downdate·wwᵀ."""

    cdef SensingMatrix matrix
    cdef double[::1] weights, w, middle
    cdef double shift, downdate

    def __init__(self, SensingMatrix matrix not None):
        self.matrix, self.rows, self.columns = matrix, matrix.rows, matrix.rows
        self.weights, self.middle = np.empty((2, matrix.columns))
        self.w = np.zeros(matrix.rows)

    cdef int apply(self, const void* vector, void* product) except -1 nogil:
        cdef const double* y = <const double*>vector
        cdef double* out = <double*>product
        cdef Py_ssize_t j, m = self.rows
        self.matrix.adjoint(y, &self.middle[0])
        for j in range(self.matrix.columns):
            self.middle[j] *= self.weights[j]
        self.matrix.apply(&self.middle[0], out)
        combine(m, 1, out, self.shift, y, out)
        combine(m, 1, out, -self.downdate * dot(m, &self.w[0], y), &self.w[0], out)
        return 0


cdef struct ConicPoint:  # The parts of an iterate, or of a direction.
    double* z  # z⁺ and then z⁻.
    double* u
    double* s
    double* v


cdef double lorentz(Py_ssize_t m, const double* a, const double* b) noexcept nogil:
    """aᵀJb, for vectors of 1 + m entries."""
    return a[0] * b[0] - dot(m, a + 1, b + 1)


@cython.final
cdef class BasisPursuitInteriorPoint(BasisPursuit):
    """`reaches` holds, for each column, the size of x with which it would account for b."""

    cdef NewtonMatrix newton
    cdef ConjugateGradients gradients
    cdef ConicPoint at, move
    cdef const double[::1] reaches
    cdef double cone_weight, w0
    cdef Py_ssize_t half  # The size of the primal half of the state, and of the dual.
    cdef int n_chances
    cdef bint has_failed
    cdef double* aims  # What z and u are to become, if the dual stays as it is.
    cdef double* in_support
    cdef double* reserve  # The latest iterate that met `tol`, in case none does with exact zeros.

    def __init__(self, matrix, measurements, double tol, *, reaches):
        BasisPursuit.__init__(self, matrix, measurements, tol)
        self.half = 2 * self.n + 1 + self.m
        self.size, self.batch, self.in_place, self.rho = 2 * self.half, 1, True, NAN
        self.reaches, self.newton = reaches, NewtonMatrix(matrix)
        self.cone_weight = max(CONE_SHARE * self.n, 1) if self.sigma else 0
        self.gradients = ConjugateGradients(self.newton, RowSolver(matrix), self.matrix.monitor)
        self.move = self.parts(zeros(self._storage, self.size))
        self.aims, self.in_support = zeros(self._storage, self.half), zeros(self._storage, self.n)
        self.reserve = self.new_pair()

    cdef ConicPoint parts(self, double* state) noexcept nogil:
        cdef double* dual = state + self.half
        return ConicPoint(z=state, u=state + 2 * self.n, s=dual, v=dual + 2 * self.n)

    cdef int start(self, void* state) except -1 nogil:
        """x = 0, as the difference of parts so large that no step is cut short to keep them so."""
        cdef double reach = largest_magnitude(self.n, &self.reaches[0])
        clear(self.size, <double*>state)
        self.at = self.parts(<double*>state)
        fill(2 * self.n, reach, self.at.z)
        fill(2 * self.n, 1, self.at.s)
        if self.sigma:
            self.at.u[0], self.at.v[0] = self.sigma, self.cone_weight * reach / self.sigma
        elif self.factor_balanced():
            self.reconcile(self.work)
        return 0

    cdef int factor_balanced(self) except -1 nogil:
        """Factor with the weights, left in `work`, that give every column the same norm."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.work[j] = self.reaches[j] ** 2
        return self.matrix.factor_rows(self.work, NULL_SHIFT)

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        cdef Py_ssize_t j, k, n = self.n, half = self.half
        self.n_steps += 1
        clear(half, self.aims)
        while True:
            self.has_failed = not self.linearise()
            if self.has_failed:
                return 0
            if self.find_direction() or not self.matrix.factor_more_accurately():
                break
        cdef double gap = dot(half, self.at.z, self.at.s)
        cdef double primal = min(self.longest_step(self.at.z, self.move.z), 1)
        cdef double dual = min(self.longest_step(self.at.s, self.move.s), 1)
        cdef double predicted = 0
        for k in range(half):
            predicted += (
                (self.at.z[k] + primal * self.move.z[k]) * (self.at.s[k] + dual * self.move.s[k])
            )
        cdef double mu = min(predicted / gap, 1) ** 3 * gap / (2 * n + self.cone_weight)
        self.aim_at(mu)
        self.find_direction()

        primal = min(TO_BOUNDARY * self.longest_step(self.at.z, self.move.z), 1)
        dual = min(TO_BOUNDARY * self.longest_step(self.at.s, self.move.s), 1)
        for j in range(n):  # Of z and s, the one that is falling faster will be zero (Tapia).
            k = j if self.at.z[j] > self.at.z[n + j] else n + j
            self.in_support[j] = self.move.z[k] / self.at.z[k] > self.move.s[k] / self.at.s[k]
        combine(half, 1, self.at.z, primal, self.move.z, self.at.z)
        combine(half, 1, self.at.s, dual, self.move.s, self.at.s)
        return 0

    cdef int linearise(self) except -1 nogil:
        """Set and factor the Newton matrix. False if that fails."""
        cdef Py_ssize_t j, n = self.n, m = self.m
        cdef ConicPoint at = self.at
        cdef double u_size, v_size, twice_gamma
        for j in range(n):
            self.newton.weights[j] = at.z[j] / at.s[j] + at.z[n + j] / at.s[n + j]
        if self.sigma:
            u_size, v_size = sqrt(lorentz(m, at.u, at.u)), sqrt(lorentz(m, at.v, at.v))
            twice_gamma = sqrt(2 + 2 * dot(1 + m, at.u, at.v) / (u_size * v_size))
            self.w0 = (at.u[0] / u_size + at.v[0] / v_size) / twice_gamma
            combine(
                m, 1 / (u_size * twice_gamma), at.u + 1, -1 / (v_size * twice_gamma), at.v + 1,
                &self.newton.w[0],
            )
            # Δu₀ = 0 eliminates Δτ, and leaves this Schur complement of H.
            self.newton.shift = u_size / v_size
            self.newton.downdate = 2 * self.newton.shift / (2 * self.w0 * self.w0 - 1)
            if not 0 < self.newton.shift < INFINITY:
                return False
        # The least shift stands in for an empty row.
        return self.matrix.factor_rows(&self.newton.weights[0], max(self.newton.shift, 1e-100))

    cdef void aim_at(self, double mu) noexcept nogil:
        """Aim every product z·s, and u∘v, at μ, less the predictor's own product."""
        cdef Py_ssize_t k, m = self.m
        cdef ConicPoint at = self.at, move = self.move
        cdef double* aim = self.aims + 2 * self.n
        for k in range(2 * self.n):
            self.aims[k] = (mu - move.z[k] * move.s[k]) / at.s[k]
        if not self.sigma:
            return
        # In the cone, a∘b = (aᵀb, a₀b₁ + b₀a₁), and it is taken between the scaled variables.
        self.scale_cone(-1, move.u)
        self.scale_cone(1, move.v)
        aim[0] = self.cone_weight * mu - dot(1 + m, move.u, move.v)
        combine(m, -move.u[0], move.v + 1, -move.v[0], move.u + 1, aim + 1)
        cdef double* scaled = move.v
        copy(1 + m, at.v, scaled)
        self.scale_cone(1, scaled)
        aim[0] = lorentz(m, scaled, aim) / lorentz(m, at.v, at.v)  # These two lines undo scaled∘.
        combine(m, 1 / scaled[0], aim + 1, -aim[0] / scaled[0], scaled + 1, aim + 1)
        self.scale_cone(1, aim)

    cdef void scale_cone(self, int power, double* x) noexcept nogil:
        """Multiply by the square root of 2wwᵀ − J, or by its inverse."""
        cdef double along = power * dot(self.m, &self.newton.w[0], x + 1)
        combine(self.m, 1, x + 1, power * (x[0] + along / (1 + self.w0)), &self.newton.w[0], x + 1)
        x[0] = self.w0 * x[0] + along

    cdef int find_direction(self) except -1 nogil:
        """Write Newton's step towards `aims` and Ax − r = b. False if it misses the equations.

        It begins as the step with Δν = 0, and each solve corrects what the equations still lack.
        That keeps Δx accurate, although z/s magnifies the rounding error of AᵀΔν.
        """
        cdef Py_ssize_t n = self.n, m = self.m
        cdef ConicPoint at = self.at, move = self.move
        cdef double* residual = self.work + n
        cdef double* correction = self.trial + n
        cdef double head, size, earlier = INFINITY
        cdef int attempt
        clear(self.size, move.z)
        combine(self.half, 1, self.aims, -1, at.z, move.z)
        if self.sigma:  # Δτ is what keeps u₀ at σ.
            head, move.u[0] = move.u[0] / (2 * self.w0 * self.w0 - 1), 0
            combine(m, 1, move.u + 1, -2 * self.w0 * head, &self.newton.w[0], move.u + 1)
            move.v[0] = head / self.newton.shift
        cdef double allowed = FORCING * self.tol / self.largest_weight
        for attempt in range(REFINEMENTS + 1):
            size = self.find_residual(residual)
            allowed = max(allowed, 0.1 * ROUNDING * largest_magnitude(2 * n, at.z))
            if attempt and size <= allowed:
                return True
            if attempt == REFINEMENTS or not size < 0.5 * earlier:
                break
            earlier = size
            clear(m, correction)
            self.gradients.descend(correction, residual, CG_REDUCTION * size, NEWTON_CG_STEPS)
            self.correct(correction)
        return False

    cdef double find_residual(self, double* residual) except -1 nogil:
        """Write b − Ax + r at the end of the whole step, and return its norm."""
        cdef Py_ssize_t i, j, n = self.n
        for j in range(n):
            self.work[j] = (self.at.z[j] + self.move.z[j]) - (self.at.z[n + j] + self.move.z[n + j])
        self.matrix.apply(self.work, residual)
        for i in range(self.m):
            residual[i] = self.target[i] - residual[i] + (self.at.u[1 + i] + self.move.u[1 + i])
        return norm(self.m, residual)

    cdef int correct(self, const double* change) except -1 nogil:
        """Add a change of ν to the step, with what follows from it for the other variables."""
        cdef Py_ssize_t j, n = self.n, m = self.m
        cdef ConicPoint at = self.at, move = self.move
        cdef double along = self.newton.downdate * dot(m, &self.newton.w[0], change)
        combine(m, 1, move.v + 1, 1, change, move.v + 1)
        self.matrix.adjoint(change, self.work)
        for j in range(n):
            move.s[j] -= self.work[j]
            move.s[n + j] += self.work[j]
            move.z[j] += at.z[j] / at.s[j] * self.work[j]
            move.z[n + j] -= at.z[n + j] / at.s[n + j] * self.work[j]
        if self.sigma:
            move.v[0] -= self.w0 * along / self.newton.shift
            combine(m, 1, move.u + 1, along, &self.newton.w[0], move.u + 1)
            combine(m, 1, move.u + 1, -self.newton.shift, change, move.u + 1)
        return 0

    cdef double longest_step(self, const double* point, const double* move) noexcept nogil:
        """How far the primal or the dual half can go before it leaves its cones."""
        cdef Py_ssize_t k, n = self.n, m = self.m
        cdef double a, b, c, rate = 0
        for k in range(2 * n):
            rate = max(rate, -move[k] / point[k])
        if self.sigma:  # At the first root of a·t² + 2b·t + c.
            point, move = point + 2 * n, move + 2 * n
            a, b, c = lorentz(m, move, move), lorentz(m, point, move), lorentz(m, point, point)
            rate = max(rate, (sqrt(max(b * b - a * c, 0)) - b) / c)
        return 1 / rate

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t n = self.n, m = self.m
        self.point_is_polished = False
        combine(n, 1, self.at.z, -1, self.at.z + n, self.point)
        scale(m, -1, self.at.v + 1, self.point + n)
        scale(m, -1, self.move.v + 1, self.trial + n)
        if self.proves_infeasible(self.trial + n, certificate):
            return 0
        self.measure(self.point, certificate)
        if certificate.error <= self.tol or self.n_chances:
            return self.sparsify(certificate)
        if SLOW_STEP * self.pace.error < certificate.error and self.is_near(certificate):
            self.restrict_to_support()
            self.polish_briefly(certificate)
        elif certificate.primal_residual > self.tol and (
            self.n_steps == SUSPICIOUS_STEPS or self.has_failed
        ):
            self.try_least_squares(certificate)
        note_check(&self.pace, self.n_steps, certificate.error)
        if certificate.verdict == RUNNING and not self.matrix.monitor.poll():
            if self.has_failed or has_stalled(&self.pace, NEWTON_STALL):
                certificate.verdict = STALLED
        return 0

    cdef bint is_near(self, const Certificate* certificate) noexcept nogil:
        """Whether the support can be read off the iterate.

        With dependent rows, rounding can spoil y and so the gap. The products z·s still tell.
        """
        if certificate.error < POLISH_FROM:
            return True
        cdef double products = dot(self.half, self.at.z, self.at.s) * self.x_unit
        return (
            certificate.primal_residual <= self.tol
            and products < POLISH_FROM * certificate.objective
        )

    cdef int try_least_squares(self, Certificate* certificate) except -1 nogil:
        """Test the part of −b that is orthogonal to every column, found by inverse iteration.

        Against the boundary of the cone, the method's own steps are too short to show a ray.
        """
        cdef Py_ssize_t m = self.m
        cdef double* ray = self.trial + self.n
        self.matrix.factor_more_accurately()
        if not self.factor_balanced():
            return False
        scale(m, -1, &self.b[0], ray)
        for _ in range(REFINEMENTS):
            self.matrix.solve_rows(ray)
            scale(m, 1 / norm(m, ray), ray, ray)
            if self.proves_infeasible(ray, certificate):
                return True
        return False

    cdef int sparsify(self, Certificate* certificate) except -1 nogil:
        """Put exact zeros off the support, unless that keeps costing too much accuracy."""
        cdef Py_ssize_t size = self.n + self.m
        if certificate.error <= self.tol:
            copy(size, self.point, self.reserve)
        self.restrict_to_support()
        copy(size, self.trial, self.point)
        self.measure(self.point, certificate)
        self.n_chances += 1
        if not certificate.error <= self.tol:
            if self.n_chances <= SPARSE_CHANCES and not self.has_failed:
                if isfinite(certificate.error) and not self.matrix.monitor.poll():
                    return 0
            copy(size, self.reserve, self.point)
            self.measure(self.point, certificate)
        return self.polish_briefly(certificate)

    cdef int polish_briefly(self, Certificate* certificate) except -1 nogil:
        cdef double cost = POLISH_SOLVES * self.polisher.columns.solve_cost(self.m)
        return self.polish(certificate, self.polisher.columns.spent + cost)

    cdef int restrict_to_support(self) except -1 nogil:
        """Make `trial` the point with zeros off the support, and move the rest to make up for them.

        That is a Newton step in which the other columns have no weight, or keep the little that
        they had if there is no shift to hold the matrix definite. The last factor still serves.
        """
        cdef Py_ssize_t j, n = self.n, m = self.m
        cdef double* x = self.trial
        cdef double* change = self.trial + n
        cdef double* residual = self.work + n
        for j in range(n):
            x[j] = self.point[j] if self.in_support[j] else 0
            if self.sigma:
                self.newton.weights[j] *= self.in_support[j]
        self.matrix.apply(x, residual)
        combine(m, 1, self.target, -1, residual, residual)
        combine(m, 1, residual, 1, self.at.u + 1, residual)
        clear(m, change)
        cdef double allowed = CG_REDUCTION * norm(m, residual)
        self.gradients.descend(change, residual, allowed, NEWTON_CG_STEPS)
        self.matrix.adjoint(change, self.work)
        for j in range(n):
            x[j] += self.in_support[j] * self.newton.weights[j] * self.work[j]
        copy(m, self.point + n, change)
        return 0
