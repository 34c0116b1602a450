"""The options that every solver takes, checked in one place."""

import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pyfast._result import Iterate
from pyfast._validation import check_choice, check_integer, check_number
from pyfast.accelerators import Accelerator, _resolve

# How the options are annotated in public signatures.
Acceleration = str | Accelerator | None
AutoFloat = float | Literal["auto"]
Callback = Callable[[Iterate], object] | None

OPTION_NAMES = (
    "tol",
    "max_iter",
    "time_limit",
    "method",
    "acceleration",
    "rho",
    "relaxation",
    "verbose",
    "callback",
)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Valid options. ``rho`` and ``relaxation`` are None where they are left to the solver."""

    tol: float
    max_iter: int | None
    time_limit: float | None
    method: str
    acceleration: Accelerator | Literal["auto"] | None
    rho: float | None
    relaxation: float | None
    verbose: bool
    callback: Callback

    @property
    def tuned(self) -> bool:
        """Whether the solver may choose, scale and polish, or must run the textbook iteration."""
        return self.method == "auto"

    @property
    def adapt_rho(self) -> bool:
        return self.tuned and self.rho is None

    def accelerator_or(self, tuned: Accelerator | None) -> Accelerator | None:
        """The user's accelerator, or the solver's own choice if that was left open."""
        return tuned if isinstance(self.acceleration, str) else self.acceleration

    def relaxation_or(self, tuned: float) -> float:
        """The user's relaxation, or the solver's own choice if that was left open."""
        return tuned if self.relaxation is None else self.relaxation

    def refuse_relaxation(self) -> None:
        """Raise if a relaxation was given, for a method that has none."""
        if self.relaxation != 1:
            raise ValueError(
                f"relaxation does not apply to method={self.method!r}; use method='admm' or 'auto'."
            )


def check_options(
    methods: Collection[str],
    *,
    tol: Any,
    max_iter: Any = None,
    time_limit: Any = None,
    method: Any = "auto",
    acceleration: Any = "auto",
    rho: Any = "auto",
    relaxation: Any = "auto",
    verbose: Any = False,
    callback: Any = None,
) -> Options:
    """Check the common options of a solver that offers ``methods`` beside ``"auto"``."""
    tuned = check_choice(method, "method", ("auto", *methods)) == "auto"
    if max_iter is not None:
        max_iter = min(check_integer(max_iter, "max_iter", at_least=1), sys.maxsize // 2)
    if time_limit is not None:
        time_limit = check_number(time_limit, "time_limit", at_least=0, finite=False)
    if not _is_auto(acceleration):
        acceleration = _resolve(acceleration)
    elif not tuned:
        acceleration = None
    if not _is_auto(relaxation):
        relaxation = _check_auto_number(relaxation, "relaxation", above=0, at_most=2)
    else:
        relaxation = None if tuned else 1.0
    if not isinstance(verbose, bool | np.bool_):
        check_integer(verbose, "verbose", at_least=0)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, got {callback!r}.")
    return Options(
        tol=check_number(tol, "tol", at_least=0),
        max_iter=max_iter,
        time_limit=time_limit,
        method=method,
        acceleration=acceleration,
        rho=None if _is_auto(rho) else _check_auto_number(rho, "rho", above=0),
        relaxation=relaxation,
        verbose=bool(verbose),
        callback=callback,
    )


def estimator_options(estimator: object, methods: Collection[str]) -> Options:
    """Check the common options that an estimator holds as attributes."""
    return check_options(methods, **{name: getattr(estimator, name) for name in OPTION_NAMES})


def options_among(arguments: dict[str, Any], methods: Collection[str]) -> Options:
    """Check the common options among a function's arguments, given as its ``locals()``."""
    return check_options(methods, **{name: arguments[name] for name in OPTION_NAMES})


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _check_auto_number(value: Any, name: str, **limits: Any) -> float:
    if isinstance(value, str):
        raise ValueError(f"{name} must be 'auto' or a number, got {value!r}.")
    return check_number(value, name, **limits)
