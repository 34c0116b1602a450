from pyfast._core.linalg.operators cimport Operator


cdef class Function:
    cdef readonly Py_ssize_t size
    cdef public bint indicator      # It is zero wherever it is finite.
    cdef public double convexity    # Needed by the default `minimizer` alone.
    cdef double* work               # Scratch, of `size`.
    cdef list _storage

    cdef double value(self, const double* x) except? -1 nogil
    cdef int prox(self, const double* x, double step, double* out) except -1 nogil
    cdef int prox_of_entries(
        self, Py_ssize_t count, const Py_ssize_t* entries, const double* x, double step, double* out
    ) except -1 nogil
    cdef int gradient(self, const double* x, double* out) except -1 nogil
    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil
    cdef int subgradient(self, const double* x, double step, double* out) except -1 nogil
    cdef double conjugate(self, const double* y) except? -1 nogil
    cdef double reach(self, const double* y) except -1 nogil
    cdef int minimizer(self, const double* y, double* out) except -1 nogil
    cdef int prox_conjugate(
        self, const double* y, double step, double* out, double* partner
    ) except -1 nogil
    cdef double defect(self) noexcept nogil
    cdef double rounding(self) noexcept nogil


cdef class Subproblem:
    cdef Operator operator
    cdef list _storage

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil
    cdef double defect(self) noexcept nogil


cdef class Image(Function):
    cdef Function inner
    cdef Operator operator
    cdef double* hidden  # The variable that was minimised out, at the latest output.
    cdef Subproblem subproblem
    cdef const double[::1] b
    cdef double* latest
    cdef double* slope

    cdef int emit(self, double* out) except -1 nogil
