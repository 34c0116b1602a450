"""A function as one solve sees it: its compiled kernel, and what it offers to the methods."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyfast._core.problems.generic import function as core
from pyfast._core.problems.generic import quadratics
from pyfast._generic.linear_maps import LinearMap
from pyfast._linalg.symmetric import largest_eigenvalue, norm, symmetric_kernel
from pyfast._linalg.systems import Context, Part, is_definite, least_eigenvalue, make_system

# A dense Gram matrix pays for itself in gradients if there are this many rows a column.
GRAM_ASPECT = 1.0
# The `dual_noise` of a quadratic, whose conjugate costs a factorisation: a norm's is preferred
# unless its weight is this far below the data's slope.
FACTORED_NOISE = 1e3
# Factoring a dense n×n system takes as long as reading this many times n³ entries in a step.
FACTOR_STEPS = 0.08


class Scales(NamedTuple):
    """A function's own units. Zero stands for none."""

    length: float = 0.0  # Of its argument.
    slope: float = 0.0  # Of its subgradients.
    curvature: float = 0.0
    pulls: bool = False  # It draws its argument away from zero, so the first two are the data's.

    def through(self, gain: float) -> "Scales":
        """The scales of x ↦ h(gain·x)."""
        return Scales(self.length / gain, self.slope * gain, self.curvature * gain**2, self.pulls)


class Term:
    """The class attributes are those of a function that offers a prox and nothing else."""

    has_prox = True
    smooth = False
    built_in = True  # Its values can be trusted to bound a duality gap.
    finite = False  # Everywhere.
    least = -math.inf  # A lower bound on its values.
    has_conjugate = False  # As a cheap formula.
    recompute = False  # Its gradient is more reliable than the subgradient that its prox implies.
    is_quadratic = False  # It has `hessian` and `linear`.
    is_wide = False  # Its prox solves a system in the multiplier's smaller space.
    # It is weight·‖x − center‖²/2, with one positive weight.
    ridge: tuple[float, np.ndarray] | None = None
    bounds: tuple[np.ndarray, np.ndarray] | None = None  # It is the indicator of this box.
    # Where it is a sum over blocks that favours zeros: the term of some blocks' entries.
    restrict: Callable[[np.ndarray], "Term"] | None = None
    blocks: np.ndarray | None = None  # Each entry's block, unless that is the entry alone.
    # Where it can change its entries' units: the term of x ↦ h(d·x), for positive factors d.
    rescale: Callable[[np.ndarray], "Term"] | None = None
    gains: np.ndarray | None = None  # The length of the operator's column that each entry meets.

    lipschitz: float | None = None  # Of its gradient.
    factor_cost = 0.0  # That of a change of the prox's step, over that of a prox.
    convexity: float = 0.0  # The modulus of strong convexity.
    scales: Scales = Scales()
    hessian: Part
    linear: np.ndarray
    # A ball inside the conjugate's domain, and one around its own.
    dual_radius = 0.0
    extent = math.inf

    def __init__(self, kernel: core.Function, **facts: Any) -> None:
        self.kernel = kernel
        self.size = kernel.size
        self.cost = float(kernel.size)  # The entries that a prox or a gradient reads.
        self.__dict__.update(facts)

    def scales_near(self, point: np.ndarray) -> Scales:
        """The scales around a point of the problem's size, if zero shows none."""
        return self.scales

    def dual_noise(self, length: float, slope: float) -> float:
        """The relative gap that a unit relative error in the conjugate's argument causes.

        It is infinite if the conjugate is not finite near the optimum, and so gives no gap.
        """
        if self.dual_radius == math.inf and self.extent == math.inf:  # Strongly convex.
            return max(1.0, math.sqrt(slope / length / self.convexity)) if self.convexity else 1.0
        if self.extent < math.inf:
            return max(1.0, self.extent / length)
        return max(1.0, slope / self.dual_radius) if self.dual_radius else math.inf

    def subproblem(self, K: LinearMap, context: Context) -> quadratics.Subproblem:
        """The solver of min h(x) + rho·‖Kx − target‖²/2, if it is `solvable_with` K."""
        if self.has_prox and K.tight_gain is not None:
            return quadratics.Proximal(self.kernel, K.kernel, K.tight_gain, K.scalar == 1)
        if self.ridge is not None and K.is_wide:
            weight, center = self.ridge
            system = make_system(K.gram(outer=True), 1.0, K.rows, context)
            return quadratics.Ridge(K.kernel, system, center, weight)
        system = make_system(self.hessian, K.gram(), self.size, context)
        return quadratics.Normal(K.kernel, system, self.linear)

    def solvable_with(self, K: LinearMap) -> bool:
        return self.is_quadratic or (self.has_prox and K.tight_gain is not None)


class _Parts:
    """Builds the costly parts of a quadratic's kernel. It holds no term, so there is no cycle."""

    def __init__(self, operator: LinearMap, b: np.ndarray | None, q: np.ndarray, context: Context):
        self.operator, self.b, self.q, self.context = operator, b, q, context
        self.identity = LinearMap(1.0, "I", len(q)).kernel

    @property
    def hessian(self) -> Part:
        if self.b is not None:
            return self.operator.gram()
        explicit = self.operator.is_explicit or isinstance(self.operator.data, float)
        return self.operator.data if explicit else self.operator.kernel

    @cached_property
    def inverse(self) -> Any:
        return make_system(self.hessian, 1.0, len(self.q), Context(self.context.monitor))

    def __call__(self, name: str) -> Any:
        A, size = self.operator, len(self.q)
        if name == "hessian":
            return symmetric_kernel(self.hessian, size)
        if name == "inverse":
            return quadratics.Solved(self.identity, self.inverse, self.q)
        if self.b is not None and A.is_wide:
            system = make_system(A.gram(outer=True), 1.0, A.rows, self.context)
            return quadratics.Fit(A.kernel, system, self.b, 1.0)
        system = make_system(self.hessian, 1.0, size, self.context)
        return quadratics.Normal(self.identity, system, self.q)


class QuadraticTerm(Term):
    """xᵀPx/2 + qᵀx."""

    smooth = finite = recompute = is_quadratic = True

    def __init__(self, P: LinearMap, q: np.ndarray, context: Context) -> None:
        self._parts = _Parts(P, None, q, context)
        super().__init__(quadratics.Quadratic(q, self._parts), linear=q, operator=P, cost=P.cost)
        slope, curvature = norm(q), P.frobenius / math.sqrt(self.size)
        self.scales = Scales(curvature and slope / curvature, slope, curvature, slope > 0)
        self.least = -math.inf if slope else 0.0
        if P.is_explicit:
            self.gains = np.sqrt(np.abs(P.data.diagonal()))
            self.rescale = lambda d: QuadraticTerm(P.scaled(d).scaled(d[:, None]), d * q, context)

    operator: LinearMap

    @property
    def hessian(self) -> Part:
        return self._parts.hessian

    @property
    def factor_cost(self) -> float:  # type: ignore[override]
        side = min(self.operator.rows, self.size)
        return FACTOR_STEPS * side**3 / self.cost if self.operator.is_dense else 0.0

    @cached_property
    def is_definite(self) -> bool:
        return not self.is_wide and is_definite(self._parts.inverse)

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return largest_eigenvalue(self.hessian, self.size)

    @cached_property
    def convexity(self) -> float:  # type: ignore[override]
        return least_eigenvalue(self.hessian, self._parts.inverse) if self.is_definite else 0.0

    def dual_noise(self, length: float, slope: float) -> float:
        return FACTORED_NOISE if self.is_definite else math.inf


class LeastSquaresTerm(QuadraticTerm):
    """‖Ax − b‖²/2."""

    least = 0.0

    def __init__(self, A: LinearMap, b: np.ndarray, context: Context) -> None:
        q = -A.kernel.multiply(b, True)
        self._parts = _Parts(A, b, q, context)
        uses_gram = A.is_dense and A.rows >= GRAM_ASPECT * A.columns
        kernel = quadratics.LeastSquares(A.kernel, b, q, self._parts, uses_gram)
        Term.__init__(self, kernel, linear=q, operator=A, b=b, cost=A.cost, is_wide=A.is_wide)
        slope = norm(q)
        self.scales = Scales(slope / A.gain**2, slope, A.frobenius**2 / A.columns, slope > 0)
        self.rescale = lambda d: LeastSquaresTerm(A.scaled(d), b, context)

    b: np.ndarray

    @property
    def gains(self) -> np.ndarray | None:  # type: ignore[override]
        return self.operator.lengths(axis=0)

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        if self.operator.is_dense and not self.is_wide:
            self.operator.gram()  # The gradients will need it, and Lanczos is quicker on it.
        return self.operator.squared_norm


class DerivedTerm(Term):
    """A function of ``inner``'s argument, in units that are ``gain`` times as large."""

    def __init__(self, kernel: core.Function, inner: Term, gain: float, **facts: Any) -> None:
        self.inner, self.gain = inner, gain
        inherited = {"built_in": inner.built_in, "least": inner.least, "cost": inner.cost}
        super().__init__(kernel, **{**inherited, **facts})

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        return self.inner.scales.through(self.gain)


class MappedTerm(DerivedTerm):
    """h(factor·x + shift)."""

    def __init__(self, inner: Term, factor: float, shift: np.ndarray) -> None:
        names = ("has_prox", "smooth", "finite", "has_conjugate", "recompute", "is_quadratic")
        facts = {name: getattr(inner, name) for name in names}
        super().__init__(core.Mapped(inner.kernel, factor, shift), inner, abs(factor), **facts)
        self.factor, self.shift = factor, shift
        self.dual_radius, self.extent = inner.dual_radius * self.gain, inner.extent / self.gain
        if inner.ridge is not None:
            self.ridge = (inner.ridge[0] * factor**2, (inner.ridge[1] - shift) / factor)
        self.is_quadratic &= not isinstance(inner, QuadraticTerm) or factor**2 == 1
        if (rescale := inner.rescale) is not None:
            self.rescale = lambda d: MappedTerm(rescale(d), factor, shift / d)

    @property
    def hessian(self) -> Part:
        return self.inner.hessian if self.gain == 1 else self.gain**2 * self.inner.hessian

    @property
    def linear(self) -> np.ndarray:  # type: ignore[override]
        return self.kernel.gradient_at(np.zeros(self.size))

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return self.inner.lipschitz and self.gain**2 * self.inner.lipschitz

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self.gain**2 * self.inner.convexity

    def _shifted(self, scales: Scales) -> Scales:
        if distance := norm(self.shift):
            length = distance + (scales.length if scales.pulls else 0.0)
            scales = Scales(
                length, scales.slope + scales.curvature * distance, scales.curvature, True
            )
        return scales.through(self.gain)

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        return self._shifted(self.inner.scales)

    def scales_near(self, point: np.ndarray) -> Scales:
        return self._shifted(self.inner.scales_near(self.factor * point))

    def dual_noise(self, length: float, slope: float) -> float:
        return self.inner.dual_noise(length * self.gain, slope / self.gain)


class ComposedTerm(DerivedTerm):
    """h(Kx), for a smooth h."""

    has_prox = False
    smooth = recompute = True

    def __init__(self, inner: Term, K: LinearMap) -> None:
        kernel = core.Composed(inner.kernel, K.kernel)
        super().__init__(kernel, inner, K.gain, finite=inner.finite, cost=inner.cost + K.cost)
        self.operator, self.gains = K, K.lengths(axis=0)
        self.rescale = lambda d: ComposedTerm(inner, K.scaled(d))

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return self.inner.lipschitz and self.operator.squared_norm * self.inner.lipschitz


class ImageTerm(DerivedTerm):
    """z ↦ the least g(v) with Bv = b − z."""

    def __init__(self, inner: Term, B: LinearMap, b: np.ndarray, context: Context) -> None:
        has_prox = inner.solvable_with(B)
        subproblem = inner.subproblem(B, context) if has_prox else None
        kernel = quadratics.Image(inner.kernel, B.kernel, b, subproblem)
        cost = inner.cost + B.cost
        super().__init__(kernel, inner, 1 / B.gain, has_prox=has_prox, built_in=False, cost=cost)
        self.operator, self.b = B, b

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self.inner.convexity and self.inner.convexity / (self.operator.squared_norm or 1.0)

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        scales, distance = self.inner.scales.through(self.gain), norm(self.b)
        if not distance:
            return scales
        length = distance + (scales.length if scales.pulls else 0.0)
        return Scales(length, scales.slope + scales.curvature * distance, scales.curvature, True)


class ConjugateTerm(DerivedTerm):
    """h*."""

    def __init__(self, inner: Term) -> None:
        kernel = core.Conjugate(inner.kernel)
        super().__init__(kernel, inner, 1.0, has_prox=inner.has_prox)
        self.least = -inner.kernel.value_at(np.zeros(self.size)) if inner.built_in else -math.inf
        self.built_in = inner.built_in and (inner.has_conjugate or self.smooth)

    @cached_property
    def smooth(self) -> bool:  # type: ignore[override]
        return self.inner.convexity > 0

    @property
    def finite(self) -> bool:  # type: ignore[override]
        return self.inner.extent < math.inf or self.smooth

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return 1 / self.inner.convexity if self.smooth else None

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return 1 / self.inner.lipschitz if self.inner.smooth and self.inner.lipschitz else 0.0

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        length, slope, curvature, pulls = self.inner.scales
        return Scales(slope, length, curvature and 1 / curvature, pulls)

    def dual_noise(self, length: float, slope: float) -> float:
        return max(1.0, self.scales.length / length) if self.inner.finite else math.inf


class SmoothedTerm(DerivedTerm):
    """The Moreau envelope of h."""

    smooth = finite = True

    def __init__(self, inner: Term, sigma: float) -> None:
        kernel = core.Smoothed(inner.kernel, sigma)
        super().__init__(kernel, inner, 1.0, has_conjugate=inner.has_conjugate, lipschitz=1 / sigma)
        self.sigma, self.dual_radius = sigma, inner.dual_radius

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self.inner.convexity / (1 + self.sigma * self.inner.convexity)

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        length, slope, curvature, pulls = self.inner.scales
        if self.inner.kernel.indicator:  # A squared distance.
            return Scales(length, length / self.sigma, 1 / self.sigma, pulls)
        return Scales(length, slope, curvature / (1 + self.sigma * curvature), pulls)

    def dual_noise(self, length: float, slope: float) -> float:
        return self.inner.dual_noise(length, slope)


def stacked(first: Term, second: Term) -> Term:
    """first(u) + second(v), of x = (u, v)."""
    pair = (first.scales, second.scales)
    pulling = [scales for scales in pair if scales.pulls] or pair
    scales = Scales(
        max(scales.length for scales in pulling),
        max(scales.slope for scales in pair),
        max(scales.curvature for scales in pair),
        pulling[0].pulls,
    )
    kernel = core.Stacked(first.kernel, second.kernel)
    has_prox = first.has_prox and second.has_prox
    cost = first.cost + second.cost
    term = Term(kernel, has_prox=has_prox, built_in=False, scales=scales, cost=cost)
    left, right, split = first.rescale, second.rescale, first.size
    if left is not None and right is not None:
        term.rescale = lambda d: stacked(left(d[:split]), right(d[split:]))
    return term
