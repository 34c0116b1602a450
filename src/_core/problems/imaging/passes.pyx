"""The fused passes of the splittings that work through transforms.

Images are contiguous (channels, ...) arrays, and all the arrays of one call have one float type.
A `block` is (v, y, new_v, new_y, relaxation). bregman.h says what each pass computes.
"""

cimport cython

from pyfast._core.grid cimport Grid, address, make_grid
from pyfast._core.problems.imaging.norm cimport Norm
from pyfast._core.runtime cimport instruction_set
from pyfast._core.vector cimport vector_operations

cdef extern from "problems/imaging/bregman.h" nogil:
    ctypedef struct Block:
        const void* v
        const void* y
        void* new_v
        void* new_y
        double relaxation

    ctypedef struct BregmanKernels:
        void (*gradient)(const Grid*, const void*, void*) noexcept nogil
        void (*pull)(const Grid*, const void*, const void*, double, void*) noexcept nogil
        void (*update_slopes)(const Grid*, Norm, const void*, Block, double, double) noexcept nogil
        void (*update_coefficients)(Py_ssize_t, const void*, Block, double, double) noexcept nogil
        void (*update_pixels)(
            Py_ssize_t, const void*, Block, const void*, const unsigned char*, double, double,
            double,
        ) noexcept nogil
        double (*variation)(const Grid*, Norm, const void*) noexcept nogil
        double (*correct)(
            const Grid*, Norm, const void*, double, double, void*, void*, double*
        ) noexcept nogil
        void (*haar)(const Grid*, const Py_ssize_t*, int, bint, const void*, void*) noexcept nogil

    const BregmanKernels* bregman_kernels(int isa, bint single)


cdef const BregmanKernels* kernels_for(array) except NULL:
    return bregman_kernels(instruction_set(), array.itemsize == 4)


cdef void* like(array, model) except? NULL:
    """The address of an array that the kernels chosen for `model` can read."""
    if array is not None and not (array.dtype == model.dtype and array.flags.c_contiguous):
        raise TypeError("A fused pass needs contiguous arrays of one type.")
    return address(array)


cdef Block unpack(tuple block, model):
    v, y, new_v, new_y, relaxation = block
    return Block(like(v, model), like(y, model), like(new_v, model), like(new_y, model), relaxation)


def dot(a, b):
    """⟨a, b⟩, summed in double precision and without BLAS's threads."""
    cdef const void* x = like(a, a)
    cdef const void* y = like(b, a)
    cdef Py_ssize_t n = a.size
    cdef bint single = a.itemsize == 4
    cdef double product
    with nogil:
        product = vector_operations(single).dot(n, x, y)
    return product


def update_coefficients(x, tuple block, double threshold, double softness):
    cdef const BregmanKernels* kernels = kernels_for(x)
    cdef const void* source = like(x, x)
    cdef Block arrays = unpack(block, x)
    cdef Py_ssize_t n = x.size
    with nogil:
        kernels.update_coefficients(n, source, arrays, threshold, softness)


def update_pixels(u, tuple block, target, observed, double pull, double lower, double upper):
    cdef const BregmanKernels* kernels = kernels_for(u)
    cdef const void* source = like(u, u)
    cdef const void* values = like(target, u)
    cdef const unsigned char* flags = <unsigned char*>address(observed)
    cdef Block arrays = unpack(block, u)
    cdef Py_ssize_t n = u.size
    with nogil:
        kernels.update_pixels(n, source, arrays, values, flags, pull, lower, upper)


def haar(x, tuple box, int axis, bint inverse, out):
    cdef const BregmanKernels* kernels = kernels_for(x)
    cdef Grid grid = make_grid(x.shape[0], x.shape[1:], False)
    cdef Py_ssize_t[3] lengths = (1,) * (3 - grid.ndim) + box
    cdef const void* source = like(x, x)
    cdef void* result = like(out, x)
    with nogil:
        kernels.haar(&grid, lengths, axis + 3 - grid.ndim, inverse, source, result)


@cython.final
cdef class Differences:
    """The passes that involve the gradient, for one shape, boundary and norm."""

    cdef Grid grid
    cdef Norm norm

    def __init__(self, tuple shape, bint periodic, Py_ssize_t members, bint isotropic):
        self.grid = make_grid(shape[0], shape[1:], periodic)
        self.norm = Norm(members, isotropic)

    def gradient(self, u, out):
        cdef const BregmanKernels* kernels = kernels_for(u)
        cdef const void* source = like(u, u)
        cdef void* result = like(out, u)
        with nogil:
            kernels.gradient(&self.grid, source, result)

    def pull(self, v, y, double scale, out):
        cdef const BregmanKernels* kernels = kernels_for(out)
        cdef const void* slopes = like(v, out)
        cdef const void* multiplier = like(y, out)
        cdef void* result = like(out, out)
        with nogil:
            kernels.pull(&self.grid, slopes, multiplier, scale, result)

    def update(self, u, tuple block, double threshold, double kept):
        cdef const BregmanKernels* kernels = kernels_for(u)
        cdef const void* source = like(u, u)
        cdef Block arrays = unpack(block, u)
        with nogil:
            kernels.update_slopes(&self.grid, self.norm, source, arrays, threshold, kept)

    def variation(self, u):
        cdef const BregmanKernels* kernels = kernels_for(u)
        cdef const void* source = like(u, u)
        cdef double total
        with nogil:
            total = kernels.variation(&self.grid, self.norm, source)
        return total

    def correct(self, z, double scale, double radius, y, mirrored):
        cdef const BregmanKernels* kernels = kernels_for(z)
        cdef const void* source = like(z, z)
        cdef void* field = like(y, z)
        cdef void* result = like(mirrored, z)
        cdef double peak, excess
        with nogil:
            peak = kernels.correct(
                &self.grid, self.norm, source, scale, radius, field, result, &excess
            )
        return peak, excess
