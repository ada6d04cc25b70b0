"""How the suite times methods, scores their answers and counts their flops.

The core, which every benchmark uses:

- `timing`: the stopwatch, and the loop in which methods take turns.
- `failures`: runs a method so that its exception becomes a failed record.
- `family_scores`: loss and constraint violation of the answers to a family's instances.
- `metrics`: the paper's measures of accuracy and conditioning.
- `reference_solution`: certified optimizers, independent of every benchmarked solver.

The benchmarks, which choose the calls to make and the columns to report:

- `mpc_benchmark`: MPC solvers on a sequence of problems.
- `family_benchmark`: exact and approximate methods on a family (the contest).
- `ranking`: the contest's table of winners, and its figure.
- `scenario`: the closed-loop runs on which a plant's reductions are trained and tested.
- `closed_loop_reductions`: reduced controllers against the exact one.
- `controller_benchmark`: chooses and scores the controllers of the closed-loop contest.
- `family_reductions`: reductions of a family against its exact solve.
- `condensing_comparison`: condensing methods on one plant, over several horizons.
- `flops`: flop counts of the condensing kernels.
"""
