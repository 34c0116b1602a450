cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.linear.datafits cimport Datafit
from pyfast._core.problems.linear.designs cimport Design, Indices
from pyfast._core.problems.linear.objective cimport Objective
from pyfast._core.problems.linear.quadratic cimport Gram, GramSystem, IterativeSystem, System


cdef struct Ranked:
    double score
    Py_ssize_t item

cdef void sort_by_score(Ranked* items, Py_ssize_t count) noexcept nogil
cdef void select_best(Ranked* items, Py_ssize_t count, Py_ssize_t wanted) noexcept nogil


cdef enum Stage:
    GROWING     # The working set lacks some violators, so it is sure to change.
    COMPLETE    # It has them all.
    FOLLOWING   # So it has, at the first round for the next penalty of a path.
    SETTLING    # It holds the unpenalised variables, which must be balanced to rounding error.


cdef struct Round:
    Indices variables
    Stage stage
    bint is_checked  # c is right on all the variables.
    bint is_smooth  # They have neither an ℓ₁ term nor bounds.
    double gap      # At the start.
    double share    # What an iterative solve may leave of it, since the working set may change.
    double enough   # The gap that would end the solve.


cdef enum Route:  # How the Hessian is reached.
    BY_GRAM
    BY_COLUMNS
    BY_WOODBURY
    BY_PRODUCTS


cdef class InnerSolver:
    cdef Objective objective
    cdef bint is_exact  # The last solve was to rounding error.

    cdef int solve(self, const Round* round, double goal, double budget) except -1 nogil


@cython.final
cdef class LineSearch:
    cdef Objective objective
    cdef bint recedes  # A step has proved that the optimum is not attained.
    cdef double* base  # The variables, and then the intercept; and likewise the step.
    cdef double* step
    cdef double* base_pull
    cdef double base_value
    cdef double base_penalty
    cdef double base_terms
    cdef double last_gain
    cdef Buffer _vectors
    cdef Buffer _direction

    cdef int mark(self, Indices variables) except -1 nogil
    cdef double search(self, Indices variables, System system) except -1 nogil
    cdef double teach(self, Gram gram) except -1 nogil
    cdef int look_for_recession(
        self, Indices variables, const double* values, const double* intercept
    ) except -1 nogil


@cython.final
cdef class Subproblem:
    cdef Objective objective
    cdef Datafit datafit
    cdef Design design
    cdef Gram gram
    cdef Route route
    cdef bint is_exact    # The last round ended with a factor's solve.
    cdef LineSearch line_search
    cdef Py_ssize_t solves_left
    cdef bint is_single   # There is one solve in all.
    cdef double negligible_time
    cdef double step_time
    cdef double reuse_time  # That of a step on a Gram block that is there already.

    cdef GramSystem gram_system
    cdef System woodbury_system
    cdef IterativeSystem iterative_system
    cdef InnerSolver gram_solver, gram_descent, column_descent, woodbury_admm

    cdef double decade_sweeps   # The sweeps of coordinate descent that take a digit off the gap.
    cdef double decade_products  # Likewise, the steps of conjugate gradients.
    cdef bint needs_polish  # ADMM by Woodbury's identity is stuck, and only a Gram block has one.
    cdef double staleness
    cdef Py_ssize_t secant_version
    cdef Buffer _scratch
    cdef Buffer _near

    cdef int solve(self, Round round) except -1 nogil
    cdef int take_step(self, Round* round) except -1 nogil
    cdef Route choose_route(self, const Round* round, double* budget) noexcept nogil
    cdef double gram_time(self, Indices variables) noexcept nogil
    cdef bint wants_whole_gram(self, const Round* round) noexcept nogil
    cdef double rounds_to_come(self, const Round* round) noexcept nogil
    cdef int extend_gram(self, Round* round) except -1 nogil
    cdef int renew_gram(self, Round* round) except -1 nogil
    cdef bint covers(self, Indices variables) noexcept nogil
    cdef int fetch(self, Indices variables) except -1 nogil
    cdef int minimise_model(self, const Round* round, double budget) except -1 nogil
    cdef int descend(
        self, InnerSolver descent, const Round* round, double goal, double sweeps
    ) except -1 nogil
    cdef int solve_smooth(self, const Round* round, double goal, double budget) except -1 nogil
    cdef void* route_system(self) noexcept nogil
