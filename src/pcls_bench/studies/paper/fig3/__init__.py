"""Fig. 3: the conditioning of the condensed problem on stable and unstable systems.

These studies replicate Example V.1, which compares standard condensing, LQ prestabilization and
the elimination of the dynamics by QR factorization.

- `systems`: draws the random systems and their weights.
- `conditioning`: Fig. 3, the condition number of the condensed Hessian, and the paper's claims.
- `conditioning_sensitivity`: the same experiment under other readings.
- `explanations`: our claims on why the verdicts depend on the reading.
- `closest`: Fig. 3 under the primary reading and under the one that comes closest to the paper.

Each study feeds those on its right. The sensitivity study takes only the settings of `systems`, and
draws its own. The workflow adds the last study, which reruns the closest reading on fresh seeds::

    systems -> conditioning
            -> conditioning_sensitivity -> conditioning_sensitivity_confirmed
"""
