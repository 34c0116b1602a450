"""What a solve reports: to a callback as it runs, and to the caller when it ends."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pyfast._storage import Stored

Status = Literal[
    "solved",
    "max_iter",
    "time_limit",
    "stopped",
    "diverged",
    "primal_infeasible",
    "dual_infeasible",
]

# Why a solve ended, for each of the driver's statuses.
ENDINGS = {
    "solved": "reached tol",
    "max_iter": "reached max_iter",
    "time_limit": "reached time_limit",
    "stalled": "can get no closer in this floating-point precision",
    "stopped": "was stopped by the callback",
    "diverged": "diverged",
    "primal_infeasible": "proved that no point is feasible",
    "dual_infeasible": "proved that there is no finite optimum",
}


def describe_ending(solver: str, status: str, n_iter: int) -> str:
    """A sentence that says why a solve ended with one of the driver's statuses."""
    return f"{solver} {ENDINGS[status]} after {n_iter} iteration{'' if n_iter == 1 else 's'}."


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """What a callback is shown at each check. The callback returns True to stop the solve.

    The attributes mean what they do in `Result`. ``x`` and ``y`` are copies.
    """

    x: Any
    y: Any
    n_iter: int
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    error: float
    rho: float
    accepted: int
    rejected: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Stored):
    """The outcome of a solve. Every measure is that of the point ``x``.

    Attributes
    ----------
    x : ndarray or tuple of ndarray
        The solution or, if the solve was cut short, the checked point with the least ``error``.
    y : ndarray
        The multiplier, in the Lagrangian f(u) + g(v) + yᵀ(Au + Bv − b).
    status : str
        ``"solved"``, ``"max_iter"``, ``"time_limit"``, ``"stopped"`` (by the callback),
        ``"diverged"``, ``"primal_infeasible"`` or ``"dual_infeasible"``.
    n_iter : int
        The iterations taken.
    objective : float
        The solver's documented objective.
    gap : float
        A duality gap: the objective is at most this far above the optimum. NaN if there is none.
    primal_residual, dual_residual : float
        Relative residuals of the optimality conditions. NaN where the method has none.
    error : float
        The accuracy reached, in the units of ``tol``.
    history : numpy.recarray
        One row a check, with the fields ``n_iter``, ``objective``, ``gap``, ``primal_residual``,
        ``dual_residual``, ``error``, ``rho``, and the running counts of extrapolations
        ``accepted`` and ``rejected``.
    method : str
        The method that ran; for ``method="auto"``, the one that was chosen.
    acceleration : str or None
        The name of the accelerator.
    form : str or None
        The form of the problem that the method ran on, where there is a choice.
    finish : str or None
        What produced ``x`` if a splitting step did not: ``"polish"`` or ``"interior_point"``.
    message : str
        Why the solve ended. Where ``status`` is ``"max_iter"``, it tells a solve that ran out of
        iterations from one that rounding error left no progress to make.
    weight : float or None
        The weight of the penalty in an imaging solve, as given or as chosen by ``weight="auto"``.
    """

    x: Any
    y: Any
    status: Status
    n_iter: int
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    error: float
    history: np.recarray
    method: str
    acceleration: str | None = None
    form: str | None = None
    finish: str | None = None
    message: str = ""
    weight: float | None = None

    def _migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        message = describe_ending("The solve", state["status"], state["n_iter"])
        if state["status"] == "max_iter":  # Format 1 did not record which of the two it was.
            message = f"The solve reached max_iter, or stalled, after {state['n_iter']} iterations."
        return {"message": message, "weight": None} | state

    def __repr__(self) -> str:
        parts = [f"status={self.status!r}", f"n_iter={self.n_iter}"]
        parts.append(f"objective={self.objective:.8g}")
        for name in ("gap", "primal_residual", "dual_residual"):
            if not math.isnan(value := getattr(self, name)):
                parts.append(f"{name}={value:.2e}")
        for name in ("method", "acceleration", "form", "finish"):
            if (choice := getattr(self, name)) is not None:
                parts.append(f"{name}={choice!r}")
        return f"Result({', '.join(parts)})"
