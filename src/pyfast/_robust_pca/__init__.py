"""Robust PCA: a low-rank matrix under sparse outliers."""

from pyfast._robust_pca.estimator import RobustPCA

__all__ = ["RobustPCA"]
