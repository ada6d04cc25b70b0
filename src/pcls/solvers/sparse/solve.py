"""A large sparse problem: PIQP finds the active limits, and then meets those as equalities."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array, diags_array, eye_array

from pcls._typing import FloatArray, Matrix
from pcls._utils.tolerances import LINEAR_COST_RATIO, ROUNDING
from pcls.problems.matrices import Boxed, MatrixForm
from pcls.solvers import farkas
from pcls.solvers.aside import interruptibly, nearly_full, sparse_work
from pcls.solvers.piqp import run_piqp
from pcls.solvers.solution import SolverResult
from pcls.solvers.sparse.kkt import check_kkt

PASSES = 6
"""Corrections of the active limits, before PIQP is asked for more digits."""


_NEWTON: dict[str, Any] = {"tolerance": 1e-15, "max_iter": 4, "rho_init": 1e-9, "delta_init": 1e-9}
"""Without inequalities, each of PIQP's iterations is a Newton step with these proximal weights."""


def solve_sparse(program: MatrixForm) -> SolverResult:
    """Solve a problem without slacks. The status is checked; an infeasible one has its proof."""
    with np.errstate(all="ignore"):
        return interruptibly(lambda: _solve(program), sparse_work(program))


def _solve(program: MatrixForm) -> SolverResult:
    given, rows = program.boxed
    size = len(given.lower)
    scaled, units, forces = _in_natural_units(given)
    problem = _lifted(scaled)
    A, b, C, e, G, g, lower, upper = problem
    hessian = scipy.sparse.triu(A.T @ A, format="csc")

    def outcome(status: Any, z: FloatArray, signed: FloatArray) -> SolverResult:
        signed = np.concatenate([signed[:size], signed[len(z) :]])
        return SolverResult(status, units * z[:size], rows.multipliers(forces * signed))

    for tolerance, most in ((1e-9, 120), (1e-13, 200)):
        status, result = run_piqp(
            hessian, -(b @ A), C, e, G, g, lower, upper, tolerance, max_iter=most
        )
        for z, of_equalities, of_rows in _polished(problem, hessian, result):
            if (signed := check_kkt(problem, z, of_equalities, of_rows)) is not None:
                return outcome("optimal", z, signed)
            if status == "infeasible":
                break
        z = result.x.clip(lower, upper)
        misses = np.concatenate([G @ z - g, np.abs(C @ z - e), [0]])
        if not misses.max() < tolerance and (signed := _conflict(problem)) is not None:
            return outcome("infeasible", 0 * z, signed)
    return SolverResult("numerical_error", z[:size], 0 * program.g)


def _power_of_two(sizes: Any) -> FloatArray:
    """Round sizes so that scaling by them is exact. Zero becomes one."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1))))


def _in_natural_units(problem: Boxed) -> tuple[Boxed, FloatArray, FloatArray]:
    """Give the problem in units of about one, with those of z and of its signed multipliers."""
    A, C, G = (csr_array(M) for M in (problem.A, problem.C, problem.G))
    lengths = np.sqrt(np.bincount(A.indices, A.data**2, A.shape[1]))
    units: Any = np.where(lengths > 0, 1 / lengths, 0)
    for _ in range(0 if units.all() else 3):  # a variable without a cost goes by its rows
        pull = sum(np.nan_to_num(1 / (abs(M) @ units), posinf=0) @ abs(M) for M in (C, G))
        units = np.where((units == 0) & (pull > 0), 1 / pull, units)
    units = _power_of_two(np.where(units > 0, units, np.median(units[units > 0])))
    of_C, of_G = (_power_of_two(abs(M) @ units) for M in (C, G))
    e = problem.e / of_C
    g = problem.g / of_G
    lower = problem.lower / units
    upper = problem.upper / units
    limits = np.concatenate([-np.abs(e), g, upper, -lower])
    hard = np.abs(limits[limits < np.inf]).max(initial=0)
    slope = np.abs(problem.b @ A * units).max()
    needs = np.abs(problem.b) / (abs(A) @ units)
    aimed = np.fmax(slope, np.median(needs[(needs > 0) & (needs < np.inf)].tolist() or 0))
    level = float(_power_of_two(max(min(aimed, LINEAR_COST_RATIO * hard or aimed), -limits.min())))
    money = float(_power_of_two(np.sqrt(min(slope / level, 1))))  # makes the slope about one

    def scale(M: Matrix, rows: FloatArray) -> Matrix:
        data = M.data * units[M.indices] / rows.repeat(np.diff(M.indptr))
        return csr_array((data, M.indices, M.indptr), M.shape)

    A = scale(A, np.full(A.shape[0], money))
    C = scale(C, of_C)
    G = scale(G, of_G)
    b = problem.b / level / money
    scaled = Boxed(A, b, C, e / level, G, g / level, lower / level, upper / level)
    forces = level * money**2 / np.concatenate([units, of_G])
    return scaled, level * units, forces


def _lifted(problem: Boxed) -> Boxed:
    """Make the residuals of nearly full rows further variables, or the Hessian would be dense."""
    A, b, C, e, G, g, lower, upper = problem
    full = nearly_full(A)
    if not (count := np.count_nonzero(full)):
        return problem
    identity = eye_array(count)
    free = np.full(count, np.inf)
    return Boxed(
        scipy.sparse.block_diag([diags_array(1.0 * ~full) @ A, identity], "csr"),
        np.concatenate([b * ~full, b[full]]),
        scipy.sparse.block_array([[C, None], [A[np.flatnonzero(full)], -identity]], format="csr"),
        np.concatenate([e, np.zeros(count)]),
        csr_array((G.data, G.indices, G.indptr), (len(g), len(lower) + count)),
        g,
        np.concatenate([lower, -free]),
        np.concatenate([upper, free]),
    )


def _polished(
    problem: Boxed, hessian: Matrix, result: Any
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """Give points with their multipliers, each on a better guess at the active limits.

    Each is the least change to the one before, so multipliers that are not unique stay positive.
    """
    A, b, C, e, G, g, lower, upper = problem
    z, of_equalities, of_rows = (np.array(x) for x in (result.x, result.y, result.z_u))
    at_lower = result.z_bl > z - lower
    at_upper = result.z_bu > upper - z
    active = of_rows > g - G @ z

    def slope() -> FloatArray:
        return (A @ z - b) @ A + of_equalities @ C + of_rows @ G

    for _ in range(PASSES):
        z = np.where(at_lower, lower, np.where(at_upper, upper, z))
        of_rows = of_rows * active
        free = np.flatnonzero(~(at_lower | at_upper) & (lower < upper))
        if len(free):
            rows = scipy.sparse.vstack([C, G[np.flatnonzero(active)]], "csr")
            misses = np.concatenate([e, g[active]]) - rows @ z
            part = hessian[:, free][free]
            step = run_piqp(part, slope()[free], rows[:, free], misses, **_NEWTON)[1]
            z[free] += step.x
            of_equalities = of_equalities + step.y[: len(e)]
            of_rows[active] += step.y[len(e) :]
        yield z.clip(lower, upper), of_equalities, of_rows.clip(min=0)
        pushes = slope()
        at_lower = np.where(at_lower, pushes > -1e-2 * ROUNDING, z < lower)
        at_upper = np.where(at_upper, pushes < 1e-2 * ROUNDING, z > upper)
        active = np.where(active, of_rows > -1e-2 * ROUNDING, G @ z - g > 1e-2 * ROUNDING)


def _conflict(problem: Boxed) -> FloatArray | None:
    """Give signed multipliers of ``[z, G z]`` that prove a conflict, as in `conflict`."""
    A, b, C, e, G, g, lower, upper = problem
    size = len(lower)
    identity = eye_array(len(lower))
    limits = np.concatenate([upper, -lower, g, e, -e])
    finite = np.flatnonzero(limits < np.inf)
    rows = scipy.sparse.vstack([identity, -identity, G, C, -C], "csr")[finite]
    limits = limits[finite]
    ray = farkas.phase_one_multipliers(MatrixForm(A, b, C[:0], e[:0], rows, limits)).clip(min=0)
    cancels = (np.abs(ray @ rows) <= farkas.CANCELLED * (ray @ abs(rows)).max()).all()
    margin = farkas.MARGIN * ray @ np.abs(limits) + ROUNDING * ray.sum()
    if not (cancels and ray @ limits < -margin):
        return None
    ray = np.bincount(finite, ray, 2 * size + len(g))
    return np.concatenate([ray[:size] - ray[size : 2 * size], ray[2 * size :][: len(g)]])
