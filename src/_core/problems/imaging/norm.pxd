from libc.math cimport sqrt


cdef extern from "problems/imaging/norm.h" nogil:
    ctypedef struct Norm:
        Py_ssize_t members
        bint isotropic


cdef inline double relative(double squared, double whole) noexcept nogil:
    """The ratio of two norms, from their squares. It is at most 1, and 0 if the first is."""
    return sqrt(squared / max(squared, whole)) if squared else 0
