"""What the paper proves about the QR elimination, checked on random systems."""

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

ROUNDING = 1e-8


class Options(Settings):
    count: PositiveInt = Field(description="systems for each stability and horizon")
    horizons: Counts = Field(description="prediction horizons")


def problem(_: Options, case: Case) -> pcls.MPCProblem:
    """Draw a system whose A and G have full column rank, as the bounds assume."""
    law = case.settings_of("systems").law
    rng = case.rng
    drawn = law.model_copy(update={"weight_rank": law.nx}).draw(rng, case["stability"])
    base = mpc_problem(drawn | {"x0": rng.normal(size=law.nx)}, case["horizon"])
    return base.replace(u_max=1, du_max=1, x_max=1, C=rng.normal(size=(law.nx,) * 2), y_max=1)


def outside_patterns(C: FloatArray, nx: int, nu: int) -> tuple[float, float]:
    """Give the largest entries of Q and R where the paper has zeros, from a general QR."""
    R = C.T.copy()
    Q = givens_qr(R, False).T
    row = np.arange(len(Q))[:, None]
    fixed = np.arange(len(C))
    free = np.arange(len(Q) - len(C))
    zero_in_Q1 = row > fixed + nu * (fixed // nx + 1)
    zero_in_Q2 = row < free + nx * (free // nu)
    zero_in_R = (row > fixed) | (row // nx < fixed // nx - 1)
    in_Q = np.abs(Q[np.hstack([zero_in_Q1, zero_in_Q2])]).max(initial=0)
    return in_Q, np.abs(R[zero_in_R]).max() / np.abs(R).max()


def measure(options: Options, case: Case) -> Iterator[Row]:
    mpc = problem(options, case)
    kappa = np.linalg.cond
    form = mpc.to_cls()
    condensed = pcls.condense(mpc, "qr_mpc")
    Q1 = pcls.qr_mpc(form.C, mpc.nx, mpc.nu)[0][:, : len(form.e)]
    in_Q, in_R = outside_patterns(form.C, mpc.nx, mpc.nu)
    yield {
        "offset_error": relative_error(condensed.offset, scipy.linalg.lstsq(form.C, form.e)[0]),
        "kappa_CQ1": kappa(form.C @ Q1) / kappa(form.C),
        "kappa_AQ2": kappa(condensed.A) / kappa(form.A),
        "kappa_GQ2": kappa(condensed.G) / kappa(form.G),
        "outside_Q": in_Q,
        "outside_R": in_R,
    }


def worst(results: Results, column: str) -> float:
    """Give the largest value; NaN, which passes no check, if any system failed."""
    return float(results["qr_properties"][column].max(skipna=False))


@claim(
    "Proposition II.1",
    "The offset of the QR elimination is the least solution of the equalities.",
    "On every system it equals LAPACK's minimum-norm solution, up to rounding.",
    kind="proof",
    formula=r"\overline{z} = \underset{z}{\text{arg min}} \; \|z\|^2 "
    r"\quad \text{subject to} \quad Cz = e",
)
def offset_has_least_norm(results: Results) -> Iterator[Check]:
    yield Check("largest relative difference", worst(results, "offset_error"), at_most=ROUNDING)


@claim(
    "Section II-A",
    "The QR elimination worsens no condition number, if A and G have full column rank.",
    "All three relations hold on every system, up to rounding.",
    kind="proof",
    formula=r"\kappa(CQ_1) = \kappa(C), \quad \kappa(AQ_2) \le \kappa(A), \quad "
    r"\kappa(GQ_2) \le \kappa(G)",
)
def condition_number_bounds(results: Results) -> Iterator[Check]:
    gap = (results["qr_properties"]["kappa_CQ1"] - 1).abs().max(skipna=False)
    yield Check("largest deviation of κ(CQ₁) / κ(C) from 1", gap, at_most=ROUNDING)
    for name in "AG":
        ratio = worst(results, f"kappa_{name}Q2")
        yield Check(f"largest κ({name}Q₂) / κ({name})", ratio, at_most=1 + ROUNDING)


@claim(
    "Section V-A",
    "For MPC equalities R₁ is block bidiagonal, and Q₁ and Q₂ are staircases.",
    "In a textbook Givens QR, which assumes no structure, every entry outside the stated patterns "
    "is zero up to rounding.",
    kind="proof",
)
def factors_are_sparse(results: Results) -> Iterator[Check]:
    for name in "QR":
        entry = worst(results, f"outside_{name}")
        yield Check(f"largest entry of {name} outside its pattern", entry, at_most=ROUNDING)


study = Study(
    name="qr_properties",
    summary="The paper's statements on the QR factors, for each random system.",
    settings=Options,
    grid=systems.grid,
    needs=["systems"],
    measure=measure,
    columns=systems.KEYS
    | {
        "offset_error": "relative distance of the offset from LAPACK's minimum-norm solution",
        "kappa_CQ1": "kappa(C Q1) / kappa(C)",
        "kappa_AQ2": "kappa(A Q2) / kappa(A)",
        "kappa_GQ2": "kappa(G Q2) / kappa(G)",
        "outside_Q": "largest entry of Q outside the paper's pattern",
        "outside_R": "largest entry of R outside the paper's pattern, relative to its largest",
    },
    problem=problem,
    claims=[offset_has_least_norm, condition_number_bounds, factors_are_sparse],
)
