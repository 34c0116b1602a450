"""Images as the kernels see them, and passes over them that threads share."""

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.string cimport memset

from pyfast._core.runtime cimport piece_start, run_pieces, threads_for


cdef extern from "simd/grid.h" nogil:
    enum:
        N_SUMS
        MOST_AXES

    ctypedef struct Sums:
        double of[N_SUMS]
        double highest
        double lowest

    ctypedef void (*Part)(const void*, Py_ssize_t, Py_ssize_t, Sums*) noexcept nogil

    ctypedef struct Grid:
        Py_ssize_t channels
        Py_ssize_t lines
        Py_ssize_t columns
        int ndim
        bint periodic
        Py_ssize_t shape[MOST_AXES]
        double scale[MOST_AXES]

    Py_ssize_t spans_in(Py_ssize_t n)
    Py_ssize_t grid_pixels(const Grid* grid)
    Py_ssize_t grid_size(const Grid* grid)
    Py_ssize_t spans_per_channel(const Grid* grid)


cdef enum:
    # Numbers that a part touches: about 5 µs of work, against 1 µs to hand it over.
    PART_SIZE = 8192
    MOST_PARTS = 64


cdef struct SharedPass:
    Part part
    const void* job
    Py_ssize_t count
    Py_ssize_t n_parts
    Sums sums[MOST_PARTS]


cdef inline void _run_part(void* context, Py_ssize_t k, int lane) noexcept nogil:
    cdef SharedPass* shared = <SharedPass*>context
    cdef Sums sums
    memset(&sums, 0, sizeof(Sums))
    shared.part(
        shared.job,
        piece_start(shared.count, k, shared.n_parts),
        piece_start(shared.count, k + 1, shared.n_parts),
        &sums,
    )
    shared.sums[k] = sums


cdef inline Sums share(Part part, const void* job, Py_ssize_t count, double work) noexcept nogil:
    """Run a kernel on `count` items, which hold `work` numbers in all, and total its sums."""
    cdef SharedPass shared
    shared.part, shared.job, shared.count = part, job, count
    shared.n_parts = max(1, min(count, <Py_ssize_t>min(work / PART_SIZE, <double>MOST_PARTS)))
    run_pieces(_run_part, &shared, shared.n_parts, threads_for(work, 2 * PART_SIZE))

    cdef Sums total = shared.sums[0]
    cdef Py_ssize_t i, k
    for k in range(1, shared.n_parts):
        for i in range(N_SUMS):
            total.of[i] += shared.sums[k].of[i]
        total.highest = max(total.highest, shared.sums[k].highest)
        total.lowest = min(total.lowest, shared.sums[k].lowest)
    return total


cdef inline Grid make_grid(tuple shape, bint periodic, tuple scales) except *:
    """`shape` begins with the channels. With no `scales`, differences are plain."""
    cdef Grid grid
    cdef int d
    if not 1 < len(shape) <= MOST_AXES + 1:
        raise ValueError(f"A grid cannot have the shape {shape}.")
    grid.channels, grid.ndim, grid.periodic, grid.lines = shape[0], len(shape) - 1, periodic, 1
    for d in range(grid.ndim):
        grid.shape[d], grid.scale[d] = shape[d + 1], scales[d] if scales else 1
        if d:
            grid.lines *= grid.shape[d - 1]
    grid.columns = grid.shape[grid.ndim - 1]
    return grid


cdef inline void* address(object array) except? NULL:
    """Where an array's data begins, or NULL for None. The caller keeps the array alive."""
    return NULL if array is None else <void*><size_t>array.__array_interface__["data"][0]


cdef inline object borrow(const void* data, Py_ssize_t n_bytes):
    """A buffer over memory that someone else owns and keeps alive."""
    return PyMemoryView_FromMemory(<char*>data, n_bytes, PyBUF_WRITE)
