"""Recover a sparse signal from a quarter as many random measurements as it has entries."""

import numpy as np
from matplotlib.figure import Figure

from pyfast import basis_pursuit

rng = np.random.default_rng(0)
signal = np.zeros(1000)
signal[rng.choice(1000, 30, replace=False)] = rng.normal(size=30)
A, noise = rng.normal(size=(250, 1000)), 0.3 * rng.normal(size=250)

estimates = {
    "Least ℓ₂ norm": np.linalg.lstsq(A, A @ signal)[0],
    "Basis pursuit": basis_pursuit(A, A @ signal).x,
    "With noise": basis_pursuit(A, A @ signal + noise, sigma=np.linalg.norm(noise)).x,
}

figure = Figure(figsize=(7, 6), layout="constrained")
for axes, (name, x) in zip(figure.subplots(3, sharex=True), estimates.items(), strict=True):
    title = f"{name}: relative error {np.linalg.norm(x - signal) / np.linalg.norm(signal):.1e}"
    print(title)
    axes.plot(x, linewidth=0.8)
    axes.plot(np.flatnonzero(signal), signal[signal != 0], "o", fillstyle="none")
    axes.set_title(title)
figure.savefig("sparse_recovery.png")
