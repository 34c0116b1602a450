"""The operators of `pyfast.kernels`, on non-empty contiguous arrays of one float type."""

from pyfast._core.grid cimport Grid, Part, address, make_grid, share, spans_in, spans_per_channel
from pyfast._core.runtime cimport instruction_set

cdef extern from "simd/operators.h" nogil:
    ctypedef struct Parameter:
        const void* values
        bint varies

    ctypedef struct Operation:
        const void* x
        void* out
        Py_ssize_t members
        Py_ssize_t inner
        Parameter first
        Parameter second
        Grid grid

    ctypedef struct OperatorKernels:
        Part shrink
        Part project_box
        Part group_shrink
        Part gradient
        Part divergence

    const OperatorKernels* operator_kernels(int isa, bint single)


cdef const OperatorKernels* kernels_for(array) except NULL:
    return operator_kernels(instruction_set(), array.itemsize == 4)


cdef Parameter parameter(values):
    return Parameter(address(values), values.size > 1)


cdef int run(Part part, Operation* job, Py_ssize_t count, x, out) except -1:
    # These passes do so little that a worker, which has to be woken, pays only on larger arrays.
    cdef double work = x.size / 2
    job.x, job.out = address(x), address(out)
    with nogil:
        share(part, job, count, work)
    return 0


def shrink(x, threshold, out):
    cdef Operation job
    job.inner, job.first = x.size, parameter(threshold)
    run(kernels_for(x).shrink, &job, spans_in(job.inner), x, out)


def group_shrink(x, threshold, Py_ssize_t members, Py_ssize_t inner, out):
    cdef Operation job
    job.members, job.inner, job.first = members, inner, parameter(threshold)
    run(kernels_for(x).group_shrink, &job, x.size // members, x, out)


def project_box(x, lower, upper, out):
    cdef Operation job
    job.inner, job.first, job.second = x.size, parameter(lower), parameter(upper)
    run(kernels_for(x).project_box, &job, spans_in(job.inner), x, out)


def gradient(u, bint periodic, out):
    cdef Operation job
    job.grid = make_grid((1, *u.shape), periodic, ())
    run(kernels_for(u).gradient, &job, spans_per_channel(&job.grid), u, out)


def divergence(p, bint periodic, out):
    cdef Operation job
    job.grid = make_grid((1, *out.shape), periodic, ())
    run(kernels_for(p).divergence, &job, spans_per_channel(&job.grid), p, out)
