cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.matrix.kernels cimport MatrixKernels, Rule


cdef struct Lane:
    # One thread's share of the rows, and its workspace.
    Py_ssize_t begin
    Py_ssize_t end
    double* total    # A Gram matrix or a triangular factor, which the tile follows.
    double* tile
    double* product
    double* scratch
    double paired


@cython.final
cdef class Spectrum:
    cdef readonly Py_ssize_t rank  # How many singular values are above the threshold.
    cdef double* values            # Falling.
    cdef double* vectors           # The right singular vectors, one after another.
    cdef double cost               # Of the latest threshold, in flops.
    cdef Py_ssize_t tile_rows
    cdef int n_lanes
    cdef Lane* lanes

    cdef const MatrixKernels* _kernels
    cdef const void* _data
    cdef bint _single
    cdef Py_ssize_t _m
    cdef Py_ssize_t _n
    cdef const void* _state
    cdef Rule _rule
    cdef double _gram_range
    cdef Py_ssize_t _known  # How many of `vectors` are valid.
    cdef bint _is_dense
    cdef double* _basis
    cdef double* _map
    cdef Buffer _lanes
    cdef Buffer _arrays
    cdef Buffer _thin  # Holds `_basis`, which is as narrow as the rank.
    cdef Buffer _tiles
    cdef Buffer _lapack
    cdef Buffer _unwanted
    cdef Py_ssize_t _counts[3]

    cdef int bind(self, const void* data, const MatrixKernels* kernels, bint single) except -1
    cdef int decompose(
        self, const void* state, const Rule* rule, double threshold, bint may_truncate
    ) except -1 nogil
    cdef int prepare(self, double threshold) except -1 nogil
    cdef const double* shrink(self, Lane* lane, Py_ssize_t row, Py_ssize_t rows) except NULL nogil
    cdef double multiplier_norm(
        self, const void* state, const Rule* rule, double* paired
    ) except -1 nogil
    cdef double norm_cost(self) noexcept nogil

    cdef void _load(self, Lane* lane, Py_ssize_t row, Py_ssize_t rows) noexcept nogil
    cdef int _scan(self, int task, Py_ssize_t width) except -1 nogil
    cdef int _scan_lane(self, Lane* lane, int task, Py_ssize_t width) except -1 nogil
    cdef int _follow_subspace(self, Py_ssize_t width) except -1 nogil
    cdef int _factor(self, Py_ssize_t width, bint by_gram) except -1 nogil
    cdef bint _gram_suffices(self, double threshold) noexcept nogil
    cdef void _count_above(self, double threshold) noexcept nogil
