"""The loss's quadratic model: its Hessian H on some variables, solves with it, and ADMM's step.

H is what is left once the intercept is eliminated. For least squares it is the centred XᵀX.
"""

cimport cython
from libc.math cimport NAN, sqrt
from libc.string cimport memmove, memset

from pyfast._core.linalg cimport blas
from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.vector cimport clear, combine, copy, dot, norm, padded
from pyfast._core.problems.linear.datafits cimport RowDatafit, factor_corner
from pyfast._core.problems.linear.penalty cimport (
    Penalty, at, block_norm, block_size, is_alone, l1_of, minimise_block, ridge_of, violation_of
)

include "quadratic/gram.pxi"
include "quadratic/systems.pxi"
include "quadratic/splitting.pxi"
