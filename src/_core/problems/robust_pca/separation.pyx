"""Robust PCA: minimise ‖L‖_* + α‖S‖₁, with L + S = X where X is observed.

The dual is to maximise ⟨Y, X⟩ with ‖Y‖₂ ≤ 1 and |Y| ≤ α, where Y is zero at the missing entries.
"""

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.string cimport memcpy

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.vector cimport clear, combine, copy, itemsize, offset, scale, to_array
from pyfast._core.memory cimport Buffer
from pyfast._core.pace cimport (
    Pace, RhoRule, StallRule, changed_rho, fresh_pace, has_stalled, note_check, steps_to_next_check,
    steps_to_reach,
)
from pyfast._core.problem cimport STALLED, Certificate, Iterates, Problem, Progress
from pyfast._core.runtime cimport instruction_set, piece_start, run_pieces

import numpy as np

include "kernels.pxi"
include "threshold.pxi"
include "kept_point.pxi"
include "admm.pxi"
include "projection.pxi"
