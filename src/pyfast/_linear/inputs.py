"""Chooses between data in memory and Dask's, without importing Dask for the first."""

from typing import TYPE_CHECKING, Any

from pyfast._linear.data import Table, check_table

if TYPE_CHECKING:
    from pyfast._linear.dask_table import DaskTable


def is_dask(value: Any) -> bool:
    return type(value).__module__.startswith("dask")


def check_data(
    X: Any, y: Any, sample_weight: Any = None, *, estimator: Any = None
) -> "Table | DaskTable":
    """Check the arguments of a fit, and record the features on ``estimator`` if there is one."""
    if is_dask(X):
        from pyfast._linear.dask_table import DaskTable

        return DaskTable(X, y, sample_weight, estimator)
    return check_table(X, in_memory(y), in_memory(sample_weight), estimator=estimator)


def in_memory(vector: Any) -> Any:
    return vector.compute() if is_dask(vector) else vector
