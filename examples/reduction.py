"""Learn K-SVD bases for a parametric problem, and solve it with 4 variables in place of 12."""

import numpy as np

import pcls

rng = np.random.default_rng(0)
A, F = rng.normal(size=(20, 12)), 3 * rng.normal(size=(20, 2))
box = np.vstack([np.eye(12), -np.eye(12)])


def family(theta):
    return pcls.CLSProblem(A, F @ theta, G=box, g=np.ones(24))


samples = pcls.collect_samples(family, rng.normal(size=(600, 2)))
reduction = pcls.train_reduction(samples, n_components=4, n_clusters=6, steps=300)

theta = np.array([2.0, -1.0])
reduced, exact = reduction.solve(family(theta), theta), pcls.solve(family(theta))
print(f"basis {reduced.cluster} costs {100 * (reduced.cost / exact.cost - 1):.1f}% more")
