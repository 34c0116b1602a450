"""Problems whose answer is known by construction, and disguises that leave the answer alone.

A problem is f(x) + g(Kx). It is built backwards from a solution x and a multiplier y: g is made to
have the subgradient y at Kx, and f the subgradient −Kᵀy at x.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from pyfast import functions as fn
from pyfast import minimize, solve


class Own:
    """A built-in function as a user would write it, with only a value and a prox."""

    def __init__(self, function):
        self.kernel = function._bind(function._shape, None, "f").kernel

    def __call__(self, x):
        return self.kernel.value_at(x)

    def prox(self, x, step):
        return self.kernel.prox_at(x, step)


@dataclass(frozen=True)
class Side:
    """The name of a built-in function, and its parameters."""

    kind: str
    data: dict = field(default_factory=dict)

    @property
    def is_linear(self):
        return self.kind == "Quadratic" and not self.data["P"].any()

    def function(self, writing="built-in"):
        if writing == "conjugate" and self.kind == "SquaredL2":  # Up to a constant.
            return fn.Conjugate(fn.Quadratic(np.diag(1 / self.data["weight"]), self.data["center"]))
        function = getattr(fn, self.kind)(**self.data)
        # Each prox of the two that hold a matrix would factor it afresh.
        return Own(function) if writing == "own" and not self.data.keys() & {"A", "P"} else function

    def moved(self, unit, origin):
        """The same function of unit·x + origin, up to a constant."""
        data = dict(self.data)
        for name in data.keys() & {"center", "lower", "upper"}:
            data[name] = unit * data[name] + origin
        if "weight" in data:
            data["weight"] = data["weight"] / unit ** (1 if self.kind == "L1" else 2)
        if "A" in data:
            data["A"] = data["A"] / unit
            data["b"] = data["b"] + data["A"] @ origin
        if "P" in data:
            data["P"] = data["P"] / np.outer(unit, unit)
            data["q"] = data["q"] / unit - data["P"] @ origin
        return Side(self.kind, data)

    def extended(self, point, slope):
        """With one more entry, unrelated to the rest, that has this subgradient at this point."""
        more = {
            "L1": {"weight": abs(slope) + 1, "center": point},
            "SquaredL2": {"weight": 1.0, "center": point - slope},
            "Box": {"lower": point, "upper": point},
            "LeastSquares": {"A": 1.0, "b": point - slope},
            "Quadratic": {"P": 1.0, "q": slope - point},
        }[self.kind]
        join = {"A": block_diag, "P": block_diag}
        data = {name: join.get(name, np.append)(self.data[name], more[name]) for name in more}
        return Side(self.kind, data)

    def with_room(self, images):
        """A box with more entries, whose lower bounds are these images less their own size."""
        lower = np.append(self.data["lower"], images - abs(images) - 1e3)
        upper = np.append(self.data["upper"], np.full(len(images), np.inf))
        return Side(self.kind, {"lower": lower, "upper": upper})

    def rounding(self, x, origin):
        """What the rounding of a moved Quadratic is worth, far out along a flat direction."""
        P = abs(self.data.get("P", np.zeros((len(x), len(x)))))
        return np.finfo(float).eps * abs(x) @ P @ (abs(x) + abs(origin))

    def judge(self, x):
        """The value, from a formula of our own, and the distance from the domain."""
        d = self.data
        match self.kind:
            case "L1":
                return d["weight"] @ abs(x - d["center"]), 0
            case "SquaredL2":
                return d["weight"] @ (x - d["center"]) ** 2 / 2, 0
            case "LeastSquares":
                return ((d["A"] @ x - d["b"]) ** 2).sum() / 2, 0
            case "Quadratic":
                return x @ d["P"] @ x / 2 + d["q"] @ x, 0
            case "Ball":
                return 0, np.linalg.norm(x - d["center"]) - d["radius"]
        return 0, np.maximum(d["lower"] - x, x - d["upper"]).max()


def side_with(kind, point, slope, rng):
    """A function that has the subgradient ``slope`` at ``point``."""
    n = len(point)
    room = rng.uniform(0.5, 2, n)
    match kind:
        case "L1":
            kinked = (slope == 0) | (rng.random(n) < 0.5)
            center = point - ~kinked * np.sign(slope) * room
            return Side(kind, {"weight": abs(slope) + kinked * room, "center": center})
        case "SquaredL2":
            return Side(kind, {"weight": room, "center": point - slope / room})
        case "LeastSquares":
            A = rng.normal(size=(n + 3, n))
            return Side(kind, {"A": A, "b": A @ point - np.linalg.lstsq(A.T, slope)[0]})
        case "Quadratic":
            root = rng.normal(size=(rng.integers(0, n + 1), n))
            return Side(kind, {"P": root.T @ root, "q": slope - root.T @ root @ point})
        case "Ball":
            length = np.linalg.norm(slope)
            return Side(kind, {"radius": 2.0, "center": point - 2 * slope / (length or 1)})
    room[rng.random(n) < 0.3] = np.inf
    lower, upper = (np.where(sign * slope > 0, point, point + sign * room) for sign in (-1, 1))
    return Side(kind, {"lower": lower, "upper": upper})


@dataclass(frozen=True)
class Known:
    f: Side
    g: Side
    K: np.ndarray
    optimum: float  # +inf if it is infeasible, and −inf if it is unbounded.


def _matrix(rng):
    m, n = rng.integers(3, 12, 2)
    K = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0.5, 1]))
    if rng.random() < 0.3:
        K[-1], K[:, -1] = K[0], K[:, 0]
    return K


def solvable(rng):
    K = _matrix(rng)
    if rng.random() < 0.2:
        K = np.eye(K.shape[1])
    x, y = rng.normal(size=K.shape[1]), rng.normal(size=len(K)) * (rng.random(len(K)) < 0.6)
    kinds = ("L1", "SquaredL2", "LeastSquares", "Quadratic", "Box", "Ball")
    f = side_with(str(rng.choice(kinds)), x, -K.T @ y, rng)
    g = side_with(str(rng.choice([*kinds, "Box", "L1"])), K @ x, y, rng)
    return Known(f, g, K, f.judge(x)[0] + g.judge(K @ x)[0])


def infeasible(rng):
    """The last row of K is minus a positive combination of the rest, and all have lower bounds."""
    K = _matrix(rng)
    shares = rng.random(len(K) - 1) * (rng.random(len(K) - 1) < 0.5)
    shares[0] = 1
    K[-1] = -shares @ K[:-1]
    x = rng.normal(size=K.shape[1])
    lower = K @ x + (np.arange(len(K)) == 0)
    kind = str(rng.choice(["L1", "SquaredL2", "LeastSquares", "Quadratic"]))
    f = side_with(kind, x, np.zeros_like(x), rng)
    return Known(f, Side("Box", {"lower": lower, "upper": np.full(len(K), np.inf)}), K, np.inf)


def unbounded(rng):
    """f falls along a ray that P and K both take to zero, or that K takes away from the bounds."""
    K = _matrix(rng)
    m, n = K.shape
    ray = rng.normal(size=n) * (rng.random(n) < 0.6)
    ray[0] = 1
    root, q = rng.integers(-3, 4, size=(rng.integers(0, n), n)).astype(float), rng.normal(size=n)
    # Small integers make the products with the ray vanish exactly.
    ray, K = np.round(2 * ray) / 2, np.round(8 * K) / 8
    root[:, 0] -= root @ ray
    q[0] -= q @ ray + 1
    f = Side("Quadratic", {"P": root.T @ root, "q": q})
    if rng.random() < 0.5:
        K[:, 0] -= K @ ray
        kind = str(rng.choice(["L1", "SquaredL2", "Box", "Ball"]))
        return Known(f, side_with(kind, K @ rng.normal(size=n), np.zeros(m), rng), K, -np.inf)
    K *= np.where(K @ ray < 0, -1, 1)[:, None]
    return Known(f, Side("Box", {"lower": -rng.random(m), "upper": np.full(m, np.inf)}), K, -np.inf)


DISGUISES = (
    "none", "columns", "rows", "both", "origin", "huge row", "huge cost", "far origin", "far room"
)  # fmt: skip
LEVELS = {"origin": 1e4, "far origin": 1e7, "far room": 1e7}
TOL = 1e-6  # The default.
FAR_OUT = TOL / 10


class Disguised:
    """A known problem in other variables, and the way back from them."""

    def __init__(self, known, disguise, rng):
        self.known, (m, n) = known, known.K.shape
        f, g, K = known.f, known.g, known.K

        def units(size, side, wanted):
            # Powers of two keep a ray exact. A ball is round in one set of units only.
            uneven = disguise in (wanted, "both") and side.kind != "Ball"
            return 2.0 ** rng.integers(-17, 18, size) if uneven else np.ones(size)

        self.columns, self.rows = units(n, f, "columns"), units(m, g, "rows")
        self.origin = rng.normal(size=n) * LEVELS.get(disguise, 0)
        K = self.rows[:, None] * K / self.columns
        self.image_origin = K @ self.origin
        f, g = f.moved(self.columns, self.origin), g.moved(self.rows, self.image_origin)
        if disguise.startswith("huge") and "Ball" not in (f.kind, g.kind):
            huge = 10.0 ** rng.integers(6, 10)
            point, slope = (huge, 0.0) if disguise == "huge row" else (1.0, huge)
            f, g, K = f.extended(point, -slope), g.extended(point, slope), block_diag(K, 1.0)
        if disguise == "far room" and g.kind == "Box" and known.optimum > -np.inf:
            # Loose bounds such as x ≥ 0, beside the real ones.
            g, K = g.with_room(self.origin), np.vstack([K, np.eye(n)])
        self.f, self.g, self.K = f, g, K

    def run(self, posing, rng, writing="built-in", **options):
        """The result, and the violation and the excess cost of its point in the plain problem."""
        f, g = self.f.function(writing), self.g.function(writing)
        K = sp.csr_array(self.K) if rng.random() < 0.3 else self.K
        # An orthogonal factor that mixes the rows would let a huge one into the rest.
        signs = np.diag(rng.choice([-2.0, 1.0, 4.0], len(self.K)))
        if posing == "minimize":
            result = minimize(f, g, K, **options)
            x, z = result.x, self.K @ result.x
        elif posing == "solve":
            result = solve(f, g, K, -1.0, 0.0, **options)
            x, z = result.x
        elif posing == "solve with matrices":
            result = solve(f, g, signs @ K, -signs, 0.0, **options)
            x, z = result.x
        else:
            result = solve(g, f, -signs, signs @ K, 0.0, **options)
            z, x = result.x
        known, (m, n) = self.known, self.known.K.shape
        x, z = (x[:n] - self.origin) / self.columns, (z[:m] - self.image_origin) / self.rows
        (f_value, f_miss), (g_value, g_miss) = known.f.judge(x), known.g.judge(z)
        miss = max(f_miss, g_miss, abs(known.K @ x - z).max())
        excess = f_value + g_value - known.optimum
        # Where the solutions form a flat valley, a solve from far away may end far out in it.
        far = FAR_OUT * abs(x).max() * self.origin.any()
        slack = far + known.f.rounding(x, self.origin) + known.g.rounding(z, self.image_origin)
        if self.origin.any() and any(h.is_linear for h in (known.f, known.g)):
            # Such a valley has no other size, so errors are relative to the plain terms there.
            far = max(far, 10 * TOL * np.linalg.norm(abs(known.K) @ abs(x)))
            slack = max(slack, 10 * TOL * (abs(f_value) + abs(g_value)))
        return result, miss - far, excess - np.clip(excess, -slack, slack)


POSINGS = ("minimize", "solve", "solve with matrices", "solve, exchanged")
