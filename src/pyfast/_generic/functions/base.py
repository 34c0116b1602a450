"""What the built-in functions share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._generic.oracles.base import Oracle
from pyfast._generic.oracles.derived import MappedOracle
from pyfast._generic.oracles.user import UserOracle
from pyfast._linalg.systems import Context
from pyfast._storage import Stored
from pyfast._validation import as_array, check_number
from pyfast._warnings import warn

Shape = tuple[int, ...]


class Function(Stored):
    """The type of every built-in function.

    A function holds only its parameters, so one can be shared among solves and threads. Your own
    functions need not derive from it.
    """

    # The shape of the argument, where the parameters imply one.
    _shape: Shape | None = None
    # The names of the argument's entries, if a parameter was a frame or a Series.
    _labels: list[Any] | None = None
    _decomposes = False  # Its prox is one large call of LAPACK.

    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        """The function on arguments of this shape. ``name`` is its place in the user's call."""
        raise NotImplementedError

    def _read_layout(self, *given: Any) -> None:
        """Take the argument's shape from the checked parameters, and its labels from these."""
        shapes = {name: v.shape for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        try:
            self._shape = np.broadcast_shapes(*shapes.values()) if shapes else None
        except ValueError:
            listed = " and ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
            raise ValueError(f"{listed}, which do not broadcast.") from None
        self._labels = labels_of(*given)

    def __call__(self, x: ArrayLike) -> float:
        """The value at ``x``, which is infinite outside the domain."""
        array, oracle = self._at(x)
        value = oracle.kernel.value_at(flat(array))
        if math.isnan(value):
            raise TypeError(f"{self!r} has no formula for its value; its prox still works.")
        return value

    def prox(self, x: ArrayLike, step: float) -> np.ndarray:
        """The point that minimises the function plus ‖· − x‖² / (2·step)."""
        array, oracle = self._at(x)
        result = oracle.kernel.prox_at(flat(array), check_number(step, "step", above=0))
        return result.reshape(array.shape).astype(array.dtype, copy=False)

    def _at(self, x: ArrayLike) -> tuple[np.ndarray, Oracle]:
        array = as_array(x, "x")
        return array, self._bind(array.shape, Context(), type(self).__name__)

    def __repr__(self) -> str:
        shown = (
            f"{name}={_describe(value)}"
            for name, value in vars(self).items()
            if value is not None and not name.startswith("_")
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class Differentiable(Function):
    """A function that is smooth, or is so for some parameters."""

    def gradient(self, x: ArrayLike) -> np.ndarray:
        """The gradient at ``x``."""
        array, oracle = self._at(x)
        if not oracle.smooth:
            raise TypeError(f"{self!r} is not smooth, so it has no gradient.")
        result = oracle.kernel.gradient_at(flat(array))
        return result.reshape(array.shape).astype(array.dtype, copy=False)


def _describe(value: Any) -> str:
    if isinstance(getattr(value, "shape", None), tuple) and not isinstance(value, Function):
        return f"<{'×'.join(map(str, value.shape))}>"
    return repr(value)


def _is_overridden(function: Function) -> bool:
    """Whether a subclass has methods of its own, which the compiled kernel would ignore."""
    kind = type(function)
    return (
        kind.__call__ is not Function.__call__
        or kind.prox is not Function.prox
        or getattr(kind, "gradient", Differentiable.gradient) is not Differentiable.gradient
    )


def bind(function: Any, shape: Shape, context: Context, name: str) -> Oracle:
    """The oracle of a built-in function, or of a user's."""
    if isinstance(function, Function) and not _is_overridden(function):
        return function._bind(shape, context, name)
    return UserOracle(function, shape, name)


def shape_of(function: Any) -> Shape | None:
    """The shape of argument that a function asks for, if any."""
    shape = function._shape if isinstance(function, Function) else getattr(function, "shape", None)
    return shape if isinstance(shape, tuple) else None


def dtype_and_threads(*data: Any) -> tuple[type[np.floating], bool]:
    """The answer's type, and whether BLAS keeps its threads, given some functions and arrays.

    The type is float32 if every array is. The threads help where the core's pool cannot share the
    work: in LAPACK, or in a user's code.
    """
    items, widest, needs_threads = list(data), 0, False
    for item in items:
        if item is None or type(item) is float:
            continue
        if isinstance(item, Function):
            items += [value for name, value in vars(item).items() if name[0] != "_"]
            needs_threads = needs_threads or item._decomposes or _is_overridden(item)
            continue
        needs_threads = needs_threads or callable(item) or hasattr(item, "matvec")
        if isinstance(dtype := getattr(item, "dtype", None), np.dtype) and dtype.kind == "f":
            widest = max(widest, dtype.itemsize)
    return np.float32 if 0 < widest <= 4 else np.float64, needs_threads


def labels_of(*parameters: Any) -> list[Any] | None:
    """The index of the first Series among some parameters."""
    series = (value for value in parameters if hasattr(value, "loc") and value.ndim == 1)
    return next((list(value.index) for value in series), None)


def warn_if_reordered(first: Any, second: Any, names: str) -> None:
    """Entries are matched by position, even where two lists of labels say otherwise."""
    if first is not None and second is not None and first != second and set(first) == set(second):
        warn(f"{names} have the same labels in different orders, and are matched by position.")


def flat(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, dtype=np.float64).ravel()


def check_values(
    value: Any, name: str, *, weight: bool = False, allow_infinite: bool = False
) -> Any:
    """A float, or an array with a value for each entry of the argument."""
    if type(value) is not float or not (
        math.isfinite(value) or (allow_infinite and math.isinf(value))
    ):
        array = as_array(value, name, allow_infinite=allow_infinite)
        value = array if array.ndim else float(array)
    if weight and (least := value if isinstance(value, float) else value.min()) < 0:
        raise ValueError(f"{name} must be at least 0, got {least}.")
    return value


def spread(value: Any, shape: Shape, name: str) -> np.ndarray:
    """A parameter's value for each entry of the argument's ravel."""
    size = math.prod(shape)
    if isinstance(value, float):
        return np.full(size, value)
    if value.shape == shape or (value.size == size and 1 in (value.ndim, len(shape))):
        return flat(value)
    try:
        return flat(np.broadcast_to(value, shape))
    except ValueError:
        raise ValueError(
            f"{name} has shape {value.shape}, which does not fit an argument of shape {shape}."
        ) from None


def centered(oracle: Oracle, center: Any, shape: Shape, name: str) -> Oracle:
    """The oracle, moved so that its origin is at ``center``."""
    if center is None:
        return oracle
    return MappedOracle(oracle, 1.0, -spread(center, shape, f"{name}'s center"))


def check_center(center: Any) -> Any:
    return None if center is None else check_values(center, "center")
