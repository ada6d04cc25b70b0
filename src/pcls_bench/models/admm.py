"""The paper's experiment with ADMM: condense, then iterate a fixed number of times."""

import time
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls.internal import solve_admm
from pcls_bench.api.settings import Settings


class ADMM(Settings):
    """One rule for all methods."""

    rho: PositiveFloat = Field(description="weight of the augmented Lagrangian")
    alpha: float = Field(gt=0, lt=2, description="relaxation")
    iterations: PositiveInt = Field(description="the paper's p")
    linear_solve: Literal["cholesky", "inverse"] = Field(
        description="triangular solves in each iteration, or a product with the explicit inverse"
    )
    row_scaling: Literal["none", "unit"] = Field(
        "none", description="whether the rows of G_r are scaled to unit length"
    )
    start: Literal["zero", "origin"] = Field(
        "zero", description="of the slack h: zero, or the room that s = 0 leaves"
    )

    def run(self, problem: pcls.MPCProblem, method: str, dtype: Any) -> tuple[Any, float]:
        """Give the last iterate z, NaN if the method broke down, and the time spent condensing."""
        with np.errstate(all="ignore"):
            start = time.perf_counter()
            condensed = pcls.condense(problem, method, dtype)
            program = condensed.stacked
            condensing = time.perf_counter() - start
            options = dict(self)
            if options.pop("row_scaling") == "unit":
                lengths = np.linalg.norm(program.G, axis=1)
                lengths[lengths == 0] = 1
                program = replace(program, G=program.G / lengths[:, None], g=program.g / lengths)
            s = solve_admm(program, **options).point
            return condensed.basis @ s + condensed.offset, condensing
