"""Accelerated splitting solvers (ADMM, AMA and their relatives) on a compiled core."""

from importlib.metadata import version as _version

from sklearn.exceptions import ConvergenceWarning

from pyfast import accelerators, functions, kernels
from pyfast._basis_pursuit import basis_pursuit
from pyfast._config import show_config
from pyfast._generic import minimize, solve
from pyfast._graphical_lasso import GraphicalLassoADMM, GraphicalLassoADMMCV
from pyfast._imaging import deblur_tv, deblur_wavelet, denoise_tv, reconstruct_mri
from pyfast._imaging.noise import estimate_noise
from pyfast._imaging.sensitivities import estimate_sensitivities
from pyfast._linear import (
    ElasticNetADMM,
    ElasticNetADMMCV,
    LassoADMM,
    LassoADMMCV,
    LogisticRegressionADMM,
    LogisticRegressionADMMCV,
    MultiTaskElasticNetADMM,
    MultiTaskElasticNetADMMCV,
    MultiTaskLassoADMM,
    MultiTaskLassoADMMCV,
    PoissonRegressorADMM,
    PoissonRegressorADMMCV,
    enet_path,
    lasso_path,
    logistic_path,
    poisson_path,
)
from pyfast._plotting import plot_convergence, plot_path
from pyfast._qp import QP, cvxpy_solver, solve_qp
from pyfast._result import Iterate, Result
from pyfast._robust_pca import RobustPCA

__version__ = _version("pyfast-admm")

__all__ = [
    "QP",
    "ConvergenceWarning",
    "ElasticNetADMM",
    "ElasticNetADMMCV",
    "GraphicalLassoADMM",
    "GraphicalLassoADMMCV",
    "Iterate",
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
    "Result",
    "RobustPCA",
    "accelerators",
    "basis_pursuit",
    "cvxpy_solver",
    "deblur_tv",
    "deblur_wavelet",
    "denoise_tv",
    "enet_path",
    "estimate_noise",
    "estimate_sensitivities",
    "functions",
    "kernels",
    "lasso_path",
    "logistic_path",
    "minimize",
    "plot_convergence",
    "plot_path",
    "poisson_path",
    "reconstruct_mri",
    "show_config",
    "solve",
    "solve_qp",
]

# Pickles name a class by its module, so each gets the public one, which will not move.
for _name in __all__:
    _public = globals()[_name]
    if isinstance(_public, type) and _public.__module__.startswith("pyfast._"):
        _public.__module__ = __name__
