from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.problems.linear.designs cimport Design, Indices


cdef extern from "problems/linear/likelihoods.h" nogil:
    ctypedef struct Strip:
        Py_ssize_t rows, n_outputs, pitch
        const double* y
        const double* weights
        double* residual
        double* curvature
        double* coupling
        double ceiling

    ctypedef struct LossSums:
        double loss, pearson

    ctypedef LossSums (*Likelihood)(const Strip*) noexcept nogil


cdef struct Rises:  # The extremes of `Loss.rise` over the rows, and of zero.
    double most
    double least


cdef class Loss:
    cdef object y, weights
    cdef Strip rows  # Without room for the results.
    cdef Likelihood likelihood
    cdef bint is_quadratic
    cdef bint is_coupled
    cdef readonly double saturated
    cdef readonly double residual_scale
    cdef double reported

    cdef int describe(self) except -1
    cdef double rise(self, const double* y, const double* step, Py_ssize_t pitch) noexcept nogil
    cdef Rises rises_along(self, const double* step) noexcept nogil
    cdef Strip rows_in(self, double* room) noexcept nogil
    cdef lines_from(self, eta)


cdef class Datafit:
    cdef readonly Py_ssize_t n_samples
    cdef readonly Py_ssize_t n_features
    cdef readonly Py_ssize_t n_outputs
    # A variable is what has a row and a column in the Hessian. Least squares has one Hessian for
    # all its outputs, so a variable is a feature and has `width` coefficients. Otherwise `width` is
    # 1, and a feature has `copies` variables. Coefficient t of variable v is w[v·width + t].
    cdef readonly Py_ssize_t width
    cdef readonly Py_ssize_t copies
    cdef Py_ssize_t n_ones  # The intercept's variables.
    cdef readonly bint is_quadratic
    cdef bint has_hessian   # It is known already, on all the variables.
    cdef bint has_moved     # From the null model.
    cdef readonly bint has_output_axis  # The user sees a row of coefficients for each output.
    cdef readonly Design design  # None if the rows are not in memory.
    cdef readonly object means
    cdef readonly object norms
    cdef readonly object deviations
    cdef readonly double[::1] null_gradient  # Minus the gradient at w = 0.
    cdef double* null_intercept
    cdef readonly double null_value
    cdef readonly double null_error
    cdef double saturated
    cdef readonly double residual_scale
    cdef double curvature_scale
    cdef double* origin  # What the user's intercept has, beyond `intercept`.
    cdef const double[::1] offsets  # The columns' means, as the products see them.
    cdef Monitor monitor

    # At the point last evaluated.
    cdef double value      # The loss, less the saturated model's.
    cdef double pearson
    cdef double imbalance  # δᵀHδ, for Newton's step δ on the intercept.
    cdef double mass       # The typical curvature along a column of unit norm.
    cdef double* intercept
    cdef double* intercept_step
    cdef double* totals    # Each output's sum of residuals.
    cdef double* corner    # The intercept's Hessian: K×K if the outputs interact, or its diagonal.
    cdef double* _factor
    cdef double* _earlier
    cdef Buffer _vectors
    cdef bint _is_balanced

    cdef int evaluate(self, Indices features, const double* w) except -1 nogil
    cdef int gradient(self, Indices features, double* c) except -1 nogil
    cdef int evaluate_all(self, Indices features, const double* w, double* c) except -1 nogil
    cdef int hessian(
        self, Indices variables, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil
    cdef bint recedes(self, Indices features, const double* w, const double* b) except -1 nogil
    cdef void add_offsets(
        self, Indices features, const double* w, double factor, double* out
    ) noexcept nogil
    cdef int fit_intercept(self, double enough) except -1 nogil
    cdef void solve_corner(self, double* x) noexcept nogil
    cdef int _predict(self, Indices features, const double* w) except -1 nogil
    cdef int _sum_loss(self) except -1 nogil
    cdef int _correlate(self, Indices features, double* c) except -1 nogil
    cdef int _find_rises(
        self, Indices features, const double* w, const double* b, Rises* rises
    ) except -1 nogil
    cdef int _measure(self) except -1 nogil
    cdef int _set_null_model(self) except -1


cdef class RowDatafit(Datafit):
    cdef Loss loss
    cdef Strip rows  # All of them.
    cdef const double[:, ::1] offset
    cdef bint has_offset
    cdef double* predictor
    cdef int _job
    cdef Py_ssize_t _n_pieces
    cdef const double* _step
    cdef bint _is_corrected
    cdef Buffer _arrays
    cdef Buffer _sums
    cdef Buffer _roots
    cdef Buffer _lists
    cdef Buffer _block

    cdef int curve(
        self, Indices features, const double* d, double* step, double* out
    ) except -1 nogil
    cdef const double* curvature(self, Py_ssize_t output) noexcept nogil
    cdef double* roots(self) except NULL nogil
    cdef void _centre_targets(self, double* centred) noexcept nogil
    cdef const double* _run(self, int job, const double* step) except NULL nogil
    cdef void _work(self, Py_ssize_t piece) noexcept nogil
    cdef int _add_class(
        self, Py_ssize_t k, Indices variables, double* out, Py_ssize_t stride
    ) except -1 nogil


cdef int factor_corner(
    Py_ssize_t order, const double* matrix, Py_ssize_t stride, double* factor
) except -1 nogil
