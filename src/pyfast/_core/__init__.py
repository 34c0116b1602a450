"""The compiled core. Its sources are in ``src/_core``; this folder holds its type stubs."""

import importlib
import os

# GNU OpenMP's threads spin 300,000 times at a barrier before they sleep. When another program
# holds a core, the spinning starves the very thread that is awaited, and solves take up to five
# times as long. This many spins still bridge the gap between two passes of a step.
_SPINS = 10_000


def _load_openmp() -> None:
    """OpenMP reads its settings once, as it loads, so the environment is put back afterwards."""
    chosen = {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & os.environ.keys()
    if not chosen:
        os.environ["GOMP_SPINCOUNT"] = str(_SPINS)
    try:
        importlib.import_module(f"{__name__}.runtime")
    finally:
        if not chosen:
            del os.environ["GOMP_SPINCOUNT"]


_load_openmp()
