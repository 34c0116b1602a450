cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor


cdef enum:
    WIDEST_PANEL = 128  # Wide enough for BLAS's full speed, narrow enough to stay in cache.


# A symmetric pattern by rows: both triangles, with or without the diagonal.
cdef struct Pattern:
    int size
    const Py_ssize_t* starts
    const int* columns


# Adjacent columns of L with one row pattern, stored as a dense column-major block.
cdef struct Panel:
    int first          # Its first column.
    int width
    int height         # Its rows begin with its own columns.
    Py_ssize_t rows    # Where its row numbers start.
    Py_ssize_t values  # Where its block starts.


@cython.final
cdef class Supernodes:
    cdef int size
    cdef int n_panels
    cdef int n_twigs  # The first panels, and columns.
    cdef int tallest
    cdef readonly Py_ssize_t n_values
    cdef readonly double blocked_products  # Multiplications of one factorisation, in wide panels
    cdef readonly double scalar_products   # and in narrow ones,
    cdef readonly Py_ssize_t n_planned     # and in twigs.
    cdef int* order     # The row of the matrix at each pivot.
    cdef int* position  # Its inverse.
    cdef int* panel_of
    cdef Panel* panels
    cdef int* rows
    cdef Py_ssize_t* targets  # Each entry's place in the factor; `n_values` above the diagonal.
    cdef unsigned char* heights  # Of the twigs.
    cdef int* plan            # Where each of their multiplications goes in the factor, in turn.
    cdef Buffer _permutations, _panels, _rows, _targets, _heights, _plan

    cdef int analyse(self, Pattern pattern, Monitor monitor) except -1
    cdef void _find_tree(self, Pattern pattern, int* parent, int* work) noexcept nogil
    cdef void _postorder(self, int* parent, int* work) noexcept nogil
    cdef void _count(self, Pattern pattern, const int* parent, int* count, int* work) noexcept nogil
    cdef void _lead_with_twigs(self, int* parent, int* count, int* work) noexcept nogil
    cdef void _renumber(self, const int* renamed, int* parent, int* work) noexcept nogil
    cdef int _group(self, const int* parent, const int* count) except -1 nogil
    cdef int _list_rows(self, Pattern pattern, const int* parent, int* work) except -1 nogil
    cdef int _aim(self, Pattern pattern, int* work) except -1 nogil
    cdef int _plan_twigs(self, int* work, Py_ssize_t* cursor) except -1 nogil
