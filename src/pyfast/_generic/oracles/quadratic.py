"""Functions whose prox solves a linear system, and ADMM's subproblem, which is such a system."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from pyfast._core.linalg.operators import Scalar
from pyfast._core.problems.generic import function as core
from pyfast._generic.linear_maps import LinearMap
from pyfast._generic.oracles.base import Duality, EntryScales, Oracle, QuadraticForm, Scales
from pyfast._generic.pieces import Piece, entrywise_piece, matrix_piece
from pyfast._linalg.symmetric import Part, largest_eigenvalue, norm, symmetric_kernel
from pyfast._linalg.systems import Context, is_definite, least_eigenvalue, make_system

# The `dual_noise` of a quadratic, whose conjugate costs a factorisation: a norm's is preferred
# unless its weight is this far below the data's slope.
FACTORED_NOISE = 1e3
# Factoring a dense n×n system takes as long as reading this many times n³ entries in a step.
FACTOR_STEPS = 0.08


def has_subproblem(h: Oracle, K: LinearMap) -> bool:
    """Whether h(x) + rho·‖Kx − target‖²/2 can be minimised."""
    return h.quadratic is not None or (h.has_prox and K.tight_gain is not None)


def make_subproblem(h: Oracle, K: LinearMap, context: Context) -> core.Subproblem:
    if h.has_prox and K.tight_gain is not None:
        return core.ProxSubproblem(h.kernel, K.kernel, K.tight_gain, K.scalar == 1)
    assert h.quadratic is not None
    if h.ridge is not None and K.is_wide:
        weight, center = h.ridge
        system = make_system(K.gram(outer=True), 1.0, K.rows, context)
        return core.WideRidge(K.kernel, system, center, weight)
    system = make_system(h.quadratic.hessian(), K.gram(), h.size, context)
    return core.NormalEquations(K.kernel, system, h.kernel.gradient_at(np.zeros(h.size)))


class _Parts:
    """Builds the costly parts of a quadratic's kernel. It holds no oracle, so there is no cycle.

    ``operator`` is the A of ‖Ax − b‖²/2 or, where b is None, the Hessian itself.
    """

    def __init__(self, operator: LinearMap, b: np.ndarray | None, q: np.ndarray, context: Context):
        self.operator, self.b, self.q, self.context = operator, b, q, context
        self.identity = Scalar(len(q), 1.0)

    def hessian(self) -> Part:
        if self.b is not None:
            return self.operator.gram()
        return self.operator.kernel if self.operator.is_hidden else self.operator.data

    @cached_property
    def inverse(self) -> Any:
        return make_system(self.hessian(), 1.0, len(self.q), Context(self.context.monitor))

    def __call__(self, name: str) -> Any:
        A, size = self.operator, len(self.q)
        if name == "hessian":
            return symmetric_kernel(self.hessian(), size)
        if name == "inverse":
            return core.LinearSubproblem(self.identity, self.inverse, self.q)
        if self.b is not None and A.is_wide:
            system = make_system(A.gram(outer=True), 1.0, A.rows, self.context)
            return core.WideLeastSquares(A.kernel, system, self.b, 1.0)
        system = make_system(self.hessian(), 1.0, size, self.context)
        return core.NormalEquations(self.identity, system, self.q)


class FactoredOracle(Oracle):
    """A quadratic with a matrix in it."""

    smooth = exact_gradient = True

    def __init__(self, kernel: core.Function, parts: _Parts, scales: Scales, least: float) -> None:
        A = self.operator = parts.operator
        super().__init__(kernel, scales, Duality(finite=True, least=least), A.cost)
        self.q, self.context, self._parts = parts.q, parts.context, parts
        factor_cost = FACTOR_STEPS * min(A.rows, A.columns) ** 3 / A.cost if A.is_dense else 0.0
        self.quadratic = QuadraticForm(parts.hessian, None, A.is_wide, factor_cost)

    @cached_property
    def entry_scales(self) -> EntryScales:
        slope, curvature = np.abs(self.q), self.curvatures
        return EntryScales(slope / np.where(curvature > 0, curvature, np.inf), slope, curvature)

    @cached_property
    def is_definite(self) -> bool:
        return not self.is_wide and is_definite(self._parts.inverse)

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return largest_eigenvalue(self._parts.hessian(), self.size)

    @cached_property
    def convexity(self) -> float:  # type: ignore[override]
        parts = self._parts
        return least_eigenvalue(parts.hessian(), parts.inverse) if self.is_definite else 0.0

    def dual_noise(self, length: float, slope: float) -> float:
        return FACTORED_NOISE if self.is_definite else math.inf


class QuadraticOracle(FactoredOracle):
    """xᵀPx/2 + qᵀx. A slope within ``slack`` of q is no proof that it falls without end."""

    def __init__(self, P: LinearMap, q: np.ndarray, context: Context, slack: Any = 0.0) -> None:
        parts, self.slack = _Parts(P, None, q, context), slack
        slope, curvature = norm(q), P.frobenius / math.sqrt(len(q))
        scales = Scales(curvature and slope / curvature, slope, curvature, slope > 0)
        diagonal = np.abs(P.data.diagonal()) if P.is_explicit else None
        self.curvatures = curvature if diagonal is None else diagonal
        kernel = core.Quadratic(q, parts, diagonal)
        super().__init__(kernel, parts, scales, -math.inf if slope else 0.0)

    def rescaled(self, factors: np.ndarray) -> Oracle | None:
        if not self.operator.is_explicit:
            return None
        P = self.operator.scaled(factors, symmetric=True).scaled(factors[:, None], symmetric=True)
        return QuadraticOracle(P, factors * self.q, self.context, factors * self.slack)

    def pieces(self) -> list[Piece] | None:
        P, everywhere = self.operator, np.ones(self.size, bool)
        if P.is_hidden:
            return None
        linear = entrywise_piece(self.q != 0, self.q - self.slack, self.q + self.slack)
        if not P.frobenius:
            return linear
        if not P.is_explicit:
            return [*linear, *entrywise_piece(everywhere, softness=1 / P.data)]
        # xᵀPx/2 is the greatest wᵀPx − wᵀPw/2.
        return [*linear, matrix_piece(P.data, np.zeros(self.size), P.data)]


class LeastSquaresOracle(FactoredOracle):
    """‖Ax − b‖²/2."""

    def __init__(self, A: LinearMap, b: np.ndarray, context: Context) -> None:
        self.b, q = b, -A.kernel.multiply(b, True)
        parts, slope = _Parts(A, b, q, context), norm(q)
        # A dense Gram matrix pays for itself in gradients unless it is the larger of the two.
        kernel = core.LeastSquares(A.kernel, b, q, parts, A.is_dense and not A.is_wide)
        scales = Scales(slope / A.gain**2, slope, A.frobenius**2 / A.columns, slope > 0)
        super().__init__(kernel, parts, scales, 0.0)

    @cached_property
    def curvatures(self) -> Any:
        A = self.operator
        return A.squared_lengths(axis=0) if A.is_explicit else self.scales.curvature

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        if self.operator.is_dense and not self.is_wide:
            self.operator.gram()  # The gradients will need it, and Lanczos is quicker on it.
        return self.operator.squared_norm

    def rescaled(self, factors: np.ndarray) -> Oracle | None:
        A = self.operator
        return (
            LeastSquaresOracle(A.scaled(factors), self.b, self.context) if A.is_explicit else None
        )

    def pieces(self) -> list[Piece] | None:
        A = self.operator
        return [matrix_piece(A.data, self.b, np.ones(A.rows))] if A.is_explicit else None


class EquationOracle(Oracle):
    """The indicator of Ax = b."""

    def __init__(self, A: LinearMap, b: np.ndarray) -> None:
        if A.is_dense:
            basis, heights = _orthonormalize(A.data, b)
            kernel = core.AffineSet(LinearMap(basis, A.name).kernel, heights, None, 1.0)
        else:
            # No time limit may cut this projection short: it would look like an inconsistency.
            system = make_system(A.gram(outer=True), 1.0, A.rows, Context())
            kernel = core.AffineSet(
                A.kernel, b, core.WideLeastSquares(A.kernel, system, b, 1.0), A.gain
            )
        self.nearest = kernel.prox_at(np.zeros(A.columns), 1.0)  # To zero.
        distance = norm(self.nearest)
        scales = Scales(length=distance, off_origin=distance > 0)
        super().__init__(kernel, scales, Duality(least=0.0), A.cost)
        self.operator, self.b = A, b

    def pieces(self) -> list[Piece] | None:
        A = self.operator
        return [matrix_piece(A.data, self.b, np.zeros(A.rows))] if A.is_explicit else None


def _orthonormalize(A: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows Q and values c, such that Qx = c says what Ax = b does."""
    lengths = np.sqrt(np.einsum("ij,ij->i", A, A))
    lengths[lengths == 0] = 1.0
    basis, triangle, order = qr((A / lengths[:, None]).T, mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > max(A.shape) * np.finfo(np.float64).eps).sum())
    if not rank:
        return np.zeros((1, A.shape[1])), np.zeros(1)
    heights = solve_triangular(triangle[:rank, :rank], (b / lengths)[order[:rank]], trans="T")
    return np.ascontiguousarray(basis[:, :rank].T), heights
