"""What a solve does to its process. Each scenario runs in an interpreter of its own."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.process,
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and /proc"),
]


@pytest.mark.parametrize(
    "scenario",
    [
        "repeating",
        "importing",
        "interrupting",
        "forking",
        "running_out_of_memory",
        "exceeding_32_bits",
    ],
)
def test_scenario(scenario):
    finished = subprocess.run(
        [sys.executable, "-m", "tests.everywhere.scenarios", scenario],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OMP_NUM_THREADS": "1" if scenario == "repeating" else "2"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr


@pytest.mark.parametrize(
    ("chosen", "spins"),
    [({}, "10000"), ({"GOMP_SPINCOUNT": "77"}, "77"), ({"OMP_WAIT_POLICY": "passive"}, "0")],
)
def test_openmp_spins_briefly_unless_the_user_has_chosen(chosen, spins):
    inherited = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    finished = subprocess.run(
        [sys.executable, "-c", "import os, pyfast; print(os.getenv('GOMP_SPINCOUNT'))"],
        env=inherited | chosen | {"OMP_DISPLAY_ENV": "verbose"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert finished.stdout.strip() == str(chosen.get("GOMP_SPINCOUNT"))
    # Each copy of GNU OpenMP reports as it loads, and scikit-learn's comes first.
    reports = re.findall(r"GOMP_SPINCOUNT = '(\d+)'", finished.stderr)
    if len(reports) < 2:
        pytest.skip("the core has no copy of GNU OpenMP of its own")
    assert reports[-1] == spins
