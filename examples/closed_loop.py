"""Steer a double integrator to a new position, with its speed and input bounded."""

import numpy as np
from scipy.signal import StateSpace

import pcls

plant = StateSpace([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [[0]])
problem = pcls.MPCProblem.from_state_space(
    plant, dt=0.1, horizon=30, x0=[0, 0], Qy=1, R=0.01, u_min=-1, u_max=1, x_max=[None, 0.8]
)
controller = pcls.Controller(problem)

x = np.zeros(2)
for _ in range(60):
    u = controller(x, reference=[2.0])
    x = problem.A[0] @ x + problem.B[0] @ u
print(f"position {x[0]:.2f}")
