"""Every method of the papers, on the user's own problem."""

from pyfast._generic.api import minimize, solve

__all__ = ["minimize", "solve"]
