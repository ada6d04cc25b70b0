"""Variable reduction: approximate the optimizer in a few variables, with bases learned offline.

After condensing, the n free variables s are restricted to one of K affine subspaces::

    s = offsets[j] + bases[j] @ v,    j = classifier(theta)

so that only the m < n variables v are optimized online. The subspaces are fitted to samples of the
optimizer. Section numbers refer to the paper by Bemporad and Cimini.

The paper's methods, in reading order:

- `sampling`: the samples of the optimizer (Section III-A). `pcls.families.sampling` collects them.
- `svd`: one basis by principal component analysis (Section III-A).
- `ksvd`: K bases by Algorithm 1 (K-means and SVD) or Algorithm 2 (K-SVD), from Section IV.
- `classifier`: the one-to-all networks that choose a basis from theta (Section IV).
- `classifier_training`: their training (Example IV.1).
- `training`: `train_reduction`, which runs these steps, with the weight tau of Section IV-A.
- `reduction`: the result, and the reduced problem kept feasible as in Section III-B.
- `fixed_bases`: move blocking and the other classical bases that Section V-B discusses.

Additions to the paper:

- `coordinates`: the map between s and trajectories, without a dense basis.
- `subspace_solver`: the reduced problem on the Riccati solver.
- `classifier_lbfgs`: full-batch training in torch, in place of the paper's batch solver.
- `model`: the model that a reduction was trained on, and the warning when it is used on another.
- `extrapolation`: flags the instances of a batch that lie outside the trained ranges.
- `archive`: the file format.
"""
