"""Indicators of convex sets: zero inside, and infinite outside."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._generic.functions.base import (
    Function,
    Shape,
    centered,
    check_center,
    check_values,
    flat,
    spread,
)
from pyfast._generic.functions.smooth import check_equation, equation_map
from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.quadratic import EquationOracle
from pyfast._generic.oracles.separable import BallOracle, BoxOracle
from pyfast._inputs import column_labels, fill_absent
from pyfast._linalg.symmetric import norm
from pyfast._linalg.systems import Context
from pyfast._validation import check_number

# Equations that the nearest point misses by this many rounding units have no solution.
INCONSISTENCY = 1e3


class Box(Function):
    """The constraint lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        None or an infinity, for the whole side or for one entry, leaves it open.

    Examples
    --------
    >>> Box(0.0, 1.0).prox([-1.0, 0.5, 2.0], 1.0)
    array([0. , 0.5, 1. ])
    """

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower = check_values(fill_absent(lower, -math.inf), "lower", allow_infinite=True)
        self.upper = check_values(fill_absent(upper, math.inf), "upper", allow_infinite=True)
        self._read_layout(lower, upper)
        empty = (self.lower > self.upper) | (self.lower == math.inf) | (self.upper == -math.inf)
        if empty is not False and np.any(empty):
            raise ValueError("The box is empty: lower must be finite or -inf, and at most upper.")

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        lower = spread(self.lower, shape, f"{name}'s lower")
        return BoxOracle(lower, spread(self.upper, shape, f"{name}'s upper"))


class Ball(Function):
    """The constraint ‖x − center‖₂ ≤ radius.

    Parameters
    ----------
    radius : float, default 1.0
    center : float or array_like, optional

    Examples
    --------
    >>> Ball(5.0).prox([6.0, 8.0], 1.0)
    array([3., 4.])
    """

    def __init__(self, radius: float = 1.0, center: ArrayLike | None = None) -> None:
        self.radius = check_number(radius, "radius", at_least=0)
        self.center = check_center(center)
        self._read_layout(center)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        offset = (
            0.0 if self.center is None else norm(spread(self.center, shape, f"{name}'s center"))
        )
        oracle = BallOracle(math.prod(shape), self.radius, offset)
        return centered(oracle, self.center, shape, name)


class AffineSet(Function):
    """The constraint Ax = b, where A acts on the ravel of x. Its rows may be dependent.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
    b : array_like

    Examples
    --------
    >>> AffineSet([[1.0, 1.0]], [2.0]).prox([0.0, 0.0], 1.0)
    array([1., 1.])
    """

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self.A, self.b, self._shape = check_equation(A, b)
        self._labels = column_labels(A)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        A, b = equation_map(self.A, self.b, shape, name), flat(self.b)
        oracle = EquationOracle(A, b)
        distance, miss = norm(oracle.nearest), norm(A.kernel.multiply(oracle.nearest) - b)
        # A system that squares the condition number loses half the digits.
        rounding = float(np.finfo(self.b.dtype).eps) * INCONSISTENCY
        allowed = (rounding if A.is_dense else math.sqrt(rounding)) * (
            A.frobenius * distance + norm(b)
        )
        if miss > allowed:
            raise ValueError(
                f"{name}'s equations Ax = b have no solution: the best point found misses b by "
                f"{miss / norm(b):.1e} of its length."
            )
        return oracle
