"""A chain of unit masses between two walls, whose springs change their stiffness at every step.

The state is the positions and then the velocities. The inputs are forces on evenly spaced masses.
"""

from collections.abc import Iterator

import numpy as np

import pcls
from pcls.internal import FloatArray, zero_order_hold

SAMPLE_TIME = 0.25
FORCE = 0.5
TRAVEL = 4.0
SPEED = 2.0
KICK_EVERY = 20
"""Steps after which the masses, back at rest, get new velocities of up to `SPEED`."""


def model(nx: int, nu: int, stiffness: float) -> dict[str, FloatArray]:
    """Give A and B."""
    identity = np.eye(nx // 2)
    springs = stiffness * (np.eye(nx // 2, k=1) + np.eye(nx // 2, k=-1) - 2 * identity)
    pushed = identity[:, np.arange(nu) * (nx // 2) // nu]
    rates = {
        "A": np.block([[0 * identity, identity], [springs, -0.02 * identity]]),
        "B": np.vstack([0 * pushed, pushed]),
    }
    return {name: M.copy() for name, M in zero_order_hold(rates, SAMPLE_TIME).items()}


def problem(nx: int, nu: int, horizon: int) -> pcls.MPCProblem:
    """Bring the chain to rest, with boxed forces and positions."""
    box = np.repeat([TRAVEL, np.inf], nx // 2)
    bounds = {"u_min": -FORCE, "u_max": FORCE, "x_min": -box, "x_max": box}
    A, B = model(nx, nu, 1.0).values()
    return pcls.MPCProblem(A, B, horizon=horizon, x0=np.zeros(nx), Q=1, R=0.1, **bounds)  # type: ignore[arg-type]


def run(chain: pcls.MPCProblem, rng: np.random.Generator, steps: int) -> Iterator[pcls.MPCProblem]:
    """Give each step's problem in a closed loop on the changing chain."""
    nx = chain.nx
    models = [model(chain.nx, chain.nu, 1 + 0.2 * np.sin(k / 5)) for k in range(steps)]
    for start in range(0, steps, KICK_EVERY):
        x0 = np.concatenate([np.zeros(nx // 2), rng.uniform(-SPEED, SPEED, nx // 2)])
        now = models[start : start + KICK_EVERY]
        loop = pcls.simulate(chain, len(now), x0=x0, adapt=lambda k, _, now=now: now[k])  # type: ignore[misc]
        yield from (chain.replace(x0=x, **M) for x, M in zip(loop.x, now, strict=False))
