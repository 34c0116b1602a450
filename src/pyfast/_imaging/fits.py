"""Data terms ½‖Ku − f‖², and the linear systems that they lead to."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.bases import Basis

# Conjugate gradients start from the last step's answer, and cut its residual by this factor.
CG_REDUCTION, CG_MAX_ITER = 1e-3, 200


def reciprocal(symbol: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The symbol of the pseudo-inverse: what neither term sees, such as a mean, is left at 0."""
    return np.divide(1, symbol, out=np.zeros(symbol.shape), where=symbol > 0).astype(dtype)


class Fit(ABC):
    """A data term, on images of one shape and type.

    Attributes
    ----------
    power
        The symbol, in `basis`, of KᵀK if `exact`, and otherwise of a bound on it from above.
    constant
        The part of the term that no image can change. `misfit` leaves it out.
    energy
        The whole term at u = 0.
    """

    exact: bool
    power: np.ndarray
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
    def minimiser(self, symbol: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A function that solves (KᵀK + D)u = Kᵀf + b, for the diagonal D, and destroys b."""

    @cached_property
    def back_projection(self) -> np.ndarray:
        """Kᵀf."""
        return -self.gradient(np.zeros(self.shape, self.dtype))[1]

    @cached_property
    def lipschitz(self) -> float:
        return float(self.power.max())


class DiagonalFit(Fit):
    """½‖gain·û − target‖², where û is the spectrum of u."""

    exact = True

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

    def normal(self, u: np.ndarray) -> np.ndarray:
        return self.basis.filter(u.copy(), self.power.astype(self.dtype))

    def minimiser(self, symbol: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        inverse = reciprocal(self.power + symbol, self.dtype)
        from_data = self.gain * inverse * self.target

        def solve(b: np.ndarray) -> np.ndarray:
            spectrum = self.basis.forward(b, overwrite=True)
            spectrum *= inverse
            spectrum += from_data
            return self.basis.inverse(spectrum)

        return solve


class OperatorFit(Fit):
    """A data term whose K can be applied quickly, but is diagonal in no fast transform."""

    exact = False

    def __init__(
        self, basis: Basis, shape: tuple[int, ...], power: np.ndarray, data: np.ndarray
    ) -> None:
        super().__init__(basis, shape, data.dtype)
        self.power, self.data, self.energy = power, data, dot(data, data) / 2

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

    def minimiser(self, symbol: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        diagonal, inverse = symbol.astype(self.dtype), reciprocal(self.power + symbol, self.dtype)
        u = np.zeros(self.shape, self.dtype)

        def system(x: np.ndarray) -> np.ndarray:
            return self.normal(x) + self.basis.filter(x.copy(), diagonal)

        def on_vectors(function: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
            return LinearOperator(
                (u.size, u.size), lambda x: function(x.reshape(u.shape)).ravel(), dtype=self.dtype
            )

        matrix = on_vectors(system)
        preconditioner = on_vectors(lambda x: self.basis.filter(x.copy(), inverse))

        def solve(b: np.ndarray) -> np.ndarray:
            residual = (b + self.back_projection - system(u)).ravel()
            if size := float(abs(residual).max()):
                change, _ = cg(
                    matrix, residual / size, rtol=CG_REDUCTION, maxiter=CG_MAX_ITER, M=preconditioner
                )
                u[...] += size * change.reshape(u.shape)
            return u.copy()

        return solve
