"""Compile the kernels once, before jobs that run side by side would each do so.

Two processes share the work. They have no kernel in common, as Numba's cache is not safe from two
writers.
"""

from typing import Any

import numpy as np

import pcls
from pcls._kernels.givens import givens_qr
from pcls._kernels.standard import recursion
from pcls.problems.matrices import MatrixForm
from pcls.reduction.classifier_training import train_classifier
from pcls.reduction.fixed_bases import fixed_reduction
from pcls.solvers.admm import solve_admm


def precompile(half: str) -> None:
    """Compile one half, "solver" or "condensing"."""
    problem = pcls.MPCProblem(0.5, 1, horizon=2, x0=1, Q=1, R=1, u_min=0)
    if half == "solver":
        _solver(problem)
    else:
        pcls.Family(pcls.CLSProblem(np.eye(30), np.zeros(30), z_min=0), b=1).approximate(
            np.ones(30)
        )
    for dtype in (np.float64, np.float32):
        {"solver": _admm, "condensing": _condensing}[half](problem, dtype)


def _solver(problem: pcls.MPCProblem) -> None:
    pcls.solve(problem.to_cls())
    reduction = fixed_reduction(problem, np.ones((2, 1)), 2)
    reduction.solve(problem, [0, 0], feasible_point=np.ones(4))
    pcls.Family(problem).solve([0, 0])
    pcls.simulate(problem, 2, controller=pcls.Controller(problem, reduction, anchored=True))
    train_classifier(np.eye(2), np.arange(2), 2, [1], 1, np.random.default_rng(0))


def _admm(_: pcls.MPCProblem, dtype: Any) -> None:
    A = np.ones((1, 1), dtype)
    b = np.ones(1, dtype)
    solve_admm(MatrixForm(A, b, A[:0], b[:0], A, b))
    givens_qr(A, True)


def _condensing(problem: pcls.MPCProblem, dtype: Any) -> None:
    condensed = pcls.condense(problem, dtype=dtype)
    _ = condensed.hessian, condensed.stacked
    pcls.condense(problem, "standard", dtype).hessian.sum()
    pcls.condense(problem, "lq", dtype)
    pcls.condense(problem, "qr_mpc", dtype)
    recursion(*[problem.A.astype(dtype)] * 3)
    pcls.qr_mpc(problem.to_cls().C.astype(dtype), 1, 1)
