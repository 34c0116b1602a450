"""Norms and their squares."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._core.problems.generic import function as core
from pyfast._generic.functions.base import (
    Differentiable,
    Function,
    Shape,
    centered,
    check_center,
    check_values,
    flat,
    spread,
)
from pyfast._generic.oracles.base import Duality, Oracle, Scales
from pyfast._generic.oracles.separable import ElasticOracle, GroupsOracle
from pyfast._linalg.systems import Context
from pyfast._validation import check_integer, check_number


def _elastic(l1: Any, l2: Any, shape: Shape, name: str) -> Oracle:
    # One weight for every entry stays a float, which is quicker.
    l1, l2 = (w if isinstance(w, float) else spread(w, shape, f"{name}'s weight") for w in (l1, l2))
    return ElasticOracle(l1, l2, math.prod(shape))


class Zero(Differentiable):
    """The zero function.

    Examples
    --------
    >>> Zero().prox([1.0, -2.0], 1.0)
    array([ 1., -2.])
    """

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        return _elastic(0.0, 0.0, shape, name)


class L1(Function):
    """The sum of weight·\\|x − center\\|.

    Parameters
    ----------
    weight : float or array_like, default 1.0
    center : float or array_like, optional

    Examples
    --------
    >>> L1(2.0).prox([3.0, -0.5], 0.5)
    array([2., 0.])
    """

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike | None = None) -> None:
        self.weight = check_values(weight, "weight", weight=True)
        self.center = check_center(center)
        self._read_layout(weight, center)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        return centered(_elastic(self.weight, 0.0, shape, name), self.center, shape, name)


class SquaredL2(Differentiable):
    """The sum of weight·(x − center)²/2.

    Parameters
    ----------
    weight : float or array_like, default 1.0
        An array with zeros in it makes a data oracle that ignores missing entries.
    center : float or array_like, optional

    Examples
    --------
    >>> SquaredL2(center=[1.0, 1.0])([3.0, 1.0])
    2.0
    """

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike | None = None) -> None:
        self.weight = check_values(weight, "weight", weight=True)
        self.center = check_center(center)
        self._read_layout(weight, center)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        return centered(_elastic(0.0, self.weight, shape, name), self.center, shape, name)


class ElasticNet(Function):
    """The sum of l1·\\|x\\| + l2·x²/2.

    Parameters
    ----------
    l1, l2 : float or array_like, default 1.0

    Examples
    --------
    >>> ElasticNet(1.0, 1.0).prox([3.0, 0.5], 1.0)
    array([1., 0.])
    """

    def __init__(self, l1: ArrayLike = 1.0, l2: ArrayLike = 1.0) -> None:
        self.l1 = check_values(l1, "l1", weight=True)
        self.l2 = check_values(l2, "l2", weight=True)
        self._read_layout(l1, l2)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        return _elastic(self.l1, self.l2, shape, name)


class GroupL2(Function):
    """The sum over disjoint groups of weight·‖x_group‖₂.

    Parameters
    ----------
    weight : float or array_like, default 1.0
        One weight, or one for each group.
    groups : int, array_like or sequence of sequences, optional
        The size of consecutive groups; a label for each entry, in which case the weights follow
        the sorted labels; or each group's indices into the ravel of x, in which case entries in no
        group are not penalised.
    axis : int, optional
        Instead of ``groups``: the norms are taken along this axis. With neither, it is the last, so
        a vector is one group and a matrix has a group in each row.

    Examples
    --------
    >>> GroupL2(1.0, groups=2)([3.0, 4.0, 0.0, 1.0])
    6.0
    """

    def __init__(
        self,
        weight: ArrayLike = 1.0,
        groups: int | ArrayLike | Sequence[Sequence[int]] | None = None,
        *,
        axis: int | None = None,
    ) -> None:
        if groups is not None and axis is not None:
            raise ValueError("Give groups or axis, not both.")
        self.weight = check_values(weight, "weight", weight=True)
        self.axis = None if axis is None else check_integer(axis, "axis")
        self.groups: Any = groups
        if isinstance(groups, numbers.Number):
            self.groups = check_integer(groups, "groups", at_least=1)
        elif groups is not None:
            self.groups = _check_groups(groups)
            self._shape = self.groups.shape if isinstance(self.groups, np.ndarray) else None

    def _find_groups(self, shape: Shape, name: str) -> tuple[np.ndarray, int]:
        """Each entry's group, and the count of groups. An entry in none has the count as label."""
        size, groups = math.prod(shape), self.groups
        if groups is None:
            axis = -1 if self.axis is None else self.axis
            if not -len(shape) <= axis < len(shape):
                raise ValueError(f"{name}'s axis is {axis}, but its argument has shape {shape}.")
            count = size // shape[axis]
            across = list(shape)
            across[axis] = 1
            return np.broadcast_to(np.arange(count).reshape(across), shape).ravel(), count
        if isinstance(groups, int):
            if size % groups:
                raise ValueError(f"{name}'s groups of {groups} do not divide {size} entries.")
            return np.arange(size) // groups, size // groups
        if isinstance(groups, np.ndarray):
            if groups.size != size:
                raise ValueError(f"{name}'s groups label {groups.size} entries, not {size}.")
            return groups.ravel(), int(groups.max()) + 1
        members = np.concatenate(groups)
        if members.max() >= size:
            raise ValueError(f"{name}'s groups hold index {members.max()}, beyond {size} entries.")
        labels = np.full(size, len(groups))
        labels[members] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        return labels, len(groups)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        labels, count = self._find_groups(shape, name)
        each = np.full(count, self.weight) if isinstance(self.weight, float) else flat(self.weight)
        if len(each) != count:
            raise ValueError(f"{name} has {len(each)} weights for {count} groups.")
        if isinstance(self.groups, list) and labels.max() == count:
            each = np.append(each, 0.0)
        return GroupsOracle(labels, each)


def _check_groups(groups: Any) -> np.ndarray | list[np.ndarray]:
    """Labels from 0 up, or a list of index arrays."""
    if not hasattr(groups, "__len__") or isinstance(groups, str) or not len(groups):
        raise ValueError(f"groups must be a size, labels or lists of indices, got {groups!r}.")
    if hasattr(groups, "shape") or np.ndim(groups[0]) == 0:
        labels = np.asarray(groups)
        return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
    indices = [np.ravel(group) for group in groups]
    if any(group.dtype.kind not in "iu" or group.min() < 0 for group in indices):
        raise ValueError("groups must hold non-empty lists of non-negative integer indices.")
    members = np.concatenate(indices := [group.astype(np.intp) for group in indices])
    if len(np.unique(members)) < len(members):
        raise ValueError(
            "groups overlap. To penalise overlapping groups, let K repeat the entries."
        )
    return indices


class NuclearNorm(Function):
    """weight times the sum of a matrix's singular values.

    Parameters
    ----------
    weight : float, default 1.0
    shape : (int, int), optional
        The matrix's shape, for when neither ``x0`` nor the other function gives it.

    Examples
    --------
    >>> NuclearNorm()([[3.0, 0.0], [0.0, -4.0]])
    7.0
    """

    _decomposes = True

    def __init__(self, weight: float = 1.0, shape: tuple[int, int] | None = None) -> None:
        self.weight = check_number(weight, "weight", at_least=0)
        if shape is not None and np.shape(shape) != (2,):
            raise ValueError(f"shape must be (rows, columns), got {shape!r}.")
        sides = None if shape is None else [check_integer(n, "shape", at_least=1) for n in shape]
        self.shape = self._shape = None if sides is None else tuple(sides)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        matrix = self.shape or shape
        if len(matrix) != 2 or math.prod(matrix) != math.prod(shape):
            raise ValueError(
                f"{name} is a nuclear norm, and its argument has shape {shape}. Give a matrix as "
                "x0, or NuclearNorm(shape=(rows, columns)) with as many entries."
            )
        slope = self.weight * math.sqrt(min(matrix))
        return Oracle(
            core.Nuclear(*matrix, self.weight),
            Scales(slope=slope),
            Duality(finite=True, least=0.0, dual_radius=slope),
            cost=float(math.prod(matrix) * min(matrix)),
        )
