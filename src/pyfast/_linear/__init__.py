"""Linear models with the elastic-net penalty: least squares, classes and counts."""

from pyfast._linear.least_squares import ElasticNetADMM, LassoADMM
from pyfast._linear.least_squares_cv import ElasticNetADMMCV, LassoADMMCV
from pyfast._linear.likelihood_paths import logistic_path, poisson_path
from pyfast._linear.logistic import LogisticRegressionADMM
from pyfast._linear.logistic_cv import LogisticRegressionADMMCV
from pyfast._linear.multi_task import (
    MultiTaskElasticNetADMM,
    MultiTaskElasticNetADMMCV,
    MultiTaskLassoADMM,
    MultiTaskLassoADMMCV,
)
from pyfast._linear.paths import enet_path, lasso_path
from pyfast._linear.poisson import PoissonRegressorADMM, PoissonRegressorADMMCV

__all__ = [
    "ElasticNetADMM",
    "ElasticNetADMMCV",
    "LassoADMM",
    "LassoADMMCV",
    "LogisticRegressionADMM",
    "LogisticRegressionADMMCV",
    "MultiTaskElasticNetADMM",
    "MultiTaskElasticNetADMMCV",
    "MultiTaskLassoADMM",
    "MultiTaskLassoADMMCV",
    "PoissonRegressorADMM",
    "PoissonRegressorADMMCV",
    "enet_path",
    "lasso_path",
    "logistic_path",
    "poisson_path",
]
