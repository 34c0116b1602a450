"""The papers' rates and equivalences, on problems that meet their assumptions."""

from itertools import pairwise

import numpy as np
import pytest

from pyfast import functions as fn
from pyfast import minimize, solve
from tests.generic import papers
from tests.generic.papers import Net, Squares, assert_same, first, watch
from tests.generic.problems import Opaque, regression

STEPS = 120
K = np.arange(1, STEPS + 1)
SLACK = 1e-10


@pytest.fixture(params=range(3))
def H(request):
    return Squares(*regression(14, 8, request.param))


def built_in(squares):
    return fn.LeastSquares(squares.M, squares.c)


class TestFastAlternatingDirectionMethods:
    """Goldstein, O'Donoghue, Setzer and Baraniuk, with the constraint Au − v = 0."""

    A = regression(6, 8, seed=9)[0]
    squared_norm = np.linalg.norm(A, 2) ** 2

    def shortfalls(self, H, G, **options):
        """D(λ*) − D(λₖ), λₖ and λ*."""
        arguments = (built_in(H), fn.ElasticNet(G.l1, G.sigma), self.A)
        seen = watch(minimize, *arguments, steps=STEPS, **options)
        best = minimize(*arguments, tol=1e-14).y

        def dual(y):
            return -H.conjugate(-self.A.T @ y) - G.conjugate(y)

        return np.array([dual(best) - dual(point.y) for point in seen]), seen, best

    def admm_step(self, H, G):
        return np.cbrt(H.sigma * G.sigma**2 / self.squared_norm)

    def test_theorem_1(self, H):
        G = Net(1.0, 2.0)
        tau = self.admm_step(H, G)
        shortfall, seen, best = self.shortfalls(H, G, method="admm", rho=tau)
        assert (shortfall[1:] <= ((best - seen[0].y) ** 2).sum() / (2 * tau * K[:-1]) + SLACK).all()

    def test_theorem_2(self, H):
        """G is quadratic, the zero start is compatible, and the bound has (k + 1)²."""
        G = Net(0.0, 2.0)
        tau = self.admm_step(H, G)
        shortfall, _, best = self.shortfalls(H, G, method="admm", rho=tau, acceleration="nesterov")
        assert (shortfall <= 2 * best @ best / (tau * (K + 1) ** 2) + SLACK).all()

    @pytest.mark.parametrize("share", [1.0, 0.1])
    def test_theorem_5(self, H, share):
        tau = share * H.sigma / self.squared_norm
        options = {"method": "ama", "rho": tau, "acceleration": "nesterov"}
        shortfall, _, best = self.shortfalls(H, Net(1.0, 2.0), **options)
        assert (shortfall <= 2 * best @ best / (tau * (K + 1) ** 2) + SLACK).all()


class TestAlternatingLinearization:
    """Goldfarb, Ma and Scheinberg."""

    def run(self, H, g, steps=STEPS, method="alternating_linearization", **options):
        return watch(minimize, built_in(H), g, steps=steps, method=method, **options)

    def excess(self, H, g, **options):
        """F(yₖ) − F(x*), and ‖x⁰ − x*‖²."""
        best = minimize(built_in(H), g, tol=1e-13).x
        values = np.array([H(point.x) + g(point.x) for point in self.run(H, g, **options)])
        return values - H(best) - g(best), best @ best

    def test_theorem_2_1(self, H):
        """With a smooth g, Algorithms 2, 3, 4 and 5 agree."""
        g, rho = fn.Smoothed(fn.L1(2.0), 0.1), 12.0
        alm = [point.x for point in self.run(H, g, 15, rho=rho)]
        assert_same([point.x for point in self.run(H, g, 15, "symmetric_admm", rho=rho)], alm)
        # Later steps are so short that rounding decides ALM-S's test for a skip.
        assert_same([point.x for point in self.run(H, Opaque(g, "prox"), 10, rho=rho)], alm[:10])
        skipping = [point.x for point in self.run(H, fn.L1(2.0), 15)]
        assert_same([y for y, _ in first(papers.alm_s(H, Net(2.0), 1 / H.L, True), 15)], skipping)

    def test_theorem_3_1(self, H):
        """With a smooth g, Algorithms 6 and 7 agree. An elastic net does not say that it is."""
        options = {"steps": 15, "rho": H.L, "acceleration": "nesterov"}
        smooth = self.run(H, fn.SquaredL2(3.0), **options)
        skipping = self.run(H, fn.ElasticNet(1e-300, 3.0), **options)
        assert_same([point.x for point in skipping], [point.x for point in smooth])

    def test_theorem_2_3(self, H):
        regular = np.cumsum(
            [not skips for _, skips in first(papers.alm_s(H, Net(2.0), 1 / H.L), STEPS)]
        )
        excess, distance = self.excess(H, fn.L1(2.0))
        assert (excess <= distance * H.L / (2 * (K + regular)) + SLACK).all()

    def test_theorem_3_4(self, H):
        regular = np.array(
            [not skips for _, skips in first(papers.falm_s(H, Net(2.0), 1 / H.L), STEPS)]
        )
        r = np.cumsum(regular) + regular[0]
        excess, distance = self.excess(H, fn.L1(2.0), acceleration="nesterov")
        assert (excess <= 2 * distance * H.L / (K + 1 + (np.sqrt(2) - 1) * r) ** 2 + SLACK).all()

    @pytest.mark.parametrize(("acceleration", "rate"), [(None, 4 * K), ("nesterov", (K + 1) ** 2)])
    def test_corollaries_2_4_and_3_5(self, H, acceleration, rate):
        excess, distance = self.excess(H, fn.Smoothed(fn.L1(2.0), 0.002), acceleration=acceleration)
        assert (excess <= distance * 500 / rate + SLACK).all()


class TestSelfEquivalence:
    """Yan and Yin, whose λ is 1 / rho, and whose first subproblem is our f's."""

    G = Squares(*regression(9, 5, seed=7))
    A, b = regression(4, 8, seed=8)
    B = regression(4, 5, seed=9)[0]
    rho, steps = 1.7, 20

    def run(self, H, form, **options):
        arguments = (built_in(H), built_in(self.G), self.A, self.B, self.b)
        return watch(
            solve, *arguments, steps=self.steps, method="admm", form=form, rho=self.rho, **options
        )

    def dual_argmin(self, h, M, linear, centre):
        """Of h*(−Mᵀa) + linearᵀa + ‖a − centre‖² / (2·rho), from the conjugate's own formula."""
        inverse = M @ np.linalg.inv(h.H)
        matrix = inverse @ M.T + np.eye(len(centre)) / self.rho
        return np.linalg.solve(matrix, inverse @ h.M.T @ h.c - linear + centre / self.rho)

    @pytest.mark.parametrize("form", ["primal", "dual"])
    def test_theorem_1(self, H, form):
        """Algorithm 3, on the dual, has u = y and z = Bv − b."""
        u, z = np.zeros(4), -self.b  # As v starts at zero.
        for point in self.run(H, form):
            v = self.dual_argmin(H, self.A, 0, u + self.rho * z)
            u = self.dual_argmin(self.G, self.B, self.b, v - self.rho * z)
            z = z + (u - v) / self.rho
            assert_same([point.y, self.B @ point.x[1] - self.b], [u, z])

    @pytest.mark.parametrize("form", ["primal", "saddle"])
    def test_theorem_2(self, H, form):
        """Algorithm 4, on the saddle-point problem."""
        image, u, u_old = self.b, np.zeros(4), np.zeros(4)  # Ay = b − Bv, and v starts at zero.
        for point in self.run(H, form):
            y = H.argmin(self.A, image - (2 * u - u_old) / self.rho, self.rho)
            image = self.A @ y
            u_old, u = u, self.dual_argmin(self.G, self.B, self.b - image, u)
            assert_same(point.x[0], y)
            assert_same(point.y, u)

    @pytest.mark.parametrize("form", ["dual", "saddle"])
    @pytest.mark.parametrize("acceleration", [None, "restart", "gsa"])
    def test_the_forms_agree_under_relaxation_and_acceleration(self, H, form, acceleration):
        options = {"relaxation": 1.4, "acceleration": acceleration}
        runs = (self.run(H, name, **options) for name in ("primal", form))
        assert_same(*([np.concatenate([*point.x, point.y]) for point in run] for run in runs))

    def test_theorem_3(self, H):
        """f is quadratic, so the swapped order is the primal one, half a step on."""
        f, g = built_in(H), fn.L1(2.0)
        start = H.tilted(np.zeros(8))  # There the zero multiplier is a subgradient of f.
        options = {"steps": self.steps, "method": "admm", "rho": self.rho, "form": "swapped"}
        swapped = watch(solve, f, g, 1.0, -1.0, 0.0, x0=(start, None), **options)
        v = swapped[0].x[1]
        y = self.rho * (start - v)
        for before, point in pairwise(swapped):
            u = H.prox(v - y / self.rho, 1 / self.rho)
            v = g.prox(u + y / self.rho, 1 / self.rho)
            y = y + self.rho * (u - v)
            assert_same([v, y], [point.x[1], before.y + self.rho * (before.x[0] - v)])

    @pytest.mark.parametrize("relaxation", [1.0, 1.7])
    def test_theorem_4(self, H, relaxation):
        """Relaxed Peaceman–Rachford on f(x) + g(x), and on f*(u) + g*(−u) at the inverse step."""
        f, g = built_in(H), fn.L1(2.0)
        options = {"steps": self.steps, "method": "douglas_rachford", "relaxation": relaxation}
        primal = watch(solve, f, g, 1.0, -1.0, 0.0, rho=self.rho, **options)
        dual = watch(
            solve, fn.Conjugate(f), fn.Conjugate(g), 1.0, 1.0, 0.0, rho=1 / self.rho, **options
        )
        w = np.zeros(8)
        for one, other in zip(primal, dual, strict=True):
            assert_same(one.x[0] + other.x[0] / self.rho, w)
            assert_same(one.y, other.x[1])
            w = w + relaxation * (one.x[1] - one.x[0])
