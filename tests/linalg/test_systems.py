"""Conjugate gradients, and each way to solve a shifted system."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyfast._core.linalg import operators, shifted
from pyfast._core.linalg.conjugate_gradients import ConjugateGradients
from pyfast._core.monitor import Monitor
from pyfast._linalg.systems import Context, make_system


def test_conjugate_gradients_take_a_step_for_each_distinct_eigenvalue():
    values = np.repeat([1.0, 3.0, 10.0, 40.0], 25)
    iteration = ConjugateGradients(operators.Symmetric(np.diag(values)), None, Monitor())
    x, steps = iteration.solution(np.ones(100), 1e-10, 100)
    assert steps == 4
    np.testing.assert_allclose(x, 1 / values)


def test_a_preconditioner_removes_the_scales():
    rng = np.random.default_rng(0)
    root, scales = rng.standard_normal((600, 60)), np.geomspace(1, 1e3, 60)
    matrix = scales[:, None] * (root.T @ root) * scales
    inverse = operators.Symmetric(np.diag(1 / np.diag(matrix)))
    iteration = ConjugateGradients(operators.Symmetric(matrix), inverse, Monitor())
    x, steps = iteration.solution(scales, 1e-9, 1000)
    assert steps < 35
    np.testing.assert_allclose(matrix @ x, scales, atol=1e-8)


def graph_laplacian(kind):
    """Singular, with the constants as its null space."""
    chain = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(19, 20))
    identity = sp.eye_array(20)
    grid = sp.vstack([sp.kron(chain, identity), sp.kron(identity, chain)])
    edges = chain if kind is shifted.BandedSystem else grid
    return sp.csr_array(edges.T @ edges)


def system_of(kind, matrix, monitor=None):
    part = {
        shifted.DenseSystem: matrix.toarray(),
        shifted.IterativeSystem: operators.compressed(matrix),
    }.get(kind, matrix)
    system = make_system(part, 1.0, matrix.shape[0], Context(monitor or Monitor()))
    assert type(system) is kind
    return system


KINDS = [shifted.DenseSystem, shifted.BandedSystem, shifted.SparseSystem, shifted.IterativeSystem]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_solves_as_rho_changes(kind):
    matrix = graph_laplacian(kind)
    system = system_of(kind, matrix)
    rhs = matrix @ np.random.default_rng(0).standard_normal(system.size)
    for rho in (1.0, 0.0, 0.02):
        x = system.solve_at(rho, rhs)
        np.testing.assert_allclose(matrix @ x + rho * x, rhs, atol=1e-9)
        assert system.defect < 1e-11


@pytest.mark.parametrize("kind", KINDS)
def test_a_singular_system_with_no_solution_has_a_defect(kind):
    system = system_of(kind, graph_laplacian(kind))
    system.solve_at(0.0, np.linspace(1, 2, system.size))
    assert system.defect > 0.5


def test_a_halted_factor_has_an_infinite_defect():
    kind = shifted.SparseSystem
    system = system_of(kind, graph_laplacian(kind), Monitor(time_limit=0))
    assert np.isfinite(system.solve_at(1.0, np.ones(system.size))).all()
    assert system.defect == np.inf
