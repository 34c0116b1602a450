"""Three tumour types from 2000 simulated genes, of which fifteen matter, with 150 patients."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import train_test_split

from pyfast import LogisticRegressionADMMCV, logistic_path, plot_path

rng = np.random.default_rng(0)
types = np.array(["basal", "luminal", "mixed"])
kind = rng.integers(3, size=300)
# Genes come in modules of ten that rise and fall together, and each is measured on its own scale.
expression = rng.standard_normal((300, 2000)) + rng.standard_normal((300, 200)).repeat(10, axis=1)
markers = rng.choice(2000, (3, 5), replace=False)
expression[np.arange(300)[:, None], markers[kind]] += 1.6
expression *= rng.lognormal(size=2000)
X, X_new, y, y_new = train_test_split(expression, types[kind], train_size=150, random_state=0)

# `standardize` puts the genes on an equal footing, with each fold's own deviations.
model = LogisticRegressionADMMCV(
    Cs=np.geomspace(0.01, 10, 25), l1_ratios=[1.0], standardize=True, rule="1se"
).fit(X, y)
kept = np.flatnonzero(model.coef_.any(axis=0))
print(
    f"C = {model.C_:.3g} keeps {len(kept)} genes, {np.isin(markers, kept).sum()} of them markers."
)
print(f"Accuracy on new patients: {np.mean(model.predict(X_new) == y_new):.1%}")

path = logistic_path(X, y, l1_ratio=1, eps=0.05, fit_intercept=True, standardize=True, tol=1e-6)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
in_deviations = path[1] * X.std(axis=0)[:, None]
plot_path(path[0], in_deviations, feature_names=[f"gene {j}" for j in range(2000)], ax=left)
plot_path(model, ax=right)
figure.savefig("classify_genes.png", dpi=90)
