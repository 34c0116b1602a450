# The data, in independent blocks.
#
# Both solutions are block diagonal over the connected components of the graph |Sᵢⱼ| > Λᵢⱼ (Witten,
# Friedman and Simon; Mazumder and Hastie). A packed array holds the square blocks of such a matrix
# one after another.

# A unit-diagonal matrix whose Cholesky factor has a smaller squared pivot counts as singular.
cdef double SMALLEST_PIVOT = 1e-12
# This stands in for an infinite penalty, whose product with zero would be NaN.
cdef double LARGEST_PENALTY = 1e290
cdef enum:
    STRIP = 16  # Rows that `mirror` takes together, so that it uses whole cache lines.


cdef struct DiagonalBlock:
    Py_ssize_t n      # Its variables.
    Py_ssize_t first  # The place of its first variable in the order.
    Py_ssize_t start  # The place of its first entry in a packed array.


cdef double log_det(Py_ssize_t n, double* matrix) except? 1 nogil:
    """Factor a matrix in place; its log determinant, or −∞ if it is not positive definite."""
    if blas.potrf(c"L", n, matrix, n):
        return -INFINITY
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(n):
        total += log(matrix[i * n + i])
    return 2 * total if isfinite(total) else -INFINITY


cdef int invert(Py_ssize_t n, double* factor) except -1 nogil:
    """Replace the factor that `log_det` left by the whole inverse of its matrix."""
    blas.potri(c"L", n, factor, n)
    mirror(n, factor)
    return 0


cdef void mirror(Py_ssize_t n, double* matrix) noexcept nogil:
    """Copy the lower triangle of a column-major matrix to the upper."""
    cdef Py_ssize_t i, j, strip = 0
    while strip < n:
        for i in range(strip, n):
            for j in range(strip, min(strip + STRIP, i)):
                matrix[i * n + j] = matrix[j * n + i]
        strip += STRIP


cdef Py_ssize_t find_components(
    const double[:, ::1] S, const double[:, :] penalty, bint split, Py_ssize_t[::1] labels
) except -1:
    """Label each variable with its component, by depth-first search; return their number."""
    cdef Py_ssize_t i, j, root, depth, count = 0, p = S.shape[0]
    cdef Py_ssize_t[::1] stack = np.empty(p, np.intp)
    labels[:] = -1 if split else 0
    if not split:
        return 1
    with nogil:
        for root in range(p):
            if labels[root] >= 0:
                continue
            labels[root], stack[0], depth = count, root, 1
            while depth:
                depth -= 1
                i = stack[depth]
                for j in range(root + 1, p):
                    if labels[j] < 0 and fabs(S[i, j]) > penalty[i, j]:
                        labels[j], stack[depth] = count, j
                        depth += 1
            count += 1
    return count


@cython.final
cdef class PackedCovariance:
    """A symmetric covariance with a positive diagonal, and its penalties, packed.

    `split` separates the connected components, and `rescale` gives the covariance a unit diagonal.
    `dtype` is that in which the user will get the precision matrix.
    """

    cdef readonly Py_ssize_t n_entries
    cdef readonly Py_ssize_t largest  # The most variables in a block.
    cdef readonly object covariance, penalty, variances
    cdef Py_ssize_t n_variables, n_blocks
    cdef DiagonalBlock* blocks
    cdef double* S
    cdef double* bound     # Λ.
    cdef double log_scale  # What the scaling takes off the objective.
    cdef bint rounds_to_single
    cdef Py_ssize_t[::1] _order
    cdef double[::1] _scale  # In that order.
    cdef Buffer _blocks, _factor

    def __init__(
        self, const double[:, ::1] covariance, const double[:, :] penalty, *, bint split,
        bint rescale, dtype=np.float64,
    ):
        self.rounds_to_single = dtype == np.float32
        self.n_variables = covariance.shape[0]
        labels = np.empty(self.n_variables, np.intp)
        self.n_blocks = find_components(covariance, penalty, split, labels)
        self._order = np.argsort(labels, kind="stable")
        variances = np.diagonal(covariance) if rescale else np.ones(self.n_variables)
        self._scale = np.sqrt(variances)[np.asarray(self._order)]
        self.variances = np.diagonal(covariance) / variances
        self.log_scale = np.log(variances).sum()

        self._blocks, self._factor = Buffer(), Buffer()
        self.blocks = <DiagonalBlock*>self._blocks.reserve(self.n_blocks, sizeof(DiagonalBlock))
        cdef Py_ssize_t i, k, n, first = 0
        for k, n in enumerate(np.bincount(labels).tolist()):
            self.blocks[k] = DiagonalBlock(n=n, first=first, start=self.n_entries)
            first += n
            self.n_entries += n * n
            self.largest = max(self.largest, n)

        self.covariance, self.penalty = self.pack(covariance), self.pack(penalty)
        np.minimum(self.penalty, LARGEST_PENALTY, out=self.penalty)
        cdef double[::1] S = self.covariance, bound = self.penalty
        self.S, self.bound = &S[0], &bound[0]
        for k in range(self.n_blocks):
            n = self.blocks[k].n
            for i in range(n):
                self.bound[self.blocks[k].start + i * n + i] = 0

    def pack(self, const double[:, :] matrix, *, bint inverse=False):
        """The blocks of a matrix in the covariance's units or, if `inverse`, the precision's."""
        cdef double[::1] packed = np.empty(self.n_entries)
        cdef Py_ssize_t i, j, k, at = 0
        cdef double value
        with nogil:
            for k in range(self.n_blocks):
                for i in range(self.blocks[k].first, self.blocks[k].first + self.blocks[k].n):
                    for j in range(self.blocks[k].first, self.blocks[k].first + self.blocks[k].n):
                        value = matrix[self._order[i], self._order[j]]
                        packed[at] = value * self.unit(i, j) if inverse else value / self.unit(i, j)
                        at += 1
        return packed.base

    def unpack(self, const double[::1] packed, *, bint inverse=False):
        """The reverse of `pack`, with zeros between the blocks."""
        cdef double[:, ::1] matrix = np.zeros((self.n_variables, self.n_variables))
        cdef Py_ssize_t i, j, k, at = 0
        cdef double value
        with nogil:
            for k in range(self.n_blocks):
                for i in range(self.blocks[k].first, self.blocks[k].first + self.blocks[k].n):
                    for j in range(self.blocks[k].first, self.blocks[k].first + self.blocks[k].n):
                        value = packed[at]
                        value = value / self.unit(i, j) if inverse else value * self.unit(i, j)
                        matrix[self._order[i], self._order[j]] = value
                        at += 1
        return matrix.base

    cdef inline double unit(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self._scale[i] * self._scale[j]

    cdef double round_precision(self, DiagonalBlock block, double* Z) noexcept nogil:
        """Round a block as the user will get it; return about what that adds to the objective."""
        cdef const double* S = self.S + block.start
        cdef Py_ssize_t i, j, n = block.n
        cdef double unit, rounded, total = 0
        for j in range(n if self.rounds_to_single else 0):
            for i in range(n):
                unit = self.unit(block.first + i, block.first + j)
                rounded = <float>(Z[j * n + i] / unit) * unit
                total += (rounded - Z[j * n + i]) ** 2 * S[i * n + i] * S[j * n + j]
                Z[j * n + i] = rounded
        return total

    def make_feasible(self, double[::1] multiplier):
        """Shrink each block of U into its box; whether every S + U is then positive definite.

        S + t·U lies between S and S + U, so it is positive definite if S + U is and S is
        semidefinite. U = −S off the diagonal leaves a diagonal matrix, so that always serves.
        """
        cdef Py_ssize_t i, j, k
        cdef DiagonalBlock block
        cdef double t
        cdef double* U
        cdef double* factor = self.workspace()
        cdef bint definite = True
        with nogil:
            for k in range(self.n_blocks):
                block, t = self.blocks[k], 1
                U = &multiplier[block.start]
                for i in range(block.n):
                    U[i * block.n + i] = 0
                for i in range(block.n * block.n):
                    if t * fabs(U[i]) > self.bound[block.start + i] > 0:
                        t = self.bound[block.start + i] / fabs(U[i])
                for i in range(block.n * block.n):
                    U[i] = clip(t * U[i], self.bound[block.start + i])
                definite = isfinite(self.factor(block, U, factor))
                for j in range(block.n):
                    i = j * block.n + j
                    definite &= factor[i] ** 2 > SMALLEST_PIVOT * self.S[block.start + i]
                if not definite:
                    break
        return definite

    cdef double* workspace(self) except NULL nogil:
        return self._factor.doubles(self.largest * self.largest)

    cdef double factor(self, DiagonalBlock block, const double* U, double* out) except? 1 nogil:
        """`log_det` of a block's S + U."""
        cdef Py_ssize_t i, j
        cdef const double* S = self.S + block.start
        for j in range(block.n):
            for i in range(j * block.n + j, (j + 1) * block.n):
                out[i] = S[i] + U[i]
        return log_det(block.n, out)

    cdef double linear_part(
        self, DiagonalBlock block, const double* Z, double* size
    ) noexcept nogil:
        """⟨S, Z⟩ + Σ Λ|Z| for a block's Z; `size` is the sum of its terms' magnitudes."""
        cdef const double* S = self.S + block.start
        cdef const double* bound = self.bound + block.start
        cdef Py_ssize_t i, j
        cdef double term, row, total = 0, magnitudes = 0
        for j in range(block.n):
            row = 0
            for i in range(j * block.n + j + 1, (j + 1) * block.n):
                term = S[i] * Z[i] + bound[i] * fabs(Z[i])
                row += term
                magnitudes += 2 * fabs(term)
            term = S[j * block.n + j] * Z[j * block.n + j]
            total += 2 * row + term
            magnitudes += fabs(term)
        size[0] = magnitudes
        return total
