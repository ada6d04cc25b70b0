"""Learn K-SVD bases for a parametric problem, and solve it with 4 variables in place of 12."""

import numpy as np

import pcls

rng = np.random.default_rng(0)
A = rng.normal(size=(20, 12))
F = 3 * rng.normal(size=(20, 2))
family = pcls.Family(pcls.CLSProblem(A, np.zeros(20), z_min=-1, z_max=1), b=F)

samples = pcls.collect_samples(family, rng.normal(size=(600, 2)))
reduction = pcls.train_reduction(samples, n_components=4, n_clusters=6, steps=300)

thetas = 2 * rng.normal(size=(1000, 2))
reduced = family.solve(thetas, reduction)
exact = family.solve(thetas)
extra = np.mean(reduced.cost / exact.cost - 1)
print(f"it costs {100 * extra:.1f}% more, with {reduced.exact.sum()} instances solved exactly")
