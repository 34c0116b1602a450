from pyfast._core.monitor cimport Monitor


# A symmetric pattern by rows: both triangles, with or without the diagonal.
cdef struct Pattern:
    int size
    const Py_ssize_t* starts
    const int* columns


cdef int minimum_degree(Pattern pattern, int* order, Monitor monitor) except -1
