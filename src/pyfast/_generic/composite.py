"""Every problem is posed as f(x) + g(Kx). These are the equivalent ways to pose one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pyfast._generic.linear_maps import LinearMap, side_by_side
from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.derived import ComposedOracle, ImageOracle, MappedOracle, StackedOracle
from pyfast._generic.oracles.quadratic import LeastSquaresOracle
from pyfast._generic.oracles.separable import BoxOracle
from pyfast._linalg.systems import Context


class Point(NamedTuple):
    """f's point, g's point and the multiplier, all flat."""

    x: np.ndarray
    z: np.ndarray
    y: np.ndarray
    is_ray: bool = False  # The first two are a direction, along which the objective has no bound.


class Move(NamedTuple):
    """What a change of origin leaves behind. The start is then as large as the detail."""

    constant: float = 0.0  # It has been taken out of the objective.
    noise: float = 1.0  # How many times larger than its argument a function's own numbers are.


def _unchanged(point: Point) -> Point:
    return point


@dataclass(frozen=True)
class Composite:
    """f(x) + g(z) with Kx = z."""

    f: Oracle
    g: Oracle
    K: LinearMap
    x0: np.ndarray
    names: tuple[str, str] = ("f", "g")  # What the user calls the two.
    pair: bool = False  # The user wants both x and z.
    restore: Callable[[Point], Point] = _unchanged  # To the problem that the user posed.
    z0: np.ndarray | None = None  # Where ADMM starts, if not at Kx0.
    y0: np.ndarray | None = None  # The multiplier that an earlier phase found.
    move: Move | None = None

    @property
    def is_sum(self) -> bool:
        """Whether K is the identity."""
        return self.K.scalar == 1

    def exchanged(self) -> "Composite":
        """g(x) + f(x)."""

        def restore(point: Point) -> Point:
            return self.restore(Point(point.z, point.x, -point.y, point.is_ray))

        return replace(self, f=self.g, g=self.f, names=self.names[::-1], restore=restore, z0=None)

    def folded(self, context: Context) -> "Composite | None":
        """f(x) + (g∘K)(x), if g∘K has a prox or a gradient."""
        g, K = self.g, self.K
        oracle: Oracle
        if K.scalar is not None:
            oracle = MappedOracle(g, K.scalar, np.zeros(g.size))
        elif g.ridge is not None and K.is_explicit:
            root = math.sqrt(g.ridge[0])
            A = K if root == 1 else LinearMap(root * K.data, K.name)
            oracle = LeastSquaresOracle(A, root * g.ridge[1], context)
        elif g.smooth:
            oracle = ComposedOracle(g, K)
        else:
            return None

        def restore(point: Point) -> Point:
            image = K.kernel.multiply(point.z)
            y = point.y / K.scalar if K.scalar else g.kernel.gradient_at(image)
            return self.restore(Point(point.x, image, y, point.is_ray))

        return replace(self, g=oracle, K=LinearMap(1.0, "I", K.columns), restore=restore, z0=None)

    def variants(self, context: Context) -> Iterator["Composite"]:
        """This problem, then the equivalent ones with other needs."""
        yield self
        if isinstance(self.g, ImageOracle):  # Only as g can it show the variable that it hides.
            return
        as_sum = self if self.is_sum else self.folded(context)
        if as_sum is not None:
            if as_sum is not self:
                yield as_sum
            yield as_sum.exchanged()


@dataclass(frozen=True)
class Side:
    """One variable of f(u) + g(v) with Au + Bv = b: its function, its operator and its start."""

    oracle: Oracle
    operator: LinearMap
    start: np.ndarray
    name: str


@dataclass(frozen=True)
class Constrained:
    """f(u) + g(v) with Au + Bv = b. The points of each way to pose it restore to (u, v, y)."""

    first: Side
    second: Side
    b: np.ndarray
    context: Context
    row_factors: Any = 1.0  # What the user's rows have been multiplied by.
    move: Move | None = None

    def variants(self) -> Iterator[Composite]:
        yield from self._eliminating(self.second).variants(self.context)
        yield from self._eliminating(self.first).variants(self.context)
        yield self._stacked()

    def explicit(self) -> Composite:
        """The smallest of them that hides no variable."""
        plain = [side for side in (self.second, self.first) if side.operator.scalar is not None]
        return self._eliminating(plain[0]) if plain else self._stacked()

    def explicit_variable(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The x of `explicit`."""
        if self.second.operator.scalar is not None:
            return u
        return np.concatenate([u, v]) if self.first.operator.scalar is None else v

    def _eliminating(self, other: Side) -> Composite:
        """The problem in one variable, with the other minimised out."""
        keeps_first = other is self.second
        kept = self.first if keeps_first else self.second
        b, factor, inner = self.b, other.operator.scalar, other.oracle
        oracle = inner
        if factor is None:
            oracle = ImageOracle(inner, other.operator, b, self.context)
        elif factor != -1 or b.any():
            oracle = MappedOracle(inner, -1 / factor, b / factor)

        def restore(point: Point) -> Point:
            x, z, y, is_ray = point._replace(y=self.row_factors * point.y)
            if factor is not None:
                z = (-z if is_ray else b - z) / factor
                if isinstance(inner, BoxOracle) and not is_ray:
                    z = np.clip(z, inner.lower, inner.upper)  # Whatever that map has rounded.
            return Point(x, z, y, is_ray) if keeps_first else Point(z, x, y, is_ray)

        # ADMM's first subproblem reads the other variable, unless only this one has a start.
        alone = kept.start.any() and not other.start.any()
        z0 = None if alone else b - other.operator.kernel.multiply(other.start)
        names = (kept.name, other.name)
        parts = kept.oracle, oracle, kept.operator, kept.start
        return Composite(*parts, names, True, restore, z0, move=self.move)

    def _stacked(self) -> Composite:
        """The problem in (u, v), with the constraint as g."""
        first, second, split = self.first, self.second, self.first.oracle.size

        def restore(point: Point) -> Point:
            return Point(point.x[:split], point.x[split:], self.row_factors * point.y, point.is_ray)

        return Composite(
            StackedOracle(first.oracle, second.oracle),
            BoxOracle(self.b, self.b),
            side_by_side(first.operator, second.operator),
            np.concatenate([first.start, second.start]),
            names=("f and g", "the constraint"),
            pair=True,
            restore=restore,
            move=self.move,
        )
