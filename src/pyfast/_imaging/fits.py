"""Data terms ½‖Ku − f‖², and the linear systems that they lead to."""

import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.bases import Basis
from pyfast._imaging.conjugate_gradients import Operator, descend

# A residual that is carried between steps gathers rounding error, so it is found anew this often.
REFRESH = 8


class Shift(NamedTuple):
    """What a splitting adds to KᵀK: its symbol, and the same operator without transforms."""

    symbol: np.ndarray
    apply: Operator


def reciprocal(first: np.ndarray, second: np.ndarray | float, dtype: np.dtype) -> np.ndarray:
    """The pseudo-inverse of a sum of symbols: what neither sees, such as a mean, is left at 0."""
    total = np.add(first, second, out=np.empty(np.broadcast(first, second).shape, dtype))
    total[total <= 0] = np.inf
    return np.reciprocal(total, out=total)


class Fit(ABC):
    """A data term, on images of one shape and type.

    Attributes
    ----------
    power
        The symbol, in `basis`, of KᵀK if `exact`, and otherwise of the nearest diagonal operator.
    lipschitz
        At least ‖K‖².
    constant
        The part of the term that no image can change. `misfit` leaves it out.
    energy
        The whole term at u = 0.
    """

    exact: bool
    operands: tuple[str, ...]  # The arrays that meet an image, and so have its precision.
    power: np.ndarray
    lipschitz: float
    constant = 0.0
    energy: float

    def __init__(self, basis: Basis, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.basis, self.shape, self.dtype = basis, shape, dtype

    @abstractmethod
    def misfit(self, u: np.ndarray) -> float: ...

    @abstractmethod
    def gradient(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The misfit and Kᵀ(Ku − f)."""

    @abstractmethod
    def normal(self, u: np.ndarray) -> np.ndarray:
        """KᵀKu."""

    @abstractmethod
    def solver(self, shift: Shift, reduction: float) -> Operator:
        """A function that solves (KᵀK + shift)u = b, and destroys b.

        Where that takes an iteration, it cuts the residual by the factor ``reduction``.
        """

    @abstractmethod
    def minimiser(self, shift: Shift, reduction: float, start: np.ndarray | None) -> Operator:
        """The same for Kᵀf + b. An iteration begins at ``start``, then at its last answer."""

    def back_projection(self) -> np.ndarray:
        """Kᵀf."""
        return -self.gradient(np.zeros(self.shape, self.dtype))[1]

    def narrowed(self) -> Self:
        """The same term, on float32 images."""
        twin = copy.copy(self)
        twin.dtype = np.dtype(np.float32)
        for name in self.operands:
            array = getattr(self, name)
            setattr(
                twin, name, array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
            )
        return twin


class DiagonalFit(Fit):
    """½‖gain·û − target‖², where û is the spectrum of u."""

    exact = True
    operands = ("gain", "target")

    def __init__(
        self,
        basis: Basis,
        shape: tuple[int, ...],
        gain: np.ndarray,
        target: np.ndarray,
        constant: float = 0.0,
    ) -> None:
        super().__init__(basis, shape, target.dtype)
        self.gain, self.target, self.constant = gain.astype(self.dtype), target, constant
        self.power = np.square(self.gain, dtype=np.float64)
        self.lipschitz = float(self.power.max())
        self.energy = basis.energy(target) / 2 + constant

    def _residual(self, u: np.ndarray) -> np.ndarray:
        residual = self.basis.forward(u)
        residual *= self.gain
        residual -= self.target
        return residual

    def misfit(self, u: np.ndarray) -> float:
        return self.basis.energy(self._residual(u)) / 2

    def gradient(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        residual = self._residual(u)
        misfit = self.basis.energy(residual) / 2
        residual *= self.gain
        return misfit, self.basis.inverse(residual)

    def back_projection(self) -> np.ndarray:
        return self.basis.inverse(self.gain * self.target)

    def normal(self, u: np.ndarray) -> np.ndarray:
        return self.basis.filter(u.copy(), self.power.astype(self.dtype))

    def solver(self, shift: Shift, reduction: float) -> Operator:
        inverse = reciprocal(self.power, shift.symbol, self.dtype)
        return lambda b: self.basis.filter(b, inverse)

    def minimiser(self, shift: Shift, reduction: float, start: np.ndarray | None) -> Operator:
        inverse = reciprocal(self.power, shift.symbol, self.dtype)
        from_data = self.gain * inverse * self.target
        return lambda b: self.basis.filter(b, inverse, from_data)


class OperatorFit(Fit):
    """A data term whose K can be applied quickly, but is diagonal in no fast transform."""

    exact = False

    def __init__(
        self,
        basis: Basis,
        shape: tuple[int, ...],
        power: np.ndarray,
        lipschitz: float,
        data: np.ndarray,
    ) -> None:
        super().__init__(basis, shape, data.dtype)
        self.power, self.lipschitz = power, lipschitz
        self.data, self.energy = data, dot(data, data) / 2

    @abstractmethod
    def apply(self, u: np.ndarray) -> np.ndarray:
        """Ku, as a new contiguous real array."""

    @abstractmethod
    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        """Kᵀr. This may destroy r."""

    def _residual(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        residual = self.apply(u)
        residual -= self.data
        return dot(residual, residual) / 2, residual

    def misfit(self, u: np.ndarray) -> float:
        return self._residual(u)[0]

    def gradient(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        misfit, residual = self._residual(u)
        return misfit, self.adjoint(residual)

    def normal(self, u: np.ndarray) -> np.ndarray:
        return self.adjoint(self.apply(u))

    def _descent(self, shift: Shift, reduction: float) -> Callable[[np.ndarray, np.ndarray], None]:
        """Conjugate gradients on u and its residual, preconditioned by the diagonal."""
        inverse = reciprocal(self.power, shift.symbol, self.dtype)
        blind_to_means = self.power.flat[0] + shift.symbol.flat[0] == 0

        def matrix(u: np.ndarray) -> np.ndarray:
            image = self.normal(u)
            image += shift.apply(u)
            return image

        def improve(u: np.ndarray, residual: np.ndarray) -> None:
            if blind_to_means:
                residual -= residual.mean(self.basis.axes, keepdims=True)  # It is rounding error.
            descend(matrix, lambda r: self.basis.filter(r.copy(), inverse), u, residual, reduction)

        return improve

    def solver(self, shift: Shift, reduction: float) -> Operator:
        improve = self._descent(shift, reduction)

        def solve(b: np.ndarray) -> np.ndarray:
            improve(u := np.zeros_like(b), b)
            return u

        return solve

    def minimiser(self, shift: Shift, reduction: float, start: np.ndarray | None) -> Operator:
        improve, calls = self._descent(shift, reduction), itertools.count()
        u = np.zeros(self.shape, self.dtype) if start is None else start
        pull = np.empty_like(u)  # (KᵀK + shift)u − Kᵀf.

        def minimise(b: np.ndarray) -> np.ndarray:
            nonlocal u
            if next(calls) % REFRESH == 0:
                np.add(self.gradient(u)[1], shift.apply(u), out=pull)
            improve(u := u.copy(), residual := b - pull)
            np.subtract(b, residual, out=pull)
            return u

        return minimise
