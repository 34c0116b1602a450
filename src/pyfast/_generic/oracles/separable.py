"""Sums over entries, or over groups of them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pyfast._core.problems.generic import function as core
from pyfast._generic.oracles.base import Duality, EntryScales, Oracle, QuadraticForm, Scales
from pyfast._generic.pieces import Piece, entrywise_piece
from pyfast._linalg.symmetric import norm


def _limits(weight: Any) -> tuple[float, float, float]:
    """The least, the mean and the greatest of some weights."""
    if isinstance(weight, float):
        return weight, weight, weight
    return float(weight.min()), float(weight.mean()), float(weight.max())


class ElasticOracle(Oracle):
    """The sum of max(left·x, right·x) + l2·x²/2. Each weight is a float or a vector.

    Without ``left``, which is at most zero, the first term is right·|x|.
    """

    def __init__(self, right: Any, l2: Any, size: int, left: Any = None) -> None:
        gentler = steeper = right
        if left is not None:
            gentler, steeper = np.minimum(-left, right), np.maximum(-left, right)
        weights = self.left, self.right, self.l2 = np.empty((3, size))
        weights[0], weights[1], weights[2] = -right if left is None else left, right, l2
        (least_l1, _, _), (least_l2, mean_l2, most_l2) = _limits(gentler), _limits(l2)
        if least_l2 < most_l2 and not least_l2:
            least_l1 = float(np.full(size, gentler)[self.l2 == 0].min())
        dual_radius = math.inf if least_l2 else least_l1 * math.sqrt(size)
        slope = steeper * math.sqrt(size) if isinstance(steeper, float) else norm(steeper)
        super().__init__(
            core.Elastic(self.left, self.right, self.l2),
            Scales(slope=slope, curvature=mean_l2),
            Duality(finite=True, least=0.0, has_conjugate=True, dual_radius=dual_radius),
        )
        self.entry_scales, self.convexity = EntryScales(0.0, steeper, l2), least_l2
        if not slope:
            self.smooth = self.exact_gradient = True
            self.lipschitz, hessian = most_l2, most_l2 if least_l2 == most_l2 else self.l2
            ridge = (most_l2, self.right) if 0 < least_l2 == most_l2 else None
            self.quadratic = QuadraticForm(lambda: hessian, ridge)

    def rescaled(self, factors: np.ndarray) -> Oracle:
        left, right = factors * self.left, factors * self.right
        return ElasticOracle(right, factors**2 * self.l2, self.size, left)

    def blocks(self) -> np.ndarray | None:
        return None if self.smooth else np.arange(self.size)

    def pieces(self) -> list[Piece]:
        curved = self.l2 > 0
        return [
            *entrywise_piece(self.left < self.right, self.left, self.right),
            *entrywise_piece(curved, softness=1 / np.where(curved, self.l2, 1.0)),
        ]


class GroupsOracle(Oracle):
    """The weighted sum of the norms of the groups that the entries' labels make."""

    def __init__(self, labels: np.ndarray, weights: np.ndarray) -> None:
        self.labels, self.weights = labels, weights
        dual_radius = float(weights.min()) * math.sqrt(len(weights))
        super().__init__(
            core.Groups(labels, weights),
            Scales(slope=norm(weights)),
            Duality(finite=True, least=0.0, has_conjugate=True, dual_radius=dual_radius),
        )

    @cached_property
    def entry_scales(self) -> EntryScales:
        return EntryScales(slope=self.weights[self.labels])

    def blocks(self) -> np.ndarray:
        return self.labels


class BallOracle(Oracle):
    """The indicator of ‖x‖₂ ≤ radius, where x is taken from a centre at the distance ``offset``."""

    def __init__(self, size: int, radius: float, offset: float) -> None:
        self.radius = radius
        duality = Duality(least=0.0, has_conjugate=True, extent=radius)
        super().__init__(core.Ball(size, radius, radius + offset), Scales(length=radius), duality)


class BoxOracle(Oracle):
    """The indicator of lower ≤ x ≤ upper."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.lower, self.upper = lower, upper
        distances, reach = np.maximum(np.maximum(lower, -upper), 0.0), np.maximum(-lower, upper)
        distance, extent = norm(distances), norm(reach)
        length = distance or (extent if extent < math.inf else norm(reach[np.isfinite(reach)]))
        super().__init__(
            core.Box(lower, upper),
            Scales(length=length, off_origin=distance > 0),
            Duality(least=0.0, has_conjugate=True, extent=extent),
        )
        self.entry_scales = EntryScales(length=distances if distance else 0.0)

    def rescaled(self, factors: np.ndarray) -> Oracle:
        return BoxOracle(self.lower / factors, self.upper / factors)

    def blocks(self) -> np.ndarray | None:
        at_a_bound = not (self.lower.any() and self.upper.any())
        return np.arange(self.size) if at_a_bound else None

    def pieces(self) -> list[Piece]:
        lower, upper, free = self.lower, self.upper, self.lower < self.upper
        return [
            *entrywise_piece(~free, center=lower),
            *entrywise_piece(free & (lower > -math.inf), greatest=0.0, center=lower),
            *entrywise_piece(free & (upper < math.inf), least=0.0, center=upper),
        ]
