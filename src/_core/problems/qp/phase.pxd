from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Certificate, Problem
from pyfast._core.problems.qp.certificate cimport Judge
from pyfast._core.problems.qp.polish cimport Polisher
from pyfast._core.problems.qp.program cimport Program


cdef class Phase(Problem):
    cdef readonly Program program
    cdef Judge judge
    cdef Polisher polisher       # None if there is to be no polishing.
    cdef public double tol
    cdef public bint hands_over  # A method that can tell when it is slow should then stop.
    cdef readonly bint polished  # Of the point kept.
    cdef double* point           # The point being certified.
    cdef double* kept
    cdef bint point_is_polished
    cdef bint has_earlier
    cdef int _verdict, _kept_verdict
    cdef bint _rounded, _kept_rounded
    cdef double* _earlier
    cdef double* _ray
    cdef Buffer _points

    cdef void begin(self) noexcept nogil
    cdef int examine(self, Certificate* certificate, bint seek_rays) except -1 nogil
    cdef int polish(self, Certificate* certificate, int most_rounds) except -1 nogil
    cdef int conclude(self, Certificate* certificate) except -1 nogil
    cdef int _seek_rays(self, const double* origin) except -1 nogil
    cdef tuple export(self, const double* point, int verdict, bint rounded)
