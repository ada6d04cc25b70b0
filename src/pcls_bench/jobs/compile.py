"""Compile the kernels once, before jobs that run side by side would each do so."""

from pathlib import Path
from typing import Any

import numpy as np

import pcls
from pcls.condensing import METHODS
from pcls.kernels.givens import givens_qr
from pcls.reduction.classifier import Classifier


def run(plan: dict[str, Any], marker: Path) -> None:
    """Run every built-in method in the precision that the marker's name gives."""
    dtype = np.dtype(marker.stem)
    problem = pcls.MPCProblem(0.5, 1, horizon=2, x0=1, Q=1, R=1, u_min=0)
    for method, target in METHODS.targets.items():
        if target.startswith("pcls."):
            pcls.solve(problem, method, solver="admm", dtype=dtype)
            _ = pcls.condense(problem, method, dtype).hessian
    if dtype == np.float64:
        pcls.Controller(problem)(1)
        Classifier((np.ones((1, 1, 1)),), (np.ones((1, 1, 1)),)).choose(np.ones(1))
    C = problem.to_cls().C.astype(dtype)
    pcls.qr_mpc(C, 1, 1)
    givens_qr(C.T.copy(), True)
    marker.write_text(plan["source_hash"])
