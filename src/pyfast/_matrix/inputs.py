"""What the matrix estimators' checks have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyfast._options import Options

_MOST_NAMED = 10


def float_types(X: Any) -> list[type]:
    """The ``dtype`` for scikit-learn's checks under which byte-swapped float32 stays float32."""
    dtype = getattr(X, "dtype", None)
    single = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize <= 4
    return [np.float32] if single else [np.float64, np.float32]


def name_all(kind: str, indices: Sequence[int] | np.ndarray, names: Any = None) -> str:
    """Some rows or columns in words, such as "columns 2, 5", with their names if they have any."""
    shown = [str(i) if names is None else f"{i} ({names[i]!r})" for i in indices[:_MOST_NAMED]]
    more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
    return f"{kind}{'s' if len(indices) > 1 else ''} {', '.join(shown)}{more}"


def refuse_relaxation(options: Options) -> None:
    """Raise if a relaxation was given to a method that has none."""
    if options.relaxation != 1:
        raise ValueError(
            f"relaxation does not apply to method={options.method!r}; use method='admm' or 'auto'."
        )
