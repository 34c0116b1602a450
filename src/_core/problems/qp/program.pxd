cimport cython
from libc.math cimport INFINITY

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.qp.kkt cimport Kkt


# The user's rows with one entry that bound a variable most tightly.
cdef struct Box:
    double lower
    double upper
    Py_ssize_t lower_row
    Py_ssize_t upper_row


# One of the user's rows.
cdef struct Row:
    Py_ssize_t place     # Among the stacked constraints.
    Py_ssize_t variable  # If it has one entry; otherwise −1.
    double coefficient   # That entry.


@cython.final
cdef class Program:
    cdef readonly Kkt kkt
    cdef readonly Py_ssize_t n, size, n_rows
    cdef readonly bint single  # Answers are rounded to float32.
    cdef readonly bint folded  # Rows with one entry have left A, and bound the first n places.
    cdef bint has_curvature
    cdef bint is_doubtful      # Time ran out before P was shown to be convex.
    cdef Row* rows
    cdef Box* boxes
    cdef Py_ssize_t conflict   # A variable whose box is empty, or −1.

    cdef double cost           # The scaled objective over the user's.
    cdef double* scale         # The user's x over the scaled, then a scaled row over the user's.
    cdef double* row_scale     # A scaled constraint over the user's, in every place.
    cdef double* curvature     # P's diagonal.
    cdef double* q
    cdef double* lower
    cdef double* upper

    cdef bint has_units
    cdef double length         # A typical size of x,
    cdef double least_length   # a size that is not too large to be called small,
    cdef double slope          # a typical entry of q,
    cdef double stiffness      # and a typical size of y over one of x.

    cdef bint has_guess
    cdef double* guess         # A point to start from.
    cdef Buffer spare_factor   # For whoever must leave ADMM's factor alone,
    cdef void* spare_owner     # and who used it last.
    cdef Buffer _rows, _boxes, _reals

    cdef void _equilibrate(self) noexcept nogil
    cdef void _normalize_cost(self, const double* of_P) noexcept nogil
    cdef void _load_bounds(self, const double[:] lower, const double[:] upper) noexcept nogil
    cdef void find_units(self) noexcept nogil
    cdef double user_x(self, Py_ssize_t j, double x, bint rounded) noexcept nogil
    cdef tuple export(self, const double* point, int verdict, bint rounded)


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    value = lower if value < lower else value
    return upper if value > upper else value


cdef inline double allowed_multiplier(double y, double lower, double upper) noexcept nogil:
    """y, or 0 if it presses on a bound that is not there."""
    return y if (upper < INFINITY if y > 0 else lower > -INFINITY) else 0
