"""What a solve does to its process. Each scenario runs in an interpreter of its own."""

import os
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
