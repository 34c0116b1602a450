from pyfast._core.memory cimport Buffer
from pyfast._core.linalg.vector cimport VectorKernels


cdef class Summand:
    cdef readonly Py_ssize_t size
    cdef readonly bint single  # Its vectors are float32, not float64.

    cdef double value(self, const void* x) except? -1 nogil
    cdef int gradient(self, const void* x, void* out) except -1 nogil
    cdef double evaluate(self, const void* x, void* gradient) except? -1 nogil
    cdef int prox(self, const void* x, double step, void* out) except -1 nogil
    cdef int subgradient(self, const void* x, double step, void* out) except -1 nogil


cdef class ForwardBackward:
    cdef Summand f
    cdef Summand g
    cdef double rho            # Backtracking raises it.
    cdef bint backtracks
    cdef bint has_momentum     # Of its own, so each origin must be the plain iterate.
    cdef double curvature_met  # The most that backtracking has met since the caller cleared this.
    cdef void* x               # The latest output.

    cdef Py_ssize_t _size
    cdef const VectorKernels* _vector
    cdef list _buffers
    cdef void* _slope          # The gradient where the step starts.
    cdef void* _argument       # Of the latest prox.
    cdef void* _move
    cdef void* _new_slope

    cdef int step(self, const void* origin, void* out) except -1 nogil
    cdef void multiplier(self, void* y) noexcept nogil
    cdef void* _allocate(self) except NULL
    cdef int _advance(self, const void* origin) except -1 nogil
    cdef int _descend(
        self, Summand smooth, Summand other, const void* origin, void* out
    ) except -1 nogil
    cdef int _model_holds(
        self, Summand smooth, const void* origin, double value, const void* point
    ) except -1 nogil
