"""Operators of every accepted kind behind one interface, with the facts that the methods need."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pyfast._core.linalg import operators as core
from pyfast._core.linalg.operators import Gram
from pyfast._inputs import as_matrix
from pyfast._linalg.symmetric import DENSE_SPECTRUM_SIZE, largest_eigenvalue, norm, probe_vector
from pyfast._validation import check_number, working_dtype

# Two products that should be equal may differ by this share of their terms, as in float32.
ADJOINT_SLACK = 1e-4
# A sparse Gram matrix that takes more products than this to form is left as a product.
LARGEST_SPARSE_GRAM = 3e7
# Larger arguments may overflow in a correct function, so its NaN is not held against it.
MODERATE = 1e100
# Beyond this, or its reciprocal, a square would overflow, or vanish and pass for zero.
WIDEST_UNIT = 1e140


def check_operator(value: Any, name: str) -> Any:
    """A float, a dense array, a CSR array or a `LinearOperator`."""
    if hasattr(value, "matvec") and hasattr(value, "shape"):
        working_dtype(np.dtype(getattr(value, "dtype", None)), name)
        if 0 in value.shape:
            raise ValueError(f"{name} is empty: its shape is {value.shape}.")
        return value
    if np.isscalar(value) or getattr(value, "ndim", None) == 0:
        return check_number(value, name)
    return as_matrix(value, name)


def check_returned(result: Any, shape: tuple[int, ...], source: str) -> np.ndarray:
    """What a user's function returned, as a flat float64 array."""
    array = np.asarray(result)
    if array.dtype.kind not in "biuf":
        kind = "None" if result is None else f"values of dtype {array.dtype}"
        raise TypeError(f"{source} must return real numbers, got {kind}.")
    if array.shape != shape:
        raise ValueError(f"{source} returned shape {array.shape}, where {shape} was expected.")
    return np.ascontiguousarray(array, dtype=np.float64).ravel()


def refuse_nan(result: np.ndarray, argument: np.ndarray, source: str) -> None:
    """Raise if a moderate argument gave a result that is not finite."""
    if not np.isfinite(result).all() and np.abs(argument).max() < MODERATE:
        kind = "NaN" if np.isnan(result).any() else "infinity"
        raise ValueError(f"{source} returned {kind} for a finite argument.")


def _reciprocal(sizes: Any) -> Any:
    return 1 / np.where(sizes > 0, sizes, np.inf)


class LinearMap:
    """A checked operator in float64, for one solve. ``size`` is that of a scalar's identity."""

    def __init__(self, data: Any, name: str, size: int = 0, *, symmetric: bool = False) -> None:
        self.name = name
        self.is_dense = isinstance(data, np.ndarray)
        self.is_sparse = not self.is_dense and sp.issparse(data)
        self.is_explicit = self.is_dense or self.is_sparse
        self.is_hidden = not (self.is_explicit or isinstance(data, float))  # It has only products.
        self.data = data.astype(np.float64, copy=False) if self.is_explicit else data
        self.rows, self.columns = (size, size) if isinstance(data, float) else map(int, data.shape)
        self.is_wide = self.rows < self.columns
        # c, if this is c·I and invertible.
        self.scalar: float | None = data if isinstance(data, float) and data else None
        # The entries that a product reads.
        self.cost = float(self.data.size if self.is_explicit else self.rows + self.columns)
        self._grams: dict[bool, Any] = {}
        self.kernel: core.Operator
        if self.is_dense:
            self.kernel = core.Dense(self.data)
        elif self.is_sparse:
            self.kernel = core.compressed(self.data)
        elif isinstance(data, float):
            self.kernel = core.Scalar(size, data)
        else:
            forward = self._checked("matvec", self.rows)
            backward = forward if symmetric else self._checked("rmatvec", self.columns)
            self.kernel = core.Callback(self.rows, self.columns, forward, backward)
            self._check_adjoint(symmetric)
        self.frobenius = self._find_frobenius()
        # The root mean square singular value, or 1 for the zero map.
        self.gain = self.frobenius / math.sqrt(min(self.rows, self.columns)) or 1.0
        if self.scalar:
            self.gain = abs(self.scalar)
        # A symmetric matrix here is a Hessian, which is never squared.
        if not (symmetric or 1 / WIDEST_UNIT < self.gain < WIDEST_UNIT):
            raise ValueError(
                f"{name} is too large or too small to square, with a gain near {self.gain:.0e}: "
                "rescale it."
            )

    def _find_frobenius(self) -> float:
        """‖K‖_F, estimated where the entries are hidden."""
        if self.is_explicit:
            return norm(self.data if self.is_dense else self.data.data)
        if isinstance(self.data, float):
            return abs(self.data) * math.sqrt(self.rows)
        return norm(self.kernel.multiply(probe_vector(self.columns))) * math.sqrt(self.columns)

    def _check_adjoint(self, symmetric: bool) -> None:
        """Raise unless yᵀ(Kx) = (Kᵀy)ᵀx. No certificate would show a wrong adjoint."""
        x = probe_vector(self.columns)
        image = self.kernel.multiply(x)
        y = probe_vector(self.rows + 1)[1:] + image / (norm(image) or 1.0)
        try:
            pulled = self.kernel.multiply(y, True)
        except NotImplementedError as error:
            raise TypeError(f"{self.name} needs an rmatvec method.") from error
        left, right = float(y @ image), float(pulled @ x)
        if abs(left - right) > ADJOINT_SLACK * max(norm(image), norm(pulled)):
            fault = "is not symmetric" if symmetric else "has an rmatvec that is not its adjoint"
            raise ValueError(
                f"{self.name} {fault}: for one pair of vectors, yᵀ(Kx) is {left:.6g} and (Kᵀy)ᵀx "
                f"is {right:.6g}."
            )

    def _checked(self, method: str, size: int) -> Callable[[np.ndarray], np.ndarray]:
        source = f"{self.name}.{method}"
        multiply = getattr(self.data, method, None)
        if multiply is None:
            raise TypeError(f"{self.name} needs an {method} method.")

        def call(x: np.ndarray) -> np.ndarray:
            result = check_returned(multiply(x), (size,), source)
            refuse_nan(result, x, source)
            return result

        return call

    def simplified(self) -> "LinearMap":
        """This map or, if it is a multiple of the identity, that scalar."""
        if self.rows == self.columns and not isinstance(self.data, float):
            probe = probe_vector(self.rows)
            ratios = self.kernel.multiply(probe) / probe
            if np.ptp(ratios) <= 4 * np.spacing(abs(ratios[0])):
                factor = self.kernel.multiply(np.ones(self.rows))[0]
                return LinearMap(float(factor), self.name, self.rows)
        return self

    def squared_lengths(self, axis: int) -> np.ndarray:
        """The squared norms of an explicit map's columns (axis 0) or rows."""
        if self.is_dense:
            return np.einsum("ij,ij->" + "ji"[axis], self.data, self.data)
        places = np.repeat(np.arange(self.rows), np.diff(self.data.indptr)) if axis else None
        places = self.data.indices if places is None else places
        return np.bincount(places, self.data.data**2, self.rows if axis else self.columns)

    @cached_property
    def magnitudes(self) -> core.Operator:
        """|K|, entry by entry, unless the entries are hidden."""
        if self.is_explicit:
            return (core.Dense if self.is_dense else core.compressed)(abs(self.data))
        return core.Scalar(self.rows, abs(self.data))

    def spread(self, sizes: Any, transposed: bool = False) -> np.ndarray:
        """The sizes of the entries of Kx (or Kᵀx), given those of x; zero if K is hidden."""
        before, after = (self.rows, self.columns) if transposed else (self.columns, self.rows)
        if self.is_hidden or (type(sizes) is float and not sizes):
            return np.zeros(after)
        sizes = sizes if np.shape(sizes) == (before,) else np.full(before, sizes)
        return self.magnitudes.multiply(sizes, transposed)

    def least_cause(self, sizes: Any, *, transposed: bool = False) -> Any:
        """About the least that each entry of x takes to bring one of Kx (or Kᵀx) to its size.

        A size of zero is unknown, on either side.
        """
        if type(sizes) is float and not sizes:
            return 0.0
        return _reciprocal(self.spread(_reciprocal(sizes), not transposed))

    def scaled(self, factors: np.ndarray, *, symmetric: bool = False) -> "LinearMap":
        """An explicit map, times a row of factors for its columns or a column for its rows."""
        product = self.data * factors
        return LinearMap(
            product.tocsr() if self.is_sparse else product, self.name, symmetric=symmetric
        )

    @cached_property
    def squared_norm(self) -> float:
        """‖K‖₂², or a tight upper bound."""
        side = min(self.rows, self.columns)
        if side <= DENSE_SPECTRUM_SIZE or self.is_wide in self._grams:
            return largest_eigenvalue(self.gram(self.is_wide), side)
        ceiling = math.inf
        if self.is_sparse:
            sizes = abs(self.data)
            ceiling = float(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())
        return largest_eigenvalue(Gram(self.kernel, False), self.columns, ceiling)

    @cached_property
    def tight_gain(self) -> float | None:
        """c, if KᵀK = c·I with c > 0."""
        if isinstance(self.data, float):
            return self.data**2 or None
        if self.is_wide:
            return None
        probe = probe_vector(self.columns)
        image = self.kernel.multiply(probe)
        gain = norm(image) ** 2
        miss = norm(self.kernel.multiply(image, True) - gain * probe)
        return gain if miss < 1e-13 * gain else None

    def gram(self, outer: bool = False) -> Any:
        """KᵀK or, if ``outer``, KKᵀ, as a symmetric part."""
        if outer not in self._grams:
            self._grams[outer] = self._form_gram(outer)
        return self._grams[outer]

    def _form_gram(self, outer: bool) -> Any:
        if isinstance(self.data, float):
            return self.data**2
        if isinstance(self.kernel, core.Dense):
            return self.kernel.gram(outer)
        if self.is_sparse:
            matrix = self.data
            counts = np.bincount(matrix.indices) if outer else np.diff(matrix.indptr)
            if norm(counts.astype(np.float64)) ** 2 <= LARGEST_SPARSE_GRAM:
                return matrix @ matrix.T if outer else matrix.T @ matrix
        return Gram(self.kernel, outer)


def side_by_side(left: LinearMap, right: LinearMap) -> LinearMap:
    """The map [left  right]."""
    name = f"[{left.name} {right.name}]"
    if left.is_dense and right.is_dense:
        return LinearMap(np.hstack([left.data, right.data]), name)
    if left.is_explicit and right.is_explicit:
        return LinearMap(
            sp.hstack([sp.csr_array(left.data), sp.csr_array(right.data)], "csr"), name
        )
    first, second, split = left.kernel.multiply, right.kernel.multiply, left.columns
    joined = LinearOperator(
        (left.rows, split + right.columns),
        matvec=lambda x: first(x[:split]) + second(x[split:]),
        rmatvec=lambda y: np.concatenate([first(y, True), second(y, True)]),
        dtype=np.float64,
    )
    return LinearMap(joined, name)
