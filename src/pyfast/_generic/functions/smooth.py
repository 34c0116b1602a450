"""Quadratics, and the log-determinant."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._core.problems.generic import function as core
from pyfast._generic.functions.base import (
    Differentiable,
    Function,
    Shape,
    flat,
    labels_of,
    warn_if_reordered,
)
from pyfast._generic.linear_maps import LinearMap, check_operator
from pyfast._generic.oracles.base import Duality, Oracle, Scales
from pyfast._generic.oracles.derived import MappedOracle
from pyfast._generic.oracles.quadratic import LeastSquaresOracle, QuadraticOracle
from pyfast._generic.oracles.separable import ElasticOracle
from pyfast._inputs import column_labels, row_labels
from pyfast._linalg.symmetric import norm
from pyfast._linalg.systems import Context, is_definite, make_system
from pyfast._validation import as_array

# A matrix counts as symmetric if it is so to this many rounding units of its largest entry.
ASYMMETRY = 1e3


def check_equation(A: Any, b: Any) -> tuple[Any, np.ndarray, Shape]:
    """The two sides of Ax = b, and the shape of x. A scalar or None is that multiple of I."""
    warn_if_reordered(row_labels(A), labels_of(b), "A's rows and b")
    A, b = 1.0 if A is None else check_operator(A, "A"), as_array(b, "b")
    if isinstance(A, float):
        return A, b, b.shape or (1,)
    if A.shape[0] != b.size:
        raise ValueError(f"A has {A.shape[0]} rows, but b has {b.size} entries.")
    return A, b, (int(A.shape[1]),)


def equation_map(
    A: Any, b: np.ndarray, shape: Shape, name: str, *, symmetric: bool = False
) -> LinearMap:
    """A function's operator, checked against the shape of its argument."""
    operator = LinearMap(A, f"{name}'s operator", b.size, symmetric=symmetric)
    if operator.columns != math.prod(shape):
        raise ValueError(f"{name} takes {operator.columns} variables, but got shape {shape}.")
    return operator


def _symmetric(matrix: Any, name: str) -> Any:
    """The matrix, made exactly symmetric if it is nearly so."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, got shape {matrix.shape}.")
    asymmetry = abs(matrix - matrix.T).max()
    if asymmetry > ASYMMETRY * np.finfo(matrix.dtype).eps * abs(matrix).max():
        raise ValueError(
            f"{name} must be symmetric; it differs from its transpose by {asymmetry:.3g}."
        )
    return check_operator((matrix + matrix.T) / 2, name) if asymmetry else matrix


class LeastSquares(Differentiable):
    """½‖Ax − b‖², where A acts on the ravel of x.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator, float or None
        A number stands for that multiple of the identity, and None for the identity.
    b : array_like

    Examples
    --------
    >>> LeastSquares([[1.0, 2.0]], [1.0]).gradient([1.0, 1.0])
    array([2., 4.])
    """

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self.A, self.b, self._shape = check_equation(A, b)
        self._labels = column_labels(A)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        A, b = equation_map(self.A, self.b, shape, name).simplified(), flat(self.b)
        if A.scalar is None:
            return LeastSquaresOracle(A, b, context)
        return MappedOracle(ElasticOracle(0.0, 1.0, A.columns), A.scalar, -b)


class Quadratic(Differentiable):
    """½xᵀPx + qᵀx, where x is taken as its ravel.

    Parameters
    ----------
    P : array_like, sparse matrix, LinearOperator, float or None
        Symmetric and positive semidefinite. A number stands for that multiple of the identity, and
        None for zero, which makes the function linear.
    q : array_like, optional

    Examples
    --------
    >>> Quadratic([[2.0, 0.0], [0.0, 4.0]], [1.0, 0.0])([1.0, 1.0])
    4.0
    """

    def __init__(self, P: Any, q: ArrayLike | None = None) -> None:
        warn_if_reordered(column_labels(P), labels_of(q), "P and q")
        self._labels = column_labels(P) or labels_of(q)
        self.P = 0.0 if P is None else check_operator(P, "P")
        self.q = None if q is None else as_array(q, "q")
        self._shape = None if self.q is None else self.q.shape or (1,)
        if not isinstance(self.P, float):
            size = int(self.P.shape[0])
            if self.P.shape[1] != size or (self.q is not None and self.q.size != size):
                raise ValueError(
                    f"P must be square, with a row for each entry of q; got shape {self.P.shape}."
                )
            self._shape = self._shape or (size,)
        if not hasattr(self.P, "matvec"):
            self._check_convexity()

    def _check_convexity(self) -> None:
        P = self.P = self.P if isinstance(self.P, float) else _symmetric(self.P, "P")
        operator = LinearMap(P, "P", 1, symmetric=True)
        try:
            is_definite(make_system(operator.data, 1.0, operator.rows, Context()))
        except ValueError:
            raise ValueError("P must be positive semidefinite, and it is not.") from None

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        size = math.prod(self._shape or shape)
        q = np.zeros(size) if self.q is None else flat(self.q)
        return QuadraticOracle(equation_map(self.P, q, shape, name, symmetric=True), q, context)


class NegLogDet(Function):
    """−log det X + ⟨S, X⟩, on symmetric positive definite matrices.

    Parameters
    ----------
    S : array_like, optional
        A symmetric matrix. With a covariance, this is the Gaussian negative log-likelihood.

    Examples
    --------
    >>> NegLogDet().prox([[0.0, 0.0], [0.0, 0.0]], 4.0).round(12)
    array([[2., 0.],
           [0., 2.]])
    """

    _decomposes = True

    def __init__(self, S: ArrayLike | None = None) -> None:
        self.S = None if S is None else _symmetric(as_array(S, "S", ndim=2), "S")
        self._shape = None if self.S is None else self.S.shape

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        side = math.isqrt(math.prod(self._shape or shape))
        if shape not in ((side, side), (side * side,)):
            wanted = "a square matrix" if self.S is None else f"a matrix of shape {self.S.shape}"
            raise ValueError(f"{name} is a log-determinant, and needs {wanted}; got shape {shape}.")
        linear = np.zeros(side * side) if self.S is None else flat(self.S)
        slope = norm(linear)
        scales = Scales(side / slope, slope, slope**2 / side, True) if slope else Scales()
        duality = Duality(has_conjugate=True, dual_radius=math.inf)
        return Oracle(core.NegLogDet(side, linear), scales, duality, cost=float(side**3))
