"""What threads gain on an idle machine, and what they cost on a busy one.

Times are medians, since a late worker shows in the usual call and not in the best one.
"""

import argparse
import math
import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse as sp
from skimage import data as pictures
from sklearn.feature_extraction.text import TfidfTransformer
from threadpoolctl import ThreadpoolController

import pyfast
from bench.harness import SETTLE_SECONDS, main, markdown, publish, timed
from bench.real_data import real_data
from pyfast import functions

Job = Callable[[], Any]
ROUNDS, ROUND_SECONDS = 3, 0.08


def elastic_net(X: Any, y: np.ndarray, share: float) -> Job:
    alpha = share * np.abs(X.T @ (y - y.mean())).max() / (0.9 * len(y))
    return lambda: pyfast.ElasticNetADMM(alpha, l1_ratio=0.9, tol=1e-6).fit(X, y)


def jobs(arguments: argparse.Namespace) -> Iterator[tuple[str, Job]]:
    rng = np.random.default_rng(0)
    if spam := real_data(arguments.data, "linear/spambase"):
        X = spam["X"].astype(np.float64)
        yield "Elastic net, spambase", elastic_net(X / X.std(axis=0), 1.0 * spam["y"], 1e-3)
    if news := real_data(arguments.data, "linear/news20"):
        X = TfidfTransformer().fit_transform(sp.csr_array(news["X"]))
        yield "Elastic net, news20", elastic_net(X, 1.0 * (news["y"] < 10), 1e-2)
    X = rng.standard_normal((4000, 1000))
    y = X[:, :100].sum(axis=1) + rng.standard_normal(4000)
    yield "Elastic net, 4000×1000", elastic_net(X, y, 1e-2)
    yield (
        "Graphical lasso, 150 variables",
        partial(pyfast.GraphicalLassoADMM(0.1).fit, X[:300, :150] + X[:300, 1:151]),
    )
    matrix = X[:1500, :5] @ X[:5, :150] + 9 * (rng.random((1500, 150)) < 0.05)
    yield "Robust PCA, 1500×150", lambda: pyfast.RobustPCA().fit(matrix)
    A, b = X[:400], X[:400, :40].sum(axis=1)
    yield "Basis pursuit, 400×1000", partial(pyfast.basis_pursuit, A, b)
    yield (
        "minimize, lasso 400×1000",
        partial(pyfast.minimize, functions.LeastSquares(A, b), functions.L1(20.0)),
    )
    P = X[:400, :300].T @ X[:400, :300]
    yield (
        "Dense QP, 300 variables",
        partial(pyfast.solve_qp, P, 30 * y[:300], X[400:700, :300], -np.ones(300), np.ones(300)),
    )
    image, psf = pictures.camera() / 255, np.ones((7, 7)) / 49
    noise = rng.standard_normal(image.shape)
    yield "TV denoising, 512×512", partial(pyfast.denoise_tv, image + 0.1 * noise, 0.1)
    blurred = scipy.ndimage.convolve(image, psf) + 0.01 * noise
    yield "TV deblurring, 512×512", partial(pyfast.deblur_tv, blurred, psf, 0.003)


def spin() -> None:
    while True:
        pass


@contextmanager
def busy_core() -> Iterator[None]:
    process = multiprocessing.get_context("fork").Process(target=spin, daemon=True)
    process.start()
    try:
        time.sleep(3 * SETTLE_SECONDS)  # The system moves it to a core of its own.
        yield
    finally:
        process.kill()
        process.join()


def slowdown(job: Job, before: Job = lambda: None) -> tuple[float, float]:
    """The time with the default threads over that with one, taken in turns; and the latter."""
    pools = ThreadpoolController()
    times: dict[int | None, list[float]] = {None: [], 1: []}
    for limit in [*times] * ROUNDS:
        end = time.perf_counter() + ROUND_SECONDS
        while True:
            before()
            with pools.limit(limits=limit):
                times[limit].append(timed(job).seconds)
            if time.perf_counter() > end:
                break
    default, one = map(statistics.median, times.values())
    return default / one, one


def side_by_side(job: Job, repeats: int, threads: int) -> float:
    """The time for each call, when some Python threads with one solver thread each make them."""
    pools = ThreadpoolController()

    def work(_: int) -> float:
        with pools.select(internal_api="pyfast").limit(limits=1):
            start = time.perf_counter()
            for _ in range(repeats):
                job()
            return time.perf_counter() - start

    with pools.limit(limits=1, user_api="blas"), ThreadPoolExecutor(threads) as pool:
        return max(pool.map(work, range(threads))) / (threads * repeats)


def measure(job: Job) -> dict[str, float]:
    square = np.random.default_rng(0).random((500, 500))
    job()
    time.sleep(SETTLE_SECONDS)
    idle, seconds = slowdown(job)
    repeats = math.ceil(2 * ROUND_SECONDS / seconds)
    pair = [side_by_side(job, repeats, 1) / side_by_side(job, repeats, 2) for _ in range(ROUNDS)]
    after, _ = slowdown(job, lambda: square @ square)
    with busy_core():
        busy, _ = slowdown(job)
    speed_up = statistics.median(pair)
    return {"seconds": seconds, "idle": idle, "after": after, "busy": busy, "pair": speed_up}


def costs(arguments: argparse.Namespace) -> None:
    figures = {name: measure(job) for name, job in jobs(arguments) if arguments.case in name}
    lines = [
        [
            name,
            f"{1e3 * row['seconds']:.3g} ms",
            *(f"{row[situation]:.2f}" for situation in ("idle", "after", "busy")),
            f"{row['pair']:.2f}×",
        ]
        for name, row in figures.items()
    ]
    heading = ["Job", "One thread", "Idle", "After a NumPy product", "Beside a busy core"]
    publish("threads", markdown([*heading, "Two Python threads"], lines), figures, arguments.out)


if __name__ == "__main__":
    main(__doc__, {"costs": costs})
