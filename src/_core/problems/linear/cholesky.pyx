"""A Cholesky factor that gains and loses rows without being computed again."""

cimport cython
from cython.parallel cimport prange
from libc.string cimport memcpy

from pyfast._core cimport blas
from pyfast._core.problems.linear.design cimport padded
from pyfast._core.runtime cimport instruction_set, threads_for

cdef extern from "problems/linear/rotate.h" nogil:
    ctypedef struct RotateKernels:
        void (*absorb)(Py_ssize_t, void*, void*, Py_ssize_t, Py_ssize_t) noexcept nogil

    const RotateKernels* rotate_kernels(int isa, bint single)

cdef enum:
    BLOCK = 64                 # Columns eliminated at once; BLAS's own solves are slow on more.
    PRODUCT_GRAIN = 2_000_000  # Multiply-adds that are worth a thread.
    BAND = 256                 # Rows factored at once when threads share the work.
    FACTOR_GRAIN = 30_000_000  # Below two of these, one call of LAPACK beats bands.


cdef void solve_rows(
    const double* factor, Py_ssize_t stride, Py_ssize_t order, double* rows, Py_ssize_t count
) noexcept nogil:
    """rows = rows·L⁻ᵀ, mostly by matrix products."""
    cdef Py_ssize_t width, k = 0
    while k < order:
        width = min(BLOCK, order - k)
        if k:
            blas.gemm(
                c"N", c"T", count, width, k, -1, rows, stride, factor + k, stride, 1,
                rows + k * stride, stride,
            )
        blas.trsm(
            c"R", c"L", c"T", count, width, 1, factor + k * (stride + 1), stride,
            rows + k * stride, stride,
        )
        k += width


cdef int factor_band(
    double* lower, Py_ssize_t stride, Py_ssize_t old, Py_ssize_t new
) except -1 nogil:
    """Extend a factor by some rows, which threads share. False if the matrix is not definite."""
    cdef double* corner = lower + old * (stride + 1)
    cdef int part, threads = min(threads_for(0.5 * old * old * new, PRODUCT_GRAIN), 1 + new // 32)
    if old:
        for part in prange(threads, num_threads=threads, schedule="static"):
            solve_rows(
                lower, stride, old, lower + old + new * part // threads,
                new * (part + 1) // threads - new * part // threads,
            )
        blas.syrk(c"L", c"N", new, old, -1, lower + old, stride, 1, corner, stride)
    return not blas.potrf(c"L", new, corner, stride)


@cython.final
cdef class Cholesky:
    """The lower factor L of a matrix A = LLᵀ. Threads call BLAS, which should be serial."""

    def __cinit__(self):
        self._lower, self._spare = Buffer(), Buffer()

    cdef int make_room(self, Py_ssize_t order) except -1 nogil:
        """Let the caller write further rows of A's lower triangle into `lower`."""
        if order <= self.stride:
            return 0
        cdef Py_ssize_t k, stride = padded(order + order // 4)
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
        cdef bint shared = threads_for(<double>order ** 3 / 6, FACTOR_GRAIN) > 1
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
        cdef const RotateKernels* kernels = rotate_kernels(instruction_set(), False)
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
        blas.trsv(c"L", c"N", self.order, self.lower, self.stride, x)
        blas.trsv(c"L", c"T", self.order, self.lower, self.stride, x)
        return 0
