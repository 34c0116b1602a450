cdef class Function:
    cdef readonly Py_ssize_t size
    cdef public bint indicator      # It is zero wherever it is finite.
    cdef public double convexity    # Needed by the default `minimizer` alone.
    cdef double* work               # Scratch, of `size`.
    cdef Py_ssize_t hidden_size
    cdef double* hidden             # A variable that was minimised out, at the latest output.
    cdef list _storage

    cdef double value(self, const double* x) except? -1 nogil
    cdef int prox(self, const double* x, double step, double* out) except -1 nogil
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
