"""Fit scikit-learn's diabetes data, with its cubic terms, and compare with scikit-learn."""

import time

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet
from sklearn.preprocessing import PolynomialFeatures, scale

from pyfast import ElasticNetADMM

X, y = load_diabetes(return_X_y=True)
X = scale(PolynomialFeatures(3, include_bias=False).fit_transform(X))
print(f"Diabetes data with cubic terms: {X.shape[0]} rows, {X.shape[1]} features.")
print("Both stop at a duality gap of 1e-6 times the variance of y.\n")

print(f"{'':16}{'R²':>9}{'non-zero':>10}{'gap / var(y)':>14}{'time':>12}")
for kind in (ElasticNetADMM, ElasticNet):
    model = kind(alpha=0.2, l1_ratio=0.9, tol=1e-6, max_iter=100_000)
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        model.fit(X, y)
        seconds.append(time.perf_counter() - start)
    print(
        f"{kind.__name__:16}{model.score(X, y):9.5f}{np.count_nonzero(model.coef_):10d}"
        f"{model.dual_gap_ / y.var():14.1e}{1e3 * min(seconds):9.1f} ms"
    )
