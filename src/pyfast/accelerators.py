"""Accelerators, for the ``acceleration`` option of every solver.

An accelerator chooses where each step starts. The objects here hold only parameters, so one can be
shared among solves and threads.
"""

from abc import ABC as _ABC
from abc import abstractmethod as _abstractmethod
from dataclasses import dataclass as _dataclass
from typing import ClassVar as _ClassVar

from pyfast import _validation
from pyfast._core.accelerators import anderson as _anderson
from pyfast._core.accelerators import base as _base
from pyfast._core.accelerators import momentum as _momentum

__all__ = ["Accelerator", "Anderson", "Nesterov", "Restart"]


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


_BY_NAME: dict[str, type[Accelerator]] = {kind.name: kind for kind in (Nesterov, Restart, Anderson)}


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
