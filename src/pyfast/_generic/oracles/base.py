"""What a method may know of a function, by role."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyfast._core.problems.generic import function as core
from pyfast._generic.pieces import Piece
from pyfast._linalg.symmetric import Part


class Scales(NamedTuple):
    """A function's own units, as norms over its entries. Zero stands for none."""

    length: float = 0.0  # Of its argument.
    slope: float = 0.0  # Of its subgradients.
    curvature: float = 0.0
    off_origin: bool = False  # Zero does not minimise it, so the first two are the data's.

    def through(self, gain: float) -> "Scales":
        """The scales of x ↦ h(gain·x)."""
        return Scales(
            self.length / gain, self.slope * gain, self.curvature * gain**2, self.off_origin
        )

    def shifted(self, distance: float) -> "Scales":
        """The scales once the function has been moved this far."""
        if not distance:
            return self
        length = distance + (self.length if self.off_origin else 0.0)
        return Scales(length, self.slope + self.curvature * distance, self.curvature, True)


class EntryScales(NamedTuple):
    """The units of each entry, as arrays, or as numbers where all entries share them."""

    length: Any = 0.0  # How far the function draws the entry from zero.
    slope: Any = 0.0  # At zero.
    curvature: Any = 0.0


class Duality(NamedTuple):
    """What a duality gap needs to know of a function."""

    trusted: bool = True  # Its values are exact enough to bound a gap.
    finite: bool = False  # Everywhere.
    least: float = -math.inf  # A lower bound on its values.
    has_conjugate: bool = False  # As a cheap formula.
    dual_radius: float = 0.0  # Of a ball inside the conjugate's domain.
    extent: float = math.inf  # The radius of a ball around its own domain.


class QuadraticForm(NamedTuple):
    """What lets a quadratic's subproblem be solved as a linear system."""

    hessian: Callable[[], Part]  # It may be costly to form.
    # One positive weight and a centre, if the function is weight·‖x − center‖²/2.
    ridge: tuple[float, np.ndarray] | None = None
    is_wide: bool = False  # Its prox solves a system in the multiplier's smaller space.
    factor_cost: float = 0.0  # That of a change of the prox's step, over that of a prox.


class Oracle:
    """A function of a known size. The defaults are those of one that offers only a prox."""

    has_prox = True
    smooth = False
    exact_gradient = False  # It is more reliable than the subgradient that the prox implies.
    lipschitz: float | None = None  # Of its gradient.
    convexity: float = 0.0  # The modulus of strong convexity.
    quadratic: QuadraticForm | None = None

    def __init__(
        self,
        kernel: core.Function,
        scales: Scales | None = None,
        duality: Duality | None = None,
        cost: float | None = None,
    ) -> None:
        self.kernel, self.size = kernel, kernel.size
        self.cost = cost or float(kernel.size)  # The entries that a prox or a gradient reads.
        # A subclass may find these when they are first needed.
        if scales is not None:
            self.scales = scales
        if duality is not None:
            self.duality = duality

    @cached_property
    def entry_scales(self) -> EntryScales:
        length, slope, curvature, off_origin = self.scales
        root = math.sqrt(self.size)
        return EntryScales(off_origin * length / root, slope / root, curvature)

    @cached_property
    def curvatures(self) -> Any:
        """That of each entry, which may cost less than all its scales."""
        return self.entry_scales.curvature

    @property
    def is_wide(self) -> bool:
        return self.quadratic is not None and self.quadratic.is_wide

    @property
    def ridge(self) -> tuple[float, np.ndarray] | None:
        return None if self.quadratic is None else self.quadratic.ridge

    def scales_near(self, point: np.ndarray) -> Scales:
        """The scales around a point of the problem's size, if zero shows none."""
        return self.scales

    def rescaled(self, factors: np.ndarray) -> "Oracle | None":
        """x ↦ h(factors·x), for positive factors, if it can change its entries' units."""
        return None

    def blocks(self) -> np.ndarray | None:
        """Each entry's block, if it is a sum over blocks that favours zeros."""
        return None

    def pieces(self) -> list[Piece] | None:
        """Its parts, if it is piecewise linear or quadratic and its matrices are explicit."""
        return None

    def dual_noise(self, length: float, slope: float) -> float:
        """The relative gap that a unit relative error in the conjugate's argument causes.

        It is infinite if the conjugate is not finite near the optimum, and so gives no gap.
        """
        dual_radius, extent = self.duality.dual_radius, self.duality.extent
        if dual_radius == math.inf and extent == math.inf:  # It is strongly convex.
            return max(1.0, math.sqrt(slope / length / self.convexity)) if self.convexity else 1.0
        if extent < math.inf:
            return max(1.0, extent / length)
        return max(1.0, slope / dual_radius) if dual_radius else math.inf
