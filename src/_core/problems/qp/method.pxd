cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Certificate, Problem
from pyfast._core.problems.qp.program cimport Program


cdef enum Side:
    AT_LOWER = -1
    INACTIVE = 0
    AT_UPPER = 1
    EQUALITY = 2


cdef enum Precision:
    EXACT_POINT    # The point as the method holds it.
    ROUNDED_POINT  # The point as the user will get it.


@cython.final
cdef class Judge:
    cdef Program program
    cdef double tol
    cdef bint is_lenient        # The method can do no better, so `plain_error` is the error.
    # Of the point last measured:
    cdef double* gradient       # Px + q + Aᵀy in the first n places, and Ax in the rest,
    cdef double* terms          # the sums of the magnitudes of their terms,
    cdef double* scales         # and what each one's residual is relative to.
    cdef double primal_scale    # The largest |Ax|, and the largest term of stationarity.
    cdef double dual_scale
    cdef double primal_error    # The largest residuals.
    cdef double dual_error
    cdef double gap_scale       # What complementarity is relative to.
    cdef double relative_gap    # The gap near x, relative to the objective alone,
    cdef double plain_error     # and the error with that for its gap.
    cdef bint needs_no_multiplier  # y = 0 proves a smaller gap than its own y does.
    cdef double spread, _room   # The typical slack, and the largest.
    cdef double* _Px
    cdef double* _cross
    cdef double* _magnitudes
    cdef Buffer _reals

    cdef int measure(
        self, double* point, Certificate* certificate, Precision precision=*
    ) except -1 nogil
    cdef void _round(self, double* point) noexcept nogil
    cdef int _sum_terms(self, const double* point) except -1 nogil
    cdef double _primal_residual(self, const double* x, double rounding) noexcept nogil
    cdef double _dual_residual(self, const double* y, double rounding) noexcept nogil
    cdef double _gap(self, const double* point, double rounding, Certificate* out) noexcept nogil
    cdef double _most_energy(self, const double* x) noexcept nogil
    cdef double _variation(self, const double* x) noexcept nogil


@cython.final
cdef class RayFinder:
    cdef Program program
    cdef Judge judge
    cdef double* ray  # Stacked like a point.
    cdef double margin  # By how many times `tol` the last contradiction found is one.
    cdef double* _Px
    cdef double* _cross
    cdef double* _magnitudes
    cdef double* _P_terms
    cdef double* _terms
    cdef Buffer _reals

    cdef int seek(self, const double* point, const double* origin) except -1 nogil
    cdef int _weigh(self) except -1 nogil
    cdef int _proves_infeasible(self, const double* point) except -1 nogil
    cdef int _proves_unbounded(self, const double* point) except -1 nogil


@cython.final
cdef class Polisher:
    cdef Program program
    cdef Judge judge
    cdef signed char* sides  # The guess at the active set, which the caller writes.
    cdef double spent        # In the units of `KKT`'s costs. The caller resets it.
    cdef double _regularization
    cdef double* _trial
    cdef double* _candidate
    cdef double* _step
    cdef double* _diagonal
    cdef double* _factored
    cdef double* _weights
    cdef Buffer _reals, _sides

    cdef int improve(self, double* point, Certificate* certificate, int most_rounds) except -1 nogil
    cdef int _factor(self) except -1 nogil
    cdef int _solve(self) except -1 nogil
    cdef Py_ssize_t _revise(self) noexcept nogil


cdef class QPMethod(Problem):
    cdef readonly Program program
    cdef Judge judge
    cdef RayFinder rays
    cdef Polisher polisher       # None if there is to be no polishing.
    cdef public double tol
    cdef readonly bint polished  # Of the point kept.
    cdef double* point           # The point being certified.
    cdef double* kept
    cdef bint point_is_polished
    cdef bint has_earlier
    cdef int _verdict, _kept_verdict
    cdef bint _rounded, _kept_rounded
    cdef double* _earlier
    cdef double* _fallback       # The best point that is as good as `tol` alone asks,
    cdef double fallback_error   # and its error, which is infinite until there is one.
    cdef bint _fallback_is_polished
    cdef Buffer _points

    cdef void begin(self) noexcept nogil
    cdef int examine(self, Certificate* certificate, bint seek_rays) except -1 nogil
    cdef void accept_proof(self, int verdict, Certificate* certificate) noexcept nogil
    cdef int polish(self, Certificate* certificate, int most_rounds) except -1 nogil
    cdef int settle(self, Certificate* certificate) except -1 nogil
    cdef void note_fallback(self, double error) noexcept nogil
    cdef int refine(self, double* point, Certificate* certificate) except -1 nogil
    cdef int _try_zero_multiplier(self, Certificate* certificate) except -1 nogil
    cdef bint _is_gradient_open(self) noexcept nogil
    cdef int conclude(self, Certificate* certificate) except -1 nogil
    cdef void write_point(self, double* x, double* y) noexcept nogil
    cdef tuple _export(self, const double* point, int verdict, bint rounded)
