"""The fused passes of the splittings that work through transforms.

Images are contiguous (channels, ...) arrays, and all the arrays of one call have one float type.
A `block` is (v, y, new_v, new_y, relaxation). bregman.h says what each pass computes.
"""

cimport cython
from cython.parallel cimport prange

from pyfast._core.grid cimport Grid, address, grid_size, make_grid
from pyfast._core.problems.imaging.norm cimport Norm
from pyfast._core.runtime cimport instruction_set, threads_for
from pyfast._core.linalg.vector cimport vector_operations

from contextvars import copy_context
from functools import partial

cdef extern from "problems/imaging/bregman.h" nogil:
    ctypedef struct Block:
        const void* v
        const void* y
        void* new_v
        void* new_y
        double relaxation

    ctypedef struct BregmanKernels:
        void (*gradient)(const Grid*, const void*, void*, int) noexcept nogil
        void (*pull)(const Grid*, const void*, const void*, double, void*, int) noexcept nogil
        void (*update_slopes)(
            const Grid*, Norm, const void*, Block, double, double, int
        ) noexcept nogil
        void (*update_coefficients)(Py_ssize_t, const void*, Block, double, double) noexcept nogil
        void (*update_pixels)(
            Py_ssize_t, const void*, Block, const void*, const unsigned char*, double, double,
            double,
        ) noexcept nogil
        double (*variation)(const Grid*, Norm, const void*, int) noexcept nogil
        double (*correct)(
            const Grid*, Norm, const void*, double, double, void*, void*, double*, int
        ) noexcept nogil
        void (*haar)(const Grid*, const Py_ssize_t*, int, bint, const void*, void*) noexcept nogil
        void (*weigh)(
            Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, const void*, const void*,
            void*,
        ) noexcept nogil
        void (*correlate)(
            const Grid*, const Grid*, Py_ssize_t, const Py_ssize_t*, const double*, const void*,
            void*, int,
        ) noexcept nogil

    const BregmanKernels* bregman_kernels(int isa, bint single)

# Pixels for each thread. Passes and transforms divide an image alike, so that each thread finds
# its rows in its own cache.
cdef double GRAIN = 32_768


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


def share(task, Py_ssize_t length, double pixels):
    """Call ``task(part)`` on slices that cover ``range(length)``, one on each of our threads.

    This is for tasks that spend their time without the GIL. `scipy.fft` has workers of its own,
    but they would compete with ours, and are slow to wake after a pause of a millisecond.
    """
    cdef int k, threads = min(threads_for(pixels, GRAIN), length)
    if threads < 2:
        task(slice(0, length))
        return
    # NumPy's error state is a context variable, which a thread does not inherit.
    calls = [
        partial(copy_context().run, task, slice(length * k // threads, length * (k + 1) // threads))
        for k in range(threads)
    ]
    for k in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        with gil:
            calls[k]()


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


def add_multiple(total, double scale, x):
    """total += scale·x, with no temporary array."""
    cdef void* y = like(total, total)
    cdef const void* term = like(x, total)
    cdef Py_ssize_t n = total.size
    cdef bint single = total.itemsize == 4
    with nogil:
        vector_operations(single).combine(n, 1, y, scale, term, y)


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


def weigh(spectrum, symbol, offset, Py_ssize_t first, Py_ssize_t count):
    """`symbol` has the shape of the spectrum, or of one of its channels."""
    cdef const BregmanKernels* kernels = kernels_for(spectrum)
    cdef Py_ssize_t pitch = spectrum.shape[spectrum.ndim - 1]
    cdef Py_ssize_t lines = spectrum.size // pitch, period = symbol.size // pitch
    if not period or lines % period:
        raise ValueError("The symbol does not fit the spectrum.")
    cdef const void* factors = like(symbol, spectrum)
    cdef const void* terms = like(offset, spectrum)
    cdef void* x = like(spectrum, spectrum)
    with nogil:
        kernels.weigh(lines, period, pitch, first, count, factors, terms, x)


def correlate(padded, const Py_ssize_t[::1] offsets, const double[::1] weights, out):
    cdef const BregmanKernels* kernels = kernels_for(out)
    cdef Grid grid = make_grid(out.shape[0], out.shape[1:], False)
    cdef Grid wide = make_grid(padded.shape[0], padded.shape[1:], False)
    cdef const void* source = like(padded, out)
    cdef void* result = like(out, out)
    with nogil:
        kernels.correlate(
            &grid, &wide, len(offsets), &offsets[0], &weights[0], source, result,
            threads_for(grid_size(&grid), GRAIN),
        )


@cython.final
cdef class Differences:
    """The passes that involve the gradient, for one shape, boundary and norm."""

    cdef Grid grid
    cdef Norm norm
    cdef int threads

    def __init__(self, tuple shape, bint periodic, Py_ssize_t members, bint isotropic):
        self.grid = make_grid(shape[0], shape[1:], periodic)
        self.norm = Norm(members, isotropic)
        self.threads = threads_for(grid_size(&self.grid), GRAIN)

    def gradient(self, u, out):
        cdef const BregmanKernels* kernels = kernels_for(u)
        cdef const void* source = like(u, u)
        cdef void* result = like(out, u)
        with nogil:
            kernels.gradient(&self.grid, source, result, self.threads)

    def pull(self, v, y, double scale, out):
        cdef const BregmanKernels* kernels = kernels_for(out)
        cdef const void* slopes = like(v, out)
        cdef const void* multiplier = like(y, out)
        cdef void* result = like(out, out)
        with nogil:
            kernels.pull(&self.grid, slopes, multiplier, scale, result, self.threads)

    def update(self, u, tuple block, double threshold, double kept):
        cdef const BregmanKernels* kernels = kernels_for(u)
        cdef const void* source = like(u, u)
        cdef Block arrays = unpack(block, u)
        with nogil:
            kernels.update_slopes(
                &self.grid, self.norm, source, arrays, threshold, kept, self.threads
            )

    def variation(self, u):
        cdef const BregmanKernels* kernels = kernels_for(u)
        cdef const void* source = like(u, u)
        cdef double total
        with nogil:
            total = kernels.variation(&self.grid, self.norm, source, self.threads)
        return total

    def correct(self, z, double scale, double radius, y, mirrored):
        cdef const BregmanKernels* kernels = kernels_for(z)
        cdef const void* source = like(z, z)
        cdef void* field = like(y, z)
        cdef void* result = like(mirrored, z)
        cdef double peak, excess
        with nogil:
            peak = kernels.correct(
                &self.grid, self.norm, source, scale, radius, field, result, &excess, self.threads
            )
        return peak, excess
