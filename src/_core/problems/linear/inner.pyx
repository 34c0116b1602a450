"""The problem on a working set: proximal Newton steps, and the solvers of each step's model."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isnan, log, log10, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memset

from pyfast._core.driver cimport Driver
from pyfast._core.linalg cimport blas
from pyfast._core.linalg.cholesky cimport Cholesky
from pyfast._core.linalg.vector cimport clear, combine, copy, dot, scale
from pyfast._core.pace cimport Pace, fresh_pace, note_check, steps_to_reach
from pyfast._core.problem cimport HANDOVER, SOLVED, Certificate, Problem, Progress
from pyfast._core.problems.linear.datafits cimport RowDatafit
from pyfast._core.problems.linear.designs cimport Column, ColumnKernels, product_time
from pyfast._core.problems.linear.narrow cimport narrow
from pyfast._core.problems.linear.objective cimport Gap
from pyfast._core.problems.linear.penalty cimport (
    Balance, Penalty, at, balance_of, block_norm, block_size, bounded, clip, cost_of, is_alone,
    is_free, l1_of, penalty_on, ridge_of, violation_of,
)
from pyfast._core.problems.linear.quadratic cimport (
    Splitting, WoodburySystem, column_of, diagonal_of, gather, held_by, scatter
)


cdef class InnerSolver:
    """Lowers the quadratic model plus the penalty, and moves the objective's w and c to match."""

    cdef int solve(self, const Round* round, double goal, double budget) except -1 nogil:
        """Aim at a gap of `goal`, in at most `budget` steps. True if that was reached."""
        with gil:
            raise NotImplementedError


include "inner/ranking.pxi"
include "inner/admm.pxi"
include "inner/newton.pxi"
include "inner/active_set.pxi"
include "inner/coordinate_descent.pxi"
include "inner/sweeps.pxi"
include "inner/line_search.pxi"
include "inner/block_newton.pxi"
include "inner/polished_admm.pxi"
include "inner/subproblem.pxi"
