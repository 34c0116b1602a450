"""The guarded accelerators, against Buccini, Dell'Acqua and Donatelli's Algorithms 3 and 4."""

import numpy as np
import pytest

from pyfast import accelerators as ac
from pyfast import functions as fn
from pyfast import minimize
from tests.generic.papers import Net, Squares, assert_same, first, momenta, watch
from tests.generic.problems import case, regression

RHO, STEPS = 20.0, 32
F, G = Squares(*regression(10, 14)), Net(0.5)
NESTEROV = first(momenta(), STEPS)


# Each rule sees one block: its outputs v̄₀ … v̄ₖ, and the origins v₀ … vₖ₋₁ of the steps.
def stationary(bar, origins, k):
    return bar[k] + 0.9 * (bar[k] - bar[k - 1])


def nesterov(bar, origins, k):
    return bar[k] + NESTEROV[k - 1] * (bar[k] - bar[k - 1])


def automatic(bar, origins, k):
    if k < 3:
        return bar[k]
    g1, g2 = bar[k] - origins[k - 1], bar[k - 1] - origins[k - 2]
    return bar[k] + np.clip(g1 @ g2 / (g2 @ g2), 0, 1) * (bar[k] - bar[k - 1])


def nu(bar, origins, k, v=0.3):
    below = (k + 2 * v - 1) * (2 * k + 4 * v - 1)
    mu = 1 + (k - 1) * (2 * k - 3) * (2 * k + 2 * v - 1) / (below * (2 * k + 2 * v - 3))
    rho = 4 * (2 * k + 2 * v - 1) * (k + v - 1) / below
    return mu * bar[k] + (1 - mu) * bar[k - 1] + rho * (bar[k] - bar[k - 1])


def stea(bar, origins, k):
    s = [bar[k] @ t for t in bar[-3:]]
    epsilon = s[1] + 1 / (1 / (s[2] - s[1]) - 1 / (s[1] - s[0]))
    return bar[k - 1] + (epsilon - s[1]) / (s[2] - s[1]) * (bar[k] - bar[k - 1])


def gsa(bar, origins, k):
    tau = np.linalg.norm(bar[k] - bar[k - 1]) / np.linalg.norm(bar[k - 1] - bar[k - 2])
    return bar[k] + (1.5 * tau / (1 - tau) if tau < 1 else 0) * (bar[k] - bar[k - 1])


def guarded_admm(rule, theta, chi, eta):
    """Yields ȳ, with the counts of extrapolations taken and refused so far."""
    bars, origins = [np.zeros((2, F.size))], [np.zeros((2, F.size))]
    taken = refused = 0

    def combined(new):
        return RHO * ((new - origins[-1]) ** 2)[0].sum() + ((new - origins[-1]) ** 2)[1].sum() / RHO

    for k in range(1, STEPS + 1):
        y, lam = origins[-1]
        x = F.prox(y + lam / RHO, 1 / RHO)
        y = G.prox(x - lam / RHO, 1 / RHO)
        bars.append(point := np.array([y, lam - RHO * (x - y)]))
        if k == 1:
            gamma_0 = chi * combined(point)
        passes = False
        if k % theta == 0:
            hat = np.array([rule(np.array(bars)[:, i], np.array(origins)[:, i], k) for i in (0, 1)])
            if not np.array_equal(hat, point):
                passes = combined(hat) < gamma_0 * eta**k
                refused += not passes
        yield y, taken, refused
        taken += passes
        origins.append(hat if passes else point)


@pytest.mark.parametrize(
    ("acceleration", "rule", "theta", "chi", "eta"),
    [
        ("stationary", stationary, 1, 2, 0.85),
        ("guarded_nesterov", nesterov, 1, 2, 0.85),
        ("biggs_andrews", automatic, 1, 2, 0.85),
        ("nu", nu, 1, 2, 0.85),
        ("stea", stea, 10, 50, 0.85),
        ("gsa", gsa, 10, 50, 0.85),
        (ac.GSA(every=3, chi=5, eta=0.9), gsa, 3, 5, 0.9),
        (ac.BiggsAndrews(every=2), automatic, 2, 2, 0.85),
        (
            ac.Guarded(lambda v, k: v[2] + 0.9 * (v[2] - v[1]), memory=3, every=3),
            stationary,
            3,
            2,
            0.85,
        ),
    ],
)
def test_iterates_and_counts(acceleration, rule, theta, chi, eta):
    options = {"steps": STEPS, "method": "admm", "rho": RHO, "acceleration": acceleration}
    seen = watch(minimize, fn.LeastSquares(F.M, F.c), fn.L1(G.l1), **options)
    points, taken, refused = zip(*guarded_admm(rule, theta, chi, eta), strict=True)
    assert_same([point.x for point in seen], points)
    assert [(point.accepted, point.rejected) for point in seen] == list(
        zip(taken, refused, strict=True)
    )
    assert taken[-1] > 0


def noise(scale):
    return lambda v, k: v[-1] + scale * np.random.default_rng(k).normal(size=v.shape[1])


NONSENSE = {
    "random": noise(0.05),
    "huge": noise(1e200),
    "nan": lambda v, k: v[-1] * np.nan,
    "infinite": lambda v, k: v[-1] + np.inf,
    "zero": lambda v, k: 0 * v[-1],
    "backwards": lambda v, k: v[0],
    "nothing": lambda v, k: None,
}


@pytest.mark.parametrize("rule", NONSENSE)
@pytest.mark.parametrize("name", ["elastic_net", "fused_lasso", "completion"])
def test_nonsense_still_ends_at_the_optimum(name, rule):
    problem = case(name)
    for method in ("auto", *problem.methods):
        result = problem.run(method=method, acceleration=ac.Guarded(NONSENSE[rule]), tol=1e-8)
        problem.check(result)
        assert rule not in ("huge", "nan") or result.history.accepted[-1] == 0


def test_a_rule_that_fails_is_reported():
    with pytest.raises(ZeroDivisionError):
        case("lasso").run(acceleration=ac.Guarded(lambda v, k: 1 / 0))
    with pytest.raises(ValueError, match="extrapolation rule must return"):
        case("lasso").run(acceleration=ac.Guarded(lambda v, k: v))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: ac.Stationary(-1), "alpha"),
        (lambda: ac.Nu(0), "nu"),
        (lambda: ac.GSA(kappa=0), "kappa"),
        (lambda: ac.STEA(every=0), "every"),
        (lambda: ac.GuardedNesterov(eta=1), "eta"),
        (lambda: ac.BiggsAndrews(chi=0), "chi"),
        (lambda: ac.Guarded("rule"), "rule"),
        (lambda: ac.Guarded(print, memory=0), "memory"),
        (lambda: ac.Anderson(memory=0), "memory"),
        (lambda: ac.Restart(eta=1), "eta"),
    ],
)
def test_bad_parameters(make, name):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
        make()
