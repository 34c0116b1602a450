cimport cython

from pyfast._core.driver cimport Driver
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.problems.linear.design cimport Columns
from pyfast._core.problems.linear.gram_cache cimport GramCache
from pyfast._core.problems.linear.inner_admm cimport SignFinder
from pyfast._core.problems.linear.net cimport Net
from pyfast._core.problems.linear.newton cimport Newton


cdef double balanced_rho(const Net* net, Columns columns) noexcept nogil


@cython.final
cdef class BlockSolver:
    cdef Net* net
    cdef GramCache cache
    cdef Newton newton
    cdef SignFinder admm
    cdef Driver driver
    cdef double fixed_rho
    cdef double worst      # The largest violation in the cache, over its column's norm.
    cdef Buffer _saved
    cdef Buffer _entering
    cdef Buffer _ranked

    cdef void attach(self, Net* net) noexcept nogil
    cdef int follow(self) except -1 nogil
    cdef int solve(self, Monitor monitor, Columns working_set, bint roughly) except -1 nogil
    cdef Py_ssize_t _find_violators(self, Py_ssize_t most) except -1 nogil
    cdef int _correct(self, Py_ssize_t n_entering, bint bold) except -1 nogil
    cdef int _save(self) except -1 nogil
    cdef void _restore(self) noexcept nogil
    cdef int _split(self, Monitor monitor, Columns working_set, bint roughly) except -1 nogil
