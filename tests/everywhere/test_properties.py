"""On any input a solver is right, or says that it is not."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from pyfast import ConvergenceWarning, accelerators
from tests.everywhere.solvers import SOLVERS


@pytest.mark.parametrize("solver", [s for s in SOLVERS if s.model], ids=repr)
def test_the_certificate_holds(solver):
    solved = []
    check_certificate(solver, solved)
    assert np.mean(solved) > 0.25  # Warning every time would be true, and of no use.


@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 9), st.integers(1, 7)),
    exponent=st.integers(-20, 20),
    single=st.booleans(),
    layout=st.sampled_from([np.ascontiguousarray, np.asfortranarray, sp.csr_array]),
    tol=st.sampled_from([1e-2, 1e-4, 1e-6]),
    method=st.sampled_from(["auto", "admm"]),
    acceleration=st.sampled_from(["auto", None, *accelerators._BY_NAME]),
    relaxation=st.sampled_from(["auto", 0.5, 1.9]),
    max_iter=st.sampled_from([3, 300, 3000]),
)
def check_certificate(solver, solved, seed, shape, exponent, single, layout, **options):
    data = solver.data(*np.maximum(shape, solver.least_shape), seed)
    if single:
        data = {name: x.astype("F" if np.iscomplexobj(x) else "f") for name, x in data.items()}
    main, unit = next(iter(data)), 2.0**exponent  # A power of two rescales without rounding.
    if layout is sp.csr_array and not solver.takes_sparse:
        layout = np.asarray
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answer, result = solver(data | {main: layout(data[main])}, unit, **options)

    fell_short = any(warning.category is ConvergenceWarning for warning in caught)
    assert result is None or fell_short == (result.status != "solved")
    assert np.isfinite(answer).all()
    solved.append(not fell_short)
    if not fell_short:
        objective, violation, optimum = solver.judge(data, answer / unit**solver.power)
        # Each family's tol is relative to its objective or to the size of its data.
        scale = max(abs(objective), np.mean(np.abs(data[solver.in_units[-1]]) ** 2), shape[1])
        allowance = (2 * options["tol"] + (1e-5 if single else 1e-6)) * scale
        assert objective - optimum <= allowance
        assert violation <= allowance
        if result is not None and exponent == 0 and not np.isnan(result.gap):
            assert objective - optimum <= abs(result.gap) + 1e-5 * scale + violation * scale


@pytest.mark.parametrize(("seed", "shape"), [(0, (3, 1)), (3, (3, 3))])
@pytest.mark.parametrize("single", [False, True])
def test_counts_that_overflow_under_unguarded_momentum(seed, shape, single):
    (solver,) = (solver for solver in SOLVERS if solver.name == "PoissonRegressorADMM")
    options = {"method": "admm", "acceleration": "nesterov", "relaxation": 1.9, "max_iter": 300}
    solved = []
    check = check_certificate.hypothesis.inner_test
    check(solver, solved, seed, shape, 0, single, np.asarray, tol=1e-4, **options)
    assert len(solved) == 1
