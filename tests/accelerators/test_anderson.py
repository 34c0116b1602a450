import numpy as np

from pyfast import functions as fn
from pyfast import minimize
from pyfast.accelerators import Anderson
from tests.generic.papers import Squares, watch
from tests.generic.problems import case, regression

F = Squares(*regression(12, 6))
DESCENT = (fn.LeastSquares(F.M, F.c), fn.Zero())


def test_iterates():
    acceleration = Anderson(memory=3, regularization=0.0, safeguard=1e9)
    seen = watch(minimize, *DESCENT, steps=10, method="forward_backward", acceleration=acceleration)
    x, outputs, residuals = np.zeros(6), [], []
    for point in seen:
        outputs.append(x - F.gradient(x) / F.L)
        residuals.append(outputs[-1] - x)
        np.testing.assert_allclose(point.x, outputs[-1], atol=1e-8)
        weights = np.linalg.lstsq(np.diff(residuals[-4:], axis=0).T, residuals[-1])[0]
        x = outputs[-1] - weights @ np.diff(outputs[-4:], axis=0)


def test_full_memory_solves_a_quadratic_in_as_many_steps_as_it_has_variables():
    result = minimize(*DESCENT, method="forward_backward", acceleration=Anderson(6, 0.0), tol=1e-12)
    assert result.n_iter <= 9


def test_the_safeguard_undoes_steps_and_counts_them():
    problem = case("lasso")
    result = problem.run(method="admm", acceleration=Anderson(safeguard=1e-6), tol=1e-8)
    problem.check(result)
    assert result.history.accepted[-1] == 0 < result.history.rejected[-1]
