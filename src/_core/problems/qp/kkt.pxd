from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor


cdef class Kkt:
    cdef readonly Py_ssize_t n, m, size
    cdef public Monitor monitor
    cdef readonly Py_ssize_t n_factorizations
    # Rough costs, in multiplications by an entry of a sparse matrix.
    cdef readonly double product_cost, solve_cost, factor_cost
    cdef Buffer _krylov

    cdef int multiply(
        self, const double* x, const double* y, double* Px, double* cross
    ) except -1 nogil
    cdef void measure(
        self, const double* scale, double* of_P, double* of_A
    ) noexcept nogil
    cdef void read_diagonal(self, double* diagonal, double* others) noexcept nogil
    cdef void rescale(self, const double* scale, double cost) noexcept nogil
    cdef int factor(self, const double* diagonal, Buffer factor) except -1 nogil
    cdef int solve(self, Buffer factor, double* vector) except -1 nogil
    cdef int apply(
        self, const double* diagonal, const double* vector, double* out, double* work
    ) except -1 nogil
    cdef int solve_closely(
        self, Buffer factor, const double* diagonal, const double* weights, int most_steps,
        double* vector,
    ) except -1 nogil
