"""Compile the kernels once, before jobs that run side by side would each do so."""

from pathlib import Path
from typing import Any

import numpy as np

import pcls
from pcls.condensing import METHODS
from pcls.kernels.givens import givens_qr
from pcls.reduction.classifier import Classifier


def run(_: dict[str, Any], precision: Path) -> None:
    """Run every built-in method in one precision."""
    dtype = np.dtype(precision.name)
    problem = pcls.MPCProblem(0.5, 1, horizon=2, x0=1, Q=1, R=1, u_min=0)
    for method, target in METHODS.targets.items():
        if target.startswith("pcls."):
            pcls.solve(problem, method, solver="admm", dtype=dtype)
            pcls.condense(problem, method, dtype).hessian.sum()
    if dtype == np.float64:
        pcls.Controller(problem)(1)
        Classifier((np.ones((1, 1, 1)),), (np.ones((1, 1, 1)),)).choose(np.ones(1))
    C = problem.to_cls().C.astype(dtype)
    pcls.qr_mpc(C, 1, 1)
    givens_qr(C.T.copy(), True)
