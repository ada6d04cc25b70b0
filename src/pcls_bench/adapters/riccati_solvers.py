"""The solvers that work on the stages: pcls itself, and HPIPM."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import pcls
from pcls.internal import FloatArray, default_reference
from pcls_bench.adapters import hpipm
from pcls_bench.api.registry import solver
from pcls_bench.api.solver import Solver


@solver
class Pcls(Solver):
    """The public calls, with their checks. A setting is a reduction."""

    name = "pcls"

    def __init__(self, problem: pcls.MPCProblem, setting: pcls.Reduction | None) -> None:
        super().__init__(problem, setting)
        self.controller = pcls.Controller(problem, setting)

    def prepare(self, problem: pcls.MPCProblem) -> Callable[[], FloatArray]:
        reference = default_reference(problem)
        step = partial(self.controller, problem.x0, reference, u_prev=problem.u_prev)
        vars(step).update(problem=problem, A=problem.A[0], B=problem.B[0])
        return step

    solve: Any = operator.call  # with no Python frame of its own on the clock

    def solve_changed(self, data: Any) -> FloatArray:
        return data(A=data.A, B=data.B)

    def solve_once(self, data: Any) -> FloatArray | None:
        return pcls.solve(data.problem.replace()).z  # `replace` calls the checking constructor


@solver
class HPIPM(Solver):
    """The bare interior-point solve, on data that are already in HPIPM's memory."""

    name = "hpipm"
    settings = (1e-6, 1e-8)
    stands_alone = False

    def __init__(self, problem: pcls.MPCProblem, setting: float) -> None:
        super().__init__(problem, setting)
        self._solver = hpipm.Solver(problem, setting)

    def prepare(self, problem: pcls.MPCProblem) -> pcls.MPCProblem:
        return problem

    def load(self, data: pcls.MPCProblem) -> None:
        self._solver.load(data)

    def solve(self, data: pcls.MPCProblem) -> None:
        self._solver.solve()

    solve_changed = solve

    def plan(self, answer: None) -> ArrayLike:
        return np.ravel(self._solver.plan)
