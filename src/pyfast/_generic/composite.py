"""Every problem is posed as f(x) + g(Kx). These are the equivalent ways to pose one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyfast._generic.functions.sets import box_term
from pyfast._generic.linear_maps import LinearMap, side_by_side
from pyfast._generic.terms import (
    ComposedTerm,
    ImageTerm,
    LeastSquaresTerm,
    MappedTerm,
    Term,
    stacked,
)
from pyfast._linalg.systems import Context

# f's point, g's point and the multiplier, all flat.
Point = tuple[np.ndarray, np.ndarray, np.ndarray]


def _unchanged(point: Point) -> Point:
    return point


@dataclass(frozen=True)
class Composite:
    """f(x) + g(z) with Kx = z."""

    f: Term
    g: Term
    K: LinearMap
    x0: np.ndarray
    names: tuple[str, str] = ("f", "g")  # What the user calls the two.
    pair: bool = False  # The user wants both x and z.
    restore: Callable[[Point], Point] = _unchanged  # To the problem that the user posed.
    z0: np.ndarray | None = None  # Where ADMM starts, if not at Kx0.
    y0: np.ndarray | None = None  # The multiplier that an earlier phase found.

    @property
    def is_sum(self) -> bool:
        """Whether K is the identity."""
        return self.K.scalar == 1

    def exchanged(self) -> "Composite":
        """g(x) + f(x)."""

        def restore(point: Point) -> Point:
            x, z, y = point
            return self.restore((z, x, -y))

        return replace(self, f=self.g, g=self.f, names=self.names[::-1], restore=restore, z0=None)

    def folded(self, context: Context) -> "Composite | None":
        """f(x) + (g∘K)(x), if g∘K has a prox or a gradient."""
        g, K = self.g, self.K
        term: Term
        if isinstance(g, ImageTerm):
            return None
        if K.scalar is not None:
            term = MappedTerm(g, K.scalar, np.zeros(g.size))
        elif g.ridge is not None and K.is_explicit:
            root = math.sqrt(g.ridge[0])
            A = K if root == 1 else LinearMap(root * K.data, K.name)
            term = LeastSquaresTerm(A, root * g.ridge[1], context)
        elif g.smooth:
            term = ComposedTerm(g, K)
        else:
            return None

        def restore(point: Point) -> Point:
            x, z, y = point
            image = K.kernel.multiply(z)
            return self.restore(
                (x, image, y / K.scalar if K.scalar else g.kernel.gradient_at(image))
            )

        return replace(self, g=term, K=LinearMap(1.0, "I", K.columns), restore=restore, z0=None)

    def variants(self, context: Context) -> Iterator["Composite"]:
        """This problem, then the equivalent ones with other needs."""
        yield self
        as_sum = self if self.is_sum else self.folded(context)
        if as_sum is not None:
            if as_sum is not self:
                yield as_sum
            yield as_sum.exchanged()


@dataclass(frozen=True)
class Block:
    """One side of f(u) + g(v) with Au + Bv = b."""

    term: Term
    operator: LinearMap
    start: np.ndarray
    name: str


def _eliminated(
    kept: Block, other: Block, b: np.ndarray, context: Context, flip: bool
) -> Composite:
    """The problem in one block's variable, with the other's minimised out."""
    factor, inner = other.operator.scalar, other.term
    term: Term
    if factor is None:
        term = ImageTerm(inner, other.operator, b, context)
    else:
        term = inner if factor == -1 and not b.any() else MappedTerm(inner, -1 / factor, b / factor)

    def restore(point: Point) -> Point:
        x, z, y = point
        if isinstance(term, MappedTerm) and term is not inner:
            z = (b - z) / factor
            if inner.bounds is not None:  # They hold exactly, whatever that map has rounded.
                z = np.clip(z, *inner.bounds)
        return (z, x, y) if flip else (x, z, y)

    # ADMM's first subproblem reads the other block, unless only this one has a start.
    alone = kept.start.any() and not other.start.any()
    z0 = None if alone else b - other.operator.kernel.multiply(other.start)
    names = (kept.name, other.name)
    return Composite(kept.term, term, kept.operator, kept.start, names, True, restore, z0)


def constrained(
    first: Block, second: Block, b: np.ndarray, context: Context
) -> Iterator[Composite]:
    """The ways to pose f(u) + g(v) with Au + Bv = b. Their points restore to (u, v, y)."""
    yield from _eliminated(first, second, b, context, False).variants(context)
    yield from _eliminated(second, first, b, context, True).variants(context)

    def restore(point: Point) -> Point:
        x, _, y = point
        return x[: first.term.size], x[first.term.size :], y

    both, start = stacked(first.term, second.term), np.concatenate([first.start, second.start])
    K = side_by_side(first.operator, second.operator)
    yield Composite(both, box_term(b, b), K, start, ("f and g", "the constraint"), True, restore)
