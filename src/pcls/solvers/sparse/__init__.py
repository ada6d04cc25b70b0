"""The solver for large sparse least-squares problems: PIQP, then polishing.

In reading order:

- `solve`: the steps of a solve.
- `equilibration`: scaling the problem so that its numbers are about one.
- `estimate`: PIQP's estimate of the optimum and of its active set.
- `polish`: the equality-constrained solve that makes an estimate exact.
- `newton`: its steps, by the normal equations or by the augmented system.
- `interior_point`: the estimate for a problem that is too ill-conditioned for PIQP.
- `kkt`: the KKT check on a problem's matrices.
- `infeasibility`: the search for a Farkas certificate.
"""
