# ADMM for the graphical lasso, on −log det X + ⟨S, X⟩ + Σ Λ|Z| with X = Z.
#
# The state is v = Z + U/ρ, from which U/ρ = clip(v, ±Λ/ρ):
#
#     X solves ρX − X⁻¹ = ρZ − U − S,    v ← v + relaxation·(X − Z).
#
# A relaxation of 2 updates the multiplier after each half, which is the symmetric method (SADAL).

cdef double ADMM_CHECK_COST = 0.2  # Two Cholesky factors against an eigendecomposition.


@cython.final
cdef class LikelihoodADMM(PenalizedLikelihood):
    """Starts from the packed state `first`. The `textbook` form certifies every step."""

    cdef double relaxation
    cdef const double[::1] first
    cdef Buffer space, lapack
    cdef double* X
    cdef double* values
    cdef double primal_residual, dual_residual

    def __init__(
        self, PackedCovariance data not None, feasible, first, *, double rho,
        double relaxation, bint textbook,
    ):
        PenalizedLikelihood.__init__(self, data, feasible, 0)
        self.first, self.rho, self.relaxation = first, rho, relaxation
        self.check_cost = 0 if textbook else ADMM_CHECK_COST
        self.space, self.lapack = Buffer(), Buffer()
        self.X = self.space.doubles(self.size + data.largest)
        self.values = self.X + self.size

    cdef int start(self, void* state) except -1 nogil:
        copy(self.size, &self.first[0], <double*>state)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* v = <const double*>origin
        cdef double* next_v = <double*>out
        cdef Py_ssize_t i, k
        cdef double u, z, next_u, next_z, step = 1 / self.rho
        cdef double infeasible = 0, sparse = 0, disagreement = 0, covariance = 0
        for k in range(self.data.n_blocks):
            if not self.minimise_likelihood(self.data.blocks[k], v):
                progress.residual = self.primal_residual = NAN
                return 0
        for i in range(self.size):
            u = clip(v[i], step * self.data.bound[i])
            z = v[i] - u
            next_v[i] = v[i] + self.relaxation * (self.X[i] - z)
            next_u = clip(next_v[i], step * self.data.bound[i])
            next_z = next_v[i] - next_u
            infeasible += (self.X[i] - next_z) ** 2
            sparse += self.X[i] ** 2
            disagreement += (next_u - u - self.X[i] + z) ** 2  # S + U − X⁻¹, over rho.
            covariance += next_u ** 2 + (u + self.X[i] - z) ** 2
        self.primal_residual = sqrt(infeasible / sparse)
        self.dual_residual = sqrt(2 * disagreement / covariance) if disagreement else 0
        return 0

    cdef int minimise_likelihood(self, DiagonalBlock block, const double* v) except -1 nogil:
        """Write a block's X; false if the state has overflowed."""
        cdef Py_ssize_t i, k, n = block.n, start = block.start
        cdef double* vectors = self.data.workspace()
        cdef double d, root, factor, total = 0, step = 1 / self.rho
        for i in range(start, start + n * n):
            vectors[i - start] = (
                v[i] - 2 * clip(v[i], step * self.data.bound[i]) - step * self.data.S[i]
            )
            total += vectors[i - start]
        if not isfinite(total):
            return False
        blas.syevd(c"L", n, vectors, n, self.values, self.lapack)
        for k in range(n):
            d = self.values[k]
            root = hypot(d, 2 * sqrt(step))
            # The positive root of x − step/x = d, in the form that does not cancel.
            factor = sqrt((d + root) / 2 if d > 0 else 2 * step / (root - d))
            for i in range(k * n, (k + 1) * n):
                vectors[i] *= factor
        blas.syrk(c"L", c"N", n, n, 1, vectors, n, 0, self.X + start, n)
        mirror(n, self.X + start)
        return True

    cdef int propose(self, DiagonalBlock block, const double* state) except -1 nogil:
        cdef Py_ssize_t i
        cdef double bound, step = 1 / self.rho
        for i in range(block.n * block.n):
            bound = self.data.bound[block.start + i]
            self.Z[block.start + i] = state[i] - clip(state[i], step * bound)
            self.U[block.start + i] = clip(self.rho * state[i], bound)
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        PenalizedLikelihood.certify(self, state, certificate)
        certificate.primal_residual = self.primal_residual
        certificate.dual_residual = self.dual_residual
        if not isfinite(self.primal_residual):
            certificate.error = NAN
        return 0

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef double* v = <double*>state
        cdef Py_ssize_t i
        for i in range(self.size):
            v[i] += (self.rho / rho - 1) * clip(v[i], self.data.bound[i] / self.rho)
        self.rho = rho
        return 0
