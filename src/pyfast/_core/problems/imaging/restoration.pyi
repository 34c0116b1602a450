from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pyfast._core.linalg.operators import Operator
from pyfast._core.monitor import Monitor
from pyfast._core.problem import Problem
from pyfast._core.proximal_gradient import ForwardBackward

_Stages = list[list[tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, np.ndarray]]]

def usable_rho(rho: float) -> float: ...

class Frame:
    def __init__(
        self,
        array: np.ndarray,
        shape: tuple[int, ...],
        periodic: bool = ...,
        margins: tuple[int, ...] = ...,
    ) -> None: ...

class Transform:
    work: np.ndarray
    def __init__(
        self, work: np.ndarray, frame: Frame, forward: _Stages, inverse: _Stages
    ) -> None: ...
    def spectrum(self, image: np.ndarray) -> np.ndarray: ...

class Instrument(Operator): ...

class DirectBlur(Instrument):
    def __init__(
        self,
        first: Frame,
        second: Frame,
        factors: list[tuple[np.ndarray, np.ndarray]],
        flat_gain: float,
    ) -> None: ...

class SpectralBlur(Instrument):
    def __init__(self, transform: Transform, transfer: np.ndarray, flat_gain: float) -> None: ...

class Coils(Instrument):
    def __init__(
        self, frame: Frame, transform: Transform, maps: np.ndarray, places: np.ndarray
    ) -> None: ...

class Wavelets(Operator):
    def __init__(self, shape: tuple[int, ...], bank: np.ndarray, levels: int) -> None: ...

class Penalty:
    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        weight: float,
        *,
        rho: float = ...,
        balance: float = ...,
        members: int = ...,
        variation: Any = ...,
        operator: Operator | None = ...,
        smoothing: float = ...,
        huber: float = ...,
    ) -> None: ...

class Loss:
    def __init__(
        self,
        size: int,
        dtype: DTypeLike,
        noise: str | None = ...,
        data: np.ndarray | None = ...,
        *,
        rho: float = ...,
        balance: float = ...,
        operator: Instrument | None = ...,
        observed: np.ndarray | None = ...,
        box: tuple[float, float] = ...,
        cap: float = ...,
    ) -> None: ...

class Objective:
    def __init__(
        self,
        shape: tuple[int, ...],
        transform: Transform,
        laplacian: tuple[np.ndarray, np.ndarray, np.ndarray],
        gain: np.ndarray | None = ...,
        target: np.ndarray | None = ...,
        *,
        constant: float = ...,
        samples: Loss | None = ...,
        pixels: Loss | None = ...,
        denoising: Loss | None = ...,
        variation: Penalty | None = ...,
        wavelets: Penalty | None = ...,
        flat_gain: float = ...,
        interior: float = ...,
        level: float = ...,
        rounds_to_single: bool = ...,
    ) -> None: ...
    def take_steps(self, other: Objective) -> None: ...

class Certified(Problem):
    is_detailed: bool
    can_widen: bool
    def __init__(
        self,
        objective: Objective,
        accuracy: Any,
        options: Any,
        monitor: Monitor,
        last_step: int,
        judge: Objective | None = ...,
    ) -> None: ...
    def point(self) -> tuple[np.ndarray, np.ndarray]: ...

class SplitBregman(Certified):
    def __init__(
        self,
        *arguments: Any,
        relaxation: float,
        guess: np.ndarray | None,
        multipliers: np.ndarray | None = ...,
    ) -> None: ...
    def step_in_place(self) -> None: ...

class Linearization(Certified):
    def __init__(self, *arguments: Any, method: type[ForwardBackward]) -> None: ...
