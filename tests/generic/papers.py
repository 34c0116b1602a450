"""The papers' algorithms in NumPy, each a generator of its iterates, in the papers' own signs.

GOSB is Goldstein, O'Donoghue, Setzer and Baraniuk; GMS is Goldfarb, Ma and Scheinberg; YY is Yan
and Yin.
"""

import warnings
from itertools import count, islice

import numpy as np

from pyfast import ConvergenceWarning


class Squares:
    """½‖Mx − c‖²."""

    def __init__(self, M, c):
        self.M, self.c, self.H, self.size = M, c, M.T @ M, M.shape[1]
        self.sigma, self.L = np.linalg.eigvalsh(self.H)[[0, -1]]

    def __call__(self, x):
        return ((self.M @ x - self.c) ** 2).sum() / 2

    def gradient(self, x):
        return self.M.T @ (self.M @ x - self.c)

    def argmin(self, A, target, tau):
        """Of the function plus tau·‖Ax − target‖²/2."""
        return np.linalg.solve(self.H + tau * A.T @ A, self.M.T @ self.c + tau * A.T @ target)

    def prox(self, x, step):
        return self.argmin(np.eye(self.size), x, 1 / step)

    def tilted(self, w):
        """The minimiser of the function less wᵀx."""
        return np.linalg.solve(self.H, self.M.T @ self.c + w)

    def conjugate(self, w):
        return w @ self.tilted(w) - self(self.tilted(w))


class Net:
    """l1·‖x‖₁ + l2·‖x‖²/2."""

    def __init__(self, l1, l2=0.0):
        self.l1, self.sigma = l1, l2

    def __call__(self, x):
        return self.l1 * np.abs(x).sum() + self.sigma * x @ x / 2

    def gradient(self, x):
        return self.l1 * np.sign(x) + self.sigma * x

    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - step * self.l1, 0) / (1 + step * self.sigma)

    def argmin(self, B, target, tau):
        """For B = −I."""
        return self.prox(-target, 1 / tau)

    def tilted(self, w):
        return Net(self.l1).prox(w, 1.0) / self.sigma

    def conjugate(self, w):
        return w @ self.tilted(w) - self(self.tilted(w))


def momenta():
    alpha = 1.0
    while True:
        before, alpha = alpha, (1 + np.sqrt(1 + 4 * alpha**2)) / 2
        yield (before - 1) / alpha


def admm(H, G, A, B, b, tau, fast=False, eta=None, relaxation=1.0):
    """GOSB 1, 7 (fast) and 8 (fast, with eta). Yields (u, v, λ)."""
    v = v_hat = np.zeros(B.shape[1])
    lam = lam_hat = np.zeros(len(b))
    c, sequence = np.inf, momenta()
    while True:
        v_old, lam_old = v, lam
        u = H.argmin(A, b - B @ v_hat + lam_hat / tau, tau)
        Au = relaxation * A @ u + (1 - relaxation) * (b - B @ v_hat)
        v = G.argmin(B, b - Au + lam_hat / tau, tau)
        lam = lam_hat + tau * (b - Au - B @ v)
        yield u, v, lam
        combined = ((lam - lam_hat) ** 2).sum() / tau + tau * ((B @ (v - v_hat)) ** 2).sum()
        if eta is None or combined < eta * c:
            m, c = next(sequence) * fast, combined
            v_hat, lam_hat = v + m * (v - v_old), lam + m * (lam - lam_old)
        else:
            sequence, v_hat, lam_hat, c = momenta(), v_old, lam_old, c / eta


def ama(H, G, A, B, b, tau, fast=False, ascent=False):
    """GOSB 2 and 9 (fast); with `ascent`, 3 and 5 on the dual. Yields (u, v, λ)."""
    lam = lam_hat = np.zeros(len(b))
    for m in momenta():
        u = H.tilted(A.T @ lam_hat)
        v = G.tilted(B.T @ lam_hat) if ascent else G.argmin(B, b - A @ u + lam_hat / tau, tau)
        lam_old, lam = lam, lam_hat + tau * (b - A @ u - B @ v)
        yield u, v, lam
        lam_hat = lam + fast * m * (lam - lam_old)


def forward_backward(f, g, step, fast=False):
    """GOSB 4 and 6 (fast)."""
    x = z = np.zeros(f.size)
    for m in momenta():
        x_old, x = x, g.prox(z - step * f.gradient(z), step)
        yield x
        z = x + fast * m * (x - x_old)


def sadal(f, g, mu):
    """GMS 2. Yields y."""
    y = lam = np.zeros(f.size)
    while True:
        x = f.prox(y + mu * lam, mu)
        lam = lam - (x - y) / mu
        y = g.prox(x - mu * lam, mu)
        lam = lam - (x - y) / mu
        yield y


def alm(f, g, mu, fast=False):
    """GMS 3 and 6 (fast). Yields y."""
    y = z = np.zeros(f.size)
    for m in momenta():
        x = f.prox(z - mu * g.gradient(z), mu)
        y_old, y = y, g.prox(x - mu * f.gradient(x), mu)
        yield y
        z = y + fast * m * (y - y_old)


def _model_fails(g, x, y, lam, mu):
    return g(x) > g(y) - lam @ (x - y) + ((x - y) ** 2).sum() / (2 * mu)


def alm_s(f, g, mu, by_multiplier=False):
    """GMS 4, and 5 (by_multiplier). Yields (y, whether the step skipped)."""
    y = lam = np.zeros(f.size)
    while True:
        x = f.prox(y + mu * lam, mu)
        if skips := _model_fails(g, x, y, lam, mu):
            x = y
        slope = lam - (x - y) / mu if by_multiplier and not skips else f.gradient(x)
        y = g.prox(x - mu * slope, mu)
        lam = slope - (x - y) / mu
        yield y, skips


def falm_s(f, g, mu):
    """GMS 7. Yields (y, whether the step skipped)."""
    y = y_old = z = np.zeros(f.size)
    t_old, t, skipped = 0.0, 1.0, False
    while True:
        lam = -g.gradient(z)
        x = f.prox(z + mu * lam, mu)
        if skips := _model_fails(g, x, z, lam, mu):
            t = (1 + np.sqrt(1 + (4 if skipped else 8) * t_old**2)) / 2
            x = y + (t_old - 1) / t * (y - y_old)
        y_old, y = y, g.prox(x - mu * f.gradient(x), mu)
        yield y, skips
        t_old, t, skipped = t, (1 + np.sqrt(1 + (2 if skips else 4) * t**2)) / 2, skips
        z = y + (t_old - 1) / t * (y - y_old)


def peaceman_rachford(prox_f, prox_g, w, step, alpha):
    """YY 6. Yields both proxes' outputs."""
    while True:
        x = prox_f(w, step)
        z = prox_g(2 * x - w, step)
        yield x, z
        w = (1 - alpha) * w + alpha * (2 * z - (2 * x - w))


def chambolle_pock(f, g, K, sigma, tau):
    x, y = np.zeros(K.shape[1]), np.zeros(K.shape[0])
    while True:
        x_old, x = x, f.prox(x - tau * K.T @ y, tau)
        w = y + sigma * K @ (2 * x - x_old)
        y = w - sigma * g.prox(w / sigma, 1 / sigma)
        yield x, y


def three_subproblems(f, g, C, lam):
    """YY (14). Yields (s, the multiplier of Cx = y)."""
    s = z_s = np.zeros(C.shape[1])
    y = z_y = np.zeros(C.shape[0])
    for _ in count():
        x = np.linalg.solve(np.eye(len(s)) + C.T @ C, s - lam * z_s + C.T @ (y - lam * z_y))
        s, y = f.prox(x + lam * z_s, lam), g.prox(C @ x + lam * z_y, lam)
        z_s, z_y = z_s + (x - s) / lam, z_y + (C @ x - y) / lam
        yield s, z_y


def first(iterates, steps):
    return list(islice(iterates, steps))


def watch(solver, *arguments, steps, **options):
    """What pyfast's callback sees at each of the first steps."""
    seen = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        solver(*arguments, tol=0, max_iter=steps, callback=seen.append, **options)
    assert [point.n_iter for point in seen] == list(range(1, steps + 1))
    return seen


def assert_same(ours, theirs):
    np.testing.assert_allclose(np.array(ours), np.array(theirs), rtol=1e-9, atol=1e-10)
