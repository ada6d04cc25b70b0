"""Sections II-A and V-A: what the paper proves about the elimination of equalities by QR.

The elimination factorizes ``C' = [Q1 Q2] [R1; 0]`` and substitutes ``z = Q2 s + offset``. On random
stable and unstable MPC problems, this study measures:

- the distance of the offset from the minimum-norm solution of ``C z = e`` (Proposition II.1);
- the condition numbers of C Q1, A Q2 and G Q2, relative to those of C, A and G (Section II-A);
- the largest entries of Q and R outside the sparsity patterns of Section V-A.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import FloatArray, givens_qr
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Study
from pcls_bench.measure.metrics import relative_error
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig3 import systems

ROUNDING_TOLERANCE = 1e-8


class Options(Settings):
    """The number of systems and their horizons."""

    count: PositiveInt = Field(description="number of systems for each stability class and horizon")
    horizons: Counts = Field(description="prediction horizons")


# Measurement


def problem(_: Options, case: Case) -> pcls.MPCProblem:
    """Draw a problem whose matrices A and G have full column rank, as Section II-A assumes."""
    distribution = case.settings_of("systems").law
    nx = distribution.nx
    full_rank = distribution.model_copy(update={"weight_rank": nx})

    system = full_rank.draw(case.rng, case["stability"])
    x0 = case.rng.normal(size=nx)
    output_matrix = case.rng.normal(size=(nx, nx))
    unconstrained = mpc_problem(system | {"x0": x0}, case["horizon"])
    return unconstrained.replace(u_max=1, du_max=1, x_max=1, C=output_matrix, y_max=1)


def _largest_outside_patterns(C: FloatArray, nx: int, nu: int) -> tuple[float, float]:
    """Return the largest entries of Q and of R where Section V-A states zeros.

    The factors come from a Givens QR that assumes no structure. The entry of R is relative to the
    largest one of R.
    """
    R = C.T.copy()  # the kernel overwrites its argument with R, and returns Q'
    skip_zeros = False
    Q = givens_qr(R, skip_zeros).T

    equality_count, variable_count = C.shape
    row = np.arange(variable_count)[:, None]
    q1_column = np.arange(equality_count)  # these are also the columns of R
    q2_column = np.arange(variable_count - equality_count)

    # Q1 is zero below a staircase, and Q2 above one.
    zero_in_Q1 = row > q1_column + nu * (q1_column // nx + 1)
    zero_in_Q2 = row < q2_column + nx * (q2_column // nu)
    zero_in_Q = np.hstack([zero_in_Q1, zero_in_Q2])

    # R is upper triangular and block bidiagonal, with blocks of size nx.
    below_diagonal = row > q1_column
    above_band = row // nx < q1_column // nx - 1
    zero_in_R = below_diagonal | above_band

    largest_in_Q = np.abs(Q[zero_in_Q]).max(initial=0)
    largest_in_R = np.abs(R[zero_in_R]).max() / np.abs(R).max()
    return largest_in_Q, largest_in_R


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Measure all three properties on one random problem."""
    mpc = problem(options, case)
    form = mpc.to_cls()
    condensed = pcls.condense(mpc, "qr_mpc")

    Q, _ = pcls.qr_mpc(form.C, mpc.nx, mpc.nu)
    Q1 = Q[:, : len(form.e)]
    outside_Q, outside_R = _largest_outside_patterns(form.C, mpc.nx, mpc.nu)
    minimum_norm_solution = scipy.linalg.lstsq(form.C, form.e)[0]

    kappa = np.linalg.cond
    yield {
        "offset_error": relative_error(condensed.offset, minimum_norm_solution),
        "kappa_CQ1": kappa(form.C @ Q1) / kappa(form.C),
        "kappa_AQ2": kappa(condensed.A) / kappa(form.A),
        "kappa_GQ2": kappa(condensed.G) / kappa(form.G),
        "outside_Q": outside_Q,
        "outside_R": outside_R,
    }


# Claims


def _largest(results: Results, column: str) -> float:
    """Return a column's maximum. If any case failed this is NaN, which passes no check."""
    return float(results["qr_properties"][column].max(skipna=False))


@claim(
    "Proposition II.1",
    "The offset of the QR elimination is the minimum-norm solution of the equality constraints.",
    "On every system it equals LAPACK's minimum-norm solution, up to rounding.",
    kind="proof",
    formula=r"\overline{z} = \underset{z}{\text{arg min}} \; \|z\|^2 "
    r"\quad \text{subject to} \quad Cz = e",
)
def offset_has_least_norm(results: Results) -> Iterator[Check]:
    difference = _largest(results, "offset_error")
    yield Check("largest relative difference", difference, at_most=ROUNDING_TOLERANCE)


@claim(
    "Section II-A",
    "The QR elimination increases no condition number, if A and G have full column rank.",
    "All three relations hold on every system, up to rounding.",
    kind="proof",
    formula=r"\kappa(CQ_1) = \kappa(C), \quad \kappa(AQ_2) \le \kappa(A), \quad "
    r"\kappa(GQ_2) \le \kappa(G)",
)
def condition_number_bounds(results: Results) -> Iterator[Check]:
    deviation = (results["qr_properties"]["kappa_CQ1"] - 1).abs().max(skipna=False)
    yield Check("largest deviation of κ(CQ₁) / κ(C) from 1", deviation, at_most=ROUNDING_TOLERANCE)

    for matrix in ("A", "G"):
        ratio = _largest(results, f"kappa_{matrix}Q2")
        yield Check(f"largest κ({matrix}Q₂) / κ({matrix})", ratio, at_most=1 + ROUNDING_TOLERANCE)


@claim(
    "Section V-A",
    "For the equality constraints of MPC, R₁ is block bidiagonal, and Q₁ and Q₂ have staircase "
    "patterns.",
    "In a textbook Givens QR, which assumes no structure, every entry outside the stated patterns "
    "is zero up to rounding.",
    kind="proof",
)
def factors_are_sparse(results: Results) -> Iterator[Check]:
    for factor in ("Q", "R"):
        entry = _largest(results, f"outside_{factor}")
        label = f"largest entry of {factor} outside its pattern"
        yield Check(label, entry, at_most=ROUNDING_TOLERANCE)


study = Study(
    name="qr_properties",
    summary="The properties that the paper proves for the QR factors, on each random system.",
    settings=Options,
    grid=systems.grid,
    needs=["systems"],
    measure=measure,
    columns={
        **systems.KEY_COLUMNS,
        "offset_error": "The relative distance of the offset from LAPACK's minimum-norm solution.",
        "kappa_CQ1": "The ratio of condition numbers kappa(C Q1) / kappa(C).",
        "kappa_AQ2": "The ratio of condition numbers kappa(A Q2) / kappa(A).",
        "kappa_GQ2": "The ratio of condition numbers kappa(G Q2) / kappa(G).",
        "outside_Q": "The largest entry of Q outside the paper's sparsity pattern.",
        "outside_R": "The largest entry of R outside the paper's sparsity pattern, relative to the "
        "largest entry of R.",
    },
    problem=problem,
    claims=[offset_has_least_norm, condition_number_bounds, factors_are_sparse],
)
