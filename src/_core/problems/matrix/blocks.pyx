"""The graphical lasso's data, in independent blocks, and the certificate of all its methods.

The problem and its dual are

    minimise −log det Z + ⟨S, Z⟩ + Σ Λᵢⱼ|Zᵢⱼ|,    maximise log det(S + U) + p with |U| ≤ Λ,

where Λ has a zero diagonal. Both solutions are block diagonal over the connected components of the
graph |Sᵢⱼ| > Λᵢⱼ (Witten, Friedman and Simon; Mazumder and Hastie). A packed array holds the
square blocks of such a matrix one after another.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, log
from libc.string cimport memcpy, memset

from pyfast._core.linalg cimport blas
from pyfast._core.problem cimport STALLED
from pyfast._core.problems.matrix.pace cimport fresh_pace, has_stalled, steps_to_next_check

import numpy as np

# A unit-diagonal matrix whose Cholesky factor has a smaller squared pivot counts as singular.
cdef double SMALLEST_PIVOT = 1e-12
# Rounding keeps the gap above about this many units in the last place of its terms.
cdef double ROUNDING = 100
cdef enum:
    PATIENCE = 10  # Steps to wait for progress there.
    STRIP = 16  # Rows that `mirror` takes together, so that it uses whole cache lines.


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
cdef class Blocks:
    """A symmetric covariance with a positive diagonal, and its penalties, packed.

    `split` separates the connected components, and `rescale` gives the covariance a unit diagonal.
    """

    def __init__(
        self, const double[:, ::1] covariance, const double[:, :] penalty, *, bint split,
        bint rescale,
    ):
        self.n_variables = covariance.shape[0]
        labels = np.empty(self.n_variables, np.intp)
        self.n_blocks = find_components(covariance, penalty, split, labels)
        self._order = np.argsort(labels, kind="stable")
        variances = np.diagonal(covariance) if rescale else np.ones(self.n_variables)
        self._scale = np.sqrt(variances)
        self.variances = np.diagonal(covariance) / variances
        self.log_scale = np.log(variances).sum()

        self._blocks, self._factor = Buffer(), Buffer()
        self.blocks = <Block*>self._blocks.reserve(self.n_blocks, sizeof(Block))
        cdef Py_ssize_t i, k, n, first = 0
        for k, n in enumerate(np.bincount(labels).tolist()):
            self.blocks[k] = Block(n=n, first=first, start=self.n_entries)
            first += n
            self.n_entries += n * n
            self.largest = max(self.largest, n)

        self.covariance, self.penalty = self.pack(covariance), self.pack(penalty)
        cdef double[::1] S = self.covariance, bound = self.penalty
        self.S, self.bound = &S[0], &bound[0]
        for k in range(self.n_blocks):
            n = self.blocks[k].n
            for i in range(n):
                self.bound[self.blocks[k].start + i * n + i] = 0

    def pack(self, const double[:, :] matrix, bint inverse=False):
        """The blocks of a matrix in the covariance's units or, if `inverse`, the precision's."""
        packed = np.empty(self.n_entries)
        cdef double[::1] out = packed
        with nogil:
            self._transfer(matrix, &out[0], True, inverse)
        return packed

    def unpack(self, const double[::1] packed, bint inverse=False):
        """The reverse of `pack`, with zeros between the blocks."""
        matrix = np.zeros((self.n_variables, self.n_variables))
        cdef const double[:, :] out = matrix
        with nogil:
            self._transfer(out, &packed[0], False, not inverse)
        return matrix

    cdef void _transfer(
        self, const double[:, :] matrix, const double* packed, bint packs, bint multiplies
    ) noexcept nogil:
        """Write one of the two from the other, times or over the scales of each row and column."""
        cdef Py_ssize_t i, j, k, row, column
        cdef Block block
        cdef double unit, value
        cdef const double* entry
        for k in range(self.n_blocks):
            block = self.blocks[k]
            for i in range(block.n):
                row = self._order[block.first + i]
                for j in range(block.n):
                    column = self._order[block.first + j]
                    entry, unit = &matrix[row, column], self._scale[row] * self._scale[column]
                    value = entry[0] if packs else packed[0]
                    value = value * unit if multiplies else value / unit
                    (<double*>(packed if packs else entry))[0] = value
                    packed += 1

    def make_interior(self, double[::1] multiplier):
        """Shrink each block of U into its box; whether every S + U is then positive definite.

        S + t·U lies between S and S + U, so it is positive definite if S + U is and S is
        semidefinite. U = −S off the diagonal leaves a diagonal matrix, so that always serves.
        """
        cdef Py_ssize_t i, j, k
        cdef Block block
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

    cdef double factor(self, Block block, const double* U, double* out) except? 1 nogil:
        """`log_det` of a block's S + U."""
        cdef Py_ssize_t i, j
        cdef const double* S = self.S + block.start
        for j in range(block.n):
            for i in range(j * block.n + j, (j + 1) * block.n):
                out[i] = S[i] + U[i]
        return log_det(block.n, out)

    cdef double linear_part(self, Block block, const double* Z, double* size) noexcept nogil:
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


cdef class Likelihood(Problem):
    """A method for the graphical lasso. A subclass steps, and proposes Z and U for each block.

    `interior` is a packed U that is feasible, or None. `tol` is the gap a variable at which a
    block is settled: it then keeps its Z and U, and the method may leave it alone.
    """

    def __init__(self, Blocks data not None, interior, double tol):
        self.data, self.size, self.tol = data, data.n_entries, tol
        self._points = np.zeros((4, self.size))
        self.Z, self.U = &self._points[0, 0], &self._points[1, 0]
        if interior is not None:
            self._interior = interior
            self.interior = &self._interior[0]
        self._bounds = Buffer()
        self.bounds = <Bounds*>self._bounds.reserve(data.n_blocks, sizeof(Bounds))
        cdef Py_ssize_t k
        for k in range(data.n_blocks):
            self.bounds[k].gap = INFINITY
        self.pace = fresh_pace()
        data.workspace()

    cdef bint is_settled(self, Py_ssize_t index) noexcept nogil:
        return self.bounds[index].gap < 0.999 * self.tol * self.data.blocks[index].n

    cdef int propose(self, Block block, const double* state) except -1 nogil:
        """Write a block's exactly symmetric Z, and a U within its box, given its state."""
        with gil:
            raise NotImplementedError

    cdef int _bound(self, Block block, Bounds* bounds) except -1 nogil:
        """Bound a block's optimum, replacing a point that is not positive definite."""
        cdef Py_ssize_t i, j, area = block.n * block.n
        cdef double* Z = self.Z + block.start
        cdef double* U = self.U + block.start
        cdef double* factor = self.data.workspace()
        cdef double size, linear = self.data.linear_part(block, Z, &size)
        memcpy(factor, Z, area * sizeof(double))
        cdef double primal = log_det(block.n, factor), dual = self.data.factor(block, U, factor)
        if not isfinite(primal):
            memset(Z, 0, area * sizeof(double))
            primal = 0
            for j in range(block.n):
                i = j * block.n + j
                Z[i] = 1 / self.data.S[block.start + i]
                primal += log(Z[i])
            size = block.n
            linear = NAN if isnan(linear) else block.n
        if not isfinite(dual) and self.interior != NULL:
            memcpy(U, self.interior + block.start, area * sizeof(double))
            dual = self.data.factor(block, U, factor)
        bounds.objective = linear - primal
        bounds.gap = bounds.objective - dual - block.n
        bounds.rounding = ROUNDING * DBL_EPSILON * (size + fabs(primal))
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k, p = self.data.n_variables
        cdef Block block
        cdef double objective = self.data.log_scale, gap = 0, rounding = 0
        for k in range(self.data.n_blocks):
            block = self.data.blocks[k]
            if not self.is_settled(k):
                self.propose(block, <const double*>state + block.start)
                self._bound(block, self.bounds + k)
            objective += self.bounds[k].objective
            gap += self.bounds[k].gap
            rounding += self.bounds[k].rounding
        certificate.objective = objective
        certificate.gap = 0 if gap < 0 else gap
        certificate.error = certificate.gap / p
        if has_stalled(&self.pace, rounding / p, PATIENCE):
            certificate.verdict = STALLED
        return 0

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        return steps_to_next_check(&self.pace, n_iter, certificate.error, tol, self.check_cost)

    cdef int keep(self, const void* state) except -1 nogil:
        memcpy(&self._points[2, 0], self.Z, 2 * self.size * sizeof(double))
        return 0

    cdef tuple snapshot(self, const void* state):
        return np.array(self._points[0]), np.array(self._points[1])

    def solution(self):
        """Views of the packed Z and U."""
        return np.asarray(self._points[2]), np.asarray(self._points[3])
