"""Rates of motor claims from simulated policies, with exposure and rating factors kept whole."""

import numpy as np
from sklearn.preprocessing import OneHotEncoder

from pyfast import PoissonRegressorADMMCV

rng = np.random.default_rng(0)
n_levels = {"age": 8, "region": 12, "power": 6, "colour": 10, "star sign": 12, "weekday": 7}
policies = np.column_stack([rng.integers(count, size=30_000) for count in n_levels.values()])
years = rng.uniform(0.1, 1, len(policies))
age, region, power = policies[:, :3].T
rate = 0.2 * np.exp(0.04 * (age - 4) ** 2 + rng.normal(0, 0.3, 12)[region] + 0.12 * power)
claims = rng.poisson(rate * years)

X = OneHotEncoder().fit_transform(policies)  # It is sparse, and stays so.
factor = np.repeat(list(n_levels), list(n_levels.values()))  # A label for each column.
model = PoissonRegressorADMMCV(l1_ratio=1, alphas=30, eps=0.01, feature_groups=factor, rule="1se")
model.fit(X, claims, offset=np.log(years))

for name in n_levels:
    relativities = np.exp(model.coef_[factor == name])
    print(f"{name:>10}:", relativities.round(2) if np.ptp(relativities) else "dropped")
expected = model.predict(X, offset=np.log(years))
print(f"Claims: {claims.sum()} observed, and {expected.sum():.0f} expected.")
print(f"The first policy's rate is {model.predict(X[:1])[0]:.3f} a year; in truth {rate[0]:.3f}.")
