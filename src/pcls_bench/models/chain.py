"""A chain of unit masses and springs between two walls, as a time-varying MPC benchmark.

Mass i has the position p_i, and obeys

    p_i'' = k (p_{i-1} - 2 p_i + p_{i+1}) - 0.02 p_i' + u_i.

The state holds all positions and then all velocities. The inputs u are forces on evenly spaced
masses. In closed loop the stiffness k changes at every step, so a solver cannot reuse a
factorization. This is an addition to the paper.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import pcls
from pcls.internal import FloatArray, zero_order_hold

SAMPLE_TIME = 0.25
FRICTION = 0.02

MAX_FORCE = 0.5
"""The bound on the magnitude of each input."""

MAX_POSITION = 4.0
"""The bound on the magnitude of each position."""

MAX_INITIAL_SPEED = 2.0

RESTART_INTERVAL = 20
"""After this many steps, the masses restart from position zero with new random velocities."""

Model = dict[str, FloatArray]


def discrete_model(nx: int, nu: int, stiffness: float) -> Model:
    """Return the matrices "A" and "B" of the chain, discretized by a zero-order hold."""
    masses = nx // 2
    identity = np.eye(masses)
    springs = stiffness * (np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * identity)
    actuated_masses = np.arange(nu) * masses // nu
    actuators = identity[:, actuated_masses]

    continuous = {
        "A": np.block([[np.zeros_like(identity), identity], [springs, -FRICTION * identity]]),
        "B": np.vstack([np.zeros_like(actuators), actuators]),
    }
    discrete = zero_order_hold(continuous, SAMPLE_TIME)
    return {name: matrix.copy() for name, matrix in discrete.items()}


def problem(nx: int, nu: int, horizon: int) -> pcls.MPCProblem:
    """Return the MPC problem of bringing the chain to rest, with bounded inputs and positions."""
    model = discrete_model(nx, nu, stiffness=1.0)
    x_max = np.repeat([MAX_POSITION, np.inf], nx // 2)
    return pcls.MPCProblem(
        model["A"],
        model["B"],
        horizon=horizon,
        x0=np.zeros(nx),
        Q=1,
        R=0.1,
        u_min=-MAX_FORCE,
        u_max=MAX_FORCE,
        x_min=-x_max,
        x_max=x_max,
    )


def closed_loop_problems(
    chain: pcls.MPCProblem, rng: np.random.Generator, steps: int
) -> Iterator[pcls.MPCProblem]:
    """Simulate the closed loop with a varying stiffness, and yield the MPC problem of each step."""
    masses = chain.nx // 2
    stiffnesses = [1 + 0.2 * np.sin(step / 5) for step in range(steps)]
    models = [discrete_model(chain.nx, chain.nu, stiffness) for stiffness in stiffnesses]

    for start in range(0, steps, RESTART_INTERVAL):
        velocities = rng.uniform(-MAX_INITIAL_SPEED, MAX_INITIAL_SPEED, masses)
        x0 = np.concatenate([np.zeros(masses), velocities])
        segment = models[start : start + RESTART_INTERVAL]
        loop = pcls.simulate(chain, len(segment), x0=x0, adapt=partial(_model_at, segment))

        # The simulation also holds the final state, for which there is no model.
        for x, model in zip(loop.x, segment, strict=False):
            yield chain.replace(x0=x, **model)


def _model_at(models: list[Model], step: int, _state: FloatArray) -> Model:
    """Return the model of a step, as the `adapt` callback of `pcls.simulate`."""
    return models[step]
