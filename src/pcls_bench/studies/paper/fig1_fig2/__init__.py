"""Figs. 1 and 2: variable reduction on a box-constrained least-squares problem.

These studies replicate Example III.1 (one SVD basis, Fig. 1) and Example IV.1 (K-SVD with neural
classifiers, Fig. 2).

- `box_samples`: draws the problem, and its training and validation samples.
- `svd_errors`: Fig. 1, the errors against the number m of basis vectors.
- `ksvd_errors`: Fig. 2, the errors against m and the number K of clusters.
- `box_sensitivity`: both experiments under other readings, and on other draws of the problem.

Each study feeds those on its right. The sensitivity study takes only their settings, and draws
its own samples::

    box_samples -> svd_errors
                -> ksvd_errors -> box_sensitivity
"""
