"""Every method on one elastic net, by changing one word. Saves methods.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyfast
from pyfast.functions import ElasticNet, LeastSquares

rng = np.random.default_rng(0)
A = rng.normal(size=(60, 40)) + 0.5 * rng.normal(size=(60, 1))
b = A[:, :8].sum(axis=1) + 0.1 * rng.normal(size=60)
f, g = LeastSquares(A, b), ElasticNet(l1=2.0, l2=2.0)

methods = ["admm", "symmetric_admm", "ama", "dual_ascent"]
methods += ["forward_backward", "alternating_linearization", "douglas_rachford", "primal_dual"]
figure, panels = plt.subplots(1, 3, figsize=(11, 3.8), sharey=True, layout="constrained")
for axes, acceleration in zip(panels, [None, "restart", "anderson"], strict=True):
    for method in [*methods, "auto"]:
        result = pyfast.minimize(f, g, method=method, acceleration=acceleration, tol=1e-10)
        print(f"{method:26} {acceleration!s:9} {result.n_iter:5} iterations")
        style = "k--" if method == "auto" else ":" if method in methods[-2:] else "-"
        axes.semilogy(result.history.n_iter, result.history.error, style, label=method)
    axes.set(title=f"acceleration={acceleration!r}", xlabel="iteration", xlim=(0, 300))
panels[0].set(ylabel="relative duality gap", ylim=(1e-10, 2))
figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
figure.savefig("methods.png", dpi=90)
