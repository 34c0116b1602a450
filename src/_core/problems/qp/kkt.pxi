# The matrices of a quadratic program, as the one linear system that all its methods solve:
#
#     ⎡ P + diag(d₁)      Aᵀ     ⎤
#     ⎣      A        −diag(d₂)  ⎦,    d = (d₁, d₂) ≥ 0.
#
# Vectors are stacked likewise: n places for the variables, then m for the rows.

cdef enum:
    MOST_KRYLOV_STEPS = 30
    # GMRES rests for a step or two on each direction in which the factor is far off. After this
    # many steps that gain nothing, the rest of the residual is rounding error.
    LONGEST_PLATEAU = 3

# A step gains something if it leaves less than this share of the residual.
cdef double GAINFUL = 0.9
# How many multiplications dense code makes in the time of one by a sparse entry.
cdef double MATRIX_SPEEDUP = 12
cdef double VECTOR_SPEEDUP = 3
# The cost of starting on a sparse row or column, in the same unit.
cdef double LOOP_COST = 4


cdef class KKT:
    """What the methods need of P and A. A factor lives in a buffer of the caller's."""

    def __init__(self, Py_ssize_t n, Py_ssize_t m, Monitor monitor not None):
        self.n, self.m, self.size = n, m, blas.as_int(n + m)
        self.monitor = monitor
        self._krylov = Buffer()

    cdef int weigh(
        self, Entries entries, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil:
        """`multiply`, with each entry of P and A replaced as `entries` says."""
        with gil:
            raise NotImplementedError

    cdef int multiply(
        self, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil:
        """Px, and cross = (Aᵀy, Ax). Only the last m places of the stacked `y` are read."""
        return self.weigh(VALUES, x, y, Px, cross)

    cdef void read_diagonal(self, double* diagonal) noexcept nogil:
        """P's diagonal."""

    cdef void rescale(self, const double* scale, double cost) noexcept nogil:
        """Multiply the system by diag(scale) on both sides, and P by `cost` as well."""

    cdef int factor(self, const double* diagonal, Buffer factor) except -1 nogil:
        """Factor the system with d = `diagonal`, and return an `Outcome`."""
        with gil:
            raise NotImplementedError

    cdef int solve(self, Buffer factor, double* vector) except -1 nogil:
        """Overwrite a right-hand side with the solution."""
        with gil:
            raise NotImplementedError

    cdef int apply(
        self, const double* diagonal, const double* vector, double* out, double* work
    ) except -1 nogil:
        """The system with d = `diagonal`, times a vector. `work` has n places."""
        cdef Py_ssize_t k
        self.multiply(vector, vector, work, out)
        for k in range(self.n):
            out[k] += work[k] + diagonal[k] * vector[k]
        for k in range(self.n, self.size):
            out[k] -= diagonal[k] * vector[k]
        return 0

    cdef int solve_closely(
        self, Buffer factor, const double* factored, const double* diagonal,
        const double* weights, int most_steps, double* vector, Refinement* report,
    ) except -1 nogil:
        """Solve with d = `diagonal`, given the factor for the larger d = `factored`.

        The solution is refined until the residual, times `weights`, has a norm of at most 1.
        """
        cdef Py_ssize_t k, n = self.n, size = self.size
        cdef double* work = self._krylov.doubles(3 * size)
        cdef double* residual = work + size
        cdef double* image = residual + size
        cdef double bias, primal = 0, dual = 0, noise = 0
        copy(size, vector, residual)
        self.solve(factor, vector)
        self.apply(diagonal, vector, image, work)
        for k in range(n):
            residual[k] = (residual[k] - image[k]) * weights[k]
            bias = (factored[k] - diagonal[k]) * vector[k] * weights[k]
            primal, noise = primal + bias * bias, noise + (residual[k] - bias) ** 2
        for k in range(n, size):
            residual[k] = (residual[k] - image[k]) * weights[k]
            bias = (diagonal[k] - factored[k]) * vector[k] * weights[k]
            dual, noise = dual + bias * bias, noise + (residual[k] - bias) ** 2
        report[0] = Refinement(1, sqrt(primal), sqrt(dual), sqrt(noise), norm(size, residual))
        if 1 < report.remaining < INFINITY:
            self._refine(factor, diagonal, weights, most_steps, vector, report)
        return 0

    cdef int _refine(
        self, Buffer factor, const double* diagonal, const double* weights, int most_steps,
        double* vector, Refinement* report,
    ) except -1 nogil:
        """Saad's flexible GMRES, from the weighted residual that `solve_closely` has left.

        Unlike plain refinement, it also converges in the few directions where the factor's
        regularisation outweighs the matrix. Each basis vector is followed by its correction.
        """
        cdef double triangle[MOST_KRYLOV_STEPS][MOST_KRYLOV_STEPS]  # By columns.
        cdef double cosines[MOST_KRYLOV_STEPS]
        cdef double sines[MOST_KRYLOV_STEPS]
        cdef double shares[MOST_KRYLOV_STEPS]
        cdef double* basis
        cdef double* correction
        cdef double* image
        cdef double* column
        cdef double length = report.remaining, left = report.remaining, pivot
        cdef Py_ssize_t i, j, k, size = self.size, n_useful = 0
        for j in range(min(most_steps, MOST_KRYLOV_STEPS)):
            if report.remaining <= 1 or j - n_useful >= LONGEST_PLATEAU or self.monitor.poll():
                break
            basis = <double*>self._krylov.grow((2 * j + 4) * size, sizeof(double)) + size
            correction, column = basis + (2 * j + 1) * size, triangle[j]
            image = correction + size
            scale_by(size, 1 / length, correction - size, correction - size)
            for k in range(size):
                correction[k] = correction[k - size] / weights[k]
            self.solve(factor, correction)
            report.n_solves += 1
            self.apply(diagonal, correction, image, basis - size)
            for k in range(size):
                image[k] *= weights[k]
            for i in range(j + 1):
                column[i] = dot(size, image, basis + 2 * i * size)
                combine(size, 1, image, -column[i], basis + 2 * i * size, image)
            length = norm(size, image)

            for i in range(j):  # Givens's rotations keep the least-squares problem triangular.
                column[i], column[i + 1] = (
                    cosines[i] * column[i] + sines[i] * column[i + 1],
                    cosines[i] * column[i + 1] - sines[i] * column[i],
                )
            pivot = hypot(column[j], length)
            if not 0 < pivot < INFINITY:
                break
            cosines[j], sines[j], column[j] = column[j] / pivot, length / pivot, pivot
            shares[j], left = cosines[j] * left, -sines[j] * left
            if fabs(left) < max(GAINFUL * report.remaining, 1):
                n_useful, report.remaining = j + 1, fabs(left)

        basis = <double*>self._krylov.data + size
        for j in range(n_useful - 1, -1, -1):
            shares[j] /= triangle[j][j]
            for i in range(j):
                shares[i] -= triangle[j][i] * shares[j]
            combine(size, 1, vector, shares[j], basis + (2 * j + 1) * size, vector)
        return 0
