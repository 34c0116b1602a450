from pyfast._core.problem cimport Certificate, Problem
from pyfast._core.problems.generic.function cimport Function
from pyfast._core.linalg.operators cimport Operator


cdef struct Role:
    # What the certificate knows of f, or of g.
    bint recompute       # Take its gradient afresh, not the subgradient that a prox implies.
    bint bounds_dual     # Its conjugate gives the dual objective. At most one of the two does.
    bint has_conjugate   # Its conjugate is cheap, so Fenchel's equality is not needed.
    double least         # A lower bound on it.


cdef struct Rules:
    Role f
    Role g
    bint identity        # K is.
    bint prefers_z       # Of two candidates for the answer, g's point is the better.
    bint pair            # The answer is (x, z), so its feasibility must be certified too.
    double gain          # The typical singular value of K.
    double level         # The floors, as a fraction of the data's scales.
    double length        # The data's scale for Kx,
    double slope         # and for y.
    double value_share   # The floor of a value, as a fraction of their product.
    double check_cost    # A certificate's cost over a step's; zero to certify every step.
    double factor_cost   # The cost of a change of rho, in steps.
    double natural_rho


cdef class Splitting(Problem):
    cdef Function f
    cdef Function g
    cdef Operator operator
    cdef Rules rules
    cdef double relaxation
    cdef double x_weight  # Where the state holds x and p beside z and y: what puts x in z's units.
    cdef Py_ssize_t n
    cdef Py_ssize_t m
    cdef const double[::1] x0
    cdef list _storage

    # The latest step's points: p ∈ ∂f(x), y ∈ ∂g(z), and image = Kx.
    cdef double* x
    cdef double* p
    cdef double* image
    cdef double* z
    cdef double* y
    cdef const double* multiplier  # What the method calls y.
    cdef double* work_n
    cdef double* work_m

    cdef double* _pulled           # Kᵀy.
    cdef const double* _answer
    cdef double* _kept
    cdef double* _earlier          # y and z, and perhaps p and x, when rho was last looked at.
    cdef double _steps_unmarked    # Since then.
    cdef int _idle_checks
    cdef double _retreat           # The change of rho that rounding error calls for.
    cdef double _value_size        # Of yᵀz without cancellation.

    cdef double* vector(self, Py_ssize_t size) except NULL
    cdef int gather(self, const double* state) except -1 nogil
    cdef void relax(self, const double* origin, double* out) noexcept nogil
    cdef void mark(self) noexcept nogil
    cdef int _measure_residuals(self, Certificate* certificate) except -1 nogil
    cdef double _value_error(self, double objective, double f_value, double g_value) noexcept nogil
    cdef double _choose_answer(self, double f_value, double g_value) except? -1 nogil
    cdef double _dual_objective(self, double f_value, double g_value) except? -1 nogil
    cdef void _write(self, double* out) noexcept nogil
    cdef tuple _read(self, const double* packed)
