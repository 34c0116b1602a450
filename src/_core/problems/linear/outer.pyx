"""The methods for a penalised linear model, as problems for the driver, and a path of them."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, sin, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from pyfast._core.driver cimport Driver
from pyfast._core.linalg.vector cimport clear, combine, copy, dot, from_array, norm, scale, to_array
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.pace cimport Pace, StallRule, fresh_pace, has_stalled, note_check
from pyfast._core.problem cimport DUAL_INFEASIBLE, STALLED, Certificate, Problem, Progress
from pyfast._core.problems.linear.datafits cimport Datafit, RowDatafit
from pyfast._core.problems.linear.designs cimport SIGNATURE_ROWS, Design, Indices, Signature
from pyfast._core.problems.linear.inner cimport (
    BY_COLUMNS, COMPLETE, FOLLOWING, GROWING, SETTLING, Ranked, Round, Subproblem, select_best,
    sort_by_score,
)
from pyfast._core.problems.linear.objective cimport Gap, Objective
from pyfast._core.problems.linear.penalty cimport (
    Balance, Penalty, at, balance_of, block_norm, block_size, bounded, clip, is_alone, is_free,
    is_resting, l1_of, minimise_block, penalty_on, ridge_of,
)
from pyfast._core.problems.linear.quadratic cimport (
    Gram, GramSystem, IterativeSystem, Splitting, System, WoodburySystem, gather, held_by, scatter
)

import numpy as np

from pyfast._core.driver import STATUS_NAMES

include "outer/rounding.pxi"
include "outer/problem.pxi"
include "outer/diversity.pxi"
include "outer/screening.pxi"
include "outer/working_set.pxi"
include "outer/textbook.pxi"
