"""Four problems that no estimator covers, each in a line or two."""

import numpy as np
from scipy.special import expit

import pyfast
from pyfast.functions import L1, GroupL2, NuclearNorm, Pinball, SquaredL2, Zero

rng = np.random.default_rng(0)

# Matrix completion: a weight of zero marks a missing entry.
truth = rng.normal(size=(40, 3)) @ rng.normal(size=(3, 30))
seen = rng.random(truth.shape) < 0.5
result = pyfast.minimize(SquaredL2(seen, truth * seen), NuclearNorm(0.1))
print(f"Completed to {np.linalg.norm(result.x - truth) / np.linalg.norm(truth):.1%}: {result}")

# Least absolute deviations, as a constraint: Au + v = b with the least ‖v‖₁.
A = rng.normal(size=(200, 5))
b = A @ np.arange(5.0) + 20 * (rng.random(200) < 0.2)
result = pyfast.solve(Zero(), L1(), A, None, b)
print(f"Despite the outliers, u = {result.x[0].round(3)}: {result}")

# Quantile regression, with an intercept: nine in ten observations lie on or below the fit.
design = np.column_stack([A, np.ones(200)])
noisy = b + rng.normal(size=200)
result = pyfast.minimize(Zero(), Pinball(0.9, center=noisy), design)
print(f"{np.mean(noisy <= design @ result.x + 1e-6):.0%} lie on or below: {result}")


class LogisticLoss:
    """A function of your own. With a gradient and no prox, it gets forward–backward splitting."""

    def __init__(self, features, labels):
        self.margins = labels[:, None] * features

    def __call__(self, x):
        return np.logaddexp(0, -self.margins @ x).sum()

    def gradient(self, x):
        return -self.margins.T @ expit(-self.margins @ x)


features = rng.normal(size=(300, 20))
labels = np.sign(features[:, :4].sum(axis=1) + rng.normal(size=300))
result = pyfast.minimize(LogisticLoss(features, labels), GroupL2(25.0, groups=4), x0=np.zeros(20))
print(f"The model uses features {np.flatnonzero(result.x)}: {result}")
