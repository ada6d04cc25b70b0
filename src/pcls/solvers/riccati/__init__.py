"""The Riccati solver: an exact method for MPC and constrained least squares.

It works in float64, and each of its passes takes time linear in the horizon. It is an addition to
the paper, put together from known parts::

    problem -> stages -> factorization -> dual active-set method -> KKT check -> Solution

The problem is first written as a chain of stages, with all costs and bounds on the stage variables.
A square-root Riccati recursion then finds coordinates y in which the dynamics hold by construction
and the cost is ``1/2 |y - y*|^2`` plus a constant. Goldfarb and Idnani's dual active-set method
projects y* onto the bounds. A KKT check on the problem's own data decides whether the result is
optimal, or needs another round of iterative refinement.

The compiled core, in reading order:

- `workspace`: the stage form of a problem, the notation, and every array that the solver uses.
- `driver`: the entry point `run_task`, and the rounds of iterative refinement.
- `factorize`: the square-root Riccati recursion.
- `passes`: the forward pass from y to a trajectory, and the backward pass for gradients.
- `active_set`: Goldfarb and Idnani's dual active-set method.
- `violations`: the search for the most violated bound.
- `working_set`: the working set, with the updates of its LQ factorization.
- `kkt`: the KKT check.
- `update`: recomputing what depends on data that have been overwritten.
- `scaling`: the nominal scale of each stage variable, to which tolerances refer.
- `subspace`: the coordinates and bases of a reduction, as trajectories.
- `linalg`: vector and matrix operations on the workspace's padded arrays.

The Python code around it:

- `stages`: writing an MPC or least-squares problem into a workspace.
- `results`: building a `Solution`, and checking the result of another solver.
- `large_active_set`: switching methods once the active-set method has spent its work budget.
- `inequalities`: the bounds as a flat list, and Newton steps under penalties on them.
- `interior_point`: Mehrotra's interior-point method on the stages.
- `polish`: meeting exactly the bounds that the interior-point method finds active.
- `infeasibility`: Farkas certificates.
- `regularization`: proximal weights for a singular cost.
- `fallback`: what is tried when a solve does not end in an optimum.
"""
