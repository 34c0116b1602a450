cdef enum Status:
    RUNNING
    SOLVED
    MAX_ITER
    TIME_LIMIT
    STOPPED
    DIVERGED
    PRIMAL_INFEASIBLE
    DUAL_INFEASIBLE
    STALLED    # Rounding error leaves no progress to make.
    HANDOVER   # Another method should go on from here.


cdef struct Iterates:
    void* current   # The output of the latest step.
    void* previous  # The output of the one before.


cdef struct Progress:
    double residual  # ‖out − origin‖². Left negative, the driver computes it if it needs it.
    double merit     # What a plain step never increases; read only if `merit_wanted`.


cdef struct Certificate:
    # All in the user's units. What a problem does not set is NaN.
    double objective
    double gap
    double primal_residual  # Relative.
    double dual_residual    # Relative.
    double error            # What `tol` bounds. Infinite where nothing is proved yet.
    Status verdict          # RUNNING, unless there is another reason to stop.


cdef class Problem:
    cdef readonly Py_ssize_t size   # The number of reals in the state.
    cdef readonly Py_ssize_t split  # Where the state's second block begins; 0 if it has one block.
    cdef readonly bint single       # The state is float32, not float64.
    cdef readonly double rho
    cdef public Py_ssize_t check_every
    cdef bint certifies_start       # The start can be certified before any step.
    cdef bint offers_merit
    cdef bint merit_wanted          # Set by the driver.
    cdef int batch                  # The most steps that `sweep` takes at once; 0 without one.
    cdef bint in_place              # Without momentum, `sweep` needs no `previous`.

    cdef int start(self, void* state) except -1 nogil
    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil
    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil
    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil
    cdef int keep(self, const void* state) except -1 nogil
    cdef tuple snapshot(self, const void* state)
    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil
    cdef int adapt(self, const Certificate* certificate, void* state) except -1 nogil
    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil
    cdef int set_rho(self, double rho, void* state) except -1 nogil
