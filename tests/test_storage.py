"""What any release stored still opens. Store a new format with: python -m tests.test_storage"""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone

import pyfast
from pyfast._storage import FORMAT_VERSION

FOLDER = Path(__file__).with_name("stored")
FORMATS = range(1, FORMAT_VERSION + 1)


def one_of_each():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20, 4)) + rng.standard_normal((20, 1))
    y = X @ [1.0, 0.0, -2.0, 0.0] + 0.1 * rng.standard_normal(20)
    estimators = [
        pyfast.ElasticNetADMM(0.1, acceleration=pyfast.accelerators.Anderson(3), bounds=(-1, 2)),
        pyfast.LassoADMM(0.1),
        pyfast.ElasticNetADMMCV(alphas=4, cv=2),
        pyfast.LassoADMMCV(alphas=4, cv=2),
        pyfast.RobustPCA(),
        pyfast.GraphicalLassoADMM(0.2),
        pyfast.GraphicalLassoADMMCV(cv=2, n_refinements=1),
    ]
    estimators += [
        pyfast.LogisticRegressionADMM(feature_groups=[0, 0, 1, 2]),
        pyfast.LogisticRegressionADMMCV(Cs=2, cv=2),
        pyfast.PoissonRegressorADMM(standardize=True),
        pyfast.PoissonRegressorADMMCV(alphas=4, cv=2),
        pyfast.MultiTaskElasticNetADMM(0.1),
        pyfast.MultiTaskLassoADMM(0.1),
        pyfast.MultiTaskElasticNetADMMCV(alphas=4, cv=2),
        pyfast.MultiTaskLassoADMMCV(alphas=4, cv=2),
    ]
    program = pyfast.QP(X.T @ X, -X.T @ y, np.eye(4), -np.ones(4), np.ones(4))
    return {
        "X": X,
        "y": y,
        "estimators": [estimator.fit(X, target(estimator, y)) for estimator in estimators],
        "result": program.solve(),
        "program": program,
    }


def target(estimator, y):
    """A y of the kind that the estimator fits."""
    kinds = {"Logistic": 1 * (y > 0), "Poisson": np.abs(y), "MultiTask": np.column_stack([y, y**2])}
    return next((kinds[kind] for kind in kinds if type(estimator).__name__.startswith(kind)), y)


def stored(version):
    return pickle.loads((FOLDER / f"format-{version}.pickle").read_bytes())


def output(estimator, X):
    method = next(m for m in ("predict", "transform", "mahalanobis") if hasattr(estimator, m))
    return getattr(estimator, method)(X)


@pytest.mark.parametrize("version", FORMATS)
def test_stored_estimators_are_whole(version):
    contents = stored(version)
    X, y = contents["X"], contents["y"]
    for estimator in contents["estimators"]:
        fresh = clone(estimator).fit(X, target(estimator, y))
        assert vars(estimator).keys() == vars(fresh).keys()
        assert vars(estimator.result_).keys() == vars(fresh.result_).keys()
        assert_allclose(output(estimator, X), output(fresh, X), atol=2e-2)


@pytest.mark.parametrize("version", FORMATS)
def test_a_stored_result_and_program_are_whole(version):
    contents = stored(version)
    result, fresh = contents["result"], contents["program"].solve()
    assert result.status == fresh.status == "solved"
    assert result.history.dtype == fresh.history.dtype
    assert_allclose(result.x, fresh.x, atol=1e-5)


def test_every_estimator_is_stored():
    public = (getattr(pyfast, name) for name in pyfast.__all__)
    kinds = {kind for kind in public if isinstance(kind, type) and issubclass(kind, BaseEstimator)}
    assert {type(estimator) for estimator in stored(FORMAT_VERSION)["estimators"]} == kinds


def test_pickles_name_only_arrays_and_public_classes():
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(one_of_each()))).load()
    assert {m for m in modules if not m.startswith("numpy")} == {"pyfast", "pyfast.accelerators"}


def test_a_newer_format_is_refused():
    state = pyfast.LassoADMM().__getstate__() | {"_pyfast_format": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade pyfast"):
        pyfast.LassoADMM().__setstate__(state)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"format-{FORMAT_VERSION}.pickle").open("xb") as file:  # Never overwritten.
        pickle.dump(one_of_each(), file, protocol=4)
