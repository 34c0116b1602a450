"""Times adelie for `bench.paths`, in an interpreter of its own, since it needs NumPy 1.

Each line of input is a request in JSON. The answer is a line with the seconds taken, or with null
if the time limit passed; the coefficients are left in the request's folder.
"""

import json
import multiprocessing
import os
import sys
import time
import warnings
from pathlib import Path

import adelie
import numpy as np
import scipy.sparse as sp


def solve(X, y, alphas, l1_ratio, tol, covariance):
    settings = {
        "alpha": l1_ratio,
        "lmda_path": alphas,
        "tol": tol,
        "max_iters": 10**9,
        "early_exit": False,
        "progress_bar": False,
        "n_threads": os.cpu_count(),
    }
    if covariance:
        gram = np.asfortranarray(X.T @ X / len(y))
        return adelie.gaussian_cov(gram, X.T @ y / len(y), **settings).betas
    matrix = adelie.matrix.sparse(X) if sp.issparse(X) else X
    return adelie.grpnet(matrix, adelie.glm.gaussian(y), intercept=False, **settings).betas


def answer(folder, settings, sender):
    X = sp.load_npz(folder / "X.npz") if (folder / "X.npz").exists() else np.load(folder / "X.npy")
    y, alphas = np.load(folder / "y.npy"), np.load(folder / "alphas.npy")
    solve(np.asfortranarray(np.eye(3)), np.arange(3.0), np.array([0.1]), **settings)
    start = time.perf_counter()
    coefs = solve(X, y, alphas, **settings)
    seconds = time.perf_counter() - start
    np.save(folder / "coefs.npy", coefs.toarray())
    sender.send(seconds)


def serve():
    warnings.simplefilter("ignore")
    context = multiprocessing.get_context("fork")
    for line in sys.stdin:
        settings = json.loads(line)
        folder, limit = Path(settings.pop("folder")), settings.pop("limit")
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=answer, args=(folder, settings, sender))
        child.start()
        print(json.dumps(receiver.recv() if receiver.poll(limit + 0.5) else None), flush=True)
        child.kill()
        child.join()


if __name__ == "__main__":
    serve()
