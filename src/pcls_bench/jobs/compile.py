"""Compile the kernels once, before jobs that run side by side would each do so.

Two processes share the work. They have no kernel in common, as Numba's cache is not safe from two
writers.
"""

from pathlib import Path
from typing import Any

import numpy as np

import pcls
from pcls.kernels.givens import givens_qr
from pcls.kernels.standard import recursion
from pcls.reduction.classifier import Classifier
from pcls.solvers.admm import solve_admm


def run(_: dict[str, Any], half: Path) -> None:
    """Compile one half, "sweep" or "paper", in both precisions."""
    problem = pcls.MPCProblem(0.5, 1, horizon=2, x0=1, Q=1, R=1, u_min=0)
    for dtype in (np.float64, np.float32):
        {"sweep": _sweep, "paper": _paper}[half.name](problem, dtype)


def _sweep(problem: pcls.MPCProblem, dtype: Any) -> None:
    pcls.solve(problem, dtype=dtype)
    pcls.condense(problem, dtype=dtype).hessian.sum()
    pcls.Controller(problem)(1)
    Classifier((np.ones((1, 1, 1)),), (np.ones((1, 1, 1)),)).choose(np.ones(1))
    solve_admm(pcls.condense(problem, dtype=dtype).stacked)


def _paper(problem: pcls.MPCProblem, dtype: Any) -> None:
    pcls.condense(problem, "standard", dtype).hessian.sum()
    pcls.condense(problem, "lq", dtype)
    pcls.condense(problem, "qr_mpc", dtype)
    recursion(*[problem.A.astype(dtype)] * 3)
    C = problem.to_cls().C.astype(dtype)
    pcls.qr_mpc(C, 1, 1)
    givens_qr(C.T.copy(), True)
