"""A worker in a process of its own, on this machine."""

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from sklearn import model_selection as ms
from sklearn.base import clone

from pyfast import ElasticNetADMMCV, LogisticRegressionADMM, lasso_path
from tests.linear.likelihood_reference import sample
from tests.linear.path_reference import regression

MEMORY = 600e6

pytestmark = pytest.mark.process  # The worker is held to a limit on its memory.


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 1, "threads_per_worker": 2, "memory_limit": MEMORY}
    cluster = LocalCluster(host="127.0.0.1", dashboard_address=None, **settings)
    with cluster, Client(cluster) as client:
        yield client


def test_a_cluster_and_threads_give_the_same_bits(client):
    X, y = regression(300, 20)
    wide, target = regression(20, 2100)

    def fit():
        search = ElasticNetADMMCV(alphas=5, cv=ms.KFold(3, shuffle=True, random_state=0))
        search.fit(da.from_array(X, (30, -1)), y)
        path = lasso_path(da.from_array(wide, (10, -1)), target, alphas=4)
        return search.mse_path_, search.predict(da.from_array(X, (30, -1))).compute(), path[1]

    with dask.config.set(scheduler="threads"):
        expected = fit()
    for ours, threaded in zip(fit(), expected, strict=True):
        assert_array_equal(ours, threaded)


def test_a_worker_fits_more_data_than_its_memory_holds(client):
    """Every chunk repeats the same rows, so the whole has the answer of those rows, weighted."""
    X, y = sample("logistic", 200, 60)
    copies, n_chunks = 160, 40
    lazy = [
        da.concatenate(
            [
                da.from_delayed(
                    dask.delayed(np.repeat, pure=False)(array, copies, axis=0),
                    (copies * 200, *array.shape[1:]),
                    array.dtype,
                )
                for _ in range(n_chunks)
            ]
        )
        for array in (X, y)
    ]
    assert lazy[0].nbytes > MEMORY
    model = LogisticRegressionADMM(C=1e-5, l1_ratio=1, tol=5e-2)
    expected = clone(model).set_params(tol=1e-10).fit(X, y, copies * n_chunks)
    workers = set(client.nthreads())
    model.fit(*lazy)
    assert set(client.nthreads()) == workers  # None was restarted for want of memory.
    assert model.coef_.any()
    assert 0 <= model.result_.objective - expected.result_.objective <= model.dual_gap_
