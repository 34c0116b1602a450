import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pyfast._core import runtime

# PYFAST_TEST_EFFORT=100 runs a hundred times the examples.
settings.register_profile(
    "pyfast",
    max_examples=20 * int(os.environ.get("PYFAST_TEST_EFFORT", "1")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("pyfast")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(params=runtime.SUPPORTED_INSTRUCTION_SETS)
def instruction_set(request):
    """Run a test on every build of the kernels that this processor supports."""
    earlier = runtime.get_instruction_set()
    runtime.set_instruction_set(request.param)
    yield request.param
    runtime.set_instruction_set(earlier)


@pytest.fixture(scope="session")
def data_folder():
    """The benchmark's real data, which is not ours to distribute."""
    folder = os.environ.get("PYFAST_DATA")
    if not folder:
        pytest.skip("PYFAST_DATA does not name the folder of real data")
    return Path(folder)
