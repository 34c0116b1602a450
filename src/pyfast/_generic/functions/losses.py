"""Losses with one kink, whose two sides have different slopes."""

import numpy as np
from numpy.typing import ArrayLike

from pyfast._generic.functions.base import (
    Function,
    Shape,
    centered,
    check_center,
    check_values,
    spread,
)
from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.separable import ElasticOracle
from pyfast._linalg.systems import Context


class Hinge(Function):
    """The sum of weight·max(0, margin − x), the loss of a support vector machine.

    Its argument is each sample's score times its label, which is 1 or −1.

    Parameters
    ----------
    weight : float or array_like, default 1.0
    margin : float or array_like, default 1.0

    Examples
    --------
    >>> Hinge()([2.0, 0.5, -1.0])
    2.5
    """

    def __init__(self, weight: ArrayLike = 1.0, margin: ArrayLike = 1.0) -> None:
        self.weight = check_values(weight, "weight", weight=True)
        self.margin = check_values(margin, "margin")
        self._read_layout(weight, margin)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        weight = spread(self.weight, shape, f"{name}'s weight")
        margin = spread(self.margin, shape, f"{name}'s margin")
        return centered(ElasticOracle(0.0, 0.0, len(weight), -weight), margin, shape, name)


class Pinball(Function):
    """The sum of weight·max(quantile·r, (quantile − 1)·r), with r = center − x.

    It is the loss of quantile regression: ``center`` holds the observations and x the predictions,
    as ``y_true`` and ``y_pred`` do in scikit-learn's ``mean_pinball_loss``.

    Parameters
    ----------
    quantile : float or array_like in [0, 1], default 0.5
    center : float or array_like, optional
    weight : float or array_like, default 1.0

    Examples
    --------
    >>> Pinball(0.75, center=[1.0, 1.0])([0.0, 3.0])
    1.25
    """

    def __init__(
        self, quantile: ArrayLike = 0.5, center: ArrayLike | None = None, weight: ArrayLike = 1.0
    ) -> None:
        self.quantile = check_values(quantile, "quantile", weight=True)
        if (largest := np.max(self.quantile)) > 1:
            raise ValueError(f"quantile must be at most 1, got {largest}.")
        self.center = check_center(center)
        self.weight = check_values(weight, "weight", weight=True)
        self._read_layout(quantile, center, weight)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        quantile = spread(self.quantile, shape, f"{name}'s quantile")
        weight = spread(self.weight, shape, f"{name}'s weight")
        oracle = ElasticOracle((1 - quantile) * weight, 0.0, len(weight), -quantile * weight)
        return centered(oracle, self.center, shape, name)
