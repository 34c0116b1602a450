"""Cross-validation on a matrix that is made chunk by chunk, and never held whole."""

import dask.array as da
import numpy as np

from pyfast import LassoADMMCV

rng = da.random.default_rng(0)
X = rng.standard_normal((1_000_000, 40), chunks=(50_000, -1))
truth = np.zeros(40)
truth[[3, 17, 30]] = 1.0, -2.0, 0.5
y = X @ truth + rng.standard_normal(1_000_000, chunks=50_000)

# One pass serves 5 folds of 100 alphas, and the last fit.
model = LassoADMMCV(rule="1se").fit(X, y)
print(f"alpha = {model.alpha_:.3g}; features kept: {np.flatnonzero(model.coef_)}")
print("The first predictions:", model.predict(X)[:3].compute())
