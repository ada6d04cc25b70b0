"""The reactor's controllers by name, and the record of a closed-loop run."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

import pcls
from pcls_bench.api.case import Case
from pcls_bench.models.reactor_mpc import Control, Design
from pcls_bench.plotting.frames import Frame
from pcls_bench.store.parquet import Row
from pcls_bench.studies.paper.cstr import reductions

INCREMENT_COST = 0.01
"""The weight on squared increments in the paper's index J."""

VIOLATION = 1e-3


def free_moves(method: str) -> int:
    """Read n from a name such as "exact_3". A reduction has no n of its own, and gives 0."""
    return int(method.removeprefix("exact_")) if method.startswith("exact_") else 0


def controller(case: Case, method: str, weight: float, seed: int = 0) -> Control:
    """Give an exact controller such as "exact_3", or a reduced one with a slack for all bounds."""
    sampling = case.settings_of("cstr_samples")
    slack = case.settings_of("cstr_reductions")
    design: Design = sampling.design
    if moves := free_moves(method):
        return design.controller(moves, weight)
    reduction = reductions.stored(case, method, weight, seed)
    return design.controller(
        sampling.moves, weight, reduction=reduction, slack_weight=slack.slack_weight
    )


def reference(case: Case, index: int, steps: int) -> list[float]:
    """Draw a test reference by the law of the training references. Number 0 is that of Fig. 6."""
    design = case.settings_of("cstr_samples").design
    return list(islice(design.random_steps(case.rng_for("test reference", index)), steps + 1))


def simulate(design: Design, control: Control, set_points: Sequence[float]) -> Iterator[Row]:
    """Give a row for each step."""
    low, high = design.coolant_range
    for step, (theta, solution, coolant) in enumerate(design.closed_loop(control, set_points)):
        temperature, concentration, previous, now, following = theta.tolist()
        move = coolant - previous
        yield {
            "step": step,
            "hours": step * design.reactor.sample_time,
            "temperature": temperature,
            "concentration": concentration,
            "previous_coolant": previous,
            "reference": now,
            "next_reference": following,
            "coolant": coolant,
            "status": solution.status,
            "cluster": solution.cluster,
            "violation": max(0.0, abs(move) - design.largest_move, low - coolant, coolant - high),
            "cost": (concentration - now) ** 2 + INCREMENT_COST * move**2,
        }


def totals(steps: Iterable[Row]) -> Row:
    """Sum up a run."""
    rows = list(steps)
    return {
        "cost": sum(row["cost"] for row in rows),
        "violation": max(row["violation"] for row in rows),
        "violating_steps": sum(row["violation"] > VIOLATION for row in rows),
        "reduced_steps": sum(row["cluster"] is not None for row in rows),
        "failed_steps": sum(row["status"] != "optimal" for row in rows),
    }


def failures(runs: Frame) -> str:
    """Count what went wrong in a table of totals."""
    broken = runs["error"].notna().sum()
    return f"{runs['failed_steps'].sum():.0f} steps and {broken} of {len(runs)} runs failed"


def breaches(runs: Frame) -> str:
    """Say how often and how far some runs left the input's bounds, if any did."""
    if not (beyond := runs["violation"] > VIOLATION).any():
        return ""
    return f"in {beyond.sum()} of {len(runs)} runs, by up to {runs['violation'].max():.2g} K"


def breach_note(runs: Frame) -> str:
    """Say the same briefly, as a further line of a label."""
    return f"\n(breaks bounds\nby {runs['violation'].max():.2g} K)" if breaches(runs) else ""


TOTAL_COLUMNS = {
    "cost": "J",
    "violation": "largest excess of T_c or its increment over a bound [K]",
    "violating_steps": "steps in which that excess is above 0.001 K",
    "reduced_steps": "steps that used a basis",
    "failed_steps": "steps without an optimum",
}
STEP_COLUMNS = {
    "step": "k",
    "hours": "time [h]",
    "temperature": "T_r [K]",
    "concentration": "C_A [kmol/m3]",
    "previous_coolant": "T_c of the step before [K]",
    "reference": "set-point of C_A [kmol/m3]",
    "next_reference": "set-point of the next step [kmol/m3]",
    "coolant": "T_c as applied [K]",
    "status": "of the solve; after a failure T_c is held",
    "cluster": "basis used; empty for an exact solve or the unconstrained shortcut",
    "violation": "by how much the applied T_c or its increment exceeds a bound [K]",
    "cost": "this step's term of J",
}
THETA = ("temperature", "concentration", "previous_coolant", "reference", "next_reference")


def step_problem(_: object, case: Case) -> pcls.MPCProblem:
    """Rebuild the problem of one step."""
    sampling = case.settings_of("cstr_samples")
    moves = free_moves(case["method"]) or sampling.moves
    theta = np.array([case[name] for name in THETA])
    return sampling.design.problem(theta, moves, case["increment_weight"])
