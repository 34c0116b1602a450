"""The operators of `pyfast.kernels`, on non-empty contiguous arrays of one float type."""

from pyfast._core.grid cimport Grid, address, make_grid
from pyfast._core.runtime cimport instruction_set, threads_for

cdef extern from "simd/operators.h" nogil:
    ctypedef struct Parameter:
        const void* values
        bint varies

    ctypedef struct OperatorKernels:
        void (*shrink)(Py_ssize_t, const void*, Parameter, void*, int) noexcept nogil
        void (*group_shrink)(
            Py_ssize_t, Py_ssize_t, Py_ssize_t, const void*, Parameter, void*, int
        ) noexcept nogil
        void (*project_box)(
            Py_ssize_t, const void*, Parameter, Parameter, void*, int
        ) noexcept nogil
        void (*gradient)(const Grid*, const void*, void*, int) noexcept nogil
        void (*divergence)(const Grid*, const void*, void*, int) noexcept nogil

    const OperatorKernels* operator_kernels(int isa, bint single)

# Elements a thread: about 20 µs of work, against the 5 to 10 that waking it takes.
cdef double GRAIN = 32768


cdef struct Call:
    const OperatorKernels* kernels
    const void* source
    void* out
    Py_ssize_t size
    int threads


cdef Call prepare(source, out):
    return Call(
        operator_kernels(instruction_set(), source.itemsize == 4),
        address(source),
        address(out),
        source.size,
        threads_for(source.size, GRAIN),
    )


cdef Parameter parameter(values):
    return Parameter(address(values), values.size > 1)


def shrink(x, threshold, out):
    cdef Call call = prepare(x, out)
    cdef Parameter thresholds = parameter(threshold)
    with nogil:
        call.kernels.shrink(call.size, call.source, thresholds, call.out, call.threads)


def group_shrink(x, threshold, Py_ssize_t members, Py_ssize_t inner, out):
    cdef Call call = prepare(x, out)
    cdef Parameter thresholds = parameter(threshold)
    cdef Py_ssize_t outer = call.size // (members * inner)
    with nogil:
        call.kernels.group_shrink(
            outer, members, inner, call.source, thresholds, call.out, call.threads
        )


def project_box(x, lower, upper, out):
    cdef Call call = prepare(x, out)
    cdef Parameter lowers = parameter(lower), uppers = parameter(upper)
    with nogil:
        call.kernels.project_box(call.size, call.source, lowers, uppers, call.out, call.threads)


def gradient(u, bint periodic, out):
    cdef Call call = prepare(u, out)
    cdef Grid grid = make_grid(1, u.shape, periodic)
    with nogil:
        call.kernels.gradient(&grid, call.source, call.out, call.threads)


def divergence(p, bint periodic, out):
    cdef Call call = prepare(p, out)
    cdef Grid grid = make_grid(1, out.shape, periodic)
    with nogil:
        call.kernels.divergence(&grid, call.source, call.out, call.threads)
