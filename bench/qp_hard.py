"""Programs on which interior-point methods lose their accuracy, made here or from given ones."""

from typing import Any

import numpy as np
import scipy.sparse as sp

Program = dict[str, Any]  # P, q, r, A, l and u. The last n rows of A are the bounds on x.


def _program(P: Any, q: Any, rows: Any, bounds: Any, box: Any, r: float = 0.0) -> Program:
    A = sp.csc_matrix(sp.vstack([rows, sp.eye(len(q))]))
    lower, upper = (np.r_[own, on_x] for own, on_x in zip(bounds, box, strict=True))
    return {"P": sp.csc_matrix(P), "q": q, "r": r, "A": A, "l": lower, "u": upper}


def rescaled(program: Program, decades: float, seed: int = 0) -> Program:
    """The same program, with each row and variable in a unit up to 10^±decades times its own."""
    rng = np.random.default_rng(seed)
    m, n = program["A"].shape
    columns, rows = (10 ** rng.uniform(-decades, decades, size) for size in (n, m))
    rows[-n:] = 1 / columns
    D = sp.diags(columns)
    return program | {
        "P": sp.csc_matrix(D @ program["P"] @ D),
        "q": columns * program["q"],
        "A": sp.csc_matrix(sp.diags(rows) @ program["A"] @ D),
        "l": rows * program["l"],
        "u": rows * program["u"],
    }


def chain(n: int, order: int, *, pinned: bool = False) -> Program:
    """The nearest sequence to a concave curve whose differences of some order are not negative.

    Nearly every row is active, and the multipliers grow like n to the power of the order.
    """
    rows = sp.eye(n, format="csr")
    for _ in range(order):
        rows = rows[1:] - rows[:-1]
    target = np.sin(np.linspace(0, 2, n)) + 0.05 * np.random.default_rng(n).normal(size=n)
    box = np.full((2, n), [[-np.inf], [np.inf]])
    if pinned:
        box[:, 0], box[:, -order:] = 0.1 * (-1) ** order, 0
    bounds = np.zeros(n - order), np.full(n - order, np.inf)
    return _program(sp.eye(n), -target, rows, bounds, box, target @ target / 2)


def minimax(n: int, n_dense: int, seed: int = 0) -> Program:
    """The least relative change of n weights, up and down, that meets a few dense equations."""
    rng = np.random.default_rng(seed)
    weights = rng.lognormal(3, 2, n)
    dense = rng.lognormal(0, 2, (n_dense, n)) * (rng.random((n_dense, n)) < 0.5)
    dense *= 10 ** rng.uniform(0, 5, (n_dense, 1))
    totals = dense @ weights * rng.uniform(0.9, 1.1, n_dense)
    column, each = sp.csc_matrix(weights[:, None]), sp.eye(n)
    rows = sp.bmat([[each, -column, None], [-each, None, -column], [dense, None, None]])
    bounds = np.r_[np.full(2 * n, -np.inf), totals], np.r_[weights, -weights, totals]
    box = np.zeros(n + 2), np.full(n + 2, np.inf)
    return _program(sp.diags(np.r_[np.zeros(n), 2, 2]), np.zeros(n + 2), rows, bounds, box)
