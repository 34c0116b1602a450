from collections.abc import Callable
from typing import Any

import numpy as np

RECORD: np.dtype[np.void]

class Monitor:
    def __init__(
        self,
        time_limit: float | None = None,
        observer: Callable[[dict[str, Any], Any], bool] | None = None,
        wants_point: bool = False,
    ) -> None: ...
    @property
    def n_iter(self) -> int: ...
    @property
    def time_left(self) -> float: ...
    def count(self, n_iter: int, accepted: int, rejected: int) -> None: ...
    def cancel(self) -> None: ...
    def history(self) -> np.recarray: ...
