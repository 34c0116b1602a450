# Solves with H + diag(shifts) on some variables: the smooth half of every splitting.

cdef enum:
    FEW_OUTPUTS = 6  # For no more, solving for each in turn beats BLAS, which packs the factor.


cdef class System:
    """Vectors list the coefficients of the variables last factored."""

    def __init__(self, Objective objective not None):
        self.objective, self.work = objective, Buffer()

    cdef int factor(self, Indices variables, const double* shifts) except -1 nogil:
        """Set the matrix, whose arrays must outlive the solves.

        False if it is not positive definite or, with `halted` set, if the monitor stopped the work.
        """
        with gil:
            raise NotImplementedError

    cdef int solve(self, double* x) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int multiply(self, const double* x, double* out) except -1 nogil:
        """out = Hx, with no shifts."""
        with gil:
            raise NotImplementedError

    cdef int respond(self, Indices variables, const double* values, double* step) except -1 nogil:
        """Write the intercept's response to a change of these variables."""
        with gil:
            raise NotImplementedError

    cdef double diagonal(self, Py_ssize_t v) noexcept nogil:
        """H's entry for a variable, or an estimate of it."""
        return self.objective.datafit.mass * self.objective.penalty.norms[v] ** 2


cdef class GramSystem(System):
    """By a factor of the matrix itself."""

    def __init__(self, Gram gram not None):
        super().__init__(gram.objective)
        self.gram, self.cholesky = gram, Cholesky()

    cdef int factor(self, Indices variables, const double* shifts) except -1 nogil:
        self.variables, self.shifts, self.halted = variables, shifts, self.gram.add(variables)
        if self.halted:
            return False
        self.cholesky.order = 0
        self.gram.write_rows(variables, shifts, self.cholesky)
        return self.cholesky.extend(variables.count)

    cdef int solve(self, double* x) except -1 nogil:
        cdef Py_ssize_t k, t, width = self.objective.penalty.width, m = self.cholesky.order
        if width == 1:
            return self.cholesky.solve(x)
        cdef double* line = self.work.doubles(m)
        if width <= FEW_OUTPUTS:
            for t in range(width):
                for k in range(m):
                    line[k] = x[k * width + t]
                self.cholesky.solve(line)
                for k in range(m):
                    x[k * width + t] = line[k]
            return 0
        blas.trsm(
            c"R", c"L", c"T", width, m, 1, self.cholesky.lower, self.cholesky.stride, x, width
        )
        blas.trsm(
            c"R", c"L", c"N", width, m, 1, self.cholesky.lower, self.cholesky.stride, x, width
        )
        return 0

    cdef int multiply(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t k, width = self.objective.penalty.width
        cdef const double* product = self.gram.product(self.variables, x)
        for k in range(self.variables.count):
            copy(width, product + self.gram.slots[self.variables.index[k]] * width, out + k * width)
        return 0

    cdef int respond(self, Indices variables, const double* values, double* step) except -1 nogil:
        return self.gram.respond(variables, values, step)

    cdef double diagonal(self, Py_ssize_t v) noexcept nogil:
        return diagonal_of(self.gram, v) if self.gram.slots[v] >= 0 else System.diagonal(self, v)


cdef class RowSystem(System):
    """Products go through the rows, which must be in memory."""

    def __init__(self, Objective objective):
        super().__init__(objective)
        self.spread = Buffer()

    cdef int place(self, Indices variables, const double* values) except -1 nogil:
        """Write a vector over all the coefficients to `direction`."""
        cdef Py_ssize_t K = self.objective.datafit.n_outputs
        cdef Py_ssize_t size = self.objective.datafit.n_features * K
        if self.direction == NULL:
            self.direction = self.spread.doubles(2 * size + K)
            self.image, self.response = self.direction + size, self.direction + 2 * size
            clear(size, self.direction)
        scatter(variables, self.objective.penalty.width, values, self.direction)
        return 0

    cdef void unplace(self, Indices variables) noexcept nogil:
        cdef Py_ssize_t k, t, width = self.objective.penalty.width
        for k in range(variables.count):
            for t in range(width):
                self.direction[variables.index[k] * width + t] = 0

    cdef int multiply(self, const double* x, double* out) except -1 nogil:
        self.place(self.variables, x)
        (<RowDatafit>self.objective.datafit).curve(
            self.objective.features_of(self.variables), self.direction, self.response, self.image
        )
        self.unplace(self.variables)
        gather(self.variables, self.objective.penalty.width, self.image, out)
        return 0

    cdef int respond(self, Indices variables, const double* values, double* step) except -1 nogil:
        self.place(variables, values)
        (<RowDatafit>self.objective.datafit).curve(
            self.objective.features_of(variables), self.direction, step, NULL
        )
        self.unplace(variables)
        return 0


cdef class WoodburySystem(RowSystem):
    """For more variables than rows, and outputs that do not interact.

    H = ZᵀZ for Z = P·diag(roots)·X, where P projects off the intercept's column. With S the shifts,
    (S + ZᵀZ)⁻¹ = S⁻¹ − S⁻¹Zᵀ(I + ZS⁻¹Zᵀ)⁻¹ZS⁻¹.
    """

    cdef int factor(self, Indices variables, const double* shifts) except -1 nogil:
        cdef Py_ssize_t i, k, m = variables.count, n = self.objective.datafit.n_samples
        cdef double* matrix = self.work.doubles(n * (n + 1 + self.objective.penalty.width) + m)
        self.roots = matrix + n * n
        cdef double* scales = self.roots + n
        self.variables, self.shifts, self.halted = variables, shifts, False
        for k in range(m):
            if not shifts[k] > 0:
                return False
            scales[k] = 1 / sqrt(shifts[k])
        copy(n, (<RowDatafit>self.objective.datafit).roots(), self.roots)
        self.root_norm = norm(n, self.roots)
        self.halted = self.objective.datafit.design.row_gram(variables, scales, self.roots, matrix)

        # PAP = A − avᵀ − vaᵀ, for the unit vector v along the roots and a = Av − ½(vᵀAv)v.
        cdef double* a = scales
        cdef double squared = self.root_norm * self.root_norm
        if self.objective.datafit.n_ones:
            blas.symv(c"U", n, 1 / squared, matrix, n, self.roots, 0, a)
            combine(n, 1, a, -0.5 * dot(n, a, self.roots) / squared, self.roots, a)
            for k in range(n):
                for i in range(k + 1):
                    matrix[i + k * n] -= a[i] * self.roots[k] + self.roots[i] * a[k]
        for k in range(n):
            matrix[k * (n + 1)] += 1
        return not self.halted and not blas.potrf(c"U", n, matrix, n)

    cdef void project(self, double* t) noexcept nogil:
        cdef Py_ssize_t n = self.objective.datafit.n_samples
        if self.objective.datafit.n_ones:
            combine(n, 1, t, -dot(n, t, self.roots) / self.root_norm ** 2, self.roots, t)

    cdef int solve(self, double* x) except -1 nogil:
        cdef Py_ssize_t i, k, c, m = self.variables.count, n = self.objective.datafit.n_samples
        cdef Py_ssize_t width = self.objective.penalty.width
        cdef const double* matrix = <double*>self.work.data
        cdef double* t
        for k in range(m):
            for c in range(k * width, (k + 1) * width):
                x[c] /= self.shifts[k]
        self.place(self.variables, x)
        self.objective.datafit.design.multiply(
            self.variables, self.direction, width, self.roots + n
        )
        self.unplace(self.variables)
        for c in range(width):
            t = self.roots + (1 + c) * n
            for i in range(n):
                t[i] *= self.roots[i]
            self.project(t)
            blas.trsv(c"U", c"T", n, matrix, n, t)
            blas.trsv(c"U", c"N", n, matrix, n, t)
            self.project(t)
            for i in range(n):
                t[i] *= self.roots[i]
        self.objective.datafit.design.correlate(self.variables, self.roots + n, width, self.image)
        for k in range(m):
            for c in range(width):
                x[k * width + c] -= self.image[self.variables.index[k] * width + c] / self.shifts[k]
        return 0


@cython.final
cdef class ScaledMatrix(Operator):
    """An iterative system's matrix, scaled on both sides to a diagonal of about 1."""

    cdef void* owner  # Which holds this, so a reference would make a cycle.

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        cdef Py_ssize_t e, k, width = (<System>self.owner).objective.penalty.width
        cdef const double* scales = (<IterativeSystem>self.owner).scales
        cdef const double* shifts = (<System>self.owner).shifts
        cdef double* unscaled = <double*>(<System>self.owner).work.data
        cdef double* image = <double*>out
        for e in range(self.rows):
            unscaled[e] = scales[e] * (<const double*>x)[e]
        (<System>self.owner).multiply(unscaled, image)
        for k in range(self.rows // width):
            for e in range(k * width, (k + 1) * width):
                image[e] = scales[e] * (image[e] + shifts[k] * unscaled[e])
        return 0


cdef class IterativeSystem(RowSystem):
    """For a matrix too large to factor: conjugate gradients, until the residual is down by
    `reduction`. If `is_warm`, each solve starts from the last one's answer."""

    def __init__(self, Objective objective, double reduction, Py_ssize_t most_steps, bint is_warm):
        super().__init__(objective)
        cdef ScaledMatrix matrix = ScaledMatrix()
        matrix.owner = <void*>self
        self.solver = ConjugateGradients(matrix, None, objective.datafit.monitor)
        self.reduction, self.most_steps, self.is_warm = reduction, most_steps, is_warm

    cdef int factor(self, Indices variables, const double* shifts) except -1 nogil:
        cdef Py_ssize_t e, k, width = self.objective.penalty.width, size = variables.count * width
        self.scales = self.work.doubles(4 * size) + size
        clear(size, self.scales + size)
        self.variables, self.shifts = variables, shifts
        self.solver.matrix.rows = self.solver.matrix.columns = size
        for k in range(variables.count):
            if not shifts[k] > 0:
                return False
            for e in range(k * width, (k + 1) * width):
                self.scales[e] = 1 / sqrt(self.diagonal(variables.index[k]) + shifts[k])
        if self.solver.monitor is not self.objective.datafit.monitor:
            with gil:
                self.solver.monitor = self.objective.datafit.monitor
        return True

    cdef int solve(self, double* x) except -1 nogil:
        cdef Py_ssize_t e, size = self.solver.matrix.rows
        cdef double* answer = self.scales + size
        for e in range(size):
            x[e] *= self.scales[e]
        cdef double target = self.reduction * norm(size, x)
        if self.is_warm:
            self.solver.matrix.apply(answer, answer + size)
            combine(size, 1, x, -1, answer + size, x)
        else:
            clear(size, answer)
        self.n_steps = self.solver.descend(answer, x, target, self.most_steps)
        for e in range(size):
            x[e] = self.scales[e] * answer[e]
        return 0
