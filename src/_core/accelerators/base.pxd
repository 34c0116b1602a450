from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Iterates, Progress
from pyfast._core.linalg.vector cimport VectorKernels


cdef class Accelerator:
    cdef readonly Py_ssize_t accepted  # Extrapolations taken in this run.
    cdef readonly Py_ssize_t rejected  # Extrapolations refused or undone.
    cdef bint is_plain     # It never extrapolates.
    cdef bint is_momentum  # `next_momentum` says all that `origin` would.
    cdef bint reads_merit

    cdef Py_ssize_t size
    cdef Py_ssize_t split
    cdef bint single
    cdef bint has_merit
    cdef const VectorKernels* vectors
    cdef Buffer point      # For the extrapolated point.

    cdef int prepare(
        self, Py_ssize_t size, Py_ssize_t split, bint single, bint has_merit
    ) except -1 nogil
    cdef void reset(self) noexcept nogil
    cdef double next_momentum(self) noexcept nogil
    cdef const void* origin(self, const Iterates* iterates) except NULL nogil
    cdef bint accepts(self, const Progress* progress) noexcept nogil
    cdef void retreat(self) noexcept nogil
    cdef int observe(
        self, const void* origin, const Iterates* iterates, const Progress* progress
    ) except -1 nogil
