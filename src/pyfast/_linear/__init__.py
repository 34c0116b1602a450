"""The elastic net and the lasso."""

from pyfast._linear.estimators import ElasticNetADMM, LassoADMM

__all__ = ["ElasticNetADMM", "LassoADMM"]
