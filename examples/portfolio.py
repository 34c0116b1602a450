"""Trace the efficient frontier of a long-only portfolio under a factor model.

The covariance is FFᵀ + diag(d). With the exposures Fᵀw as extra variables, P is diagonal.
"""

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from pyfast import QP

N_ASSETS, N_FACTORS, LARGEST_HOLDING = 500, 10, 0.05
rng = np.random.default_rng(0)
loadings = 0.05 * rng.normal(size=(N_ASSETS, N_FACTORS))
loadings[:, 0] += 0.15  # The market.
own_variance = rng.uniform(0.01, 0.09, N_ASSETS)
returns = 0.4 * loadings[:, 0] + 0.02 * rng.normal(size=N_ASSETS)

P = sp.diags(np.r_[own_variance, np.ones(N_FACTORS)])
A = sp.bmat(
    [[loadings.T, -sp.eye(N_FACTORS)], [np.ones((1, N_ASSETS)), None], [sp.eye(N_ASSETS), None]]
)
lower = np.r_[np.zeros(N_FACTORS), 1, np.zeros(N_ASSETS)]
upper = np.r_[np.zeros(N_FACTORS), 1, np.full(N_ASSETS, LARGEST_HOLDING)]
problem = QP(P, np.zeros(N_ASSETS + N_FACTORS), A, lower, upper)

frontier = []
for appetite in np.geomspace(0.01, 3, 40):
    problem.update(q=np.r_[-appetite * returns, np.zeros(N_FACTORS)])
    x = problem.solve().x
    frontier.append((np.sqrt(x @ (P @ x)), returns @ x[:N_ASSETS]))
print(f"Risk runs from {frontier[0][0]:.1%} to {frontier[-1][0]:.1%}.")

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
axes.plot(np.sqrt((loadings**2).sum(axis=1) + own_variance), returns, ".", label="assets")
axes.plot(*np.transpose(frontier), label="efficient frontier")
axes.set(xlabel="standard deviation", ylabel="expected return")
axes.legend()
figure.savefig("portfolio.png")
