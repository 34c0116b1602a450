"""`solve_qp`, and `QP` for a problem that is solved again and again."""

import operator
import threading
from typing import Any

from numpy.typing import ArrayLike

from pyfast._core.monitor import Monitor
from pyfast._core.problems.qp.program import are_valid
from pyfast._inputs import as_vector
from pyfast._keywords import refuses_keywords
from pyfast._options import Acceleration, AutoFloat, Callback
from pyfast._qp import data
from pyfast._qp.data import Data, as_plain
from pyfast._qp.schedule import Schedule, check_settings, default_settings
from pyfast._result import Result
from pyfast._run import Run
from pyfast._storage import Stored

_BUSY = "This QP is in the middle of a solve or an update. Give each thread its own."
# The options of `solve_qp`, in the order of its signature.
_DEFAULTS = {
    "tol": 1e-6,
    "max_iter": None,
    "time_limit": None,
    "method": "auto",
    "acceleration": "auto",
    "rho": "auto",
    "relaxation": "auto",
    "polish": True,
    "interior_point": True,
    "verbose": False,
    "callback": None,
}
_DEFAULTS_BUT_TOL = tuple(_DEFAULTS.values())[1:]

_RELATIVE = "Use tol, which is relative."
_AUTOMATIC = "It is chosen automatically: leave it out."
_AS_ROWS = "Stack all constraints as lower ≤ Ax ≤ upper; an identity in A bounds x."
# What to write in place of the keywords of OSQP, and of the qpsolvers package.
_FOREIGN_OPTIONS = {
    **dict.fromkeys(["eps_abs", "eps_rel", "eps"], _RELATIVE),
    **dict.fromkeys(
        [
            *("eps_prim_inf", "eps_dual_inf", "sigma", "delta", "scaling", "scaled_termination"),
            *("check_termination", "polish_refine_iter", "linsys_solver", "solver_type", "solver"),
            *("adaptive_rho_interval", "adaptive_rho_tolerance", "adaptive_rho_fraction"),
        ],
        _AUTOMATIC,
    ),
    **dict.fromkeys(["G", "h", "b", "lb", "ub"], _AS_ROWS),
    **dict.fromkeys(
        ["warm_start", "warm_starting", "initvals"],
        "A QP starts from its last solution, or from what QP.warm_start was given.",
    ),
    "adaptive_rho": "Use rho: 'auto' adapts it, and a number fixes it.",
    "alpha": "relaxation",
    "polishing": "polish",
    "max_iters": "max_iter",
    "raise_error": "Look at result.status.",
    "l": "lower",
    "u": "upper",
}
_WHOLE = "Use {}, with the whole matrix. If its pattern is unchanged, its analysis is kept."


def with_defaults(**options: Any) -> dict[str, Any]:
    """All the options of `solve_qp`, given some."""
    for name in sorted(options.keys() - _DEFAULTS.keys()):
        remedy = _FOREIGN_OPTIONS.get(name, f"Its options are {', '.join(_DEFAULTS)}.")
        remedy = f"Use {remedy}." if remedy.isidentifier() else remedy
        raise TypeError(f"The QP solver has no option {name!r}. {remedy}")
    return _DEFAULTS | options


class QP(Stored):
    """A quadratic program that keeps its factor, and starts each solve from the last solution.

    It minimises ½xᵀPx + qᵀx subject to lower ≤ Ax ≤ upper. The parameters are those of `solve_qp`,
    and the data is copied. The limits on iterations and time apply to each solve.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import QP
    >>> qp = QP(np.eye(2), [-1.0, -3.0], np.eye(2), lower=0, upper=2)
    >>> qp.solve().x.round(6)
    array([1., 2.])
    >>> qp.update(q=[1.0, -0.5])
    >>> qp.solve().x.round(6)
    array([0. , 0.5])
    """

    _labels = data.Labels()

    @refuses_keywords(**_FOREIGN_OPTIONS)
    def __init__(
        self,
        P: Any,
        q: ArrayLike,
        A: Any = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        method: str = "auto",
        acceleration: Acceleration = "auto",
        rho: AutoFloat = "auto",
        relaxation: AutoFloat = "auto",
        polish: bool = True,
        interior_point: bool = True,
        verbose: bool = False,
        callback: Callback = None,
    ) -> None:
        self._configure(
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
            method=method,
            acceleration=acceleration,
            rho=rho,
            relaxation=relaxation,
            polish=polish,
            interior_point=interior_point,
            verbose=verbose,
            callback=callback,
        )
        self._build(data.read_program(P, q, A, lower, upper).copied(), Monitor())
        self._labels = data.read_labels(P, A)

    def _configure(self, **arguments: Any) -> None:
        self._arguments = arguments
        self._settings = check_settings(**arguments)
        self._lock = threading.Lock()

    def _build(self, program: Data, monitor: Monitor, earlier: Schedule | None = None) -> None:
        """Take data of our own. Nothing changes unless all of it is accepted."""
        self._schedule = Schedule(program, self._settings, monitor, earlier)
        self._data = program

    def _acquire(self) -> None:
        if not self._lock.acquire(blocking=False):
            raise RuntimeError(_BUSY)

    def solve(self, **options: Any) -> Result:
        """Solve the problem as it now stands. The result is described under `solve_qp`.

        Parameters
        ----------
        **options
            Options of `solve_qp`, for this solve only. A new ``tol``, limit or observer keeps the
            factor. The others need a set-up of their own, but still share the warm start.
        """
        settings = self._settings
        if options:
            settings = check_settings(**with_defaults(**self._arguments | options))
        self._acquire()
        try:
            run = Run("QP.solve", settings.options)
            if not options or settings.choices == self._settings.choices:
                return self._schedule.solve(run)
            other = Schedule(self._data, settings, run.monitor, self._schedule)
            result = other.solve(run)
            if (guess := other.program.get_guess()) is not None:
                self._schedule.program.set_guess(*guess)
            return result
        finally:
            self._lock.release()

    @refuses_keywords(
        l="lower",
        u="upper",
        **{name: _WHOLE.format(name[0]) for name in ("Px", "Px_idx", "Ax", "Ax_idx")},
    )
    def update(
        self,
        *,
        q: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        P: Any = None,
        A: Any = None,
    ) -> None:
        """Replace some of the data by data of the same shape. What is None stays as it is.

        New vectors keep the factor, unless a row changes between an equality, an inequality and no
        constraint. New matrices need a new factor; they may have any pattern, and an unchanged one
        keeps its analysis. An invalid update raises, and leaves the problem as it was.
        """
        self._acquire()
        try:
            if not (P is None and A is None and self._load(q, lower, upper)):
                self._update(Monitor(), q=q, lower=lower, upper=upper, P=P, A=A)
        finally:
            self._lock.release()

    def _update(self, monitor: Monitor, **parts: Any) -> None:
        old = self._data
        m, n = old.A.shape
        variables, rows = self._labels
        given = {name: part for name, part in parts.items() if part is not None}
        q = as_plain(as_vector(given.get("q", old.q), "q", n, labels=variables))
        lower, upper = given.get("lower", old.lower), given.get("upper", old.upper)
        bounds = data.read_bounds(lower, upper, m, rows)
        if "P" not in given and "A" not in given:
            self._load(q, *bounds)
            return
        P, A = data.in_order(self._labels, given.get("P"), given.get("A"))
        P = old.P if P is None else data.read_hessian(P, n)[0]
        A = old.A if A is None else data.read_constraints(A, n)[0]
        if A.shape[0] != m:
            raise ValueError(f"A must keep its shape {(m, n)}, got {A.shape}.")
        self._build(Data(P, q, A, *bounds, old.single).copied(), monitor, self._schedule)

    def _load(self, q: Any, lower: Any, upper: Any) -> bool:
        """Take vectors that need no conversion and are valid; otherwise return False."""
        old = self._data
        if lower is not None or upper is not None:
            lower = old.lower if lower is None else lower
            upper = old.upper if upper is None else upper
        if not are_valid(q, lower, upper, len(old.q), len(old.lower)):
            return False
        self._schedule.program.load(q, lower, upper)
        if q is not None:
            old.q[:] = q
        if lower is not None:
            old.lower[:], old.upper[:] = lower, upper
        return True

    def warm_start(self, x: ArrayLike | None = None, y: ArrayLike | None = None) -> None:
        """Start the next solve from this point and multiplier, in place of the last solution's."""
        m, n = self._data.A.shape
        x = None if x is None else as_vector(x, "x", n, labels=self._labels.variables)
        y = None if y is None else as_vector(y, "y", m, labels=self._labels.rows)
        self._acquire()
        try:
            if x is not None or y is not None:
                self._schedule.program.set_guess(x, y)
        finally:
            self._lock.release()

    def __repr__(self) -> str:
        m, n = self._data.A.shape
        return f"QP({n} variables, {m} constraints, method={self._settings.options.method!r})"

    def __getstate__(self) -> dict[str, Any]:
        plain = Stored()
        vars(plain).update(
            self._data._asdict(),
            P=data.pack(self._data.P),
            A=data.pack(self._data.A),
            settings=self._arguments,
            labels=tuple(self._labels),
            guess=self._schedule.program.get_guess(),
        )
        return plain.__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain = Stored()
        plain.__setstate__(state)
        state = vars(plain)
        self._configure(**state["settings"])
        self._labels = data.Labels(*state.get("labels", ()))
        q, lower, upper = (as_plain(state[name]) for name in ("q", "lower", "upper"))
        P, A = (data.unpack(state[name], name) for name in "PA")
        self._build(Data(P, q, A, lower, upper, state["single"]).copied(), Monitor())
        if state["guess"] is not None:
            self.warm_start(*state["guess"])


@refuses_keywords(**_FOREIGN_OPTIONS)
def solve_qp(
    P: Any,
    q: ArrayLike,
    A: Any = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    acceleration: Acceleration = "auto",
    rho: AutoFloat = "auto",
    relaxation: AutoFloat = "auto",
    polish: bool = True,
    interior_point: bool = True,
    verbose: bool = False,
    callback: Callback = None,
) -> Result:
    """Solve a convex quadratic program::

        minimise ½xᵀPx + qᵀx  subject to  lower ≤ Ax ≤ upper

    Parameters
    ----------
    P : array or sparse matrix of shape (n, n), or None
        Positive semidefinite: the whole matrix or either triangle. None gives a linear program.
    q : array of shape (n,)
    A : array or sparse matrix of shape (m, n), optional
    lower, upper : float or array of shape (m,), optional
        Equal in a row that is an equality. None is no bound, and nor is a ``lower`` of −1e20 or
        less, or an ``upper`` of 1e20 or more.
    tol : float, default 1e-6
        The bound on the relative primal residual, dual residual and duality gap.
    max_iter : int, optional
        The cap on the iterations of all methods together.
    time_limit : float, optional
        In seconds, set-up included.
    method : {"auto", "admm", "ama"}, default "auto"
        ``"auto"`` is scaled ADMM with an adaptive step, polishing and an interior-point finish.
        The others are the textbook iterations on Ax = v; ``"ama"`` needs a positive definite P.
    acceleration : "auto", None, str or Accelerator, default "auto"
    rho : "auto" or float, default "auto"
        A number is the fixed dual step on every row of A.
    relaxation : "auto" or float in (0, 2], default "auto"
    polish : bool, default True
        Let ``"auto"`` solve exactly on the constraints that it finds active.
    interior_point : bool, default True
        Let ``"auto"`` go over to an interior-point method when ADMM is slow.
    verbose : bool, default False
        Print a line at each check.
    callback : callable, optional
        Called with an `Iterate` at each check. It returns True to stop the solve.

    Returns
    -------
    Result
        ``y`` satisfies Px + q + Aᵀy = 0, and is positive only at an upper bound and negative only
        at a lower one. ``finish`` says whether polishing or the interior-point method gave ``x``.
        With the status ``"primal_infeasible"``, ``y`` is the proof: Aᵀy = 0 and
        upperᵀy₊ + lowerᵀy₋ < 0. With ``"dual_infeasible"``, ``x`` is: Px = 0, qᵀx < 0, and Ax
        points towards no finite bound.

    See Also
    --------
    QP : Keeps its factor for a sequence of related problems.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import solve_qp
    >>> P, q = np.array([[4.0, 1.0], [1.0, 2.0]]), np.array([1.0, 1.0])
    >>> A = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
    >>> result = solve_qp(P, q, A, lower=[1, 0, 0], upper=[1, 0.7, 0.7])
    >>> result.status, result.x.round(6)
    ('solved', array([0.3, 0.7]))
    """
    choices = max_iter, time_limit, method, acceleration, rho, relaxation
    flags = polish, interior_point, verbose, callback
    if type(tol) is float and all(map(operator.is_, choices + flags, _DEFAULTS_BUT_TOL)):
        settings = default_settings(tol)
    else:
        settings = check_settings(
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
            method=method,
            acceleration=acceleration,
            rho=rho,
            relaxation=relaxation,
            polish=polish,
            interior_point=interior_point,
            verbose=verbose,
            callback=callback,
        )
    run = Run("solve_qp", settings.options)  # The clock includes the set-up.
    return Schedule(data.read_program(P, q, A, lower, upper), settings, run.monitor).solve(run)
