"""A Cholesky factor that gains and loses rows without being computed again."""

cimport cython
from libc.string cimport memcpy

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.vector cimport VectorKernels, from_array, padded, vector_operations
from pyfast._core.runtime cimport blas_threads_for, instruction_set, piece_start, run_pieces

import numpy as np

cdef extern from "linalg/ldl/panels.h" nogil:
    ctypedef struct PanelKernels:
        void (*solve)(Py_ssize_t order, const void* a, Py_ssize_t stride, void* x) noexcept nogil

    const PanelKernels* panel_kernels(int isa, int single)

cdef enum:
    BLOCK = 64                 # Columns eliminated at once; BLAS's own solves are slow on more.
    PRODUCT_GRAIN = 2_000_000  # Multiply-adds that are worth a thread.
    BAND = 256                 # Rows factored at once when threads share the work.
    FACTOR_GRAIN = 30_000_000  # Below two of these, one call of LAPACK beats bands.


cdef struct Band:  # Some new rows below a finished factor.
    double* lower
    Py_ssize_t stride
    Py_ssize_t old
    Py_ssize_t new
    Py_ssize_t n_pieces


cdef void solve_rows(void* context, Py_ssize_t piece, int lane) noexcept nogil:
    """rows = rows·L⁻ᵀ for one piece of a band, mostly by matrix products."""
    cdef Band* band = <Band*>context
    cdef Py_ssize_t first = piece_start(band.new, piece, band.n_pieces)
    cdef Py_ssize_t count = piece_start(band.new, piece + 1, band.n_pieces) - first
    cdef Py_ssize_t width, k = 0, stride = band.stride
    cdef double* rows = band.lower + band.old + first
    while k < band.old:
        width = min(BLOCK, band.old - k)
        if k:
            blas.gemm(
                c"N", c"T", count, width, k, -1, rows, stride, band.lower + k, stride, 1,
                rows + k * stride, stride,
            )
        blas.trsm(
            c"R", c"L", c"T", count, width, 1, band.lower + k * (stride + 1), stride,
            rows + k * stride, stride,
        )
        k += width


cdef int factor_band(
    double* lower, Py_ssize_t stride, Py_ssize_t old, Py_ssize_t new
) except -1 nogil:
    """Extend a factor by some rows, which threads share. False if the matrix is not definite."""
    cdef double* corner = lower + old * (stride + 1)
    cdef int threads = min(blas_threads_for(0.5 * old * old * new, PRODUCT_GRAIN), 1 + new // 32)
    cdef Band band = Band(lower, stride, old, new, threads)
    if old:
        run_pieces(solve_rows, &band, threads, threads)
        blas.syrk(c"L", c"N", new, old, -1, lower + old, stride, 1, corner, stride)
    return not blas.potrf(c"L", new, corner, stride)


@cython.final
cdef class Cholesky:
    """The lower factor L of a matrix A = LLᵀ, by columns. Set `order` to 0 to start again."""

    def __cinit__(self):
        self._lower, self._spare = Buffer(), Buffer()

    cdef int make_room(self, Py_ssize_t order) except -1 nogil:
        """Let the caller write further rows of A's lower triangle into `lower`."""
        if order <= self.stride:
            return 0
        cdef Py_ssize_t k, stride = padded(order + order // 4 if self.order else order)
        blas.as_int(stride)
        if self.order == 0:
            self._lower.release()
        cdef double* lower = <double*>self._spare.reserve(stride, stride * sizeof(double))
        for k in range(self.order):
            memcpy(
                lower + k * (stride + 1),
                self.lower + k * (self.stride + 1),
                (self.order - k) * sizeof(double),
            )
        self._lower.swap(self._spare)
        self._spare.release()
        self.lower, self.stride = lower, stride
        return 0

    cdef int extend(self, Py_ssize_t order) except -1 nogil:
        """Factor the rows written, up to `order`. False, and no change, if A is not definite."""
        cdef Py_ssize_t new, done = self.order
        cdef bint shared = blas_threads_for(<double>order ** 3 / 6, FACTOR_GRAIN) > 1
        while done < order:
            new = min(order - done, BAND) if shared else order - done
            if not factor_band(self.lower, self.stride, done, new):
                return False
            done += new
        self.order = order
        return True

    cdef int remove(self, const char* dropped) except -1 nogil:
        """Take the marked rows and columns out of A.

        Without its marked rows, L still multiplies out to what is left of A. Its marked columns are
        then rotated into the others, which restores the triangle.
        """
        cdef const VectorKernels* kernels = vector_operations(False)
        cdef Py_ssize_t i, k, row, count = 0, kept = 0, n_loose = 0
        for k in range(self.order):
            count += dropped[k] != 0
        cdef Py_ssize_t order = self.order - count
        cdef double* loose = <double*>self._spare.reserve(count, (order + 1) * sizeof(double))
        cdef const double* source
        cdef double* target
        cdef Py_ssize_t first = 0
        while first < self.order and not dropped[first]:
            first += 1

        for k in range(self.order):
            source = self.lower + k * self.stride
            if dropped[k]:
                target = loose + n_loose * (order + 1)
            else:
                target = self.lower + kept * self.stride
            row = max(kept, first)
            for i in range(max(k, first), self.order):
                if not dropped[i]:
                    target[row] = source[i]
                    row += 1
            if dropped[k]:
                n_loose += 1
            else:
                kernels.absorb(order - kept, target + kept, loose + kept, n_loose, order + 1)
                kept += 1
        self.order = order
        return 0

    cdef int solve(self, double* x) except -1 nogil:
        """x = A⁻¹x."""
        panel_kernels(instruction_set(), False).solve(self.order, self.lower, self.stride, x)
        return 0

    def append(self, const double[:, :] rows):
        """`extend` from Python, by rows of A that reach as far as its new order."""
        cdef Py_ssize_t i, k, order = self.order + rows.shape[0]
        if rows.shape[1] != order:
            raise ValueError(f"Expected rows of {order} entries, got {rows.shape[1]}.")
        self.make_room(order)
        for i in range(self.order, order):
            for k in range(i + 1):
                self.lower[k * self.stride + i] = rows[i - self.order, k]
        return bool(self.extend(order))

    def drop(self, dropped):
        """`remove` from Python, by a boolean mask."""
        self.remove(np.asarray(dropped, bool).reshape(self.order).tobytes())

    def solution(self, rhs):
        """A⁻¹·rhs, as a new array."""
        cdef double[::1] x = np.empty(self.order)
        from_array(self.order, rhs, &x[0])
        self.solve(&x[0])
        return x.base
