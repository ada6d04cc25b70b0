"""The built-in solvers, approximations and families. They are registered as a user's own are.

To add a benchmark solver, subclass `pcls_bench.Solver` in `mpc_solvers`, register it with the
decorator `pcls_bench.solver`, and list its name under ``solvers`` in config/paper.yaml.

For the studies of MPC steps:

- `mpc_solvers`: OSQP, PIQP, DAQP, pcls and HPIPM, each as a `Solver`.
- `mpc_controllers`: DAQP, ADMM and OSQP as whole controllers, for the closed-loop contest.
- `hpipm`: the ctypes binding of HPIPM's solver and condensing.

For the contest on families:

- `families`: the benchmark families.
- `batch_solvers`: the exact solvers pcls, DAQP and OSQP, and OSQP stopped early.
- `admm`: ADMM with a fixed number of iterations.
- `fast_gradient`: the projected fast gradient method, for simple bounds.
- `networks`: a neural network, by itself, as a warm start, and with a subspace.
- `reductions`: the paper's SVD, K-means and K-SVD reductions.
"""
