"""Unmix 5000 spectra into non-negative shares of known ones: one matrix, many right-hand sides."""

import numpy as np

import pcls

# Replace these with your own: a column for each pure spectrum, and a row for each pixel.
rng = np.random.default_rng(0)
bands = np.linspace(0, 1, 180)
pure = np.exp(-np.square((bands[:, None] - np.linspace(0, 1, 12)) / 0.1))
shares = rng.dirichlet(np.full(12, 0.3), 5000)
pixels = shares @ pure.T + 0.01 * rng.normal(size=(5000, 180))
pixels[7, 100] = np.nan  # a dead detector spoils only its own pixel

# The shares are not negative and sum to one. With b=1, each row is the right-hand side.
problem = pcls.CLSProblem(pure, np.zeros(180), C=np.ones((1, 12)), e=1, z_min=0)
solutions = pcls.Family(problem, b=1).solve(pixels)

solved = solutions.status == "optimal"
print(f"{solved.sum()} pixels are solved, and {np.flatnonzero(~solved)} is not")
print(f"the shares are off by {np.abs(solutions.z - shares)[solved].mean():.4f} on average")
