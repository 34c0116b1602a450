"""The elastic net and the lasso."""

from pyfast._linear.cross_validation import ElasticNetADMMCV, LassoADMMCV
from pyfast._linear.estimators import ElasticNetADMM, LassoADMM
from pyfast._linear.paths import enet_path, lasso_path

__all__ = [
    "ElasticNetADMM",
    "ElasticNetADMMCV",
    "LassoADMM",
    "LassoADMMCV",
    "enet_path",
    "lasso_path",
]
