"""Fig. 4: condensing followed by a fixed number of ADMM iterations, in single precision.

These studies replicate the first part of Example V.2, which compares standard condensing with
QR-MPC on random stable MPC problems.

- `feasible_problems`: draws the problems and computes their exact optimizers. Fig. 5 uses them too.
- `admm_float32`: Fig. 4, the optimizer error, constraint violation and time, and the claims.
- `admm_sensitivity`: the errors under other readings, split into convergence and rounding errors.
- `admm_tuning`: the errors on held-out problems, with each method at its own best rho.
- `explanations`: our claims on why the verdicts depend on the reading.
- `closest`: Fig. 4 under the primary reading and under the one that comes closest to the paper.

Each study feeds those on its right. The workflow adds the last study, which reruns the closest
reading on fresh seeds::

    feasible_problems -> admm_float32 -> admm_tuning
                      -> admm_sensitivity -> admm_sensitivity_confirmed
"""
