cdef extern from "problems/imaging/norm.h" nogil:
    ctypedef struct Norm:
        Py_ssize_t members
        bint isotropic
