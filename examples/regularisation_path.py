"""The lasso's path on the diabetes data, and a penalty chosen by cross-validation."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from pyfast import LassoADMMCV, lasso_path, plot_path

diabetes = load_diabetes()
X, y = diabetes.data, diabetes.target

path = lasso_path(X, y, fit_intercept=True)
model = LassoADMMCV(rule="1se").fit(X, y)
kept = [name for name, coef in zip(diabetes.feature_names, model.coef_, strict=True) if coef]
print(f"alpha = {model.alpha_:.3g} keeps {', '.join(kept)}; R² = {model.score(X, y):.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot_path(path, feature_names=diabetes.feature_names, ax=left)
plot_path(model, ax=right)
figure.savefig("regularisation_path.png", dpi=90)
