"""Every public solver behind one interface. A solver listed here gets every test of this folder."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.ndimage

import pyfast
from pyfast import functions


@dataclass(frozen=True)
class Solver:
    name: str
    # (rng, rows, columns) -> arrays by the names of the arguments. The first is the main one.
    make: Callable[..., dict[str, np.ndarray]]
    # (unit, **arrays, **options) -> (answer, Result or None). `unit` rescales the penalty.
    call: Callable[..., tuple[np.ndarray, Any]]
    # (**arrays) -> a CVXPY problem whose one variable is the answer, if the solver has just one.
    model: Callable[..., cp.Problem] | None
    # What a change of units multiplies, and the power of it that the answer then gains.
    in_units: tuple[str, ...]
    power: int = 1
    takes_sparse: bool = False
    nan_means_missing: bool = False
    least_shape: tuple[int, int] = (1, 1)

    def __repr__(self):
        return self.name

    @property
    def one_penalty(self):
        """The options that cut a path or a search down to one point."""
        if self.name == "LogisticRegressionADMMCV":
            return {"Cs": [1.0]}
        return {"alphas": [0.05]} if self.name.endswith(("path", "CV")) else {}

    def data(self, rows=14, columns=9, seed=0):
        return self.make(np.random.default_rng(seed), rows, columns)

    def __call__(self, data, unit=1.0, **options):
        if unit != 1:
            data = data | {name: data[name] * unit for name in self.in_units}
        return self.call(unit, **data, **options)

    def judge(self, data, answer):
        """The answer's objective, its worst violation of a constraint, and CVXPY's optimum."""
        problem = self.model(**{name: widen(array) for name, array in data.items()})
        with warnings.catch_warnings(action="ignore"):
            optimum = problem.solve("CLARABEL")
        (variable,) = problem.variables()
        variable.save_value(widen(answer).reshape(variable.shape))
        violation = max((np.max(rule.violation()) for rule in problem.constraints), default=0)
        return problem.objective.value, violation, optimum


def widen(array):
    return np.asarray(array, dtype=np.result_type(array, np.float64))


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


# ---- Regression


def regression(rng, rows, columns, names=("X", "y")):
    X = rng.standard_normal((rows, columns)) + rng.standard_normal((rows, 1))
    y = X @ (rng.standard_normal(columns) * (np.arange(columns) % 3 == 0))
    return dict(zip(names, (X, y + 0.1 * rng.standard_normal(rows)), strict=True))


def linear(kind, **settings):
    def call(unit, X, y, **options):
        alphas = {name: np.multiply(value, unit**2) for name, value in settings.items()}
        model = kind(**(alphas | options)).fit(X, y)
        return model.coef_, model.result_

    return call


def path(function):
    def call(unit, X, y, **options):
        options = {"alphas": np.array([0.3, 0.1, 0.05]) * unit**2} | options
        return function(X, y, fit_intercept=True, **options)[1][:, -1], None

    return call


def net_model(l1_ratio):
    def model(X, y):
        w = cp.Variable(X.shape[1])
        loss = cp.sum_squares(y - y.mean() - (X - X.mean(axis=0)) @ w) / (2 * len(y))
        ridge = (1 - l1_ratio) * cp.sum_squares(w) / 2
        return minimise(loss + 0.05 * (l1_ratio * cp.norm1(w) + ridge))

    return model


def two_targets(rng, rows, columns):
    X, y = regression(rng, rows, columns).values()
    return {"X": X, "y": np.column_stack([y, y + X[:, -1]])}


def multi_task_model(l1_ratio):
    def model(X, y):
        W = cp.Variable((2, X.shape[1]))
        loss = cp.sum_squares(y - y.mean(axis=0) - (X - X.mean(axis=0)) @ W.T) / (2 * len(y))
        ridge = (1 - l1_ratio) * cp.sum_squares(W) / 2
        return minimise(loss + 0.05 * (l1_ratio * cp.sum(cp.norm(W, axis=0)) + ridge))

    return model


def two_classes(rng, rows, columns):
    X, y = regression(rng, rows, columns).values()
    return {"X": X, "y": 1.0 * (y > np.median(y))}


def counts(rng, rows, columns):
    X, y = regression(rng, rows, columns).values()
    return {"X": X, "y": np.floor(2 + 2 * np.tanh(y))}


def likelihood(kind, **settings):
    """The lasso with no intercept. C is the inverse of a weight."""

    def call(unit, X, y, **options):
        scaled = {
            name: np.multiply(value, 1 / unit if name.startswith("C") else unit)
            for name, value in settings.items()
        }
        scaled["l1_ratios" if "Cs" in settings else "l1_ratio"] = 1.0
        if not isinstance(kind, type):
            return kind(X, y, **(scaled | options))[1][:, -1], None
        model = kind(fit_intercept=False, **(scaled | options)).fit(X, y)
        return model.coef_.ravel(), model.result_

    return call


def logistic_model(X, y):
    w = cp.Variable(X.shape[1])
    return minimise(cp.sum(cp.logistic(cp.multiply(1 - 2 * y, X @ w))) + cp.norm1(w))


def logistic_path_model(X, y):
    w = cp.Variable(X.shape[1])
    return minimise(cp.mean(cp.logistic(cp.multiply(1 - 2 * y, X @ w))) + 0.05 * cp.norm1(w))


def poisson_model(X, y):
    w = cp.Variable(X.shape[1])
    return minimise(cp.mean(cp.exp(X @ w) - cp.multiply(y, X @ w)) + 0.05 * cp.norm1(w))


# ---- Users' own problems


def system(rng, rows, columns):
    return regression(rng, rows, columns, names=("A", "b"))


def call_minimize(unit, A, b, **options):
    result = pyfast.minimize(functions.LeastSquares(A, b), functions.L1(0.5 * unit), **options)
    return result.x, result


def call_solve(unit, A, b, **options):
    f, g = functions.L1(0.5 * unit), functions.SquaredL2(1.0)
    result = pyfast.solve(f, g, A, -np.eye(len(b), dtype=np.float32), b, **options)
    return result.x[0], result


def lasso_model(A, b):
    x = cp.Variable(A.shape[1])
    return minimise(cp.sum_squares(A @ x - b) / 2 + 0.5 * cp.norm1(x))


# ---- Imaging

PSF = np.array([[0, 1, 0], [1, 4, 2], [0, 0, 0]]) / 8


def picture(rng, rows, columns):
    steps = np.add.outer(
        np.arange(rows) > rows / 2, np.arange(columns) > columns / 3.0, dtype=float
    )
    return {"image": steps + 0.2 * rng.standard_normal((rows, columns))}


def kernel_for(image):
    return PSF if np.ndim(image) != 2 or min(np.shape(image)) >= 3 else PSF[1:2, 1:2]


def call_denoise(unit, image, **options):
    return pyfast.denoise_tv(image, 0.2 * unit, return_result=True, **options)


def deblurring(function, **settings):
    def call(unit, image, **options):
        psf = kernel_for(image)
        return function(image, psf, 0.05 * unit, return_result=True, **settings, **options)

    return call


def total_variation(u, periodic=False):
    def difference(n):
        matrix = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
        matrix[-1] *= periodic
        return matrix

    parts = [difference(u.shape[0]) @ u, u @ difference(u.shape[1]).T]
    return cp.sum(cp.norm(cp.vstack([cp.vec(part, "C") for part in parts]), 2, axis=0))


def denoise_model(image):
    u = cp.Variable(image.shape)
    return minimise(cp.sum_squares(u - image) / 2 + 0.2 * total_variation(u))


def misfit(operator, u, target):
    """½‖operator(u) − target‖², through the operator's matrix."""
    basis = np.eye(u.size).reshape(-1, *u.shape)
    matrix = np.stack([operator(element).ravel() for element in basis], axis=1)
    return cp.sum_squares(matrix @ cp.vec(u, "C") - target.ravel()) / 2


def deblur_model(image):
    u = cp.Variable(image.shape)
    blur = lambda x: scipy.ndimage.convolve(x, kernel_for(image), mode="reflect")  # noqa: E731
    return minimise(misfit(blur, u, image) + 0.05 * total_variation(u))


def to_kspace(u):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(u), norm="ortho"))


def scan(rng, rows, columns):
    return {"kspace": to_kspace(picture(rng, rows, columns)["image"])}


def sampled(shape):
    return np.arange(np.prod(shape, dtype=int)).reshape(shape) % 5 != 1


def call_mri(unit, kspace, **options):
    mask = sampled(np.shape(kspace))
    return pyfast.reconstruct_mri(
        kspace, mask, 0.1 * unit, real=True, return_result=True, **options
    )


def mri_model(kspace):
    u, mask = cp.Variable(kspace.shape), sampled(kspace.shape)
    parts = lambda k: np.r_[k[mask].real, k[mask].imag]  # noqa: E731
    fidelity = misfit(lambda x: parts(to_kspace(x)), u, parts(kspace))
    return minimise(fidelity + 0.1 * total_variation(u, periodic=True))


# ---- Quadratic programs and basis pursuit


def program(rng, rows, columns):
    root = rng.standard_normal((columns, columns))
    return {
        "A": rng.standard_normal((rows, columns)),
        "P": root @ root.T / columns + 0.1 * np.eye(columns),
        "q": 3 * rng.standard_normal(columns),
        "lower": -rng.random(rows),
        "upper": rng.random(rows),
    }


def call_solve_qp(unit, **arguments):
    result = pyfast.solve_qp(**arguments)
    return result.x, result


def call_qp(unit, **arguments):
    result = pyfast.QP(**arguments).solve()
    return result.x, result


def program_model(A, P, q, lower, upper):
    x = cp.Variable(len(q))
    return minimise(cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x, lower <= A @ x, A @ x <= upper)


def underdetermined(rng, rows, columns):
    return system(rng, min(rows, columns), max(rows, columns))


def call_pursuit(unit, **arguments):
    result = pyfast.basis_pursuit(**arguments)
    return result.x, result


def pursuit_model(A, b):
    x = cp.Variable(A.shape[1])
    return minimise(cp.norm1(x), A @ x == b)


# ---- Matrices


def corrupted(rng, rows, columns):
    low_rank = rng.standard_normal((rows, 2)) @ rng.standard_normal((2, columns))
    return {"X": low_rank + 4 * (rng.random((rows, columns)) < 0.1)}


def call_robust_pca(unit, X, **options):
    model = pyfast.RobustPCA(**options).fit(X)
    return model.low_rank_, model.result_


def robust_pca_model(X):
    L = cp.Variable(X.shape)
    return minimise(cp.normNuc(L) + cp.sum(cp.abs(X - L)) / np.sqrt(max(X.shape)))


def samples(rng, rows, columns):
    return {"X": regression(rng, rows, columns)["X"]}


def graphical(kind, **settings):
    def call(unit, X, **options):
        alphas = {name: np.multiply(value, unit**2) for name, value in settings.items()}
        model = kind(**(alphas | options)).fit(X)
        return model.precision_, model.result_

    return call


def graphical_model(X):
    p = X.shape[1]
    precision, covariance = cp.Variable((p, p), symmetric=True), np.cov(X.T, bias=True)
    penalty = 0.2 * cp.sum(cp.abs(cp.multiply(1 - np.eye(p), precision)))
    return minimise(cp.sum(cp.multiply(covariance, precision)) - cp.log_det(precision) + penalty)


_linear = {"make": regression, "in_units": ("X", "y"), "power": 0, "takes_sparse": True}
_folded = _linear | {"model": None, "least_shape": (5, 1)}
_tasks = _linear | {"make": two_targets}
_folded_tasks = _folded | {"make": two_targets}
_counts = {"make": counts, "in_units": ("X",), "power": -1, "takes_sparse": True}
_classes = _counts | {"make": two_classes, "least_shape": (2, 1)}
_ten_rows = {"least_shape": (10, 1)}
_system = {"in_units": ("b",), "takes_sparse": True}
_image = {"make": picture, "in_units": ("image",)}
_program = {"make": program, "model": program_model, "takes_sparse": True}
_program["in_units"] = ("q", "lower", "upper")
_graph = {"make": samples, "in_units": ("X",), "power": -2}

SOLVERS = [
    Solver(
        "ElasticNetADMM",
        call=linear(pyfast.ElasticNetADMM, alpha=0.05),
        model=net_model(0.5),
        **_linear,
    ),
    Solver("LassoADMM", call=linear(pyfast.LassoADMM, alpha=0.05), model=net_model(1), **_linear),
    Solver("enet_path", call=path(pyfast.enet_path), model=net_model(0.5), **_linear),
    Solver("lasso_path", call=path(pyfast.lasso_path), model=net_model(1), **_linear),
    Solver("ElasticNetADMMCV", call=linear(pyfast.ElasticNetADMMCV, alphas=[0.3, 0.05]), **_folded),
    Solver("LassoADMMCV", call=linear(pyfast.LassoADMMCV, alphas=[0.3, 0.05]), **_folded),
    *(
        Solver(kind.__name__, call=linear(kind, alpha=0.05), model=multi_task_model(r), **_tasks)
        for kind, r in [(pyfast.MultiTaskElasticNetADMM, 0.5), (pyfast.MultiTaskLassoADMM, 1)]
    ),
    *(
        Solver(kind.__name__, call=linear(kind, alphas=[0.3, 0.05]), **_folded_tasks)
        for kind in (pyfast.MultiTaskElasticNetADMMCV, pyfast.MultiTaskLassoADMMCV)
    ),
    *(
        Solver(kind.__name__, call=likelihood(kind, **penalty), model=model, **data)
        for kind, penalty, model, data in [
            (pyfast.LogisticRegressionADMM, {"C": 1.0}, logistic_model, _classes),
            (pyfast.logistic_path, {"alphas": [0.2, 0.05]}, logistic_path_model, _classes),
            (pyfast.LogisticRegressionADMMCV, {"Cs": [1, 2]}, None, _classes | _ten_rows),
            (pyfast.PoissonRegressorADMM, {"alpha": 0.05}, poisson_model, _counts),
            (pyfast.poisson_path, {"alphas": [0.2, 0.05]}, poisson_model, _counts),
            (pyfast.PoissonRegressorADMMCV, {"alphas": [0.1, 0.05]}, None, _counts | _ten_rows),
        ]
    ),
    Solver("minimize", system, call_minimize, lasso_model, **_system),
    Solver("solve", system, call_solve, lasso_model, **_system),
    Solver("denoise_tv", call=call_denoise, model=denoise_model, **_image),
    Solver("deblur_tv", call=deblurring(pyfast.deblur_tv), model=deblur_model, **_image),
    Solver(
        "deblur_wavelet",
        call=deblurring(pyfast.deblur_wavelet, boundary="periodic"),
        model=None,
        **_image,
    ),
    Solver("reconstruct_mri", scan, call_mri, mri_model, ("kspace",)),
    Solver("solve_qp", call=call_solve_qp, **_program),
    Solver("QP", call=call_qp, **_program),
    Solver("basis_pursuit", underdetermined, call_pursuit, pursuit_model, **_system),
    Solver(
        "RobustPCA", corrupted, call_robust_pca, robust_pca_model, ("X",), nan_means_missing=True
    ),
    Solver(
        "GraphicalLassoADMM",
        call=graphical(pyfast.GraphicalLassoADMM, alpha=0.2),
        model=graphical_model,
        least_shape=(2, 1),
        **_graph,
    ),
    Solver(
        "GraphicalLassoADMMCV",
        call=graphical(pyfast.GraphicalLassoADMMCV, alphas=[0.4, 0.2]),
        model=None,
        least_shape=(10, 1),
        **_graph,
    ),
]
