"""`solve_qp`, and `QP` for a problem that is solved again and again."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._core.monitor import Monitor
from pyfast._options import Acceleration, AutoFloat, Callback, check_options
from pyfast._qp import data
from pyfast._qp.phases import MAX_ITER, METHODS, Phases
from pyfast._result import Result
from pyfast._run import Run
from pyfast._storage import Stored
from pyfast._validation import as_array, check_flag

_DOUBLE = np.dtype(np.float64)
_BUSY = "This QP is in the middle of a solve or an update. Give each thread its own."


def _is_plain(vector: Any) -> bool:
    """Whether the compiled core can check a vector as it is, which is many times faster."""
    return type(vector) is np.ndarray and vector.dtype is _DOUBLE and vector.ndim == 1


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
        self._set_data(P, q, A, lower, upper, Monitor())

    def _configure(self, **settings: Any) -> None:
        self._settings = dict(settings)
        self._stages = {
            name: check_flag(settings.pop(name), name) for name in ("polish", "interior_point")
        }
        self._options = check_options(METHODS, **settings)
        self._lock = threading.Lock()

    def _set_data(self, P: Any, q: Any, A: Any, lower: Any, upper: Any, monitor: Monitor) -> None:
        q = as_array(q, "q", ndim=1)
        if A is None and not (lower is None and upper is None):
            raise ValueError(
                "lower and upper bound Ax, so they need A. To bound x, pass an identity."
            )
        P, P_dtype = data.check_hessian(P, q.size)
        A, A_dtype = data.check_constraints(A, q.size)
        lower, upper = data.check_bounds(lower, upper, A.shape[0])
        dtypes = (q.dtype, P_dtype, A_dtype)
        self._single = all(dtype == np.float32 for dtype in dtypes if dtype is not None)
        self._build(P, q.astype(np.float64), A, lower, upper, monitor)

    def _build(
        self,
        P: Any,
        q: np.ndarray,
        A: Any,
        lower: Any,
        upper: Any,
        monitor: Monitor,
        earlier: Phases | None = None,
    ) -> None:
        """Take checked data. Nothing changes unless all of it is accepted."""
        program = data.make_program(
            P,
            A,
            monitor,
            method=self._options.method,
            single=self._single,
            earlier=None if earlier is None else earlier.program,
        )
        program.load(q, lower, upper)
        if earlier is not None and (guess := earlier.program.get_guess()) is not None:
            program.set_guess(*guess)
        self._phases = Phases(program, self._options, **self._stages)
        self._P, self._q, self._A, self._lower, self._upper = P, q, A, lower, upper

    def solve(self) -> Result:
        """Solve the problem as it now stands. The result is described under `solve_qp`."""
        return self._solve(quiet=False)

    def _solve(self, *, quiet: bool) -> Result:
        if not self._lock.acquire(blocking=False):
            raise RuntimeError(_BUSY)
        try:
            run = Run("QP.solve", self._options, max_iter=MAX_ITER)
            return self._phases.solve(run, quiet=quiet)
        finally:
            self._lock.release()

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
        if not self._lock.acquire(blocking=False):
            raise RuntimeError(_BUSY)
        try:
            if P is None and A is None and self._update_plain(q, lower, upper):
                return
            m, n = self._A.shape
            q = self._q if q is None else data.check_vector(q, "q", n).copy()
            lower, upper = data.check_bounds(
                self._lower if lower is None else lower, self._upper if upper is None else upper, m
            )
            if P is None and A is None:
                self._update_plain(q, lower, upper)
                return
            P = self._P if P is None else data.check_hessian(P, n)[0]
            A = self._A if A is None else data.check_constraints(A, n)[0]
            if A.shape[0] != m:
                raise ValueError(f"A must keep its shape {(m, n)}, got {A.shape}.")
            self._build(P, q, A, lower, upper, Monitor(), self._phases)
        finally:
            self._lock.release()

    def _update_plain(self, q: Any, lower: Any, upper: Any) -> bool:
        """Take vectors that need no conversion and are valid; otherwise return False."""
        if lower is not None or upper is not None:
            lower = self._lower if lower is None else lower
            upper = self._upper if upper is None else upper
            if not (_is_plain(lower) and _is_plain(upper)):
                return False
        if not ((q is None or _is_plain(q)) and self._phases.program.load(q, lower, upper)):
            return False
        if q is not None:
            self._q[:] = q
        if lower is not None:
            self._lower[:], self._upper[:] = lower, upper
        return True

    def warm_start(self, x: ArrayLike | None = None, y: ArrayLike | None = None) -> None:
        """Start the next solve from this point and multiplier, in place of the last solution's."""
        m, n = self._A.shape
        x = None if x is None else data.check_vector(x, "x", n)
        y = None if y is None else data.check_vector(y, "y", m)
        if not self._lock.acquire(blocking=False):
            raise RuntimeError(_BUSY)
        try:
            if x is not None or y is not None:
                self._phases.program.set_guess(x, y)
        finally:
            self._lock.release()

    def __repr__(self) -> str:
        m, n = self._A.shape
        return f"QP({n} variables, {m} constraints, method={self._options.method!r})"

    def _stored_state(self) -> dict[str, Any]:
        return {
            "settings": self._settings,
            "single": self._single,
            "P": data.pack(self._P),
            "q": self._q,
            "A": data.pack(self._A),
            "lower": self._lower,
            "upper": self._upper,
            "guess": self._phases.program.get_guess(),
        }

    def __getstate__(self) -> dict[str, Any]:
        plain = Stored()
        vars(plain).update(self._stored_state())
        return plain.__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain = Stored()
        plain.__setstate__(state)
        state = vars(plain)
        self._configure(**state["settings"])
        self._single = state["single"]
        q, lower, upper = (np.array(state[name], np.float64) for name in ("q", "lower", "upper"))
        P, A = (data.unpack(state[name], name) for name in "PA")
        self._build(P, q, A, lower, upper, Monitor())
        if state["guess"] is not None:
            self.warm_start(*state["guess"])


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
        Equal in a row that is an equality. None, infinity, or a size of 1e20 or more is no bound.
    tol : float, default 1e-6
        The bound on the relative primal residual, dual residual and duality gap.
    max_iter : int, optional
        Counts the iterations of all methods. None is 100 000.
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
    problem = QP.__new__(QP)
    problem._configure(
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
    run = Run("solve_qp", problem._options, max_iter=MAX_ITER)  # The clock includes the set-up.
    problem._set_data(P, q, A, lower, upper, run.monitor)
    return problem._phases.solve(run)
