"""What this installation runs on."""

import os
from importlib.metadata import version

import threadpoolctl

from pyfast._core import runtime
from pyfast._threads import available_threads

if _requested := os.environ.get("PYFAST_ISA"):
    runtime.set_instruction_set(_requested)


def show_config() -> None:
    """Print the versions, the instruction set, the BLAS and the threads in use.

    The instruction set is the best that the processor has, unless the environment variable
    ``PYFAST_ISA`` names another (``baseline``, ``avx2`` or ``avx512``) at import.
    """
    supported = ", ".join(runtime.SUPPORTED_INSTRUCTION_SETS)
    rows = [(name, version(name)) for name in ("pyfast-admm", "numpy", "scipy", "scikit-learn")]
    rows.append(("instruction set", f"{runtime.get_instruction_set()} (of {supported})"))
    rows.append(("kernel threads", str(available_threads())))
    pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
    rows += [
        ("BLAS", f"{pool['internal_api']} {pool['version']}, {pool['num_threads']} threads")
        for pool in pools
    ] or [("BLAS", "SciPy's, of a kind that threadpoolctl does not know")]
    print("\n".join(f"{name:<16} {value}" for name, value in rows))
