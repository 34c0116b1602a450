"""Basis pursuit's compiled methods."""
