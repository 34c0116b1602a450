cimport cython


@cython.final
cdef class Buffer:
    cdef void* data
    cdef Py_ssize_t capacity  # In bytes.
    cdef void* _block

    cdef void* reserve(self, Py_ssize_t count, Py_ssize_t itemsize) except NULL nogil
    cdef void* grow(self, Py_ssize_t count, Py_ssize_t itemsize) except NULL nogil
    cdef double* doubles(self, Py_ssize_t count) except NULL nogil
    cdef Py_ssize_t* indices(self, Py_ssize_t count) except NULL nogil
    cdef void release(self) noexcept nogil
    cdef void swap(self, Buffer other) noexcept nogil
    cdef int _replace(self, Py_ssize_t size, Py_ssize_t kept) except -1 nogil
