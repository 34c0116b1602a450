cimport cython
from libc.math cimport INFINITY, exp, log

from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor


cdef extern from "problems/qp/weigh.h" nogil:
    ctypedef enum Entries:
        VALUES
        MAGNITUDES
        SQUARES
        LOGARITHMS
        PATTERN

    ctypedef struct WeighKernels:
        void (*weigh)(
            Entries entries, Py_ssize_t rows, Py_ssize_t columns, const void* a, const void* x,
            const void* y, void* by_row, void* by_column,
        ) noexcept nogil
        void (*rescale)(
            Py_ssize_t n, double factor, const void* scales, const void* x, void* out
        ) noexcept nogil


# A C-ordered, aligned float64 array. A memoryview takes longer to make than a small array to read.
cdef struct Plain:
    double* data  # NULL if the object is no such array.
    Py_ssize_t rows
    Py_ssize_t columns


cdef Plain plain(object array, int ndim) except *


# How a refined solve went. The norms are weighted, so that 1 is close enough.
cdef struct Refinement:
    int n_solves
    double primal_bias  # What the factor's regularisation added to its residual in the first n
    double dual_bias    # places, and in the rest;
    double noise        # what rounding added;
    double remaining    # and what refinement left.


cdef class KKT:
    cdef readonly Py_ssize_t n, m, size
    cdef public Monitor monitor
    cdef readonly Py_ssize_t n_factorizations
    # Rough costs, in multiplications by an entry of a sparse matrix.
    cdef readonly double product_cost, solve_cost, factor_cost
    cdef Buffer _krylov

    cdef int weigh(
        self, Entries entries, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil
    cdef int multiply(
        self, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil
    cdef void read_diagonal(self, double* diagonal) noexcept nogil
    cdef void rescale(self, const double* scale, double cost) noexcept nogil
    cdef int factor(self, const double* diagonal, Buffer factor) except -1 nogil
    cdef int solve(self, Buffer factor, double* vector) except -1 nogil
    cdef int apply(
        self, const double* diagonal, const double* vector, double* out, double* work
    ) except -1 nogil
    cdef int solve_closely(
        self, Buffer factor, const double* factored, const double* diagonal,
        const double* weights, int most_steps, double* vector, Refinement* report,
    ) except -1 nogil
    cdef int _refine(
        self, Buffer factor, const double* diagonal, const double* weights, int most_steps,
        double* vector, Refinement* report,
    ) except -1 nogil


@cython.final
cdef class DenseKKT(KKT):
    cdef double* P  # Both are stored by rows, and A follows P.
    cdef double* A
    cdef const WeighKernels* kernels
    cdef double* _work
    cdef Buffer _entries, _weighted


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


# The natural sizes of x and y, read off the scaled data so that no constant has a unit.
cdef struct Units:
    double length         # A typical size of x,
    double least_length   # one that is not too large to be called small,
    double most_length    # and the largest that a bound forces.
    double span           # The width of the narrower ranges, which has no origin.
    double slope          # The first three again, for the entries of q.
    double least_slope
    double most_slope
    double stiffness      # A typical size of y over one of x.


@cython.final
cdef class Program:
    cdef readonly KKT kkt
    cdef readonly Py_ssize_t n, size, n_rows
    cdef readonly bint single  # Answers are rounded to float32.
    cdef readonly bint folded  # Rows with one entry have left A, and bound the first n places.
    cdef readonly bint has_curvature
    cdef bint has_inequalities
    cdef bint is_doubtful      # Time ran out before P was shown to be convex.
    cdef readonly double newton_cost  # Of a solve by the interior-point method, in `KKT`'s units.
    cdef Row* rows
    cdef Box* boxes
    cdef Py_ssize_t conflict   # The variable whose bounds cross the most,
    cdef double crossing       # and by how much, in the units of `tol`.

    cdef double cost           # The scaled objective over the user's.
    cdef double* scale         # The user's x over the scaled, then a scaled row over the user's.
    cdef double* row_scale     # A scaled constraint over the user's, in every place.
    cdef double* curvature     # P's diagonal.
    cdef double* convexity     # A diagonal that can be taken off P and leave it semidefinite.
    cdef double* q
    cdef double* lower
    cdef double* upper
    cdef Units units

    cdef readonly bint has_guess
    cdef double* guess         # A point to start from.
    cdef Buffer spare_factor   # For whoever must leave ADMM's factor alone,
    cdef void* spare_owner     # and who used it last.
    cdef double* _off_diagonal  # The sum of the other magnitudes in each row of P.
    cdef Buffer _rows, _reals

    cdef object _sort_rows(self, A)
    cdef int _read_curvature(self) except -1 nogil
    cdef void _load_bounds(self, const double* lower, const double* upper) noexcept nogil
    cdef void _mend_crossings(self, const double* lower, const double* upper) noexcept nogil
    cdef double user_x(self, Py_ssize_t j, double x, bint rounded) noexcept nogil
    cdef void export(
        self, const double* point, int verdict, bint rounded, double* x, double* y
    ) noexcept nogil


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    value = lower if value < lower else value
    return upper if value > upper else value


cdef inline double allowed_multiplier(double y, double lower, double upper) noexcept nogil:
    """y, or 0 if it presses on a bound that is not there."""
    return y if (upper < INFINITY if y > 0 else lower > -INFINITY) else 0


cdef inline double held() noexcept nogil:
    """On the system's diagonal, this holds a variable still or switches a row off."""
    return 1e60


# A geometric mean, which takes a logarithm only when its product is about to leave the range.
cdef struct Mean:
    double product
    double logarithm
    Py_ssize_t count


cdef inline void include_in(Mean* mean, double value) noexcept nogil:
    mean.product *= clip(value, 1e-200, 1e200)
    mean.count += 1
    if not 1e-100 < mean.product < 1e100:
        mean.logarithm += log(mean.product)
        mean.product = 1


cdef inline double value_of(const Mean* mean) noexcept nogil:
    return exp((mean.logarithm + log(mean.product)) / mean.count) if mean.count else 0
