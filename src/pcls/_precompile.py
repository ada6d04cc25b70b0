"""Compile every kernel, by calling it on a tiny problem.

The kernels fall into two halves, so that two processes can share the work. The halves have no
kernel in common, since Numba's cache is not safe with two writers.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

import pcls
from pcls._kernels.dense_iterations import fast_gradient
from pcls._kernels.givens import givens_qr
from pcls._kernels.standard import recursion
from pcls.control.admm import RiccatiADMM
from pcls.problems.matrices import MatrixForm
from pcls.reduction.classifier_training import train_classifier
from pcls.reduction.extrapolation import flag_extrapolation
from pcls.reduction.fixed_bases import fixed_reduction
from pcls.solvers.admm import solve_admm
from pcls.solvers.large import MIN_LARGE_VARIABLES

_PRECISIONS = (np.float64, np.float32)


def precompile(half: str) -> None:
    """Compile one half of the kernels: "solver" or "condensing"."""
    problem = pcls.MPCProblem(0.5, 1, horizon=2, x0=1, Q=1, R=1, u_min=0)
    if half == "solver":
        _compile_solver(problem)
        for dtype in _PRECISIONS:
            _compile_admm_and_givens(dtype)
    else:
        _compile_batch_solvers()
        for dtype in _PRECISIONS:
            _compile_condensing(problem, dtype)


def _compile_solver(problem: pcls.MPCProblem) -> None:
    pcls.solve(problem.to_cls())
    reduction = fixed_reduction(problem, np.ones((2, 1)), 2)
    reduction.solve(problem, [0, 0], feasible_point=np.ones(4))
    pcls.Family(problem).solve([0, 0])
    flag_extrapolation(replace(reduction, ranges=np.zeros((2, 2))), np.zeros((1, 2)), np.full(1, 0))
    pcls.simulate(problem, 2, controller=pcls.Controller(problem, reduction, anchored=True))
    RiccatiADMM(problem, 1.0, "range").first_input(np.ones(4), 1, is_warm=False)
    train_classifier(np.eye(2), np.arange(2), 2, [1], 1, np.random.default_rng(0))


def _compile_admm_and_givens(dtype: DTypeLike) -> None:
    A = np.ones((1, 1), dtype)
    b = np.ones(1, dtype)
    solve_admm(MatrixForm(A, b, A[:0], b[:0], A, b))
    givens_qr(A, True)


def _compile_batch_solvers() -> None:
    """Use problems that are large enough for ADMM's sparse recurrence and for the primal method."""
    problem = pcls.CLSProblem(np.eye(30), np.zeros(30), z_min=0)
    pcls.Family(problem, b=1).approximate(np.ones(30), rho=1)
    pcls.solve(pcls.CLSProblem(np.ones((1, MIN_LARGE_VARIABLES)), [1], z_min=0))

    pcls.Family(pcls.CLSProblem([[1]], [0], z_min=0), b=1).approximate([1], rho=1)
    one = np.ones((1, 1), np.float32)
    fast_gradient(one, np.ones((1, 2), np.float32), one, one, one, one, one[0])


def _compile_condensing(problem: pcls.MPCProblem, dtype: DTypeLike) -> None:
    condensed = pcls.condense(problem, dtype=dtype)
    _ = condensed.hessian
    _ = condensed.stacked
    _ = pcls.condense(problem, "standard", dtype).hessian
    pcls.condense(problem, "lq", dtype)
    pcls.condense(problem, "qr_mpc", dtype)

    A = problem.A.astype(dtype)
    recursion(A, A, A)
    pcls.qr_mpc(problem.to_cls().C.astype(dtype), 1, 1)
