cimport cython

from pyfast._core.memory cimport Buffer
from pyfast._core.problems.linear.datafits cimport Datafit
from pyfast._core.problems.linear.designs cimport Indices
from pyfast._core.problems.linear.penalty cimport Penalty


cdef struct Gap:
    double proved
    double hoped      # What it would be with the unpenalised blocks in balance. It proves nothing.
    double violation  # The worst, over its columns' norm and the size of the residuals.


@cython.final
cdef class Objective:
    cdef readonly Datafit datafit
    cdef Penalty penalty
    cdef Indices every  # All the variables.
    cdef Indices live   # Those whose columns are not constant.
    cdef double* w
    cdef double* c      # Minus the gradient of the loss, or of its quadratic model.
    cdef bint _has_met_unpenalised
    cdef tuple _arrays  # Those that the pointers are into.
    cdef Buffer _support
    cdef Buffer _features
    cdef Buffer _marks
    cdef Buffer _terms

    cdef Objective twin(self)
    cdef Indices support(self) noexcept nogil
    cdef Indices features_of(self, Indices variables) noexcept nogil
    cdef Indices near(self, double share, Buffer room) noexcept nogil
    cdef int evaluate(self) except -1 nogil
    cdef int move(
        self, Indices variables, const double* base, const double* step, double length
    ) except -1 nogil
    cdef double size_of_terms(self, Indices variables) noexcept nogil
    cdef double rounding_level(self, Indices variables) noexcept nogil
    cdef int measure(self, Indices variables, Gap* gap) except -1 nogil
    cdef double _loss_gap(self, double s) noexcept nogil
