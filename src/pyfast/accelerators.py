"""Accelerators, for the ``acceleration`` option of every solver.

An accelerator chooses where each step starts. The objects here hold only parameters, so one can be
shared among solves and threads.

The guarded ones are those of Buccini, Dell'Acqua and Donatelli, "A general framework for ADMM
acceleration", with its constants as defaults. `Guarded` describes the condition that they share.
"""

from abc import ABC as _ABC
from abc import abstractmethod as _abstractmethod
from collections.abc import Callable as _Callable
from dataclasses import dataclass as _dataclass
from typing import Any as _Any
from typing import ClassVar as _ClassVar

from pyfast import _validation
from pyfast._core.accelerators import anderson as _anderson
from pyfast._core.accelerators import base as _base
from pyfast._core.accelerators import guarded as _guarded
from pyfast._core.accelerators import momentum as _momentum

__all__ = [
    "GSA",
    "STEA",
    "Accelerator",
    "Anderson",
    "BiggsAndrews",
    "Guarded",
    "GuardedNesterov",
    "Nesterov",
    "Nu",
    "Restart",
    "Stationary",
]


class Accelerator(_ABC):
    """The type of every accelerator. Its ``name`` selects it with its default parameters."""

    name: _ClassVar[str]

    @_abstractmethod
    def _build(self) -> _base.Accelerator:
        """A compiled accelerator for one solve."""


@_dataclass(frozen=True)
class Nesterov(Accelerator):
    """Nesterov's momentum, with no safeguard: Fast ADMM, Fast AMA, FISTA."""

    name = "nesterov"

    def _build(self) -> _base.Accelerator:
        return _momentum.Nesterov()


@_dataclass(frozen=True)
class Restart(Accelerator):
    """Nesterov's momentum, restarted when it stops helping.

    ADMM restarts when its combined residual fails to fall by the factor ``eta``. AMA and
    forward–backward restart when the objective that they descend goes up.

    Parameters
    ----------
    eta : float in (0, 1), default 0.999
    """

    name = "restart"
    eta: float = 0.999

    def __post_init__(self) -> None:
        _validation.check_number(self.eta, "eta", above=0, below=1)

    def _build(self) -> _base.Accelerator:
        return _momentum.Restart(self.eta)


@_dataclass(frozen=True)
class Anderson(Accelerator):
    """Safeguarded Anderson acceleration: start from the best mix of the last few iterates.

    Parameters
    ----------
    memory : int, default 5
        How many past steps are mixed. Each costs two copies of the solver's state.
    regularization : float, default 1e-10
        The ridge on the mixing weights, relative to the size of those steps.
    safeguard : float, default 1.0
        A mixed step is undone if its residual exceeds this multiple of the one before.
    """

    name = "anderson"
    memory: int = 5
    regularization: float = 1e-10
    safeguard: float = 1.0

    def __post_init__(self) -> None:
        _validation.check_integer(self.memory, "memory", at_least=1)
        _validation.check_number(self.regularization, "regularization", at_least=0)
        _validation.check_number(self.safeguard, "safeguard", above=0)

    def _build(self) -> _base.Accelerator:
        return _anderson.Anderson(self.memory, self.regularization, self.safeguard)


@_dataclass(frozen=True, kw_only=True)
class _Guard(Accelerator):
    """The guard condition, applied at every step (the paper's Algorithm 3)."""

    eta: float = 0.85
    chi: float = 2.0
    every: int = 1

    def __post_init__(self) -> None:
        _validation.check_number(self.eta, "eta", above=0, below=1)
        _validation.check_number(self.chi, "chi", above=0)
        _validation.check_integer(self.every, "every", at_least=1)


@_dataclass(frozen=True, kw_only=True)
class _PeriodicGuard(_Guard):
    """The guard condition, applied every few steps (the paper's Algorithm 4)."""

    chi: float = 50.0
    every: int = 10


@_dataclass(frozen=True)
class Guarded(_Guard):
    """Your own extrapolation, made safe by the guard condition.

    After step k, the extrapolated point replaces the step's output only if its squared distance
    from the step's origin is below ``chi``·γ₁·``eta``ᵏ, where γ₁ is the squared length of the first
    step. The solver therefore converges whatever the rule returns. A change of ``rho`` starts the
    count again.

    Parameters
    ----------
    rule : callable
        ``rule(outputs, k)`` returns the extrapolated point, or None to pass. ``outputs`` is a new
        array whose rows are the solver's last ``memory`` states, the latest last.
    memory : int, default 2
    eta : float in (0, 1), default 0.85
        How fast the bound falls. A slow solve needs a value near 1 to go on extrapolating.
    chi : float, default 2.0
        How far above the first step the bound starts.
    every : int, default 1
        Extrapolate only at every this many steps (the paper's θ).

    Examples
    --------
    >>> Guarded(lambda v, k: v[-1] + k / (k + 3) * (v[-1] - v[-2]), eta=0.95).name
    'guarded'
    """

    name = "guarded"
    rule: _Callable[[_Any, int], _Any]
    memory: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.rule):
            raise TypeError(f"rule must be callable, got {self.rule!r}.")
        _validation.check_integer(self.memory, "memory", at_least=1)

    def _build(self) -> _base.Accelerator:
        return _guarded.Custom(self.eta, self.chi, self.every, self.rule, self.memory)


@_dataclass(frozen=True)
class Stationary(_Guard):
    """A constant momentum, under the guard.

    Parameters
    ----------
    alpha : float, default 0.9
    eta, chi, every
        The guard's parameters: see `Guarded`.
    """

    name = "stationary"
    alpha: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        _validation.check_number(self.alpha, "alpha", at_least=0)

    def _build(self) -> _base.Accelerator:
        return _guarded.Stationary(self.eta, self.chi, self.every, self.alpha)


@_dataclass(frozen=True)
class GuardedNesterov(_Guard):
    """Nesterov's momentum, under the guard.

    Parameters
    ----------
    eta, chi, every
        The guard's parameters: see `Guarded`.
    """

    name = "guarded_nesterov"

    def _build(self) -> _base.Accelerator:
        return _guarded.GuardedNesterov(self.eta, self.chi, self.every)


@_dataclass(frozen=True)
class BiggsAndrews(_Guard):
    """Automatic acceleration: a momentum from the correlation of the last two steps, guarded.

    Parameters
    ----------
    eta, chi, every
        The guard's parameters: see `Guarded`.
    """

    name = "biggs_andrews"

    def _build(self) -> _base.Accelerator:
        return _guarded.BiggsAndrews(self.eta, self.chi, self.every)


@_dataclass(frozen=True)
class Nu(_Guard):
    """ν acceleration: the momentum that the ν-method suggests, under the guard.

    Parameters
    ----------
    nu : float, default 0.3
    eta, chi, every
        The guard's parameters: see `Guarded`.
    """

    name = "nu"
    nu: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        _validation.check_number(self.nu, "nu", above=0)

    def _build(self) -> _base.Accelerator:
        return _guarded.Nu(self.eta, self.chi, self.every, self.nu)


@_dataclass(frozen=True)
class STEA(_PeriodicGuard):
    """The simplified topological ε-algorithm on the last three iterates, under the guard.

    Parameters
    ----------
    eta, chi, every
        The guard's parameters: see `Guarded`. Here ``chi`` defaults to 50 and ``every`` to 10.
    """

    name = "stea"

    def _build(self) -> _base.Accelerator:
        return _guarded.STEA(self.eta, self.chi, self.every)


@_dataclass(frozen=True)
class GSA(_PeriodicGuard):
    """Geometric series acceleration: jump to the limit of steps that shrink at a constant rate.

    Parameters
    ----------
    kappa : float, default 1.5
        A factor on the length of the jump.
    eta, chi, every
        The guard's parameters: see `Guarded`. Here ``chi`` defaults to 50 and ``every`` to 10.
    """

    name = "gsa"
    kappa: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        _validation.check_number(self.kappa, "kappa", above=0)

    def _build(self) -> _base.Accelerator:
        return _guarded.GSA(self.eta, self.chi, self.every, self.kappa)


_BY_NAME: dict[str, type[Accelerator]] = {
    kind.name: kind
    for kind in (
        Nesterov,
        Restart,
        Stationary,
        GuardedNesterov,
        BiggsAndrews,
        Nu,
        STEA,
        GSA,
        Anderson,
    )
}


def _resolve(acceleration: object) -> Accelerator | None:
    """The accelerator that an ``acceleration`` option other than "auto" stands for."""
    if acceleration is None or isinstance(acceleration, Accelerator):
        return acceleration
    if isinstance(acceleration, str):
        return _BY_NAME[
            _validation.check_choice(acceleration, "acceleration", ("auto", *_BY_NAME))
        ]()
    raise TypeError(
        "acceleration must be 'auto', None, a name or an object of pyfast.accelerators, "
        f"got {acceleration!r}."
    )
