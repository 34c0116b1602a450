"""Recover the graph of a Gaussian model from its samples with the graphical lasso.

Two variables share an edge where the precision matrix is not zero. Cross-validation picks the
penalty that predicts best, which keeps the true edges and some faint false ones.
"""

import matplotlib.pyplot as plt
import numpy as np

from pyfast import GraphicalLassoADMMCV

N_SAMPLES, N_VARIABLES = 400, 30

rng = np.random.default_rng(0)
ring = np.roll(np.eye(N_VARIABLES), 1, axis=1)
chords = np.triu(rng.random(ring.shape) < 0.025, 2)
edges = (ring + ring.T + chords + chords.T) > 0
precision = np.eye(N_VARIABLES) - 0.3 * edges
X = rng.multivariate_normal(np.zeros(N_VARIABLES), np.linalg.inv(precision), N_SAMPLES)

model = GraphicalLassoADMMCV().fit(X)
found = model.precision_[edges] != 0
print(f"alpha = {model.alpha_:.3f} keeps {found.sum() // 2} of the {edges.sum() // 2} true edges")

graphs = {
    "True graph": precision,
    "Inverse of the sample covariance": np.linalg.inv(np.cov(X.T)),
    "Graphical lasso": model.precision_,
}
places = np.exp(2j * np.pi * np.arange(N_VARIABLES) / N_VARIABLES)
figure, panels = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for axes, (title, matrix) in zip(panels, graphs.items(), strict=True):
    for pair in np.argwhere(np.triu(matrix, 1)):
        i, j = pair
        colour = "tab:blue" if edges[i, j] else "tab:red"
        axes.plot(places[pair].real, places[pair].imag, colour, linewidth=7 * abs(matrix[i, j]))
    axes.plot(places.real, places.imag, "ko", markersize=5)
    axes.set(title=title, aspect="equal")
    axes.set_axis_off()
figure.savefig("graph_recovery.png", dpi=72)
