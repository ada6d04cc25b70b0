"""The solver for large sparse least-squares problems: PIQP, then polishing.

In reading order:

- `solve`: the steps of a solve.
- `equilibration`: scaling the problem so that its numbers are about one.
- `polish`: the equality-constrained solve that makes PIQP's solution exact.
- `kkt`: the KKT check on a problem's matrices.
- `infeasibility`: the search for a Farkas certificate.
"""
