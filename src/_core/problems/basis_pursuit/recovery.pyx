"""Basis pursuit:  minimise ‖x‖₁  subject to  ‖Ax − b‖ ≤ σ,  scaled so that ‖b‖ = 1.

The dual is to maximise −bᵀy − σ‖y‖ subject to |Aᵀy| ≤ 1. At a solution, Aᵀy = −sign(x) on the
support S of x.
"""

cimport cython
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, sin, sqrt

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.linalg.conjugate_gradients cimport ConjugateGradients
from pyfast._core.linalg.ldl.factor cimport EXACT, SparseFactor
from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport (
    clear, combine, copy, dot, from_array, norm, scale, squared_distance, to_array, zeros
)
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.pace cimport (
    Pace, RhoRule, StallRule, changed_rho, fresh_pace, has_stalled, note_check
)
from pyfast._core.problem cimport (
    PRIMAL_INFEASIBLE, RUNNING, STALLED, Certificate, Iterates, Problem, Progress
)
from pyfast._core.runtime cimport run_pieces, threads_for

from types import SimpleNamespace

import numpy as np

from pyfast._core.linalg.operators import Gram


cdef double largest_magnitude(Py_ssize_t size, const double* vector) noexcept nogil:
    cdef Py_ssize_t k
    cdef double largest = 0
    for k in range(size):
        largest = max(largest, fabs(vector[k]))
    return largest


cdef double* fill(Py_ssize_t size, double value, double* vector) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        vector[k] = value
    return vector


include "scaling.pxi"
include "sensing.pxi"
include "support.pxi"
include "certificate.pxi"
include "admm.pxi"
include "interior_point.pxi"
