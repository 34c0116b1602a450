"""Products that are cut into pieces for the pool, against NumPy's."""

import numpy as np
import pytest

from pyfast._core import runtime
from pyfast._core.linalg import blas
from pyfast._threads import serial_blas


@pytest.fixture(params=[1, 2, 3], autouse=True)
def threads(request):
    earlier = runtime.set_thread_limit(request.param)
    with serial_blas:
        yield
    runtime.set_thread_limit(earlier)


def stored(matrix, flag):
    return np.asfortranarray(matrix if flag == "N" else matrix.T)


def random(dtype, *shapes):
    rng = np.random.default_rng(0)
    return [np.asfortranarray(rng.integers(-4, 5, shape), dtype) for shape in shapes]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("flags", ["NN", "NT", "TN", "TT"])
@pytest.mark.parametrize(("m", "n"), [(301, 70), (70, 301)])
def test_gemm(dtype, flags, m, n):
    a, b, c = random(dtype, (m, 250), (250, n), (m, n))
    expected = c + a @ b
    blas.multiply(stored(a, flags[0]), stored(b, flags[1]), c, flags)
    np.testing.assert_array_equal(c, expected)


@pytest.mark.parametrize("flags", ["LN", "LT", "UN", "UT"])
def test_syrk_writes_one_triangle(flags):
    a, c = random(np.float64, (203, 260), (203, 203))
    expected = c + (np.tril if flags[0] == "L" else np.triu)(a @ a.T)
    blas.multiply(stored(a, flags[1]), a, c, flags)
    np.testing.assert_array_equal(c, expected)


@pytest.mark.parametrize("flag", "NT")
def test_gemv(flag):
    a, x, y = random(np.float64, (1601, 503), (503, 1), (1601, 1))
    expected = y + a @ x
    blas.multiply(stored(a, flag), x, y, flag)
    np.testing.assert_array_equal(y, expected)
