"""Regularisers g(Au), where AᵀA is diagonal in the data term's basis."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pyfast._core.problems.imaging import passes
from pyfast._core.problems.imaging.passes import dot
from pyfast._imaging.bases import Basis
from pyfast._imaging.fits import Shift
from pyfast._imaging.wavelets import Wavelets


class Block(NamedTuple):
    """A split variable and its multiplier over rho, before and after a step."""

    v: np.ndarray
    y: np.ndarray
    new_v: np.ndarray
    new_y: np.ndarray
    relaxation: float


class Penalty(ABC):
    """weight·‖Au‖ for some norm, plus smoothing·‖Au‖²/2 or smoothed by `huber`."""

    shape: tuple[int, ...]  # Of Au.
    weight: float
    smoothing = 0.0
    huber = 0.0
    blind_to_means: bool
    balance: float  # The multiple of ‖y‖/‖Au‖ that was measured to be the best rho.

    @abstractmethod
    def shift(self, basis: Basis, rho: float, ridge: float = 0.0) -> Shift:
        """rho·AᵀA + ridge·I."""

    @abstractmethod
    def apply(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def pull(self, v: np.ndarray, y: np.ndarray | None = None, scale: float = 1.0) -> np.ndarray:
        """scale·Aᵀ(v − y)."""

    @abstractmethod
    def value(self, u: np.ndarray) -> float: ...

    @abstractmethod
    def update(self, u: np.ndarray, block: Block, rho: float) -> None:
        """ADMM's steps in v and y."""

    @abstractmethod
    def correct(
        self, z: np.ndarray, scale: float, y: np.ndarray, mirrored: np.ndarray
    ) -> tuple[float, float]:
        """Add scale·Az to y, and reflect the result into the dual ball, whose radius is `weight`.

        Returns the dual norm of y, and its squared distance from the ball.
        """


class TotalVariation(Penalty):
    blind_to_means = True
    balance = 1.0

    def __init__(
        self,
        shape: tuple[int, ...],
        weight: float,
        smoothing: float = 0.0,
        *,
        periodic: bool,
        members: int,
        isotropic: bool,
    ) -> None:
        self.shape, self.weight, self.smoothing = (len(shape) - 1, *shape), weight, smoothing
        self._differences = passes.Differences(shape, periodic, members, isotropic)

    def shift(self, basis: Basis, rho: float, ridge: float = 0.0) -> Shift:
        def apply(u: np.ndarray) -> np.ndarray:
            image = self.pull(self.apply(u), scale=rho)
            return image + ridge * u if ridge else image

        symbol = rho * basis.laplacian
        return Shift(symbol + ridge if ridge else symbol, apply)

    def apply(self, u: np.ndarray) -> np.ndarray:
        self._differences.gradient(u, out := np.empty(self.shape, u.dtype))
        return out

    def pull(self, v: np.ndarray, y: np.ndarray | None = None, scale: float = 1.0) -> np.ndarray:
        self._differences.pull(v, y, scale, out := np.empty(self.shape[1:], v.dtype))
        return out

    def value(self, u: np.ndarray) -> float:
        value = self.weight * self._differences.variation(u)
        if self.smoothing:
            slopes = self.apply(u)
            value += self.smoothing * dot(slopes, slopes) / 2
        return value

    def update(self, u: np.ndarray, block: Block, rho: float) -> None:
        self._differences.update(u, tuple(block), self.weight / rho, rho / (rho + self.smoothing))

    def correct(
        self, z: np.ndarray, scale: float, y: np.ndarray, mirrored: np.ndarray
    ) -> tuple[float, float]:
        return self._differences.correct(z, scale, self.weight, y, mirrored)


class WaveletNorm(Penalty):
    """A = Wᵀ. With `huber`, g(x) = max of ⟨x, y⟩ − huber·‖y‖²/2 over ‖y‖∞ ≤ weight."""

    blind_to_means = False
    balance = 2.4

    def __init__(
        self, shape: tuple[int, ...], wavelets: Wavelets, weight: float, huber: float
    ) -> None:
        self.shape, self.weight, self.huber, self._wavelets = shape, weight, huber, wavelets

    def shift(self, basis: Basis, rho: float, ridge: float = 0.0) -> Shift:
        return Shift(np.array(rho + ridge), lambda u: (rho + ridge) * u)

    def apply(self, u: np.ndarray) -> np.ndarray:
        return self._wavelets.analyse(u)

    def pull(self, v: np.ndarray, y: np.ndarray | None = None, scale: float = 1.0) -> np.ndarray:
        x = v.copy() if y is None else v - y
        if scale != 1:
            x *= scale
        return self._wavelets.synthesise(x, overwrite=True)

    def value(self, u: np.ndarray) -> float:
        return self.of_coefficients(self.apply(u))

    def of_coefficients(self, x: np.ndarray) -> float:
        if not self.huber:
            return self.weight * float(abs(x).sum(dtype=np.float64))
        y = self.subgradient(x, x)
        return dot(x, y) - self.huber * dot(y, y) / 2

    def subgradient(self, x: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The element of ∂g(x) that is nearest to a guess."""
        if self.huber:
            knee = self.weight * self.huber
            return np.clip(x, -knee, knee) / self.huber
        return np.where(x, np.copysign(self.weight, x), np.clip(guess, -self.weight, self.weight))

    def update(self, u: np.ndarray, block: Block, rho: float) -> None:
        self.update_coefficients(self.apply(u), block, rho)

    def update_coefficients(self, x: np.ndarray, block: Block, rho: float) -> None:
        passes.update_coefficients(x, tuple(block), self.weight / rho, 1 / (1 + self.huber * rho))

    def correct(
        self, z: np.ndarray, scale: float, y: np.ndarray, mirrored: np.ndarray
    ) -> tuple[float, float]:
        y += scale * self.apply(z)
        np.clip(y, -self.weight, self.weight, out=mirrored)
        mirrored *= 2
        mirrored -= y
        # Only `smoothing` gives the distance a finite price.
        return max(float(y.max()), -float(y.min())), math.inf
