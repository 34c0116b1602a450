"""Products of a packed panel with itself, and of one vector with several: see narrow.h."""

from pyfast._core.linalg cimport blas
from pyfast._core.runtime cimport instruction_set


cdef extern from "problems/linear/narrow.h" nogil:
    enum: OVERHANG

    ctypedef struct GramPanel:
        const double* entries
        Py_ssize_t depth, order, lead, first_new
        double* out
        Py_ssize_t stride

    ctypedef struct NarrowKernels:
        void (*gram_of_rows)(const GramPanel*) noexcept nogil
        void (*gram_of_columns)(const GramPanel*) noexcept nogil
        void (*dots)(Py_ssize_t, const double*, const double*, Py_ssize_t, double*) noexcept nogil

    const NarrowKernels* narrow_kernels(int isa, bint single)


cdef enum:
    NARROW = 64  # From about this many new columns on, BLAS's packing pays for itself.


cdef inline const NarrowKernels* narrow() noexcept nogil:
    return narrow_kernels(instruction_set(), False)


cdef inline int add_gram(GramPanel Z, bint by_row) except -1 nogil:
    """Add the new columns of the upper triangle of ZᵀZ to `Z.out`."""
    cdef Py_ssize_t old = Z.first_new, n_new = Z.order - old
    cdef const double* new = Z.entries + (old if by_row else old * Z.lead)
    cdef char left = c"N" if by_row else c"T", right = c"T" if by_row else c"N"
    if n_new <= NARROW:
        (narrow().gram_of_rows if by_row else narrow().gram_of_columns)(&Z)
        return 0
    if old:
        blas.gemm(
            left, right, old, n_new, Z.depth, 1, Z.entries, Z.lead, new, Z.lead, 1, Z.out, Z.stride
        )
    return blas.syrk(c"U", left, n_new, Z.depth, 1, new, Z.lead, 1, Z.out + old, Z.stride)
