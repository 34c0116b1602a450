# The block of the Hessian for the variables in play. No entry is computed twice while it is held.

cdef enum:
    MIRROR_TILE = 16  # Transposing in tiles this wide uses every cache line that it fetches.

# Eliminating the intercept leaves an error of this share of a diagonal entry.
cdef double ELIMINATION_NOISE = 1e-15
# A secant is rounding error if it shows under this share of the model's curvature, or if that is
# under this share of the diagonal's.
cdef double LEAST_SECANT = 1e-3, LEAST_CURVATURE = 1e-8


cdef void mirror(
    double* matrix, Py_ssize_t stride, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Copy what some columns hold above the diagonal into the rows of the same numbers."""
    cdef Py_ssize_t i, k, end
    while start < stop:
        end = min(start + MIRROR_TILE, stop)
        for i in range(end):
            for k in range(max(start, i + 1), end):
                matrix[k + i * stride] = matrix[i + k * stride]
        start = end


@cython.final
cdef class Gram:
    """Above each column of H are its products with the intercept's variables, over their factor."""

    def __init__(self, Objective objective not None):
        self.objective = objective
        self._variables, self._slots, self._storage = Buffer(), Buffer(), Buffer()
        self._factor, self._spare = Buffer(), Buffer()
        cdef Py_ssize_t total = objective.every.count
        self.slots = <int*>memset(self._slots.reserve(total, sizeof(int)), -1, total * sizeof(int))

    cdef int add(self, Indices variables) except -1 nogil:
        """Hold these too, at the datafit's point. If the monitor halts that, returns its status."""
        cdef Py_ssize_t k, old = self.count, count = self.count
        cdef Py_ssize_t ones = self.objective.datafit.n_ones
        for k in range(variables.count):
            if self.slots[variables.index[k]] < 0:
                self.variables = <Py_ssize_t*>self._variables.grow(count + 1, sizeof(Py_ssize_t))
                self.variables[count] = variables.index[k]
                count += 1
        if count == old:
            return 0
        self._make_room(count)
        cdef int halt = self.objective.datafit.hessian(
            Indices(self.variables, count), ones + old if old else 0, self._corner, self.stride
        )
        if halt:
            return halt
        self._eliminate_intercept(old, count)
        mirror(self.matrix, self.stride, old, count)
        for k in range(old, count):
            self.slots[self.variables[k]] = k
        self.count = count
        return 0

    cdef int _eliminate_intercept(self, Py_ssize_t old, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, ones = self.objective.datafit.n_ones, stride = self.stride
        cdef double* factor = self._factor.doubles(ones * ones)
        cdef double* border = self.matrix - ones
        cdef double* diagonal
        cdef double floor
        if ones and not old:
            factor_corner(ones, self._corner, stride, factor)
        if ones:
            blas.trsm(
                c"L", c"U", c"T", ones, count - old, 1, factor, ones, border + old * stride, stride
            )
            blas.gemm(
                c"T", c"N", count, count - old, ones, -1, border, stride, border + old * stride,
                stride, 1, self.matrix + old * stride, stride,
            )
        for k in range(old, count):
            diagonal = self.matrix + k * (stride + 1)
            floor = dot(ones, border + k * stride, border + k * stride)
            floor += ELIMINATION_NOISE * self.objective.penalty.norms[self.variables[k]] ** 2
            diagonal[0] = max(diagonal[0], ELIMINATION_NOISE * floor)
        return 0

    cdef int _make_room(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, ones = self.objective.datafit.n_ones
        if ones + count <= self.stride:
            return 0
        cdef Py_ssize_t stride = padded(ones + min(count + count // 4, self.objective.every.count))
        if not self.count:
            self._storage.release()
        cdef double* corner = <double*>self._spare.reserve(stride, stride * sizeof(double))
        for k in range(ones, ones + self.count):
            copy(ones + self.count, self._corner + k * self.stride, corner + k * stride)
        self._storage.swap(self._spare)
        self._spare.release()
        self._corner, self.matrix, self.stride = corner, corner + ones * (stride + 1), stride
        return 0

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            self.slots[self.variables[k]] = -1
        self.count, self.version = 0, self.version + 1

    cdef void retain(self, const char* kept) noexcept nogil:
        """Let go of the slots that are not marked. The others keep their order."""
        cdef Py_ssize_t i, k, row, count = 0, ones = self.objective.datafit.n_ones
        cdef const double* source
        cdef double* target
        for k in range(self.count):
            self.slots[self.variables[k]] = count if kept[k] else -1
            if not kept[k]:
                continue
            source = self.matrix + k * self.stride
            target, row = self.matrix + count * self.stride, 0
            memmove(target - ones, source - ones, ones * sizeof(double))
            for i in range(self.count):
                target[row] = source[i]
                row += kept[i] != 0
            self.variables[count] = self.variables[k]
            count += 1
        self.count = count

    cdef double* product(self, Indices variables, const double* values) except NULL nogil:
        """H[:, variables]·values, by slot, until the next call."""
        cdef Py_ssize_t k, n_nonzero = 0, m = self.count, width = self.objective.penalty.width
        cdef double* product = self._spare.doubles(2 * m * width)
        cdef double* spread = product + m * width
        clear(2 * m * width, product)
        for k in range(variables.count):
            n_nonzero += values[k] != 0
        if width == 1 and 2 * n_nonzero <= m:
            for k in range(variables.count):
                if values[k]:
                    combine(m, 1, product, values[k], column_of(self, variables.index[k]), product)
            return product
        for k in range(variables.count):
            copy(width, values + k * width, spread + self.slots[variables.index[k]] * width)
        if width == 1:  # One triangle is less to read.
            blas.symv(c"L", m, 1, self.matrix, self.stride, spread, 0, product)
        else:
            blas.gemm(
                c"N", c"N", width, m, m, 1, spread, width, self.matrix, self.stride, 0, product,
                width,
            )
        return product

    cdef int subtract_product(self, Indices variables, const double* values) except -1 nogil:
        """c −= H[:, variables]·values, on the variables held."""
        cdef Py_ssize_t k, t, width = self.objective.penalty.width
        cdef const double* product = self.product(variables, values)
        cdef double* c = self.objective.c
        for k in range(self.count):
            for t in range(width):
                c[self.variables[k] * width + t] -= product[k * width + t]
        return 0

    cdef int respond(self, Indices variables, const double* values, double* step) except -1 nogil:
        """Write the intercept's response to a change of these variables, whose width is 1."""
        cdef Py_ssize_t k, t, ones = self.objective.datafit.n_ones
        cdef const double* border
        clear(self.objective.datafit.n_outputs, step)
        if not (ones and variables.count):
            return 0
        for k in range(variables.count):
            border = column_of(self, variables.index[k]) - ones
            for t in range(ones):
                step[t] -= border[t] * values[k]
        return blas.trsv(c"U", c"N", ones, <double*>self._factor.data, ones, step)

    cdef double update(self, const double* step, const double* change) except -1 nogil:
        """BFGS's update, for a step and the gradient's change along it, both by slot. It returns
        the relative error with which H foretold that change."""
        cdef Py_ssize_t k, m = self.count
        cdef const double* foretold = self.product(held_by(self), step)
        cdef double* column
        cdef double model = dot(m, step, foretold), secant = dot(m, step, change)
        cdef double miss = 0, size = 0, length = 0
        for k in range(m):
            column = self.matrix + k * self.stride
            miss += (change[k] - foretold[k]) ** 2 / column[k]
            size += change[k] ** 2 / column[k]
            length += step[k] ** 2 * column[k]
        if not (secant > LEAST_SECANT * model and model > LEAST_CURVATURE * length):
            return 1 if length else 0
        for k in range(m):
            column = self.matrix + k * self.stride
            length = column[k]
            combine(m, 1, column, change[k] / secant, change, column)
            combine(m, 1, column, -foretold[k] / model, foretold, column)
            column[k] = max(column[k], LEAST_CURVATURE * length)
        self.version += 1
        return sqrt(miss / size)

    cdef void raise_diagonal(self, Py_ssize_t v, double shift) noexcept nogil:
        self.matrix[self.slots[v] * (self.stride + 1)] += shift
        self.version += 1

    cdef int write_rows(
        self, Indices variables, const double* shifts, Cholesky cholesky
    ) except -1 nogil:
        """Write the rows of the shifted block that the factor lacks where `extend` expects them."""
        cdef Py_ssize_t i, k, first = cholesky.order, m = variables.count
        cdef const double* source
        cdef double* target
        cdef int* slots = <int*>self._spare.reserve(m, sizeof(int))
        cholesky.make_room(m)
        for k in range(m):
            slots[k] = self.slots[variables.index[k]]
        for k in range(m):
            source = self.matrix + slots[k] * self.stride
            target = cholesky.lower + k * cholesky.stride
            for i in range(max(k, first), m):
                target[i] = source[slots[i]]
            if k >= first:
                target[k] += shifts[k]
        return 0
