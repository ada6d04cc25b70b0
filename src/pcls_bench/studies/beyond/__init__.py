"""Studies that are additions to the paper.

- `scaling`: time and memory of condensing against the horizon.
- `plants`: every condensing method on five published plants.
- `plant_reductions`: the smallest acceptable reduction of each of those plants.
- `step_timing`: time of a controller's step and of a single solve, against other solvers.
- `mpc_approximations`: the contest of the paper's reductions and other controllers, in closed loop.
  `mpc_methods` has its methods and its settings.
- `changing_model`: time of a step whose model is new, against other solvers.
- `anchoring`: three ways to keep a reduced controller feasible.
- `approximations`: the contest of the paper's reductions and other methods, on families.
- `method_choice`: the summary of both contests, by kind of problem.
"""
