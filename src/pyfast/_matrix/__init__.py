"""Matrix estimators: robust PCA and the graphical lasso."""

from pyfast._matrix.graphical_lasso import GraphicalLassoADMM
from pyfast._matrix.graphical_lasso_cv import GraphicalLassoADMMCV
from pyfast._matrix.robust_pca import RobustPCA

__all__ = ["GraphicalLassoADMM", "GraphicalLassoADMMCV", "RobustPCA"]
