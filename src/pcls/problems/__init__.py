"""The two kinds of problem, their matrix form, and the validation of their arguments.

- `cls`: `CLSProblem`, the paper's general constrained least-squares problem (Section II).
- `mpc`: `MPCProblem`, one step of linear MPC (Section V).
- `slacks`: slack variables for soft inequalities (Section III-B).
- `matrices`: the general matrix form, which both kinds of problem convert to.
- `mpc_matrices`: assembles that form for an MPC problem.
- `qp_export`: an MPC problem as a QP for third-party solvers.
- `mpc_data`, `mpc_arguments`: the validated arguments of an MPC problem.
- `weights`: cost weights and their square roots.
- `terminal`: the LQR terminal cost.
- `state_space`: discretization, and models from other libraries.
- `references`: the tracked reference, and a controller's parameter vector.
- `infeasibility_message`: names the bounds behind a Farkas certificate.
- `labels`: matches the labels of data frames and tables.
- `validation`, `memory`: checks of shapes, values and sizes.
"""
