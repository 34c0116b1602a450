"""Accelerated splitting solvers (ADMM, AMA and their relatives) on a compiled core."""

from importlib.metadata import version as _version

from sklearn.exceptions import ConvergenceWarning

from pyfast import _generic, _imaging, _linear, _matrix, _qp, accelerators, functions, kernels
from pyfast._config import show_config
from pyfast._generic import *  # noqa: F403
from pyfast._imaging import *  # noqa: F403
from pyfast._linear import *  # noqa: F403
from pyfast._matrix import *  # noqa: F403
from pyfast._plotting import plot_convergence, plot_path
from pyfast._qp import *  # noqa: F403
from pyfast._result import Iterate, Result

__version__ = _version("pyfast-admm")

__all__ = [
    "ConvergenceWarning",
    "Iterate",
    "Result",
    "accelerators",
    "functions",
    "kernels",
    "plot_convergence",
    "plot_path",
    "show_config",
]
for _family in (_generic, _imaging, _linear, _matrix, _qp):
    __all__ += _family.__all__

# Pickles name a class by its module, so each gets the public one, which will not move.
for _name in __all__:
    _public = globals()[_name]
    if isinstance(_public, type) and _public.__module__.startswith("pyfast._"):
        _public.__module__ = __name__
