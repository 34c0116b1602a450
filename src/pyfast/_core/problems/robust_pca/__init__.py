"""Robust PCA's compiled methods."""
