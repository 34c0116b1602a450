cimport cython

from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.linalg.conjugate_gradients cimport ConjugateGradients
from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Certificate, Progress
from pyfast._core.problems.linear.datafits cimport Datafit
from pyfast._core.problems.linear.designs cimport Indices
from pyfast._core.problems.linear.objective cimport Objective


@cython.final
cdef class Gram:
    cdef Objective objective
    cdef Py_ssize_t count
    cdef Py_ssize_t* variables  # In each slot.
    cdef int* slots             # Of each variable; −1 if it is not held.
    cdef double* matrix         # Both triangles.
    cdef Py_ssize_t stride
    cdef Py_ssize_t version     # It changes whenever an entry that is held does.
    cdef double* _corner
    cdef Buffer _variables
    cdef Buffer _slots
    cdef Buffer _storage
    cdef Buffer _factor
    cdef Buffer _spare

    cdef int add(self, Indices variables) except -1 nogil
    cdef void forget(self) noexcept nogil
    cdef void retain(self, const char* kept) noexcept nogil
    cdef double* product(self, Indices variables, const double* values) except NULL nogil
    cdef int subtract_product(self, Indices variables, const double* values) except -1 nogil
    cdef int respond(self, Indices variables, const double* values, double* step) except -1 nogil
    cdef double update(self, const double* step, const double* change) except -1 nogil
    cdef void raise_diagonal(self, Py_ssize_t v, double shift) noexcept nogil
    cdef int write_rows(
        self, Indices variables, const double* shifts, Cholesky cholesky
    ) except -1 nogil
    cdef int _make_room(self, Py_ssize_t count) except -1 nogil
    cdef int _eliminate_intercept(self, Py_ssize_t old, Py_ssize_t count) except -1 nogil


cdef inline Indices held_by(Gram gram) noexcept nogil:
    return Indices(gram.variables, gram.count)


cdef inline double* column_of(Gram gram, Py_ssize_t v) noexcept nogil:
    """A variable's products with the others, by slot."""
    return gram.matrix + gram.slots[v] * gram.stride


cdef inline double diagonal_of(Gram gram, Py_ssize_t v) noexcept nogil:
    return gram.matrix[gram.slots[v] * (gram.stride + 1)]


cdef class System:
    cdef Objective objective
    cdef Indices variables
    cdef const double* shifts
    cdef bint halted
    cdef Buffer work

    cdef int factor(self, Indices variables, const double* shifts) except -1 nogil
    cdef int solve(self, double* x) except -1 nogil
    cdef int multiply(self, const double* x, double* out) except -1 nogil
    cdef int respond(self, Indices variables, const double* values, double* step) except -1 nogil
    cdef double diagonal(self, Py_ssize_t v) noexcept nogil


cdef class GramSystem(System):
    cdef Gram gram
    cdef Cholesky cholesky


cdef class RowSystem(System):
    cdef Buffer spread
    cdef double* direction  # Zero between calls.
    cdef double* image
    cdef double* response

    cdef int place(self, Indices variables, const double* values) except -1 nogil
    cdef void unplace(self, Indices variables) noexcept nogil


cdef class WoodburySystem(RowSystem):
    cdef double* roots
    cdef double root_norm

    cdef void project(self, double* t) noexcept nogil


cdef class IterativeSystem(RowSystem):
    cdef ConjugateGradients solver
    cdef double reduction
    cdef Py_ssize_t most_steps
    cdef Py_ssize_t n_steps
    cdef bint is_warm
    cdef double* scales


@cython.final
cdef class Splitting:
    cdef System system
    cdef Indices variables
    cdef Py_ssize_t size
    cdef double relaxation
    cdef double rho
    cdef double* u
    cdef double* v
    cdef double* scales    # D, by variable,
    cdef double* diagonal  # and by coefficient.
    cdef double* shifts
    cdef double* base
    cdef double* base_pull
    cdef double _primal_residual
    cdef double _dual_residual
    cdef Buffer _vectors

    cdef int focus(self, Indices variables, bint equilibrated) except -1 nogil
    cdef int factor(self, double rho) except -1 nogil
    cdef void start(self, double* state, bint warm) noexcept nogil
    cdef int minimise_loss(self, const double* origin) except -1 nogil
    cdef void minimise_penalty(
        self, const double* origin, double* out, Progress* progress
    ) noexcept nogil
    cdef void report(self, Certificate* certificate) noexcept nogil


cdef inline void gather(
    Indices variables, Py_ssize_t width, const double* whole, double* out
) noexcept nogil:
    """List the coefficients of some variables."""
    cdef Py_ssize_t k, t
    for k in range(variables.count):
        for t in range(width):
            out[k * width + t] = whole[variables.index[k] * width + t]


cdef inline void scatter(
    Indices variables, Py_ssize_t width, const double* listed, double* whole
) noexcept nogil:
    cdef Py_ssize_t k, t
    for k in range(variables.count):
        for t in range(width):
            whole[variables.index[k] * width + t] = listed[k * width + t]
