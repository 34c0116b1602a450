"""Workspace that can be sized without the GIL, and is freed with its owner."""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.string cimport memcpy

cdef extern from "platform.h" nogil:
    void pf_prefer_huge_pages(void* block, size_t size)

cdef enum:
    ALIGNMENT = 64  # A cache line, and the widest vector.


cdef int refuse(double size) except -1 nogil:
    with gil:
        raise MemoryError(f"Unable to allocate {size / 2.0**30:.3g} GiB of solver workspace.")


cdef inline Py_ssize_t size_of(Py_ssize_t count, Py_ssize_t itemsize) except -1 nogil:
    if not 0 <= <double>count * itemsize < PY_SSIZE_T_MAX // 4:
        refuse(<double>count * itemsize)
    return count * itemsize


@cython.final
cdef class Buffer:
    """An aligned, uninitialised block that allocates only when asked for more than it has."""

    def __dealloc__(self):
        PyMem_RawFree(self._block)

    cdef void* reserve(self, Py_ssize_t count, Py_ssize_t itemsize) except NULL nogil:
        """Room for `count` items. The contents are lost if the block has to grow."""
        cdef Py_ssize_t size = size_of(count, itemsize)
        if size > self.capacity or self.data == NULL:
            self.release()
            self._replace(size, 0)
        return self.data

    cdef void* grow(self, Py_ssize_t count, Py_ssize_t itemsize) except NULL nogil:
        """Room for `count` items, keeping the contents, at an amortised constant cost an item."""
        cdef Py_ssize_t size = size_of(count, itemsize)
        if size > self.capacity or self.data == NULL:
            self._replace(max(size, self.capacity + self.capacity // 2), self.capacity)
        return self.data

    cdef double* doubles(self, Py_ssize_t count) except NULL nogil:
        return <double*>self.reserve(count, sizeof(double))

    cdef Py_ssize_t* indices(self, Py_ssize_t count) except NULL nogil:
        return <Py_ssize_t*>self.reserve(count, sizeof(Py_ssize_t))

    cdef void release(self) noexcept nogil:
        PyMem_RawFree(self._block)
        self._block = self.data = NULL
        self.capacity = 0

    cdef void swap(self, Buffer other) noexcept nogil:
        self._block, other._block = other._block, self._block
        self.data, other.data = other.data, self.data
        self.capacity, other.capacity = other.capacity, self.capacity

    cdef int _replace(self, Py_ssize_t size, Py_ssize_t kept) except -1 nogil:
        cdef char* block = <char*>PyMem_RawMalloc(size + ALIGNMENT)
        if block == NULL:
            return refuse(size)
        pf_prefer_huge_pages(block, size + ALIGNMENT)
        cdef char* data = block + (ALIGNMENT - <size_t>block % ALIGNMENT)
        if kept:
            memcpy(data, self.data, kept)
        PyMem_RawFree(self._block)
        self._block, self.data, self.capacity = block, data, size
        return 0
