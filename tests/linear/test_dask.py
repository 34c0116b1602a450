import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose
from sklearn import model_selection as ms

from pyfast import ConvergenceWarning, ElasticNetADMM, ElasticNetADMMCV, enet_path, lasso_path
from pyfast._linear import dask_table
from tests.linear.path_reference import regression, relative_gaps

TIGHT = {"tol": 1e-12}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(params=["tall", "wide"])
def route(request, monkeypatch):
    """Send small data down the route for wide data too."""
    if request.param == "wide":
        monkeypatch.setattr(dask_table, "_MOST_GRAM_FEATURES", 0)


def uncounted(array, heights):
    """A Dask array whose chunks have these heights, though Dask does not know it."""
    parts = np.split(array, np.cumsum(heights)[:-1])
    shape = (np.nan, *array.shape[1:])
    chunks = [da.from_delayed(dask.delayed(part), shape, array.dtype) for part in parts]
    return da.concatenate(chunks, allow_unknown_chunksizes=True)


def counting(X, chunks):
    """X in Dask, and a list that gains an entry whenever a chunk is read."""
    reads = []

    def read(chunk):
        reads.append(len(chunk))
        return chunk

    return da.from_array(X, chunks).map_blocks(read, meta=X[:0], name="counted"), reads


LAYOUTS = {
    "uneven": lambda X, y: (da.from_array(X, ((1, 50, 9), -1)), da.from_array(y, ((1, 50, 9),))),
    "many": lambda X, y: (da.from_array(X, (3, -1)), y),
    "empty": lambda X, y: (
        da.from_array(X, ((0, 25, 0, 35, 0), -1)),
        da.from_array(y, ((40, 0, 20),)),
    ),
    "columns": lambda X, y: (da.from_array(X, ((45, 0, 15), 3)), da.from_array(y, 7)),
    "unknown": lambda X, y: (uncounted(X, [20, 0, 40]), uncounted(y, [20, 0, 40])),
    "unknown, unlike": lambda X, y: (uncounted(X, [20, 5, 35]), uncounted(y, [30, 5, 25])),
    "unknown columns": lambda X, y: (uncounted(X, [20, 40]).rechunk({1: 3}), list(y)),
    "frame": lambda X, y: (dd.from_pandas(pd.DataFrame(X), 4), dd.from_pandas(pd.Series(y), 3)),
    "sparse": lambda X, y: (da.from_array(X, (25, -1)).map_blocks(sp.csr_matrix), y),
    "only y": lambda X, y: (X, da.from_array(y, 7)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_chunks_give_the_answer_in_memory(layout, route):
    X, y = regression(60, 8, mean=3)
    lazy = LAYOUTS[layout](X, y)
    for model in (ElasticNetADMM(0.05, **TIGHT), ElasticNetADMMCV(alphas=4, cv=2, **TIGHT)):
        expected = sklearn.clone(model).fit(X, y)
        model.fit(*lazy)
        assert_allclose(model.coef_, expected.coef_, atol=1e-9)
        assert_allclose(model.intercept_, expected.intercept_, atol=1e-9)
    assert_allclose(model.mse_path_, expected.mse_path_, rtol=1e-8)
    assert_allclose(model.score(*lazy), expected.score(X, y))


@pytest.mark.parametrize(
    "settings",
    [
        {"fit_intercept": False},
        {"fit_intercept": True, "positive": True},
        {"fit_intercept": True, "penalty_weights": np.arange(12) % 3, "bounds": (-0.3, 1)},
        {"fit_intercept": True, "method": "admm", "acceleration": "anderson"},
    ],
)
def test_weighted_paths_match(settings, route):
    X, y = regression(60, 12, mean=1)
    weights = np.r_[np.zeros(20), np.random.default_rng(0).uniform(0, 5, 40)]
    settings = settings | TIGHT | {"alphas": 5}
    ours = enet_path(da.from_array(X, 20), y, sample_weight=da.from_array(weights, 9), **settings)
    for part, expected in zip(
        ours, enet_path(X, y, sample_weight=weights, **settings), strict=True
    ):
        assert_allclose(part, expected, atol=1e-6)


def test_several_targets_match(route):
    X, Y = regression(60, 8, targets=3)
    lazy = da.from_array(X, (25, -1)), da.from_array(Y, (40, 2))
    model, expected = (ElasticNetADMM(0.05, **TIGHT).fit(*data) for data in (lazy, (X, Y)))
    assert_allclose(model.predict(lazy[0]).compute(), expected.predict(X), atol=1e-9)
    ours, expected = (enet_path(*data, alphas=3, **TIGHT)[1] for data in (lazy, (X, Y)))
    assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.parametrize(
    "cv", [ms.GroupKFold(3), ms.GroupShuffleSplit(2, random_state=0), ms.TimeSeriesSplit(2)]
)
def test_any_splitter_matches(cv, route):
    X, y = regression(60, 8)
    X[1:, 0] = 0.1
    groups = np.arange(60) % 7
    fits = []
    for wrap in (np.asarray, lambda array: da.from_array(array, 25)):
        metadata = {} if isinstance(cv, ms.TimeSeriesSplit) else {"groups": wrap(groups)}
        with sklearn.config_context(enable_metadata_routing=True):
            fits.append(
                ElasticNetADMMCV(alphas=4, cv=cv, **TIGHT).fit(wrap(X), wrap(y), **metadata)
            )
    assert_allclose(fits[1].mse_path_, fits[0].mse_path_, rtol=1e-8)


def test_large_means_lose_no_digits(route):
    X, y = regression(300, 6)
    X, y = X + 1e9, y + 1e9
    X[:, 5] = 1e9 + 0.1
    model = ElasticNetADMM(0.01, **TIGHT).fit(da.from_array(X, (7, -1)), y)
    expected = ElasticNetADMM(0.01, **TIGHT).fit(X - 1e9, y - 1e9)
    assert_allclose(model.coef_, expected.coef_, atol=1e-11)
    assert model.coef_[5] == 0


def test_a_gram_matrix_that_would_cancel_is_not_trusted():
    X, _ = regression(200, 3)
    y = X[:, 1].copy()
    X[:, 1] = X[:, 0] + 1e-5 * y
    model = ElasticNetADMM(0, tol=1e-10, fit_intercept=False).fit(da.from_array(X, 50), y)
    objective = np.mean((X @ model.coef_ - y) ** 2) / 2
    assert objective < 1e-10
    assert_allclose(model.result_.objective, objective, atol=1e-14)


@pytest.mark.parametrize(
    "fit",
    [
        ElasticNetADMM(0.01).fit,
        enet_path,
        ElasticNetADMMCV(l1_ratio=[0.5, 1]).fit,
        ElasticNetADMMCV(cv=ms.ShuffleSplit(3, train_size=0.5, test_size=0.2)).fit,
    ],
)
def test_tall_data_is_read_once(fit):
    X, reads = counting(regression(400, 10)[0], (100, -1))
    fit(X, X[:, :3].sum(axis=1) + np.random.default_rng(0).standard_normal(400))
    assert reads == [100] * 4


def test_a_wide_path_takes_a_few_passes_and_is_certified():
    X, y = regression(60, 2500)
    lazy, reads = counting(X, (30, -1))
    widths = set()
    alphas, coefs, gaps = enet_path(lazy, y, tol=1e-8, callback=lambda it: widths.add(len(it.x)))
    assert len(reads) <= 2 * 12
    assert widths == {2500}
    assert_allclose(gaps / np.mean(y**2), relative_gaps(X, y, alphas, coefs, 0.5), atol=1e-11)


def test_a_wide_path_that_is_cut_short_keeps_true_gaps():
    X, y = regression(30, 2500)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        alphas, coefs, gaps = lasso_path(da.from_array(X, 1000), y, alphas=9, time_limit=0)
    assert_allclose(gaps / np.mean(y**2), relative_gaps(X, y, alphas, coefs, 1), atol=1e-11)


def test_chunked_columns_are_never_joined_into_all_of_x():
    X, y = regression(40, 12)
    table = dask_table.DaskTable(da.from_array(X, (-1, 3)), y)
    assert table.reduce(lambda block, _: block.X.size, [dask_table.EVERY_ROW], max) == [40 * 3]


def test_predict_is_lazy_and_keeps_single_precision():
    X, y = regression(60, 8)
    X = X.astype(np.float32)
    lazy, reads = counting(X, (25, 5))
    model = ElasticNetADMM(0.05).fit(lazy, y)
    reads.clear()
    predictions = model.predict(lazy)
    assert not reads
    assert predictions.dtype == predictions.compute().dtype == model.coef_.dtype == np.float32
    assert_allclose(predictions, model.predict(X), atol=1e-5)


def test_frames_keep_their_names_and_inputs_their_chunks():
    X, y = regression(60, 3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(n=np.arange(60), y=y)
    lazy = dd.from_pandas(frame, 4).query("n > 20")
    model = ElasticNetADMM(0.05, **TIGHT).fit(lazy.drop(columns="y"), lazy["y"])
    assert list(model.feature_names_in_) == ["a", "b", "c", "n"]
    expected = ElasticNetADMM(0.05, **TIGHT).fit(frame[21:].drop(columns="y"), y[21:])
    assert_allclose(model.coef_, expected.coef_, atol=1e-9)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(lazy[["b", "a", "c", "n"]])
    array = uncounted(X, [20, 40])
    ElasticNetADMM().fit(array, y)
    assert np.isnan(array.shape[0])


def spoil(array, value):
    array = array.copy()
    array[45] = value
    return array


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda X, y: (spoil(X, np.nan), y),
            r"chunk 2 of the rows: X contains NaN at index \(5, 0",
        ),
        (lambda X, y: (X, spoil(y, np.inf)), "chunk 2 of the rows: y contains infinity"),
        (lambda X, y: (X, y, spoil(y**2, -1)), "sample_weight must not be negative"),
        (lambda X, y: (X, y, 0 * y), "sample_weight is all zero"),
        (lambda X, y: (X, y[1:]), "y has 59 rows, and X has 60"),
        (lambda X, y: (X[:0], y[:0]), "X has no rows"),
        (lambda X, y: (y, y), "X must have 2 dimensions"),
        (lambda X, y: (X + 1j, y), "X must be real"),
        (lambda X, y: (1e200 * X, y), "The values of X are of size"),
    ],
)
def test_bad_data_is_named(make, message, route):
    lazy = [da.from_array(array, 20) for array in make(*regression(60, 4))]
    with pytest.raises(ValueError, match=message):
        ElasticNetADMM().fit(*lazy)


def test_a_column_of_text_is_named():
    frame = dd.from_pandas(pd.DataFrame({"size": [1.0, 2.0], "town": ["a", "b"]}), 1)
    with pytest.raises(TypeError, match="column 'town'"):
        ElasticNetADMM().fit(frame, frame["size"])


def test_a_missing_extra_gives_the_command(monkeypatch):
    X = da.ones((4, 2))
    for name in ("pyfast._linear.dask_table", "pyfast._linear.dask_input"):
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r"pyfast-admm\[dask\]"):
        ElasticNetADMM().fit(X, np.ones(4))
