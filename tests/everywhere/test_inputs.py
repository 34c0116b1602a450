"""Awkward and bad input."""

import copy
import inspect
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import pyfast
from tests.everywhere.solvers import SOLVERS

sparse_solvers = pytest.mark.parametrize("solver", [s for s in SOLVERS if s.takes_sparse], ids=repr)


def with_main(data, change):
    name = next(iter(data))
    return data | {name: change(data[name])}


def assert_near(answer, expected, share):
    assert expected.any()
    assert_allclose(answer, expected, rtol=0, atol=share * np.abs(expected).max())


def test_every_public_solver_is_listed():
    takes_options = {
        name
        for name in pyfast.__all__
        if callable(public := getattr(pyfast, name))
        and not (isinstance(public, type) and issubclass(public, Warning))
        and "time_limit" in inspect.signature(public).parameters
    }
    assert takes_options == {solver.name for solver in SOLVERS}


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e3, 1e6])
def test_units_change_nothing(solver, unit):
    data = solver.data()
    expected, reference = solver(data, tol=1e-7)
    answer, result = solver(data, unit, tol=1e-7)
    assert_near(answer / unit**solver.power, expected, 1e-3)
    if result is not None:
        assert result.status == "solved"
        assert result.n_iter <= 1.5 * reference.n_iter + 10


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    raw = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    raw[...] = array
    return raw


LAYOUTS = {
    "read-only": read_only,
    "strided": lambda array: array.repeat(2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "byte-swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "unaligned": unaligned,
    "list": np.ndarray.tolist,
    "pandas": lambda array: (pd.Series if array.ndim == 1 else pd.DataFrame)(array),
    "masked nowhere": np.ma.array,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_changes_nothing_and_input_is_spared(solver, layout):
    data = solver.data()
    awkward = {name: LAYOUTS[layout](array.copy()) for name, array in data.items()}
    answer, _ = solver(awkward)
    assert answer.dtype == np.float64
    assert_near(answer, solver(data)[0], 1e-8)
    for name, array in data.items():
        assert_array_equal(awkward[name], array)


def test_integers_are_their_values(solver):
    data = with_main(solver.data(), lambda array: np.round(3 * array.real))
    answer, _ = solver(with_main(data, lambda array: array.astype(np.int64)))
    assert_near(answer, solver(data)[0], 1e-8)


@pytest.mark.parametrize("order", "<>")
def test_float32_gives_float32(solver, order):
    data = solver.data()
    single = {
        name: array.astype(order + ("c8" if np.iscomplexobj(array) else "f4"))
        for name, array in data.items()
    }
    answer, _ = solver(single, tol=1e-4)
    assert answer.dtype == np.float32
    assert_near(answer, solver(data, tol=1e-7)[0], 5e-2)


def scrambled(matrix):
    """Each entry stored as two halves, in falling order, with 64-bit indices."""
    clean = sp.csc_array(matrix)
    order = np.concatenate([np.tile(np.arange(a, b)[::-1], 2) for a, b in pairwise(clean.indptr)])
    result = sp.csc_array(
        (clean.data[order] / 2, clean.indices[order], 2 * clean.indptr), clean.shape
    )
    result.indices, result.indptr = result.indices.astype(np.int64), result.indptr.astype(np.int64)
    return result


@sparse_solvers
@pytest.mark.parametrize("form", [sp.csr_matrix, sp.coo_array, sp.lil_array, scrambled])
def test_sparse_forms_change_nothing(solver, form):
    data = with_main(solver.data(), lambda array: array * (np.abs(array) > 0.3))
    awkward = with_main(data, form)
    matrix = next(iter(awkward.values()))
    before = copy.deepcopy(matrix)
    assert_near(solver(awkward, tol=1e-9)[0], solver(data, tol=1e-9)[0], 1e-4)
    for part in {"data", "indices", "indptr"} & set(vars(matrix)):
        assert_array_equal(getattr(matrix, part), getattr(before, part))


@sparse_solvers
@pytest.mark.parametrize("form", [sp.csc_array, sp.csr_matrix])
@pytest.mark.parametrize(
    ("part", "place", "value"),
    [("indices", 3, 10**6), ("indices", 3, -1), ("indptr", 2, 0), ("indptr", -1, 10**6)],
)
def test_malformed_sparse_matrices_are_refused(solver, form, part, place, value):
    data = with_main(solver.data(), form)
    getattr(next(iter(data.values())), part)[place] = value
    with pytest.raises(ValueError, match="malformed sparse"):
        solver(data)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_finite_are_named(solver, value):
    for name, array in solver.data().items():
        allowed = name in ("lower", "upper") if value == np.inf else solver.nan_means_missing
        if not allowed:
            array.flat[2] = value
            with pytest.raises(ValueError, match=rf"\b{name}\b.*(NaN|[Ii]nfinit)"):
                solver(solver.data() | {name: array})


def test_a_mask_is_never_dropped(solver):
    hidden = np.zeros(next(iter(solver.data().values())).shape, bool)
    hidden[1, 2] = True
    mask_over = lambda value: with_main(  # noqa: E731
        solver.data(), lambda array: np.ma.array(np.where(hidden, value, array), mask=hidden)
    )
    try:
        answer, _ = solver(mask_over(1.0))
    except ValueError as error:
        assert "mask" in str(error)
    else:
        assert_array_equal(answer, solver(mask_over(50.0))[0])


@pytest.mark.parametrize(
    "change",
    [
        lambda array: array[:0],
        lambda array: array[:, :0],
        lambda array: array.reshape(1, 1, 1, 1, *array.shape),
        lambda array: np.full(array.shape, "x"),
    ],
    ids=["no rows", "no columns", "six dimensions", "text"],
)
def test_what_is_not_a_matrix_of_numbers_is_refused(solver, change):
    with pytest.raises((ValueError, TypeError)):
        solver(with_main(solver.data(), change))


def test_complex_values_are_refused(solver):
    data = solver.data()
    if not np.iscomplexobj(next(iter(data.values()))):
        with pytest.raises((ValueError, TypeError), match=r"(?i)complex"):
            solver(with_main(data, lambda array: array + 1j))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("tol", -1),
        ("tol", np.nan),
        ("tol", "small"),
        ("max_iter", 0),
        ("max_iter", 2.5),
        ("time_limit", -1),
        ("method", "newton"),
        ("acceleration", "warp"),
        ("acceleration", 3),
        ("rho", 0),
        ("rho", "big"),
        ("relaxation", 2.5),
        ("verbose", "yes"),
        ("callback", 3),
        ("colour", "red"),
    ],
)
def test_bad_options_are_named(solver, option, value):
    if (option, value) == ("max_iter", 0) and solver.name.startswith("LogisticRegression"):
        value = -1  # scikit-learn's namesakes take 0.
    with pytest.raises((ValueError, TypeError), match=option):
        solver(solver.data(), **{option: value})


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (12, 1)])
def test_one_row_or_column(solver, shape):
    data = solver.data(*np.maximum(shape, solver.least_shape))
    answer, _ = solver(data, tol=1e-7)
    assert np.isfinite(answer).all()
    if solver.model is not None:
        objective, violation, optimum = solver.judge(data, answer)
        assert objective == pytest.approx(optimum, rel=1e-5, abs=1e-6)
        assert violation < 1e-5


@pytest.mark.parametrize("level", [0.0, 3.0])
def test_constant_data(solver, level):
    data = solver.data()
    data |= {name: np.full_like(data[name], level) for name in solver.in_units}
    if solver.name.startswith("Graphical"):
        with pytest.raises(ValueError, match="constant"):
            solver(data)
        return
    data |= {"lower": -data["upper"]} if "lower" in data else {}
    answer, result = solver(data, tol=1e-7)
    assert result is None or result.status == "solved"
    assert level or not answer.any()
    if solver.model is not None:
        objective, _, optimum = solver.judge(data, answer)
        assert objective == pytest.approx(optimum, rel=1e-5, abs=1e-6)
