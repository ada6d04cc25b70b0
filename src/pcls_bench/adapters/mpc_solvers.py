"""The solvers that are timed on MPC problems, each as a `Solver`.

OSQP, PIQP and DAQP solve the quadratic program that `Solver.prepare` builds,

    min 1/2 v' H v + q' v   subject to   A v = b,   lower <= G v <= upper.

pcls and HPIPM work on the stages of the MPC problem, by Riccati recursions. For each solver,
`prepare` converts the problem and is not timed.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import piqp
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike

import pcls
from pcls.internal import (
    FloatArray,
    IntArray,
    default_reference,
    new_piqp,
    run_osqp,
    set_up_daqp,
    set_up_osqp,
)
from pcls_bench.adapters import hpipm
from pcls_bench.api.registry import solver
from pcls_bench.api.solver import Solver

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
DAQP_INFINITY = 1e30

QPData = tuple[dict[str, Any], dict[str, Any]]
"""The matrices and the vectors of a QP, by the names of the solver's arguments."""


class InequalitySplit(NamedTuple):
    """The rows of G that are simple bounds, the variables that these bound, and the other rows."""

    simple: IntArray
    variables: IntArray
    general: IntArray

    @classmethod
    def of(cls, G: Any) -> "InequalitySplit":
        """Split the rows of G. A second simple bound on one variable counts as a general row."""
        G = scipy.sparse.csr_matrix(G)
        unit_rows = np.flatnonzero((G.getnnz(axis=1) == 1) & (G.sum(axis=1).A1 == 1))
        variables, first = np.unique(G[unit_rows].indices, return_index=True)
        simple = unit_rows[first]
        return cls(simple, variables, np.setdiff1d(np.arange(G.shape[0]), simple))

    def by_variable(self, bounds: FloatArray, size: int, unbounded: float) -> FloatArray:
        """Return the simple ones among the rows' `bounds`, with one entry for each variable."""
        result = np.full(size, unbounded)
        result[self.variables] = bounds[self.simple]
        return result


class QPSolver(Solver):
    """The base of the general QP solvers. It converts the matrices only when the model changes."""

    _converted_equalities: Any = None

    def prepare(self, problem: pcls.MPCProblem) -> QPData:
        qp = super().prepare(problem)
        if qp.A is not self._converted_equalities:  # Problems with one model share this object.
            self._converted_equalities = qp.A
            self._matrices = self.convert_matrices(problem, qp)
        return self._matrices, self.convert_vectors(problem, qp)

    def convert_matrices(self, problem: pcls.MPCProblem, qp: Any) -> dict[str, Any]:
        """Return the QP's matrices in the solver's own form."""
        raise NotImplementedError

    def convert_vectors(self, problem: pcls.MPCProblem, qp: Any) -> dict[str, Any]:
        """Return the QP's vectors in the solver's own form."""
        raise NotImplementedError


@solver
class OSQP(QPSolver):
    """OSQP on the sparse QP. It keeps its factorization, and starts from its last solution.

    The setting is the tolerance, with or without polishing.
    """

    name = "osqp"
    settings = tuple(f"{eps:g}{suffix}" for eps in TOLERANCES for suffix in ("", ", polished"))

    def __init__(self, problem: pcls.MPCProblem, setting: str) -> None:
        super().__init__(problem, setting)
        tolerance, _, polished = setting.partition(",")
        self._options = {
            "eps_abs": float(tolerance),
            "eps_rel": float(tolerance),
            "polishing": bool(polished),
        }

    def convert_matrices(self, problem: pcls.MPCProblem, qp: Any) -> dict[str, Any]:
        return {
            "P": scipy.sparse.triu(qp.H, format="csc"),
            "A": scipy.sparse.vstack([qp.G, qp.A], "csc"),
        }

    def convert_vectors(self, problem: pcls.MPCProblem, qp: Any) -> dict[str, Any]:
        return {"q": qp.q, "l": np.append(qp.lower, qp.b), "u": np.append(qp.upper, qp.b)}

    def set_up(self, data: QPData) -> None:
        matrices, vectors = data
        self._solver = set_up_osqp(
            matrices["P"], vectors["q"], matrices["A"], vectors["l"], vectors["u"], **self._options
        )

    def solve(self, data: QPData) -> FloatArray:
        _, vectors = data
        self._solver.update(**vectors)
        return run_osqp(self._solver).x

    def solve_once(self, data: QPData) -> FloatArray:
        self.set_up(data)  # This passes the vectors too, so no update is needed.
        return run_osqp(self._solver).x

    solve_changed = solve_once


@solver
class PIQP(QPSolver):
    """PIQP on the sparse QP, with its multistage KKT solver. The setting is the tolerance."""

    name = "piqp"
    settings = TOLERANCES

    def convert_matrices(self, problem: pcls.MPCProblem, qp: Any) -> dict[str, Any]:
        self._split = InequalitySplit.of(qp.G)
        return {"P": qp.H, "A": qp.A, "G": qp.G[self._split.general].tocsc()}

    def convert_vectors(self, problem: pcls.MPCProblem, qp: Any) -> dict[str, Any]:
        split = self._split
        return {
            "c": qp.q,
            "b": qp.b,
            "h_l": qp.lower[split.general],
            "h_u": qp.upper[split.general],
            "x_l": split.by_variable(qp.lower, len(qp.q), -np.inf),
            "x_u": split.by_variable(qp.upper, len(qp.q), np.inf),
        }

    def set_up(self, data: QPData) -> None:
        matrices, vectors = data
        self._solver = new_piqp(self.setting, kkt_solver=piqp.KKTSolver.sparse_multistage)
        self._solver.setup(**matrices, **vectors)

    def solve(self, data: QPData) -> FloatArray:
        _, vectors = data
        self._solver.update(**vectors)
        self._solver.solve()
        return self._solver.result.x

    def solve_once(self, data: QPData) -> FloatArray:
        self.set_up(data)  # This passes the vectors too, so no update is needed.
        self._solver.solve()
        return self._solver.result.x

    solve_changed = solve_once


@solver
class DAQP(QPSolver):
    """DAQP on the condensed QP, in the variables s of ``v = basis @ s + offset``.

    It keeps its factorization and its last working set. The setting is the condensing method.
    Condensing is not timed, so DAQP is left out of single solves.
    """

    name = "daqp"
    settings = ("standard", "qr_sweep")
    stands_alone = False

    def prepare(self, problem: pcls.MPCProblem) -> QPData:
        """Return the QP's data, with the maps from s to v and to the first input."""
        self._condensed = pcls.condense(problem, self.setting)
        matrices, vectors = super().prepare(problem)
        maps = {
            "basis": self._basis,
            "offset": self._offset,
            "input_basis": self._basis[: problem.nu].copy(),
            "input_offset": self._offset[: problem.nu],
        }
        return matrices | maps, vectors

    def convert_matrices(self, problem: pcls.MPCProblem, qp: Any) -> dict[str, Any]:
        slack_count = len(qp.q) - len(self._condensed.offset)
        basis = scipy.linalg.block_diag(self._condensed.basis, np.eye(slack_count))
        G = qp.G @ basis
        self._basis = basis
        self._split = InequalitySplit.of(G)
        return {"H": basis.T @ (qp.H @ basis), "A": G[self._split.general]}

    def convert_vectors(self, problem: pcls.MPCProblem, qp: Any) -> dict[str, Any]:
        slack_count = len(qp.q) - len(self._condensed.offset)
        self._offset = np.pad(self._condensed.offset, (0, slack_count))
        at_offset = qp.G @ self._offset
        return {
            "f": (qp.H @ self._offset + qp.q) @ self._basis,
            "blower": self._convert_bounds(qp.lower - at_offset, -DAQP_INFINITY),
            "bupper": self._convert_bounds(qp.upper - at_offset, DAQP_INFINITY),
        }

    def _convert_bounds(self, bounds: FloatArray, unbounded: float) -> FloatArray:
        """Return bounds in DAQP's order: on all variables or on none, then on the general rows."""
        split = self._split
        bounds = np.clip(bounds, -DAQP_INFINITY, DAQP_INFINITY)
        size = self._basis.shape[1] if len(split.simple) else 0
        return np.append(split.by_variable(bounds, size, unbounded), bounds[split.general])

    def set_up(self, data: QPData) -> None:
        matrices, vectors = data
        self._model = set_up_daqp(
            matrices["H"], vectors["f"], matrices["A"], vectors["bupper"], vectors["blower"]
        )

    def solve(self, data: QPData) -> tuple[Any, ...] | None:
        """Return the first input, s and the matrices, or None if the set-up has failed.

        A controller needs only the first input, so the rest of the trajectory is not timed.
        """
        if self._model is None:
            return None
        matrices, vectors = data
        self._model.update(**vectors)
        s = self._model.solve()[0]
        return matrices["input_basis"] @ s + matrices["input_offset"], s, matrices

    def plan(self, answer: tuple[Any, ...] | None) -> FloatArray:
        if answer is None:
            return np.full(len(self._basis), np.nan)
        _, s, matrices = answer
        return matrices["basis"] @ s + matrices["offset"]


@solver
class Pcls(Solver):
    """The library's public calls, with their input validation and KKT check.

    The setting is a reduction, or None for the exact controller.
    """

    name = "pcls"

    def __init__(self, problem: pcls.MPCProblem, setting: pcls.Reduction | None) -> None:
        super().__init__(problem, setting)
        self.controller = pcls.Controller(problem, setting)

    def prepare(self, problem: pcls.MPCProblem) -> Callable[[], FloatArray]:
        """Return the controller's step as a call, with the problem and its model as attributes."""
        reference = default_reference(problem)
        step = partial(self.controller, problem.x0, reference, u_prev=problem.u_prev)
        vars(step).update(problem=problem, A=problem.A[0], B=problem.B[0])
        return step

    solve: Any = operator.call  # This calls the step without timing a Python frame of its own.

    def solve_changed(self, data: Any) -> FloatArray:
        return data(A=data.A, B=data.B)

    def solve_once(self, data: Any) -> FloatArray | None:
        return pcls.solve(data.problem.replace()).z  # `replace` builds and validates it anew.


@solver
class HPIPM(Solver):
    """HPIPM's interior-point solve alone, on data that are already in its memory.

    The setting is the tolerance.
    """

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
        return np.ravel(self._solver.trajectory)
