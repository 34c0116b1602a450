from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory


cdef extern from "simd/grid.h" nogil:
    ctypedef struct Grid:
        Py_ssize_t channels
        Py_ssize_t planes
        Py_ssize_t rows
        Py_ssize_t columns
        int ndim
        bint periodic

    Py_ssize_t grid_pixels(const Grid* grid)
    Py_ssize_t grid_size(const Grid* grid)


cdef inline Grid make_grid(Py_ssize_t channels, tuple shape, bint periodic):
    planes, rows, columns = (1,) * (3 - len(shape)) + shape
    return Grid(channels, planes, rows, columns, len(shape), periodic)


cdef inline void* address(object array) except? NULL:
    """Where an array's data begins, or NULL for None. The caller keeps the array alive."""
    return NULL if array is None else <void*><size_t>array.__array_interface__["data"][0]


cdef inline object borrow(const void* data, Py_ssize_t n_bytes):
    """A buffer over memory that someone else owns and keeps alive."""
    return PyMemoryView_FromMemory(<char*>data, n_bytes, PyBUF_WRITE)
