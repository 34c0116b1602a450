import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pyfast._qp.data import read_hessian, read_matrix

LAYOUTS = [sp.csr_array, sp.csc_matrix, sp.coo_array]


def random_array(seed, m, n):
    rng = np.random.default_rng(seed)
    return rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < rng.random())


@given(st.integers(0, 10**6), st.integers(0, 9), st.integers(1, 9), st.sampled_from(LAYOUTS))
def test_rows_hold_the_matrix_without_its_stored_zeros(seed, m, n, layout):
    matrix = layout(random_array(seed, m, n))
    matrix.data[::3] = 0
    rows, array = read_matrix(matrix, "A")[0], matrix.toarray()
    assert_array_equal(rows.toarray(), array)
    assert rows.nnz == np.count_nonzero(array)
    assert_array_equal(rows[np.arange(0, m, 2)].toarray(), array[::2])


@given(st.integers(0, 10**6), st.integers(1, 9), st.sampled_from([np.array, *LAYOUTS]))
def test_every_form_of_a_symmetric_matrix_gives_the_whole(seed, n, layout):
    array = random_array(seed, n, n)
    whole = array + array.T
    for form in (whole, np.triu(whole), np.tril(whole)):
        P = read_hessian(layout(form), n)[0]
        assert_array_equal(P if layout is np.array else P.toarray(), whole)


@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(
    "part, place, value, message",
    [
        ("indices", 1, 2, "outside the range"),
        ("indices", 0, -1, "outside the range"),
        ("indptr", 1, 5, "indptr decreases"),
        ("indptr", 2, 5, "past the stored entries"),
        ("indptr", 0, 1, "begin with 0"),
        ("data", 3, np.inf, "contains infinity"),
    ],
)
def test_a_malformed_matrix_is_refused(layout, part, place, value, message):
    matrix = layout(np.ones((2, 2)))
    getattr(matrix, part)[place] = value
    with pytest.raises(ValueError, match=message):
        read_matrix(matrix, "A")
