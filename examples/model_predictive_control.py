"""Steer a cart along a track, solving one quadratic program a time step.

Only the cart's state and its goal change from step to step, so one `QP` serves the whole run.
"""

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from pyfast import QP

HORIZON, STEP, TOP_SPEED, TOP_FORCE = 25, 0.1, 1.0, 1.5
drift, push = np.array([[1, STEP], [0, 1]]), np.array([[STEP**2 / 2], [STEP]])

# The variables are (position, speed) at each of HORIZON + 1 times, and then the forces.
n_states = 2 * (HORIZON + 1)
P = sp.diags(np.r_[np.tile([10.0, 0.5], HORIZON + 1), np.full(HORIZON, 0.1)])
motion = sp.hstack(
    [
        sp.eye(n_states) - sp.kron(sp.eye(HORIZON + 1, k=-1), drift),
        -sp.kron(sp.eye(HORIZON + 1, HORIZON, k=-1), push),
    ]
)
A = sp.vstack([motion, sp.eye(n_states + HORIZON)])
limits = np.r_[np.inf, np.inf, np.tile([np.inf, TOP_SPEED], HORIZON), np.full(HORIZON, TOP_FORCE)]
upper = np.r_[np.zeros(n_states), limits]
lower, q = -upper, np.zeros(n_states + HORIZON)
controller = QP(P, q, A, lower, upper)

state, log = np.zeros(2), []
for goal in np.repeat([2.0, -1.0], 55):
    q[:n_states:2] = -10 * goal
    lower[:2] = upper[:2] = state
    controller.update(q=q, lower=lower, upper=upper)
    result = controller.solve()
    force = result.x[n_states]
    log.append((goal, *state, force))
    state = drift @ state + push[:, 0] * force
print(f"The cart ends at {state[0]:.3f}. The last solve: {result}")

figure = Figure(figsize=(7, 3.5), layout="constrained")
axes = figure.subplots()
axes.plot(STEP * np.arange(len(log)), log, label=["goal", "position", "speed", "force"])
axes.set(xlabel="seconds", title="Model-predictive control with limits on speed and force")
axes.legend()
figure.savefig("model_predictive_control.png")
