"""Functions that are made from other functions."""

import math
from functools import cached_property

import numpy as np

from pyfast._core.problems.generic import function as core
from pyfast._generic.linear_maps import LinearMap
from pyfast._generic.oracles.base import Duality, EntryScales, Oracle, QuadraticForm, Scales
from pyfast._generic.oracles.quadratic import FactoredOracle, has_subproblem, make_subproblem
from pyfast._generic.pieces import Piece
from pyfast._linalg.symmetric import norm
from pyfast._linalg.systems import Context


class MappedOracle(Oracle):
    """h(factor·x + shift)."""

    def __init__(self, inner: Oracle, factor: float, shift: np.ndarray) -> None:
        super().__init__(core.Mapped(inner.kernel, factor, shift), cost=inner.cost)
        self.inner, self.factor, self.shift, self.gain = inner, factor, shift, abs(factor)
        self.has_prox, self.smooth = inner.has_prox, inner.smooth
        self.exact_gradient = inner.exact_gradient
        self.duality = inner.duality._replace(
            dual_radius=inner.duality.dual_radius * self.gain,
            extent=inner.duality.extent / self.gain,
        )
        form, square = inner.quadratic, factor**2
        if form is not None and (square == 1 or not isinstance(inner, FactoredOracle)):
            ridge = form.ridge and (form.ridge[0] * square, (form.ridge[1] - shift) / factor)
            hessian = form.hessian
            self.quadratic = QuadraticForm(
                hessian if square == 1 else lambda: square * hessian(), ridge
            )

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return self.inner.lipschitz and self.gain**2 * self.inner.lipschitz

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self.gain**2 * self.inner.convexity

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        return self.inner.scales.shifted(norm(self.shift)).through(self.gain)

    @cached_property
    def entry_scales(self) -> EntryScales:
        (length, slope, curvature), distance = self.inner.entry_scales, np.abs(self.shift)
        slope = self.gain * (slope + curvature * distance)
        return EntryScales((length + distance) / self.gain, slope, self.gain**2 * curvature)

    def scales_near(self, point: np.ndarray) -> Scales:
        scales = self.inner.scales_near(self.factor * point)
        return scales.shifted(norm(self.shift)).through(self.gain)

    def rescaled(self, factors: np.ndarray) -> Oracle | None:
        inner = self.inner.rescaled(factors)
        return inner and MappedOracle(inner, self.factor, self.shift / factors)

    def pieces(self) -> list[Piece] | None:
        pieces = self.inner.pieces()
        return pieces and [piece.mapped(self.factor, self.shift) for piece in pieces]

    def dual_noise(self, length: float, slope: float) -> float:
        return self.inner.dual_noise(length * self.gain, slope / self.gain)


class ComposedOracle(Oracle):
    """h(Kx), for a smooth h."""

    has_prox = False
    smooth = exact_gradient = True

    def __init__(self, inner: Oracle, K: LinearMap) -> None:
        duality = Duality(inner.duality.trusted, inner.duality.finite, inner.duality.least)
        kernel = core.Composed(inner.kernel, K.kernel)
        super().__init__(kernel, duality=duality, cost=inner.cost + K.cost)
        self.inner, self.operator = inner, K

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return self.inner.lipschitz and self.operator.squared_norm * self.inner.lipschitz

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        return self.inner.scales.through(self.operator.gain)

    @cached_property
    def entry_scales(self) -> EntryScales:
        if not self.operator.is_explicit:
            return super().entry_scales
        _, slope, curvature, _ = self.inner.scales
        squares = self.operator.squared_lengths(axis=0) / self.inner.size
        return EntryScales(0.0, slope * np.sqrt(squares), curvature * self.inner.size * squares)

    def rescaled(self, factors: np.ndarray) -> Oracle | None:
        K = self.operator
        return ComposedOracle(self.inner, K.scaled(factors)) if K.is_explicit else None


class ImageOracle(Oracle):
    """z ↦ the least g(v) with Bv = b − z."""

    def __init__(self, inner: Oracle, B: LinearMap, b: np.ndarray, context: Context) -> None:
        self.inner, self.operator, self.b = inner, B, b
        self.has_prox = has_subproblem(inner, B)
        subproblem = make_subproblem(inner, B, context) if self.has_prox else None
        kernel = core.Image(inner.kernel, B.kernel, b, subproblem)
        duality = Duality(trusted=False, least=inner.duality.least)
        super().__init__(kernel, duality=duality, cost=inner.cost + B.cost)

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self.inner.convexity and self.inner.convexity / (self.operator.squared_norm or 1.0)

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        return self.inner.scales.through(1 / self.operator.gain).shifted(norm(self.b))

    @cached_property
    def entry_scales(self) -> EntryScales:
        length, slope, _ = self.inner.entry_scales
        B = self.operator
        return EntryScales(np.abs(self.b) + B.spread(length), B.least_cause(slope, transposed=True))


class ConjugateOracle(Oracle):
    """h*."""

    def __init__(self, inner: Oracle) -> None:
        super().__init__(core.Conjugate(inner.kernel), cost=inner.cost)
        self.inner, self.has_prox = inner, inner.has_prox

    @cached_property
    def smooth(self) -> bool:  # type: ignore[override]
        return self.inner.convexity > 0

    @property
    def exact_gradient(self) -> bool:  # type: ignore[override]
        # Moreau's identity multiplies the rounding error of a prox by the step.
        return self.inner.duality.trusted and self.smooth

    @cached_property
    def duality(self) -> Duality:  # type: ignore[override]
        inner = self.inner.duality
        return Duality(
            trusted=inner.trusted and (inner.has_conjugate or self.smooth),
            finite=inner.extent < math.inf or self.smooth,
            least=-self.inner.kernel.value_at(np.zeros(self.size)) if inner.trusted else -math.inf,
        )

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return 1 / self.inner.convexity if self.smooth else None

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return 1 / self.inner.lipschitz if self.inner.smooth and self.inner.lipschitz else 0.0

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        length, slope, curvature, off_origin = self.inner.scales
        return Scales(slope, length, curvature and 1 / curvature, off_origin)

    @cached_property
    def entry_scales(self) -> EntryScales:
        length, slope, curvature = self.inner.entry_scales
        bend = 1 / np.where(curvature > 0, curvature, np.inf)
        return EntryScales(self.scales.off_origin * slope, length, bend)

    def dual_noise(self, length: float, slope: float) -> float:
        return max(1.0, self.scales.length / length) if self.inner.duality.finite else math.inf


class SmoothedOracle(Oracle):
    """The Moreau envelope of h."""

    smooth = True

    def __init__(self, inner: Oracle, sigma: float) -> None:
        duality = inner.duality._replace(finite=True, extent=math.inf)
        super().__init__(core.Smoothed(inner.kernel, sigma), duality=duality, cost=inner.cost)
        self.inner, self.sigma, self.lipschitz = inner, sigma, 1 / sigma

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self.inner.convexity / (1 + self.sigma * self.inner.convexity)

    @cached_property
    def scales(self) -> Scales:  # type: ignore[override]
        *entries, off_origin = self.inner.scales
        return Scales(*self._smoothed(EntryScales(*entries)), off_origin)

    @cached_property
    def entry_scales(self) -> EntryScales:
        return self._smoothed(self.inner.entry_scales)

    def _smoothed(self, scales: EntryScales) -> EntryScales:
        length, slope, curvature = scales
        if self.inner.kernel.indicator:  # Its envelope is a squared distance.
            return EntryScales(length, length / self.sigma, 1 / self.sigma)
        return EntryScales(length, slope, curvature / (1 + self.sigma * curvature))

    def pieces(self) -> list[Piece] | None:
        pieces = self.inner.pieces()
        # Pieces can be smoothed one by one only if no two of them slope at the same point.
        if pieces is None or (len(pieces) > 1 and not self.inner.kernel.indicator):
            return None
        if not all(piece.is_entrywise for piece in pieces):
            return None
        return [piece._replace(softness=piece.softness + self.sigma) for piece in pieces]

    def dual_noise(self, length: float, slope: float) -> float:
        return self.inner.dual_noise(length, slope)


class StackedOracle(Oracle):
    """first(u) + second(v), of x = (u, v)."""

    def __init__(self, first: Oracle, second: Oracle) -> None:
        self.first, self.second = first, second
        self.has_prox = first.has_prox and second.has_prox
        pair = (first.scales, second.scales)
        leading = [scales for scales in pair if scales.off_origin] or pair
        scales = Scales(
            max(scales.length for scales in leading),
            max(scales.slope for scales in pair),
            max(scales.curvature for scales in pair),
            leading[0].off_origin,
        )
        kernel = core.Stacked(first.kernel, second.kernel)
        super().__init__(kernel, scales, Duality(trusted=False), first.cost + second.cost)

    @cached_property
    def entry_scales(self) -> EntryScales:
        sizes = self.first.size, self.second.size
        pairs = zip(self.first.entry_scales, self.second.entry_scales, strict=True)
        return EntryScales(*(np.concatenate([*map(np.full, sizes, pair)]) for pair in pairs))

    def rescaled(self, factors: np.ndarray) -> Oracle | None:
        first = self.first.rescaled(factors[: self.first.size])
        second = self.second.rescaled(factors[self.first.size :])
        return first and second and StackedOracle(first, second)

    def pieces(self) -> list[Piece] | None:
        first, second = self.first.pieces(), self.second.pieces()
        if first is None or second is None:
            return None
        return [
            *(piece.padded(0, self.second.size) for piece in first),
            *(piece.padded(self.first.size, 0) for piece in second),
        ]
