"""Each method's first iterates are those of its paper's algorithm."""

import numpy as np
import pytest

from pyfast import functions as fn
from pyfast import minimize, solve
from tests.generic import papers
from tests.generic.papers import Net, Squares, assert_same, first, watch
from tests.generic.problems import Opaque, regression

STEPS = 25
H, G = Squares(*regression(14, 8)), Squares(*regression(9, 5, seed=1))
F = fn.LeastSquares(H.M, H.c)
A, RHS = regression(6, 8, seed=2)
B = regression(6, 5, seed=3)[0]
# g for NumPy and for pyfast, with the constraint's B and b.
SECOND_BLOCKS = {
    "elastic net": (Net(1.5, 2.0), fn.ElasticNet(1.5, 2.0), -np.eye(6), np.zeros(6)),
    "shifted net": (Net(1.5, 2.0), fn.ElasticNet(1.5, 2.0), -np.eye(6), RHS),
    "quadratic": (G, fn.LeastSquares(G.M, G.c), B, RHS),
}


def assert_same_triples(seen, expected):
    for point, (u, v, lam) in zip(seen, expected, strict=False):
        assert_same(np.concatenate([*point.x, point.y]), np.concatenate([u, v, -lam]))


@pytest.mark.parametrize("block", SECOND_BLOCKS)
@pytest.mark.parametrize(
    ("options", "paper"),
    [
        ({}, {}),
        ({"relaxation": 1.6}, {"relaxation": 1.6}),
        ({"acceleration": "nesterov"}, {"fast": True}),
        ({"acceleration": "restart"}, {"fast": True, "eta": 0.999}),
    ],
)
def test_admm(block, options, paper):
    model, g, B, b = SECOND_BLOCKS[block]
    seen = watch(solve, F, g, A, B, b, steps=STEPS, method="admm", rho=7.0, **options)
    assert_same_triples(seen, papers.admm(H, model, A, B, b, 7.0, **paper))
    if "eta" in paper and block == "elastic net":
        assert seen[-1].rejected > 0


@pytest.mark.parametrize("block", SECOND_BLOCKS)
@pytest.mark.parametrize("acceleration", [None, "nesterov"])
@pytest.mark.parametrize("method", ["ama", "dual_ascent"])
def test_dual_gradient_methods_at_their_default_step(block, acceleration, method):
    model, g, B, b = SECOND_BLOCKS[block]
    ascent = method == "dual_ascent"
    tau = 1 / (
        np.linalg.norm(A, 2) ** 2 / H.sigma + ascent * np.linalg.norm(B, 2) ** 2 / model.sigma
    )
    seen = watch(solve, F, g, A, B, b, steps=STEPS, method=method, acceleration=acceleration)
    assert_same_triples(seen, papers.ama(H, model, A, B, b, tau, bool(acceleration), ascent))


@pytest.mark.parametrize("acceleration", [None, "nesterov"])
@pytest.mark.parametrize(
    ("weight", "g"), [(2.0, fn.L1(2.0)), (0.0, fn.Zero())], ids=["ISTA", "descent"]
)
def test_forward_backward_at_its_default_step(weight, g, acceleration):
    seen = watch(minimize, F, g, steps=STEPS, method="forward_backward", acceleration=acceleration)
    expected = papers.forward_backward(H, Net(weight), 1 / H.L, bool(acceleration))
    assert_same([point.x for point in seen], first(expected, STEPS))


@pytest.mark.parametrize("method", ["forward_backward", "alternating_linearization"])
def test_backtracking_only_raises_rho_and_stays_near_the_constant(method):
    own = Opaque(F, "prox", "gradient", shape=(8,))
    seen = watch(minimize, own, fn.L1(2.0), steps=200, method=method)
    rho = np.array([point.rho for point in seen])
    assert (np.diff(rho) >= 0).all() and rho[-1] <= 4 * H.L
    assert (np.diff([point.objective for point in seen]) <= 1e-12).all()
    own.lipschitz = 100.0
    assert watch(minimize, own, fn.L1(2.0), steps=1, method=method)[0].rho == 100.0


@pytest.mark.parametrize("method", ["forward_backward", "ama"])
def test_gradient_methods_restart_when_their_objective_rises(method):
    seen = watch(
        minimize,
        F,
        fn.L1(6.0 if method == "ama" else 2.0),
        steps=25,
        method=method,
        acceleration="restart",
    )
    loss = [H.conjugate(-point.y) if method == "ama" else point.objective for point in seen]
    restarts = np.diff([point.rejected for point in seen])
    np.testing.assert_array_equal(restarts, np.diff(loss) > 0)
    assert restarts.any()


def test_symmetric_admm():
    seen = watch(minimize, F, fn.L1(2.0), steps=STEPS, method="symmetric_admm", rho=5.0)
    assert_same([point.x for point in seen], first(papers.sadal(H, Net(2.0), 0.2), STEPS))


@pytest.mark.parametrize("acceleration", [None, "nesterov"])
def test_alternating_linearization(acceleration):
    g = fn.Smoothed(fn.L1(2.0), 0.01)
    options = {"method": "alternating_linearization", "acceleration": acceleration}
    seen = watch(minimize, F, g, steps=STEPS, **options)
    expected = papers.alm(H, g, min(0.01, 1 / H.L), bool(acceleration))
    assert_same([point.x for point in seen], first(expected, STEPS))


@pytest.mark.parametrize(
    ("acceleration", "paper"), [(None, papers.alm_s), ("nesterov", papers.falm_s)]
)
def test_alternating_linearization_with_skipping(acceleration, paper):
    options = {"method": "alternating_linearization", "acceleration": acceleration}
    seen = watch(minimize, F, fn.L1(0.3), steps=STEPS, **options)
    points, skips = zip(*first(paper(H, Net(0.3), 1 / H.L), STEPS), strict=True)
    assert_same([point.x for point in seen], points)
    assert any(skips) and not all(skips)


@pytest.mark.parametrize("relaxation", [1.0, 1.5, 2.0])
def test_relaxed_peaceman_rachford(relaxation):
    options = {"method": "douglas_rachford", "rho": 4.0, "relaxation": relaxation}
    seen = watch(minimize, F, fn.L1(2.0), steps=STEPS, **options)
    expected = papers.peaceman_rachford(H.prox, Net(2.0).prox, np.zeros(8), 0.25, relaxation / 2)
    assert_same([point.x for point in seen], [z for _, z in first(expected, STEPS)])


def test_chambolle_pock():
    seen = watch(minimize, F, fn.L1(0.5), A, steps=STEPS, method="primal_dual", rho=0.7)
    tau = 1 / (0.7 * np.linalg.norm(A, 2) ** 2)
    for point, (x, y) in zip(seen, papers.chambolle_pock(H, Net(0.5), A, 0.7, tau), strict=False):
        assert_same(np.concatenate([point.x, point.y]), np.concatenate([x, y]))


@pytest.mark.parametrize(
    "K", [A, A.T[:, :5] @ A[:5], np.vstack([A, A])], ids=["wide", "square", "tall"]
)
def test_three_subproblems(K):
    seen = watch(minimize, F, fn.L1(0.5), K, steps=STEPS, method="admm", form="split", rho=2.0)
    for point, (s, z) in zip(seen, papers.three_subproblems(H, Net(0.5), K, 0.5), strict=False):
        assert_same(np.concatenate([point.x, point.y]), np.concatenate([s, z]))
