"""Other solvers on a plant's problem, each set up once and updated at every step."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import daqp
import numpy as np
import osqp
import piqp
import scipy.linalg
import scipy.sparse

import pcls
from pcls._typing import FloatArray
from pcls.solvers.osqp import interruptible
from pcls_bench.authoring.program import Program

Call = Callable[[], FloatArray]
Peer = Callable[[pcls.MPCProblem], Call]
"""Prepares a step's vectors, which is not timed, and gives the call that finds its first input."""

SetUp = Callable[[], tuple[Peer, Call]]
"""Hands a solver its matrices. Gives the peer, and the call that solves the first problem."""

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
FAR = 1e30
"""DAQP's infinity."""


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


def osqp_peer(program: Program, first: pcls.MPCProblem, tolerance: float, polishing: bool) -> SetUp:
    """OSQP on the sparse problem. It keeps its factorization, and starts from its last solution."""
    H, M, nu = scipy.sparse.triu(program.H, format="csc"), program.M.tocsc(), first.nu
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "polishing": polishing}
    start = program.vectors(first)

    def set_up() -> tuple[Peer, Call]:
        solver = osqp.OSQP()
        solver.setup(H, start.q, M, start.lower, start.upper, verbose=False, **settings)

        def call(q: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
            solver.update(q=q, l=lower, u=upper)
            return interruptible(solver).x[:nu]

        return (
            lambda problem: partial(call, *program.vectors(problem)),
            lambda: interruptible(solver).x[:nu],
        )

    return set_up


def piqp_peer(program: Program, first: pcls.MPCProblem, tolerance: float) -> SetUp:
    """PIQP with its multistage KKT solver, on the sparse problem."""
    count, size, nu = program.inequalities, program.M.shape[1], first.nu
    plain, variables, general = boxes(program.M, count)

    def vectors(problem: pcls.MPCProblem) -> dict[str, FloatArray]:
        q, lower, upper = program.vectors(problem)
        return {
            "c": q,
            "b": upper[count:],
            "h_l": lower[general],
            "h_u": upper[general],
            "x_l": spread(lower[plain], variables, size, -np.inf),
            "x_u": spread(upper[plain], variables, size, np.inf),
        }

    A, G, start = program.M[count:].tocsc(), program.M[general].tocsc(), vectors(first)

    def set_up() -> tuple[Peer, Call]:
        solver = piqp.SparseSolver()
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        solver.setup(P=program.H, A=A, G=G, **start)

        def call(data: dict[str, FloatArray]) -> FloatArray:
            if data:
                solver.update(**data)
            solver.solve()
            return solver.result.x[:nu].copy()

        return lambda problem: partial(call, vectors(problem)), partial(call, {})

    return set_up


def daqp_peer(program: Program, first: pcls.MPCProblem, method: str) -> SetUp:
    """DAQP on the condensed problem. It keeps its factorization and its last active set."""
    count, nu = program.inequalities, first.nu
    basis = pcls.condense(first, method).basis
    slacks = program.M.shape[1] - len(basis)
    basis = scipy.linalg.block_diag(basis, np.eye(slacks))
    G = program.M[:count] @ basis
    plain, variables, general = boxes(G, count)
    size, inputs = basis.shape[1] * (len(plain) > 0), basis[:nu].copy()

    def vectors(problem: pcls.MPCProblem) -> tuple[FloatArray, dict[str, FloatArray]]:
        q, lower, upper = program.vectors(problem)
        offset = np.pad(pcls.condense(problem, method).offset, (0, slacks))
        data = {"f": (program.H @ offset + q) @ basis}
        for name, limit, none in (("blower", lower, -FAR), ("bupper", upper, FAR)):
            room = np.clip(limit - program.M @ offset, -FAR, FAR)
            data[name] = np.concatenate([spread(room[plain], variables, size, none), room[general]])
        return offset[:nu], data

    def set_up() -> tuple[Peer, Call]:
        solver, start = daqp.Model(), vectors(first)
        flag, _ = solver.setup(H=basis.T @ (program.H @ basis), A=G[general], **start[1])

        def call(offset: FloatArray, data: dict[str, FloatArray]) -> FloatArray:
            if flag < 0:
                return offset * np.nan
            solver.update(**data)
            return inputs @ solver.solve()[0] + offset

        return lambda problem: partial(call, *vectors(problem)), partial(call, *start)

    return set_up


def ladder(program: Program, first: pcls.MPCProblem, name: str) -> Iterator[tuple[str, SetUp]]:
    """Give a peer's set-ups by name, from the cheapest to the most accurate."""
    if name == "daqp":
        return ((m, daqp_peer(program, first, m)) for m in ("standard", "qr_sweep"))
    if name == "piqp":
        return ((f"{eps:g}", piqp_peer(program, first, eps)) for eps in TOLERANCES)
    return (
        (f"{eps:g}{note}", osqp_peer(program, first, eps, bool(note)))
        for eps in TOLERANCES
        for note in ("", ", polished")
    )
