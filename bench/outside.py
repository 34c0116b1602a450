"""The peers that run in an interpreter of their own: R's glmnet, and adelie, which needs NumPy 1.

glmnet is found through ``Rscript`` on the PATH, or RSCRIPT. adelie is found through ADELIE_PYTHON,
or in this interpreter. Each is a server that reads a request a line, solves it in a child that can
be ended, and times itself. Arrays go both ways as files of float64 numbers.
"""

import atexit
import importlib.util
import math
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bench.harness import Contender, Timed, tolerances

# Both peers bound the square of a step, and not a gap, so their tolerances run far below ours.
TOLERANCES = tolerances(1e-7)
LEAD_IN = 10  # Points of the short path that often takes a peer to one penalty sooner.


class Models(NamedTuple):
    """An answer at each alpha. The K outputs of an alpha are consecutive rows."""

    coefs: Any  # Sparse, of shape (n_alphas·K, n_features).
    intercepts: np.ndarray  # Of shape (n_alphas·K,).


@dataclass(frozen=True, eq=False)
class Job:
    """A mean loss and the penalty of `pyfast.enet_path`. Each server converts to its own terms."""

    X: Any
    y: np.ndarray  # Class numbers for "multinomial", and a column a target for "multi_task".
    l1_ratio: float
    loss: str = "squared"  # Or "logistic", "multinomial", "poisson", "multi_task".
    offset: np.ndarray | None = None
    groups: np.ndarray | None = None  # A label for each column, in runs.
    fit_intercept: bool = True
    folds: np.ndarray | None = None  # Each row's fold. With these, the job is a cross-validation.

    @cached_property
    def folder(self) -> tempfile.TemporaryDirectory[str]:
        folder = tempfile.TemporaryDirectory()
        arrays: dict[str, Any] = {"shape": self.X.shape, "y": self.y.T, "offset": self.offset}
        arrays |= {"groups": self.groups, "folds": self.folds}
        if sp.issparse(self.X):
            columns = sp.csc_array(self.X).sorted_indices()
            arrays |= {"data": columns.data, "indices": columns.indices, "indptr": columns.indptr}
        else:
            arrays["X"] = np.asarray(self.X).T
        for name, array in arrays.items():
            if array is not None:
                np.ascontiguousarray(array, np.float64).tofile(Path(folder.name, name))
        return folder

    @property
    def by_rows(self) -> bool:
        return self.X.format == "csr" if sp.issparse(self.X) else np.asarray(self.X).flags["C"]


@cache
def _server(peer: str) -> Any:
    """A running server, or None, with a line that says why."""
    if peer == "glmnet":
        program = os.environ.get("RSCRIPT") or shutil.which("Rscript")
        script, hint = "outside_glmnet.R", "put Rscript on the PATH, or set RSCRIPT"
    else:
        here = sys.executable if importlib.util.find_spec("adelie") else None
        program = os.environ.get("ADELIE_PYTHON") or here
        script, hint = "outside_adelie.py", "set ADELIE_PYTHON to an interpreter that has it"
    if program and shutil.which(program):
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        # Another interpreter must not import this one's packages.
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        command = [program, str(Path(__file__).with_name(script))]
        server: Any = subprocess.Popen(command, env=environment, **pipes)
        atexit.register(server.communicate)
        if server.stdout.readline().strip() == "ready":
            return server
    print(f"{peer} was not found, and is skipped: {hint}.")
    return None


def solve(peer: str, form: str, job: Job, alphas: np.ndarray, tol: float, limit: float) -> Timed:
    """The peer's `Models` and its time, which is infinite if it failed or ran out of time."""
    server, folder = _server(peer), Path(job.folder.name)
    np.asarray(alphas, np.float64).tofile(folder / "alphas")
    flags = int(job.fit_intercept), int(job.by_rows)
    request = (folder, job.loss, job.l1_ratio, *flags, form, tol, limit)
    print(*request, sep="\t", file=server.stdin, flush=True)
    seconds = float(server.stdout.readline())
    if not math.isfinite(seconds):
        return Timed(None, math.inf)
    intercepts = np.fromfile(folder / "intercepts")
    rows, columns, values = np.fromfile(folder / "coefs").reshape(3, -1)
    places, shape = (rows.astype(int), columns.astype(int)), (len(intercepts), job.X.shape[1])
    return Timed(Models(sp.csr_array((values, places), shape), intercepts), seconds)


def forms(job: Job) -> dict[str, tuple[str, str]]:
    """The contenders that solve this very problem: for each name, the peer and its form."""
    found = {}
    if job.groups is None and _server("glmnet"):
        found["glmnet"] = ("glmnet", "default")
    # adelie puts a class's coefficients in groups, and the root of a group's size on its ridge too.
    differs = job.loss == "multinomial" or (job.groups is not None and job.l1_ratio < 1)
    if not differs and _server("adelie"):
        found["adelie"] = ("adelie", "default")
        is_tall = not sp.issparse(job.X) and job.X.shape[1] <= job.X.shape[0]
        if job.loss == "squared" and is_tall and job.folds is None:
            found["adelie, Gram"] = ("adelie", "gram")
    return found


def contenders(job: Job, alphas: np.ndarray, suffix: str = "") -> list[Contender]:
    """glmnet and adelie, where they solve this problem. Each answer is the `Models` of all rows."""
    return [
        Contender(
            name + suffix,
            partial(solve, *form, job, alphas),
            TOLERANCES,
            isolate=False,
            keeps_limit=True,
            power=1,
        )
        for name, form in forms(job).items()
    ]
