"""What the built-in functions share."""

import math
from abc import ABC, abstractmethod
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


class Function(Stored, ABC):
    """The type of every built-in function.

    A function holds only its parameters, so one can be shared among solves and threads. Your own
    functions need not derive from it.
    """

    # The shape of the argument, where the parameters imply one.
    _shape: Shape | None = None
    # The names of the argument's entries, if a parameter was a frame or a Series.
    _labels: list[Any] | None = None
    _decomposes = False  # Its prox is one large call of LAPACK.

    @abstractmethod
    def _bind(self, shape: Shape, context: Context, name: str) -> Oracle:
        """The function on arguments of this shape. ``name`` is its place in the user's call."""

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

    def _gradient(self, x: ArrayLike) -> np.ndarray:
        array, oracle = self._at(x)
        if not oracle.smooth:
            raise TypeError(f"{self!r} is not smooth, so it has no gradient.")
        result = oracle.kernel.gradient_at(flat(array))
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
        return self._gradient(x)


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


def ingredients(*data: Any) -> list[Any]:
    """Some functions and operators, and the arrays and functions inside the built-in ones."""
    found = [item for item in data if item is not None and type(item) is not float]
    for item in found:
        if isinstance(item, Function):
            values = (value for name, value in vars(item).items() if name[0] != "_")
            found += [value for value in values if value is not None and type(value) is not float]
    return found


def result_dtype(data: list[Any]) -> type[np.floating]:
    """float32 if every array among some ingredients is single."""
    dtypes = [item.dtype for item in data if isinstance(getattr(item, "dtype", None), np.dtype)]
    sizes = [dtype.itemsize for dtype in dtypes if dtype.kind == "f"]
    return np.float32 if max(sizes, default=8) <= 4 else np.float64


def needs_blas_threads(data: list[Any]) -> bool:
    """Whether the time may go where the core's pool cannot share it: LAPACK, or a user's code."""
    return any(
        not isinstance(item, Function) or item._decomposes or _is_overridden(item)
        for item in data
        if callable(item) or hasattr(item, "matvec")
    )


def labels_of(*parameters: Any) -> list[Any] | None:
    """The index of the first Series among some parameters."""
    series = (value for value in parameters if hasattr(value, "loc") and value.ndim == 1)
    return next((list(value.index) for value in series), None)


def row_labels(matrix: Any) -> list[Any] | None:
    return list(matrix.index) if hasattr(matrix, "columns") and hasattr(matrix, "loc") else None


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


def common_shape(**values: Any) -> Shape | None:
    """The shape that the array parameters broadcast to."""
    shapes = {name: value.shape for name, value in values.items() if isinstance(value, np.ndarray)}
    try:
        return np.broadcast_shapes(*shapes.values()) if shapes else None
    except ValueError:
        listed = " and ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"{listed}, which do not broadcast.") from None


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


def weights(value: Any, shape: Shape, name: str) -> Any:
    """`spread`, but one weight for every entry stays a float."""
    return value if isinstance(value, float) else spread(value, shape, f"{name}'s weight")


def centered(oracle: Oracle, center: Any, shape: Shape, name: str) -> Oracle:
    """The oracle, moved so that its origin is at ``center``."""
    if center is None:
        return oracle
    return MappedOracle(oracle, 1.0, -spread(center, shape, f"{name}'s center"))


def check_center(center: Any) -> Any:
    return None if center is None else check_values(center, "center")
