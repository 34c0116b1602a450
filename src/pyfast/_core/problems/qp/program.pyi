import numpy as np

from pyfast._core.monitor import Monitor

class CompressedRows:
    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    shape: tuple[int, int]
    nnz: int
    def __init__(self, m: int, n: int, capacity: int = 0) -> None: ...
    @staticmethod
    def from_parts(
        entries: np.ndarray, columns: np.ndarray, starts: np.ndarray, m: int, n: int
    ) -> CompressedRows | None: ...
    @staticmethod
    def from_array(array: np.ndarray) -> CompressedRows: ...
    def toarray(self) -> np.ndarray: ...
    def diagonal(self) -> np.ndarray: ...
    def transpose(self) -> CompressedRows: ...
    def symmetrize(self) -> tuple[CompressedRows, float]: ...
    def __getitem__(self, chosen: np.ndarray) -> CompressedRows: ...

def is_valid_matrix(value: object) -> bool: ...
def symmetrize(array: np.ndarray) -> tuple[np.ndarray, float]: ...
def are_valid(q: object, lower: object, upper: object, n: int, m: int) -> bool: ...

class KKT:
    n: int
    m: int
    size: int
    monitor: Monitor
    n_factorizations: int
    product_cost: float
    solve_cost: float
    factor_cost: float

class Program:
    kkt: KKT
    n: int
    size: int
    has_curvature: bool
    has_guess: bool
    newton_cost: float
    def __init__(
        self,
        P: np.ndarray | CompressedRows,
        A: np.ndarray | CompressedRows,
        monitor: Monitor,
        *,
        folded: bool = True,
        boxed: bool = False,
        single: bool = False,
        earlier: Program | None = None,
    ) -> None: ...
    def is_convex(self, strictly: bool = False) -> bool: ...
    def load(
        self, q: np.ndarray | None, lower: np.ndarray | None, upper: np.ndarray | None
    ) -> None: ...
    def scales(self) -> tuple[np.ndarray, np.ndarray]: ...
    def set_guess(self, x: np.ndarray | None, y: np.ndarray | None) -> None: ...
    def get_guess(self) -> tuple[np.ndarray, np.ndarray] | None: ...
