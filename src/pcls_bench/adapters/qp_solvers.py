"""The solvers for any quadratic program: OSQP, PIQP and DAQP."""

from typing import Any

import daqp
import numpy as np
import osqp
import piqp
import scipy.linalg
import scipy.sparse

import pcls
from pcls.internal import FloatArray, IntArray, run_osqp
from pcls_bench.api.registry import solver
from pcls_bench.api.solver import Solver

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
FAR = 1e30
"""DAQP's infinity."""

Data = tuple[dict[str, Any], dict[str, Any]]
"""The matrices and the vectors, as a solver's keywords."""


def boxes(G: Any) -> tuple[IntArray, IntArray, IntArray]:
    """Split the inequalities into plain bounds, with their variables, and the other rows."""
    G = scipy.sparse.csr_matrix(G)
    single = np.flatnonzero((G.getnnz(axis=1) == 1) & (G.sum(axis=1).A1 == 1))
    variables, first = np.unique(G[single].indices, return_index=True)
    return single[first], variables, np.setdiff1d(np.arange(G.shape[0]), single[first])


def spread(values: FloatArray, variables: IntArray, size: int, fill: float) -> FloatArray:
    out = np.full(size, fill)
    out[variables] = values
    return out


@solver
class OSQP(Solver):
    """OSQP on the sparse problem. It keeps its factorization, and starts from its last solution."""

    name = "osqp"
    settings = tuple(f"{eps:g}{note}" for eps in TOLERANCES for note in ("", ", polished"))
    _of: Any = None

    def prepare(self, problem: pcls.MPCProblem) -> Data:
        qp = super().prepare(problem)
        if qp.A is not self._of:
            self._of = qp.A
            rows = scipy.sparse.vstack([qp.G, qp.A], "csc")
            self._matrices = {"P": scipy.sparse.triu(qp.H, format="csc"), "A": rows}
        lower = np.append(qp.lower, qp.b)
        upper = np.append(qp.upper, qp.b)
        return self._matrices, {"q": qp.q, "l": lower, "u": upper}

    def set_up(self, data: Data) -> None:
        eps, _, polished = self.setting.partition(",")
        options = {"eps_abs": float(eps), "eps_rel": float(eps), "polishing": bool(polished)}
        self._solver = osqp.OSQP()
        self._solver.setup(**data[0], **data[1], **options, verbose=False)

    def solve(self, data: Data) -> FloatArray:
        self._solver.update(**data[1])
        return run_osqp(self._solver).x

    def solve_once(self, data: Data) -> FloatArray:
        self.set_up(data)
        return run_osqp(self._solver).x

    solve_changed = solve_once


@solver
class PIQP(Solver):
    """PIQP with its multistage KKT solver, on the sparse problem."""

    name = "piqp"
    settings = TOLERANCES
    _of: Any = None

    def prepare(self, problem: pcls.MPCProblem) -> Data:
        qp = super().prepare(problem)
        if qp.A is not self._of:
            self._of = qp.A
            self._rows = boxes(qp.G)
            self._matrices = {"P": qp.H, "A": qp.A, "G": qp.G[self._rows[2]].tocsc()}
        plain, variables, general = self._rows
        return self._matrices, {
            "c": qp.q,
            "b": qp.b,
            "h_l": qp.lower[general],
            "h_u": qp.upper[general],
            "x_l": spread(qp.lower[plain], variables, len(qp.q), -np.inf),
            "x_u": spread(qp.upper[plain], variables, len(qp.q), np.inf),
        }

    def set_up(self, data: Data) -> None:
        self._solver = piqp.SparseSolver()
        self._solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(self._solver.settings, name, self.setting)
        self._solver.setup(**data[0], **data[1])

    def solve(self, data: Data) -> FloatArray:
        self._solver.update(**data[1])
        self._solver.solve()
        return self._solver.result.x

    def solve_once(self, data: Data) -> FloatArray:
        self.set_up(data)
        self._solver.solve()
        return self._solver.result.x

    solve_changed = solve_once


@solver
class DAQP(Solver):
    """DAQP on the condensed problem. It keeps its factorization and its last active set."""

    name = "daqp"
    settings = ("standard", "qr_sweep")
    stands_alone = False
    _of: Any = None

    def prepare(self, problem: pcls.MPCProblem) -> Data:
        qp = super().prepare(problem)
        condensed = pcls.condense(problem, self.setting)
        slacks = len(qp.q) - len(condensed.offset)
        if qp.A is not self._of:
            basis = scipy.linalg.block_diag(condensed.basis, np.eye(slacks))
            self._of = qp.A
            self._rows = boxes(G := qp.G @ basis)
            self._basis = basis
            self._matrices = {"H": basis.T @ (qp.H @ basis), "A": G[self._rows[2]]}
        (plain, variables, general) = self._rows
        basis = self._basis
        size = basis.shape[1] * (len(plain) > 0)
        offset = np.pad(condensed.offset, (0, slacks))
        vectors = {"f": (qp.H @ offset + qp.q) @ basis}
        for name, limit, none in (("blower", qp.lower, -FAR), ("bupper", qp.upper, FAR)):
            room = np.clip(limit - qp.G @ offset, -FAR, FAR)
            vectors[name] = np.append(spread(room[plain], variables, size, none), room[general])
        back = {"basis": basis, "offset": offset}
        back |= {"inputs": basis[: problem.nu].copy(), "first": offset[: problem.nu]}
        return self._matrices | back, vectors

    def set_up(self, data: Data) -> None:
        self._solver = daqp.Model()
        self._ready = self._solver.setup(H=data[0]["H"], A=data[0]["A"], **data[1])[0] >= 0

    def solve(self, data: Data) -> tuple[Any, ...] | None:
        """Of the plan, only the first input is on the clock."""
        if not self._ready:
            return None
        back, vectors = data
        self._solver.update(**vectors)
        s = self._solver.solve()[0]
        return back["inputs"] @ s + back["first"], s, back

    def plan(self, answer: tuple[Any, ...] | None) -> FloatArray:
        if answer is None:
            return np.full(len(self._basis), np.nan)
        _, s, back = answer
        return back["basis"] @ s + back["offset"]
