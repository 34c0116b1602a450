"""The splittings of imaging that work through transforms. They minimise

    loss(Ku) + weight·TV(u) + smoothing·‖∇u‖²/2 + wavelet_weight·‖Wᵀu‖₁,    with u perhaps in a box,

for a blur, a sampled Fourier transform, a set of coils or the identity as K. An image is a
contiguous (channels, ...) array, and a complex one is two channels. Everything here is in units
in which the data and ‖K‖ are about 1.

Each role has a file, and all are compiled as one module:

    transform       scipy.fft on the pool's threads, the only part of a step that takes the GIL
    operators       blurs, coils and wavelets
    terms           the functions that a splitting takes apart: norms and losses
    objective       their sum, and the linear system that they lead to
    duality         lower bounds on its least value
    certificate     the gap, and when to pay for a bound
    bregman         ADMM
    linearization   ISTA, ALM and their fast forms, on wavelet coefficients
"""

cimport cython
from cpython.ref cimport PyObject
from libc.float cimport DBL_EPSILON, DBL_MIN, FLT_EPSILON
from libc.math cimport INFINITY, NAN, ceil, log, pow, sqrt
from libc.string cimport memcpy, memset

from pyfast._core.grid cimport (
    Grid, Part, Sums, address, grid_pixels, grid_size, make_grid, share, spans_in, spans_per_channel
)
from pyfast._core.linalg.conjugate_gradients cimport ConjugateGradients
from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport itemsize, offset, vector_operations
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.pace cimport (
    Pace, RhoRule, StallRule, changed_rho, fresh_pace, has_stalled, note_check
)
from pyfast._core.problem cimport HANDOVER, STALLED, Certificate, Iterates, Problem, Progress
from pyfast._core.problems.imaging.kernels cimport (
    ALIGNMENT, CURVATURE, EXCESS, GAUSSIAN, HELD_AT_ZERO, IMPULSE, LONGEST_FILTER, NEGATIVE,
    NO_NOISE, POISSON, POSITIVE, PRODUCT, RESIDUAL, SQUARED, V_SQUARED, VALUE, X_SQUARED, Y_SQUARED,
    Blend, Block, Correlation, FilterKernels, Framing, Halving, LossPass, Modulation, NormPass,
    PassKernels, Sampling, SpectralPass, filter_kernels, pass_kernels,
)
from pyfast._core.problems.imaging.norm cimport Norm, relative
from pyfast._core.proximal_gradient cimport ForwardBackward, Summand
from pyfast._core.runtime cimport available_threads, instruction_set, run_pieces

import numpy as np


cdef inline const PassKernels* passes(bint single) noexcept nogil:
    return pass_kernels(instruction_set(), single)


cdef inline const FilterKernels* filters(bint single) noexcept nogil:
    return filter_kernels(instruction_set(), single)


cdef inline double epsilon(bint single) noexcept nogil:
    return FLT_EPSILON if single else DBL_EPSILON


cdef void blend(
    bint single, Py_ssize_t n, void* out, double a, const void* x, double b=0, const void* y=NULL,
    double constant=0, double lower=-INFINITY, double upper=INFINITY,
) noexcept nogil:
    """out = clip(a·x + b·y + constant, lower, upper), where NULL is zero."""
    cdef Blend job = Blend(n, a, b, constant, lower, upper, x, y, out)
    share(passes(single).blend, &job, spans_in(n), n / 2)


cdef inline void fill(bint single, Py_ssize_t n, void* out, double value) noexcept nogil:
    blend(single, n, out, 0, NULL, 0, NULL, value)


cdef inline void clip(
    bint single, Py_ssize_t n, void* out, double a, const void* x, double lower, double upper
) noexcept nogil:
    blend(single, n, out, a, x, 0, NULL, 0, lower, upper)


cdef Sums totals(bint single, Py_ssize_t n, const void* x) noexcept nogil:
    cdef Blend job
    job.size, job.x = n, x
    return share(passes(single).totals, &job, spans_in(n), n)


cdef double total(bint single, Py_ssize_t n, const void* x) noexcept nogil:
    cdef Sums sums = totals(single, n, x)
    return sums.of[POSITIVE] + sums.of[NEGATIVE]


include "transform.pxi"
include "operators.pxi"
include "terms.pxi"
include "objective.pxi"
include "duality.pxi"
include "certificate.pxi"
include "bregman.pxi"
include "linearization.pxi"
