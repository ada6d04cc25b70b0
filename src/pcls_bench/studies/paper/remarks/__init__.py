"""Statements that the paper proves, or makes in passing, without a figure.

Each study here tests such statements numerically. In the order of the paper:

- `qr_properties`: Proposition II.1 and Sections II-A and V-A, on the factors of the QR elimination.
- `feasibility_devices`: Section III-B, on how to keep a reduced problem feasible.
- `ksvd_convergence`: Theorem IV.1, on the convergence of K-SVD.
- `geometric_scaling`: the remark after Example V.1, on scaling the equality constraints.
- `convergence_rates`: the remark in Example V.2 on solvers that depend on the condition number.

The studies of the figures supply their samples, or the distributions of their random problems::

    fig1_fig2.box_samples  -> feasibility_devices, ksvd_convergence
    fig3.systems           -> qr_properties, geometric_scaling
    fig4.feasible_problems -> convergence_rates
"""
