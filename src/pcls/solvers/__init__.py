"""The solvers. `dispatch.solve` is the entry point, and its module shows the route of a solve.

In reading order:

- `solution`: the result of a solve, and its statuses.
- `dispatch`: `solve`, which chooses a solver and checks its result.
- `condensed`: the paper's approach, a dense solver on the condensed problem.
- `admm`: the paper's over-relaxed ADMM, for a condensed problem.
- `daqp`: DAQP, the default solver for a condensed problem.
- `riccati`: the default solver, an active-set method on a Riccati factorization.
- `large`: which large least-squares problems bypass the Riccati solver.
- `primal`: the primal active-set method, for least squares with many active bounds.
- `sparse`: the solver for large sparse least-squares problems.
- `unseen`: the values of the variables that the cost does not see.
- `polish`: polishing, which turns an interior-point solution into an exact one.
- `farkas`: Farkas certificates, which prove infeasibility.
- `osqp`, `piqp`: third-party solvers for the problem without condensing.
"""
