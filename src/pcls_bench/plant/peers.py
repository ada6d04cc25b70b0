"""Other solvers on a plant's problem, each set up once and updated at every step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import daqp
import numpy as np
import osqp
import piqp
import scipy.sparse

import pcls
from pcls._typing import FloatArray
from pcls.control.parametric import Parametric, tracked
from pcls.control.simulation import Step
from pcls.kernels.feedback import FAR

Call = Callable[[], FloatArray]
Peer = Callable[[Step], Call]
"""Prepares a step's vectors, which is not timed, and gives the call that finds its first input."""

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)


class Program:
    """``min 1/2 z' H z + q' z`` subject to ``lower <= M z <= upper``, where p sets the vectors."""

    def __init__(self, problem: pcls.MPCProblem) -> None:
        self.problem, self.form = problem, Parametric(problem, tracked(problem), False, None)
        head, cost, rows = self.form.head, self.form.cost, self.form.rows
        self.H = scipy.sparse.csc_matrix(cost[:, head:].T @ cost[:, head:]).sorted_indices()
        self.M = scipy.sparse.csr_matrix(rows[:, head:]).sorted_indices()
        self._q, self._shift = (
            (cost[:, head:].T @ cost[:, :head]).toarray(),
            rows[:, :head].toarray(),
        )

    def vectors(self, step: Step) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Give p, q, lower and upper."""
        p = np.concatenate([step.u_prev, step.x, step.reference, [1]])
        lower, upper = self.form.limits - self._shift @ p
        return p, self._q @ p, lower, upper


def boxes(M: Any, inequalities: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split the inequalities into plain bounds, with their variables, and the other rows."""
    M = scipy.sparse.csr_matrix(M)[:inequalities]
    single = np.flatnonzero((M.getnnz(axis=1) == 1) & (M.sum(axis=1).A1 == 1))
    variables, first = np.unique(M[single].indices, return_index=True)
    return single[first], variables, np.setdiff1d(np.arange(inequalities), single[first])


def spread(values: FloatArray, variables: np.ndarray, size: int, fill: float) -> FloatArray:
    out = np.full(size, fill)
    out[variables] = values
    return out


def osqp_peer(program: Program, first: Step, tolerance: float, polishing: bool) -> Peer:
    """OSQP on the sparse problem. It keeps its factorization, and starts from its last solution."""
    solver, nu = osqp.OSQP(), program.problem.nu
    _, q, lower, upper = program.vectors(first)
    H, M = scipy.sparse.triu(program.H, format="csc"), program.M.tocsc()
    solver.setup(
        H,
        q,
        M,
        lower,
        upper,
        eps_abs=tolerance,
        eps_rel=tolerance,
        polishing=polishing,
        verbose=False,
    )

    def prepare(step: Step) -> Call:
        _, q, lower, upper = program.vectors(step)

        def call() -> FloatArray:
            solver.update(q=q, l=lower, u=upper)
            return solver.solve(raise_error=False).x[:nu]

        return call

    return prepare


def piqp_peer(program: Program, first: Step, tolerance: float) -> Peer:
    """PIQP with its multistage KKT solver, on the sparse problem."""
    count, size, nu = program.form.inequalities, program.M.shape[1], program.problem.nu
    plain, variables, general = boxes(program.M, count)

    def vectors(step: Step) -> dict[str, FloatArray]:
        _, q, lower, upper = program.vectors(step)
        x_l, x_u = (
            spread(lower[plain], variables, size, -np.inf),
            spread(upper[plain], variables, size, np.inf),
        )
        return {
            "c": q,
            "b": upper[count:],
            "h_l": lower[general],
            "h_u": upper[general],
            "x_l": x_l,
            "x_u": x_u,
        }

    solver = piqp.SparseSolver()
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, tolerance)
    A, G = program.M[count:].tocsc(), program.M[general].tocsc()
    solver.setup(P=program.H, A=A, G=G, **vectors(first))

    def prepare(step: Step) -> Call:
        data = vectors(step)

        def call() -> FloatArray:
            solver.update(**data)
            solver.solve()
            return solver.result.x[:nu].copy()

        return call

    return prepare


def daqp_peer(program: Program, first: Step, method: str) -> Peer:
    """DAQP on the condensed problem. It keeps its factorization and its last active set."""
    problem, count = program.problem, program.form.inequalities
    basis, offsets = pcls.condense(problem, method).basis, program.form.offsets(method)
    G = program.M[:count] @ basis
    plain, variables, general = boxes(G, count)
    size = basis.shape[1] * (len(plain) > 0)

    def vectors(step: Step) -> tuple[FloatArray, dict[str, FloatArray]]:
        p, q, lower, upper = program.vectors(step)
        offset = offsets @ p
        data = {"f": (program.H @ offset + q) @ basis}
        for name, limit, none in (("blower", lower, -FAR), ("bupper", upper, FAR)):
            room = np.clip(limit - program.M @ offset, -FAR, FAR)
            data[name] = np.concatenate([spread(room[plain], variables, size, none), room[general]])
        return offset[: problem.nu], data

    solver, inputs = daqp.Model(), basis[: problem.nu].copy()
    flag, _ = solver.setup(H=basis.T @ (program.H @ basis), A=G[general], **vectors(first)[1])

    def prepare(step: Step) -> Call:
        offset, data = vectors(step)

        def call() -> FloatArray:
            if flag < 0:
                return offset * np.nan
            solver.update(**data)
            return inputs @ solver.solve()[0] + offset

        return call

    return prepare


def ladder(program: Program, first: Step, name: str) -> dict[str, Callable[[], Peer]]:
    """Give a peer's set-ups by name, from the cheapest to the most accurate."""
    if name == "daqp":
        return {m: partial(daqp_peer, program, first, m) for m in ("standard", "qr_sweep")}
    if name == "piqp":
        return {f"{eps:g}": partial(piqp_peer, program, first, eps) for eps in TOLERANCES}
    return {
        f"{eps:g}{note}": partial(osqp_peer, program, first, eps, bool(note))
        for eps in TOLERANCES
        for note in ("", ", polished")
    }
