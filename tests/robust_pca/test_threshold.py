"""Each way to threshold the singular values, against NumPy's SVD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyfast._core.driver import Driver
from pyfast._core.monitor import Monitor
from pyfast._core.problems.robust_pca.separation import RobustADMM, SingularValueThreshold
from pyfast._robust_pca.scales import measure
from pyfast._threads import serial_blas
from tests.robust_pca.problems import corrupted


def run(X, *, rho, steps, accuracy, threads, tuned=False):
    threshold, scales = SingularValueThreshold(X, accuracy, threads), measure(X, textbook=True)
    problem = RobustADMM(
        threshold, scales, len(X) ** -0.5, rho=rho, relaxation=1, textbook=not tuned, in_place=True
    )
    with serial_blas:
        Driver(problem, keep_last=True).solve(Monitor(), 0, steps)
    return problem.solution()[0][0], problem.kept.singular_factors()[0], threshold.counts


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("threshold", "route"), [(0.12, "gram"), (1e-11, "svd")])
def test_the_first_step_is_the_threshold(threshold, route, threads):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.normal(size=(rows, 40)))[0] for rows in (2001, 40))
    values = np.logspace(0, -13, 40)
    shrunk = np.maximum(values - threshold, 0)
    X = U * values @ V.T
    L, found, counts = run(X, rho=1 / threshold, steps=1, accuracy=1e-10, threads=threads)
    assert counts[route] == 1
    assert_allclose(L, U * shrunk @ V.T, rtol=0, atol=1e-14)
    assert_allclose(found, shrunk[shrunk > 0], rtol=0, atol=1e-14)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("accuracy", [1e-6, 1e-16])
def test_a_low_rank_is_followed_by_partial_decompositions(accuracy, threads):
    X, clean = corrupted(400, 120, 3)
    L, found, counts = run(X, rho=0.05, steps=40, accuracy=accuracy, threads=threads, tuned=True)
    assert counts["partial"] > 20
    assert_allclose(found, np.linalg.svdvals(L)[: len(found)], atol=1e-10)
    assert np.linalg.norm(L - clean) < 1e-3 * np.linalg.norm(clean)
