"""`minimize` and `solve`."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._generic.auto import run_tuned
from pyfast._generic.composite import Composite, Constrained, Point, Side
from pyfast._generic.functions.base import (
    Function,
    Shape,
    bind,
    dtype_and_threads,
    flat,
    labels_of,
    shape_of,
    warn_if_reordered,
)
from pyfast._generic.linear_maps import LinearMap, check_operator
from pyfast._generic.methods import FORMS, METHODS, Candidates
from pyfast._generic.oracles.user import check_function
from pyfast._generic.origin import Posed, run_from_near_origin
from pyfast._generic.scaling import with_even_rows
from pyfast._generic.solver import Solver
from pyfast._inputs import column_labels, row_labels
from pyfast._keywords import refuses_keywords
from pyfast._options import Acceleration, AutoFloat, Callback, Options, options_among
from pyfast._result import Result
from pyfast._threads import serial_blas
from pyfast._validation import as_array, check_choice

# Those of PyProximal, SciPy and OSQP.
_refuses_foreign_keywords = refuses_keywords(
    niter="To take that many steps, use max_iter with tol=0.",
    tau="Use rho=1/tau.",
    mu="rho",
    show="verbose",
    maxiter="max_iter",
    options="Give tol, max_iter and the rest as keywords.",
    bounds="Use pyfast.functions.Box as f or g.",
    eps_abs="tol",
    eps_rel="tol",
)


@_refuses_foreign_keywords
def minimize(
    f: Any,
    g: Any,
    K: Any = None,
    *,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    form: str = "auto",
    acceleration: Acceleration = "auto",
    rho: AutoFloat = "auto",
    relaxation: AutoFloat = "auto",
    verbose: bool = False,
    callback: Callback = None,
) -> Result:
    """Minimise f(x) + g(Kx), for convex f and g.

    Parameters
    ----------
    f, g : function
        From `pyfast.functions`, or any object with ``__call__(x)`` and ``prox(x, step)``, plus
        ``gradient(x)`` if it is smooth. It may also have the attributes ``lipschitz`` (of its
        gradient), ``strong_convexity`` and ``shape`` (of its argument).
    K : array_like, sparse matrix, LinearOperator or float, optional
        It acts on the ravel of x. The default is the identity.
    x0 : array_like, optional
        The start, which also gives x its shape. The default is zero.
    tol : float, default 1e-6
        The bound on the relative duality gap or, where the functions give none, on the relative
        primal and dual residuals. 0 runs to ``max_iter``.
    max_iter : int, optional
        The cap on iterations.
    time_limit : float, optional
        In seconds.
    method : str, default "auto"
        ``"admm"``, ``"ama"``, ``"dual_ascent"``, ``"symmetric_admm"``, ``"douglas_rachford"``,
        ``"primal_dual"``, ``"forward_backward"`` or ``"alternating_linearization"`` runs that
        textbook iteration. ``"auto"`` chooses from what f, g and K offer, and tunes it.
    form : str, default "auto"
        The problem that ADMM runs on: ``"primal"``, ``"dual"``, ``"saddle"``, ``"swapped"`` (g's
        subproblem first) or ``"split"`` (three subproblems, for an f that offers only a prox).
        ``"auto"`` takes the one with the cheapest step.
    acceleration : str, Accelerator or None, default "auto"
        See `pyfast.accelerators`. With a named method, ``"auto"`` means None.
    rho : float or "auto", default "auto"
        The dual step of ADMM, AMA, dual ascent and ``"primal_dual"``; the others take the primal
        step 1 / rho. A number is fixed.
    relaxation : float in (0, 2] or "auto", default "auto"
    verbose : bool, default False
        Print a line at each check.
    callback : callable, optional
        Called with an `Iterate` at each check. It returns True to stop.

    Returns
    -------
    Result
        ``y`` is the multiplier of Kx = z, a subgradient of g at Kx. Where both functions are
        piecewise linear or quadratic, ``"auto"`` may finish by an interior-point method, which
        ``finish`` reports. It can then prove that there is no solution: ``y`` is the proof of
        ``"primal_infeasible"``, and ``x`` is the ray of ``"dual_infeasible"``.

    Examples
    --------
    >>> from pyfast.functions import L1, LeastSquares
    >>> result = minimize(LeastSquares([[1.0, 0.0], [0.0, 2.0]], [3.0, 0.25]), L1(1.0))
    >>> result.status, result.x.round(3)
    ('solved', array([2., 0.]))
    """
    options = _check_options(locals())
    solver = Solver("minimize", options)
    check_function(f, "f")
    check_function(g, "g")
    if K is None:
        _check_labels(f, g._labels if isinstance(g, Function) else None, "f and g")
    _check_labels(f, column_labels(K), "f and K's columns")
    _check_labels(g, row_labels(K), "g and K's rows")
    K = 1.0 if K is None else check_operator(K, "K")
    start = None if x0 is None else as_array(x0, "x0")

    if isinstance(K, float):
        shape = image_shape = _variable_shape(start, [shape_of(f), shape_of(g)], None, "x0", "K")
    else:
        shape = _variable_shape(start, [shape_of(f)], K.shape[1], "x0", "K")
        image_shape = _fitting([shape_of(g), shape], K.shape[0])
    (dtype, threaded), context = dtype_and_threads(f, g, K, start), solver.context

    def present(point: Point) -> tuple[Any, Any]:
        return _shaped(point.x, shape, dtype), _shaped(point.y, image_shape, dtype)

    with nullcontext() if threaded else serial_blas:
        problem = Composite(
            bind(f, shape, context, "f"),
            bind(g, image_shape, context, "g"),
            LinearMap(K, "K", math.prod(shape)).simplified(),
            _start(start, shape),
        )
        return _run(solver, problem, form, present)


@_refuses_foreign_keywords
def solve(
    f: Any,
    g: Any,
    A: Any,
    B: Any,
    b: ArrayLike,
    *,
    x0: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    form: str = "auto",
    acceleration: Acceleration = "auto",
    rho: AutoFloat = "auto",
    relaxation: AutoFloat = "auto",
    verbose: bool = False,
    callback: Callback = None,
) -> Result:
    """Minimise f(u) + g(v) subject to Au + Bv = b, for convex f and g.

    Parameters
    ----------
    f, g : function
        As in `minimize`.
    A, B : array_like, sparse matrix, LinearOperator, float or None
        They act on the ravels of u and v. A number is that multiple of the identity, and None is
        the identity.
    b : array_like
        A scalar stands for that value in every row.
    x0 : (array_like, array_like), optional
        The shapes of u and v, and a start. A method that alternates starts from one of the two, and
        takes the other from the constraint. Either may be None.
    tol, max_iter, time_limit, method, form, acceleration, rho, relaxation, verbose, callback
        As in `minimize`. The relative residual of the constraint is always within ``tol`` too.

    Returns
    -------
    Result
        ``x`` is ``(u, v)``, and ``y`` is the multiplier in f(u) + g(v) + yᵀ(Au + Bv − b).

    Examples
    --------
    >>> from pyfast.functions import L1, SquaredL2
    >>> u, v = solve(SquaredL2(), L1(), 1.0, 1.0, [3.0, 0.5], tol=1e-12).x
    >>> u.round(3), v.round(3)
    (array([1. , 0.5]), array([2., 0.]))
    """
    options = _check_options(locals())
    solver = Solver("solve", options)
    if x0 is not None and not (isinstance(x0, tuple | list) and len(x0) == 2):
        raise TypeError("x0 must be a pair (u0, v0).")
    starts = [None if part is None else as_array(part, "x0") for part in x0 or (None, None)]
    operators = [1.0 if M is None else check_operator(M, name) for M, name in ((A, "A"), (B, "B"))]
    for function, M, name, letter in ((f, A, "f", "A"), (g, B, "g", "B")):
        check_function(function, name)
        _check_labels(function, column_labels(M), f"{name} and {letter}'s columns")
        warn_if_reordered(row_labels(M), labels_of(b), f"{letter}'s rows and b")
    rhs = as_array(b, "b")
    dtype, threaded = dtype_and_threads(f, g, *operators, *starts, rhs if rhs.ndim else None)
    if rhs.ndim == 0:
        rhs = np.full(_constraint_shape(operators, starts, [shape_of(f), shape_of(g)]), rhs)

    sides: list[Side] = []
    shapes: list[Shape] = []

    def present(point: Point) -> tuple[Any, Any]:
        u, v = _shaped(point.x, shapes[0], dtype), _shaped(point.z, shapes[1], dtype)
        return (u, v), _shaped(point.y, rhs.shape, dtype)

    with nullcontext() if threaded else serial_blas:
        for function, M, start, name, letter in zip(
            (f, g), operators, starts, "fg", "AB", strict=True
        ):
            operator = LinearMap(M, letter, rhs.size)
            if operator.rows != rhs.size:
                raise ValueError(
                    f"{letter} has {operator.rows} rows, but b has {rhs.size} entries."
                )
            asked = [shape_of(function), rhs.shape]
            shapes.append(_variable_shape(start, asked, operator.columns, "x0", letter))
            oracle = bind(function, shapes[-1], solver.context, name)
            sides.append(Side(oracle, operator.simplified(), _start(start, shapes[-1]), name))
        problem = Constrained(sides[0], sides[1], flat(rhs), solver.context)
        if options.adapt_rho and form == "auto":  # A given rho refers to the rows as they are.
            problem = with_even_rows(problem)
        return _run(solver, problem, form, present)


def _check_labels(function: Any, labels: list[Any] | None, names: str) -> None:
    warn_if_reordered(function._labels if isinstance(function, Function) else None, labels, names)


def _check_options(arguments: dict[str, Any]) -> Options:
    options = options_among(arguments, METHODS)
    form = check_choice(arguments["form"], "form", FORMS)
    if form != "auto" and options.method not in ("auto", "admm", "symmetric_admm"):
        raise ValueError(f"form={form!r} applies to ADMM, not to method={options.method!r}.")
    return options


def _run(
    solver: Solver, problem: Posed, form: str, present: Callable[[Point], tuple[Any, Any]]
) -> Result:
    options, context = solver.options, solver.context

    def attempt(posed: Posed) -> None:
        if isinstance(posed, Constrained):
            variants, explicit = posed.variants(), posed.explicit
        else:
            variants, explicit = posed.variants(context), lambda: posed
        candidates = Candidates(variants, options, context)
        if options.tuned:
            run_tuned(solver, candidates, explicit, form)
        else:
            solver.advance(solver.phase(options.method, candidates.require(options.method, form)))

    return run_from_near_origin(solver, problem, attempt, present)


def _fitting(shapes: list[Shape | None], size: int) -> Shape:
    """The shape of that size with the most axes, among some that are asked for; else a vector."""
    fitting = [shape for shape in shapes if shape is not None and math.prod(shape) == size]
    return max(fitting, key=len, default=(size,))


def _variable_shape(
    start: np.ndarray | None,
    asked: list[Shape | None],
    columns: int | None,
    name: str,
    operator: str,
) -> Shape:
    if start is not None:
        if columns is not None and start.size != columns:
            raise ValueError(
                f"{name} has {start.size} entries, but {operator} has {columns} columns."
            )
        return start.shape
    if columns is None:
        columns = max((math.prod(shape) for shape in asked if shape is not None), default=0)
    if not columns:
        raise ValueError(f"Neither function says what shape the variable has: give {name}.")
    return _fitting(asked, int(columns))


def _constraint_shape(
    operators: list[Any], starts: list[np.ndarray | None], asked: list[Shape | None]
) -> Shape:
    """The shape of a scalar b."""
    for operator in operators:
        if not isinstance(operator, float):
            return (int(operator.shape[0]),)
    given = next((start for start in starts if start is not None), None)
    return _variable_shape(given, asked, None, "x0, or b as an array", "A")


def _start(start: np.ndarray | None, shape: Shape) -> np.ndarray:
    return np.zeros(math.prod(shape)) if start is None else flat(start)


def _shaped(vector: np.ndarray, shape: Shape, dtype: Any) -> np.ndarray:
    if dtype is np.float64:
        return vector.reshape(shape)
    with np.errstate(over="ignore"):  # The status already says that a diverged point is no answer.
        return vector.reshape(shape).astype(dtype)
