from pyfast._core.accelerators.base import Accelerator

class Anderson(Accelerator):
    def __init__(self, memory: int, regularization: float, safeguard: float) -> None: ...
