"""Times adelie for `bench.outside`, which describes the exchange."""

import functools
import multiprocessing
import os
import sys
import time
import warnings
from pathlib import Path

import adelie
import numpy as np
import scipy.sparse as sp

# A forked child pays for the pages that it first touches, so a quicker solve than this runs twice.
QUICK_SECONDS = 0.1
FAMILIES = {
    "squared": adelie.glm.gaussian,
    "logistic": adelie.glm.binomial,
    "poisson": adelie.glm.poisson,
    "multi_task": adelie.glm.multigaussian,
}


def read(folder, name):
    return np.fromfile(folder / name) if (folder / name).exists() else None


@functools.lru_cache(maxsize=1)
def load(folder, by_rows):
    """X in the layout that its user holds."""
    n, p = read(folder, "shape").astype(int)
    if (folder / "X").exists():
        return np.asarray(read(folder, "X").reshape(p, n).T, order="C" if by_rows else "F")
    indices, indptr = (read(folder, name).astype(np.int32) for name in ("indices", "indptr"))
    X = sp.csc_matrix((read(folder, "data"), indices, indptr), shape=(n, p))
    return X.tocsr() if by_rows else X


def solve(X, y, offset, groups, folds, alphas, loss, l1_ratio, intercept, form, tol):
    threads, K = os.cpu_count(), y.size // len(y)
    settings = {"alpha": l1_ratio, "lmda_path": alphas / K, "tol": tol, "max_iters": 10**9}
    settings |= {"early_exit": False, "progress_bar": False, "n_threads": threads}
    if groups is not None:
        settings["groups"] = np.flatnonzero(np.r_[1, np.diff(groups)])
    if loss == "multi_task":
        settings["penalty"] = np.ones(X.shape[1])
    if form == "gram":
        means, level = (X.mean(axis=0), y.mean()) if intercept else (np.zeros(X.shape[1]), 0.0)
        gram = np.asfortranarray(X.T @ X / len(y) - np.outer(means, means))
        coefs = adelie.gaussian_cov(gram, (y - level) @ X / len(y), **settings).betas
        return coefs, level - coefs @ means
    X = X.tocsc() if sp.issparse(X) else np.asfortranarray(X)
    matrix = adelie.matrix.sparse(X, n_threads=threads) if sp.issparse(X) else X
    settings |= {"intercept": intercept, "offsets": offset, "irls_tol": max(tol, 1e-14)}
    # Its own cross-validation takes neither a grid nor folds, so this does what that does.
    for fold in [] if folds is None else np.unique(folds):
        training = (folds != fold) / np.sum(folds != fold)
        path = adelie.grpnet(matrix, FAMILIES[loss](y, weights=training), **settings)
        held_out = FAMILIES[loss](y, weights=(folds == fold) / np.sum(folds == fold))
        arguments = {"offsets": offset, "n_threads": threads}
        for eta in adelie.diagnostic.predict(matrix, path.betas, path.intercepts, **arguments):
            held_out.loss(eta)
    path = adelie.grpnet(matrix, FAMILIES[loss](y), **settings)
    return path.betas, path.intercepts


def answer(folder, X, settings, sender):
    y = read(folder, "y")
    if settings["loss"] == "multi_task":
        y = np.ascontiguousarray(y.reshape(-1, X.shape[0]).T)
    arrays = [read(folder, name) for name in ("offset", "groups", "folds", "alphas")]
    times = []
    while len(times) < 2 and sum(times) < QUICK_SECONDS:
        start = time.perf_counter()
        coefs, intercepts = solve(X, y, *arrays, **settings)
        times.append(time.perf_counter() - start)
    coefs, K = coefs.tocoo(), y.size // len(y)
    entries = [coefs.row * K + coefs.col % K, coefs.col // K, coefs.data]
    np.array(entries, np.float64).tofile(folder / "coefs")
    np.asarray(intercepts, np.float64).tofile(folder / "intercepts")
    sender.send(min(times) if coefs.shape[0] == len(arrays[-1]) else np.nan)


def serve():
    warnings.simplefilter("ignore")
    context = multiprocessing.get_context("fork")
    print("ready", flush=True)
    for line in sys.stdin:
        folder, loss, l1_ratio, intercept, by_rows, form, tol, limit = line.split("\t")
        settings = {"loss": loss, "l1_ratio": float(l1_ratio), "intercept": intercept == "1"}
        settings |= {"form": form, "tol": float(tol)}
        X = load(Path(folder), by_rows == "1")
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=answer, args=(Path(folder), X, settings, sender))
        child.start()
        sender.close()
        try:
            seconds = receiver.recv() if receiver.poll(float(limit) + QUICK_SECONDS) else np.inf
        except EOFError:
            seconds = np.nan
        child.kill()
        child.join()
        print(seconds, flush=True)


if __name__ == "__main__":
    serve()
