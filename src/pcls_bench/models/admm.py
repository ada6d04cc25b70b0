"""The solution procedure of Example V.2: condense an MPC problem, then run ADMM on it.

Condensing substitutes ``z = basis @ s + offset`` and leaves a problem without equalities::

    minimize  1/2 |A_r s - b_r|^2   subject to  G_r s <= g_r

The paper's over-relaxed ADMM then runs for a fixed number of iterations, without a stopping test.
Both steps use the same floating-point precision.
"""

import time
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls.internal import solve_admm
from pcls_bench.api.settings import Settings


class ADMMSettings(Settings):
    """The parameters of ADMM. All condensing methods are run with the same values."""

    rho: PositiveFloat = Field(description="penalty parameter of the augmented Lagrangian")
    alpha: float = Field(gt=0, lt=2, description="relaxation parameter")
    iterations: PositiveInt = Field(description="number of iterations, the paper's p")
    linear_solve: Literal["cholesky", "inverse"] = Field(
        description="whether each iteration does triangular solves with the Cholesky factor, or "
        "multiplies by the explicit inverse"
    )
    row_scaling: Literal["none", "unit"] = Field(
        "none", description="whether the rows of G_r are scaled to unit norm"
    )
    start: Literal["zero", "origin"] = Field(
        "zero", description="initial slack h: zero, or the slack of the constraints at s = 0"
    )

    def run(self, problem: pcls.MPCProblem, method: str, dtype: Any) -> tuple[Any, float]:
        """Condense `problem` by `method` and run ADMM on the result, both in precision `dtype`.

        Returns the last iterate in the original variables z, which is NaN after a numerical
        breakdown, and the time spent condensing, in seconds.
        """
        # Overflow is one of the outcomes that the experiment measures, so it raises no warning.
        with np.errstate(all="ignore"):
            start = time.perf_counter()
            condensed = pcls.condense(problem, method, dtype)
            form = condensed.stacked
            condensing_seconds = time.perf_counter() - start

            solver_options = dict(self)
            if solver_options.pop("row_scaling") == "unit":
                norms = np.linalg.norm(form.G, axis=1)
                norms[norms == 0] = 1
                form = replace(form, G=form.G / norms[:, None], g=form.g / norms)

            s = solve_admm(form, **solver_options).point
            return condensed.basis @ s + condensed.offset, condensing_seconds
