"""The rates that the floors are worked out from: memory traffic, matrix products and transforms."""

import argparse
from functools import partial

import numpy as np
import scipy.fft
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

from bench.harness import ROUNDS, best_time, hardware, main, markdown, publish


def rates(arguments: argparse.Namespace) -> None:
    """The best of several rounds, since a floor is what the machine can do when undisturbed."""
    rng = np.random.default_rng(0)
    large, square = np.asfortranarray(rng.random((4000, 20_000))), rng.random((1500, 1500)).T
    cached, single = np.asfortranarray(large[:500, :2000]), square.astype(np.float32, order="F")
    image, flops = rng.random((512, 512), np.float32), 2 * len(square) ** 3

    def read(A: np.ndarray) -> float:
        return A.nbytes / best_time(partial(blas.dgemv, 1.0, A, np.ones(len(A)), trans=1)) / 1e9

    def measure(threads: int) -> dict[str, float]:
        def transform() -> None:
            scipy.fft.irfft2(scipy.fft.rfft2(image, workers=threads), workers=threads)

        with threadpool_limits(threads):
            double = best_time(partial(blas.dgemm, 1.0, square, square))
            half = best_time(partial(blas.sgemm, 1.0, single, single))
            return {
                "Reading 640 MB, GB/s": read(large),
                "Reading 8 MB again and again, GB/s": read(cached),
                "Matrix product in float64, Gflop/s": flops / double / 1e9,
                "Matrix product in float32, Gflop/s": flops / half / 1e9,
                "512×512 float32 FFTs with their inverses, a second": 1 / best_time(transform),
            }

    counts = sorted({1, hardware()["cores"]})
    turns = [{threads: measure(threads) for threads in counts} for _ in range(ROUNDS)]
    best = {
        name: [max(turn[threads][name] for turn in turns) for threads in counts]
        for name in turns[0][1]
    }
    lines = [[name, *(f"{rate:.3g}" for rate in row)] for name, row in best.items()]
    heading = ["Rate", "1 thread", *(f"{threads} threads" for threads in counts[1:])]
    publish("machine", markdown(heading, lines), best, arguments.out)


if __name__ == "__main__":
    main(__doc__, {"rates": rates})
