"""Sequences of related quadratic programs, as a controller solves them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from bench.harness import load
from pyfast import QP

N_SOLVES = 100


@dataclass
class Loop:
    """Fixed matrices, and the (q, lower, upper) of each solve in turn."""

    name: str
    P: Any
    A: Any
    vectors: list[tuple[np.ndarray, np.ndarray, np.ndarray]]


def spring_chain(n_masses: int, horizon: int) -> tuple[Any, Any, np.ndarray, np.ndarray, Any]:
    """Masses joined by springs, with a bounded force on every other one: P, A, bounds, dynamics.

    The variables are the states and then the forces. The first rows fix the first state.
    """
    coupling = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n_masses, n_masses)).toarray()
    pushes = np.eye(n_masses)[:, ::2]
    n_states, n_forces = 2 * n_masses, pushes.shape[1]
    rates = np.zeros((n_states + n_forces,) * 2)
    rates[:n_masses, n_masses:n_states] = np.eye(n_masses)
    rates[n_masses:n_states] = np.hstack([coupling, 0.02 * coupling, pushes])
    dynamics = scipy.linalg.expm(0.3 * rates)[:n_states]
    dynamics[abs(dynamics) < 1e-4] = 0

    n_x, n_u = n_states * (horizon + 1), n_forces * horizon
    motion = sp.hstack(
        [
            sp.eye(n_x) - sp.kron(sp.eye(horizon + 1, k=-1), dynamics[:, :n_states]),
            -sp.kron(sp.eye(horizon + 1, horizon, k=-1), dynamics[:, n_states:]),
        ]
    )
    A = sp.csc_matrix(sp.vstack([motion, sp.eye(n_x + n_u)]))
    A.eliminate_zeros()
    P = sp.csc_matrix(sp.diags(np.r_[np.ones(n_x), np.full(n_u, 0.1)]))
    upper = np.r_[np.zeros(n_x), np.full(n_x, 4.0), np.full(n_u, 0.5)]
    return P, A, -upper, upper, dynamics


def simulated(n_masses: int, horizon: int) -> Loop:
    """The problems of a closed loop that damps the chain while it is shaken."""
    rng = np.random.default_rng(0)
    P, A, lower, upper, dynamics = spring_chain(n_masses, horizon)
    n_states, n_forces = len(dynamics), dynamics.shape[1] - len(dynamics)
    q, state, vectors = np.zeros(P.shape[0]), rng.uniform(-1, 1, n_states), []
    controller = QP(P, q, A, lower, upper)
    for _ in range(N_SOLVES + 1):
        lower[:n_states] = upper[:n_states] = state
        vectors.append((q, lower.copy(), upper.copy()))
        controller.update(lower=lower, upper=upper)
        forces = controller.solve().x[n_states * (horizon + 1) :][:n_forces]
        state = dynamics @ np.r_[state, forces] + 0.05 * rng.normal(size=n_states)
    return Loop(f"{n_masses} masses, horizon {horizon}", P, A, vectors)


def recorded(folder: Path) -> Iterator[Loop]:
    """Robots' problems. A loop moves back and forth through those that share their matrices.

    A problem that shares them with no other has its q varied by a few per cent.
    """
    groups: list[list[dict[str, Any]]] = []
    for path in sorted(folder.glob("*.npz")):
        problem = {**load(path), "name": path.stem}
        for group in groups:
            if all(_same(group[0][key], problem[key]) for key in "PA"):
                group.append(problem)
                break
        else:
            groups.append([problem])
    for group in groups:
        stops = [(problem["q"], problem["l"], problem["u"]) for problem in group]
        if len(stops) == 1:
            q, lower, upper = stops[0]
            noise = np.random.default_rng(0).normal(size=(2, len(q)))
            stops += [(q * (1 + 0.05 * change), lower, upper) for change in noise]
        path = (len(stops) - 1) * (1 - abs(np.arange(N_SOLVES + 1) / 20 % 2 - 1))
        vectors = [_between(stops, place) for place in path]
        yield Loop(
            ", ".join(problem["name"] for problem in group), *map(group[0].get, "PA"), vectors
        )


def _same(first: Any, second: Any) -> bool:
    return first.shape == second.shape and (first != second).nnz == 0


def _between(stops: list[Any], place: float) -> Any:
    index, share = int(place), place % 1
    if not share:
        return stops[index]
    return tuple(
        (1 - share) * a + share * b for a, b in zip(*stops[index : index + 2], strict=True)
    )
