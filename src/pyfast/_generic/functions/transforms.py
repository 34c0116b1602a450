"""Functions that are made from other functions, built-in or not."""

from typing import Any

from pyfast._generic.functions.base import Differentiable, Shape, bind, shape_of
from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.derived import ConjugateOracle, SmoothedOracle
from pyfast._generic.oracles.user import check_function
from pyfast._linalg.systems import Context
from pyfast._validation import check_number


def _check_proximable(f: Any) -> Any:
    check_function(f, "f")
    if not callable(getattr(f, "prox", None)):
        raise TypeError(f"f must have a prox(x, step) method, got {f!r:.80}.")
    return f


class Conjugate(Differentiable):
    """The convex conjugate, f*(y) = sup yᵀx − f(x). It is smooth if f is strongly convex.

    The conjugate of your own function has a prox and can be minimised, but cannot be called.

    Parameters
    ----------
    f : function

    Examples
    --------
    >>> from pyfast.functions import L1
    >>> Conjugate(L1(1.0)).prox([3.0, -0.5], 1.0)
    array([ 1. , -0.5])
    """

    def __init__(self, f: Any) -> None:
        self.f = _check_proximable(f)
        self._shape = shape_of(f)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        if type(self.f) is Conjugate:
            return bind(self.f.f, shape, context, name)
        # Moreau's identity needs an accurate prox: no gradient will recheck it.
        return ConjugateOracle(bind(self.f, shape, Context(context.monitor), name))


class Smoothed(Differentiable):
    """Nesterov's smoothing of f, the least f(u) + ‖u − x‖² / (2·sigma) over u.

    Its gradient is Lipschitz with the constant 1 / sigma. A smoothed `L1` is Huber's function.

    Parameters
    ----------
    f : function
    sigma : float

    Examples
    --------
    >>> from pyfast.functions import L1
    >>> Smoothed(L1(1.0), 0.5).gradient([0.25, -3.0])
    array([ 0.5, -1. ])
    """

    def __init__(self, f: Any, sigma: float) -> None:
        self.f = _check_proximable(f)
        self.sigma = check_number(sigma, "sigma", above=0)
        self._shape = shape_of(f)

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        return SmoothedOracle(bind(self.f, shape, Context(context.monitor), name), self.sigma)
