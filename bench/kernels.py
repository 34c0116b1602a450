"""Each public kernel against a plain copy of as many bytes as it reads and writes."""

from functools import partial

import numpy as np

from bench import harness
from pyfast import kernels

SIZE = 10**7


def calls(dtype):
    """(name, the call, the arrays that it touches), with about SIZE elements of input."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(SIZE, dtype)
    out, thresholds = np.empty_like(x), abs(x[::-1])
    yield "shrink", partial(kernels.shrink, x, 0.5, out=out), (x, out)
    yield "shrink, array", partial(kernels.shrink, x, thresholds, out=out), (x, thresholds, out)
    yield "project_box", partial(kernels.project_box, x, -1, 1, out=out), (x, out)
    pairs = partial(kernels.group_shrink, x.reshape(2, -1), 0.5, out=out.reshape(2, -1))
    yield "group_shrink", pairs, (x, out)
    for shape in [(SIZE,), (2500, 4000), (200, 200, 250)]:
        u, p = x.reshape(shape), np.empty((len(shape), *shape), dtype)
        yield f"gradient, {u.ndim}-D", partial(kernels.gradient, u, out=p), (u, p)
        yield (
            f"divergence, {u.ndim}-D",
            partial(kernels.divergence, p, out=out.reshape(shape)),
            (p, u),
        )


def against_a_copy(arguments):
    rows = {}
    for dtype in (np.float32, np.float64):
        source, target = np.ones(2 * SIZE, dtype), np.ones(2 * SIZE, dtype)
        copies = {}
        for name, call, arrays in calls(dtype):
            half = sum(array.size for array in arrays) // 2
            if half not in copies:
                copies[half] = harness.best_time(partial(np.copyto, target[:half], source[:half]))
            seconds = harness.best_time(call)
            rows.setdefault(name, [name]).extend(
                [f"{1e3 * seconds:.1f}", f"{seconds / copies[half]:.2f}"]
            )
    heading = ["Kernel", "float32, ms", "Over a copy", "float64, ms", "Over a copy"]
    harness.publish("kernels", harness.markdown(heading, rows.values()), rows, arguments.out)


if __name__ == "__main__":
    harness.main(__doc__, {"copy": against_a_copy})
