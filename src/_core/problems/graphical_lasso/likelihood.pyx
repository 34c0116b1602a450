"""The graphical lasso. With a penalty Λ whose diagonal is zero, the problem and its dual are

    minimise −log det Z + ⟨S, Z⟩ + Σ Λᵢⱼ|Zᵢⱼ|,    maximise log det(S + U) + p with |U| ≤ Λ.

U is feasible if, besides, S + U is positive definite. At the solution that is the inverse of Z.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, hypot, isfinite, isnan, log, sqrt

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.linalg.vector cimport clear, combine, copy, zeros
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.pace cimport (
    Pace, StallRule, fresh_pace, has_stalled, note_check, steps_to_next_check
)
from pyfast._core.problem cimport (
    HANDOVER, RUNNING, STALLED, Certificate, Iterates, Problem, Progress
)
from pyfast._core.runtime cimport instruction_set

import numpy as np


cdef inline double clip(double x, double bound) noexcept nogil:
    return -bound if x < -bound else bound if x > bound else x


include "covariance.pxi"
include "certificate.pxi"
include "block_ascent.pxi"
include "ama.pxi"
include "admm.pxi"
