"""Eliminate the dynamics of an unstable plant in three ways."""

import numpy as np

import pcls

problem = pcls.MPCProblem(
    [[1.3, 1], [0, 1.1]], [0, 1], horizon=120, x0=[1, 0], Q=1, R=1, u_min=-0.6
)
for method in ("standard", "lq", "qr_sweep"):
    kappa = np.linalg.cond(pcls.condense(problem, method).A) ** 2
    print(f"{method}: condition number {kappa:.0e}, {pcls.solve(problem, method).status}")
