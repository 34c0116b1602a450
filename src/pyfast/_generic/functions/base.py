"""What the built-in functions share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._generic.terms import MappedTerm, Term
from pyfast._generic.user import UserTerm
from pyfast._linalg.systems import Context
from pyfast._storage import Stored
from pyfast._validation import as_array, check_number

Shape = tuple[int, ...]


class Function(Stored, ABC):
    """The type of every built-in function.

    A function holds only its parameters, so one can be shared among solves and threads. Your own
    functions need not derive from it.
    """

    # The shape of the argument, where the parameters imply one.
    _shape: Shape | None = None

    @abstractmethod
    def _bind(self, shape: Shape, context: Context, name: str) -> Term:
        """The function on arguments of this shape. ``name`` is its place in the user's call."""

    def __call__(self, x: ArrayLike) -> float:
        """The value at ``x``, which is infinite outside the domain."""
        array, term = self._at(x)
        value = term.kernel.value_at(flat(array))
        if math.isnan(value):
            raise TypeError(f"{self!r} has no formula for its value; its prox still works.")
        return value

    def prox(self, x: ArrayLike, step: float) -> np.ndarray:
        """The point that minimises the function plus ‖· − x‖² / (2·step)."""
        array, term = self._at(x)
        result = term.kernel.prox_at(flat(array), check_number(step, "step", above=0))
        return result.reshape(array.shape).astype(array.dtype, copy=False)

    def _gradient(self, x: ArrayLike) -> np.ndarray:
        array, term = self._at(x)
        if not term.smooth:
            raise TypeError(f"{self!r} is not smooth, so it has no gradient.")
        result = term.kernel.gradient_at(flat(array))
        return result.reshape(array.shape).astype(array.dtype, copy=False)

    def _at(self, x: ArrayLike) -> tuple[np.ndarray, Term]:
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


def bind(function: Any, shape: Shape, context: Context, name: str) -> Term:
    """The term of a built-in function, or of a user's."""
    if isinstance(function, Function) and not _is_overridden(function):
        return function._bind(shape, context, name)
    return UserTerm(function, shape, name)


def shape_of(function: Any) -> Shape | None:
    """The shape of argument that a function asks for, if any."""
    shape = function._shape if isinstance(function, Function) else getattr(function, "shape", None)
    return shape if isinstance(shape, tuple) else None


def result_dtype(data: Iterable[Any]) -> type[np.floating]:
    """float32 if every array, those inside functions included, is single."""
    pending, single = list(data), False
    while pending:
        item = pending.pop()
        if isinstance(item, Function):
            pending += (value for name, value in vars(item).items() if not name.startswith("_"))
        elif isinstance(dtype := getattr(item, "dtype", None), np.dtype) and dtype.kind == "f":
            if dtype.itemsize > 4:
                return np.float64
            single = True
    return np.float32 if single else np.float64


def flat(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, dtype=np.float64).ravel()


def check_values(
    value: Any, name: str, *, weight: bool = False, allow_infinite: bool = False
) -> Any:
    """A float, or an array with a value for each entry of the argument."""
    if type(value) is not float or not math.isfinite(value):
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


def centered(term: Term, center: Any, shape: Shape, name: str) -> Term:
    """The term, moved so that its origin is at ``center``."""
    if center is None:
        return term
    return MappedTerm(term, 1.0, -spread(center, shape, f"{name}'s center"))


def check_center(center: Any) -> Any:
    return None if center is None else check_values(center, "center")
