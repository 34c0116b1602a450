"""Convex functions, for `pyfast.minimize` and `pyfast.solve`.

Each has ``__call__(x)`` and ``prox(x, step)``, and the smooth ones have ``gradient(x)``. Any object
with those methods can take their place.
"""

from pyfast._generic.functions.base import Function
from pyfast._generic.functions.losses import Hinge, Pinball
from pyfast._generic.functions.norms import L1, ElasticNet, GroupL2, NuclearNorm, SquaredL2, Zero
from pyfast._generic.functions.sets import AffineSet, Ball, Box
from pyfast._generic.functions.smooth import LeastSquares, NegLogDet, Quadratic
from pyfast._generic.functions.transforms import Conjugate, Smoothed

__all__ = [
    "L1",
    "AffineSet",
    "Ball",
    "Box",
    "Conjugate",
    "ElasticNet",
    "Function",
    "GroupL2",
    "Hinge",
    "LeastSquares",
    "NegLogDet",
    "NuclearNorm",
    "Pinball",
    "Quadratic",
    "Smoothed",
    "SquaredL2",
    "Zero",
]

# Pickles name a class by its module, so each gets the public one, which will not move.
for _name in __all__:
    globals()[_name].__module__ = __name__
