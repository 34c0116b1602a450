"""The graphical lasso: a sparse inverse covariance, and the choice of its penalty."""

from pyfast._graphical_lasso.cross_validation import GraphicalLassoADMMCV
from pyfast._graphical_lasso.estimator import GraphicalLassoADMM

__all__ = ["GraphicalLassoADMM", "GraphicalLassoADMMCV"]
