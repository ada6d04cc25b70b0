"""What the CSTR's closed-loop studies share: controllers by name, test references and records.

A controller is named by its *method*: "exact_3" is exact MPC with a control horizon of 3, and the
names in `reductions.METHODS` are the reduced controllers. A run is scored by the performance index
of Section VI,

    J = sum_k (C_A[k] - reference[k])^2 + 0.01 (T_c[k] - T_c[k-1])^2.

A reduced controller has soft constraints, so each run also records its violation of the input
bounds.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

import pcls
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.models.cstr_mpc import ControlLaw, Design
from pcls_bench.plotting.frames import Frame
from pcls_bench.store.parquet import Row
from pcls_bench.studies.paper.cstr import reductions

INCREMENT_COST = 0.01
"""The weight on squared input increments in J."""

VIOLATION_TOLERANCE = 1e-3
"""An input counts as violating a bound if it exceeds the bound by more than this [K]."""

RAMP_INDEX = -1
"""The index of the ramp among the test references. The random ones are numbered from 0."""

STEP_COLUMNS = {
    "step": "time step k",
    "hours": "time [h]",
    "temperature": "reactor temperature T_r [K]",
    "concentration": "concentration C_A [kmol/m3]",
    "previous_coolant": "coolant temperature T_c of the previous step [K]",
    "reference": "set-point of C_A [kmol/m3]",
    "next_reference": "set-point of C_A at the next step [kmol/m3]",
    "coolant": "applied coolant temperature T_c [K]",
    "status": "status of the solve; after a failure the previous T_c is kept",
    "cluster": "index of the basis used; empty for an exact solve or the unconstrained shortcut",
    "violation": "amount by which the applied T_c or its increment exceeds a bound [K]",
    "cost": "this step's term of the closed-loop cost J",
}
THETA_COLUMNS = ("temperature", "concentration", "previous_coolant", "reference", "next_reference")
"""The step columns that make up theta, in its order."""

RUN_COLUMNS = {
    "cost": "closed-loop cost J",
    "violation": "largest violation of a bound on T_c or on its increment [K]",
    "violating_steps": "number of steps with a violation above 0.001 K",
    "reduced_steps": "number of steps that used a basis",
    "failed_steps": "number of steps whose solve failed",
}


def is_exact(method: str) -> bool:
    """Check whether a method is exact MPC, and not a reduction."""
    return method.startswith("exact_")


def control_horizon(method: str) -> int:
    """Return the control horizon of an exact method, such as 3 for "exact_3"."""
    return int(method.removeprefix("exact_"))


def method_label(method: str) -> str:
    """Return the name of a method in figures, tables and checks."""
    if is_exact(method):
        return f"exact, n = {control_horizon(method)}"
    return plotting.look(method).label


def method_colour(method: str, exact_colour: str = "#666666") -> str:
    """Return the colour of a method. All exact controllers share one grey."""
    if is_exact(method):
        return exact_colour
    return plotting.look(method).colour


def make_controller(case: Case, method: str, weight: float, seed: int = 0) -> ControlLaw:
    """Return the controller of a method. A reduced one has a single slack for all its bounds."""
    sampling = case.settings_of("cstr_samples")
    design: Design = sampling.design
    if is_exact(method):
        return design.controller(control_horizon(method), weight)

    return design.controller(
        sampling.moves,
        weight,
        reduction=reductions.load_reduction(case, method, weight, seed),
        slack_weight=case.settings_of("cstr_reductions").slack_weight,
    )


def draw_test_reference(case: Case, index: int, steps: int) -> list[float]:
    """Draw a test reference from the distribution of the training references.

    Index 0 is the reference of Fig. 6. There is one set-point more than `steps`, for the preview.
    """
    design = case.settings_of("cstr_samples").design
    rng = case.rng_for("test reference", index)
    return list(islice(design.random_reference(rng), steps + 1))


def simulate(design: Design, control_law: ControlLaw, reference: Sequence[float]) -> Iterator[Row]:
    """Simulate the closed loop, and yield a row of `STEP_COLUMNS` for each step."""
    low, high = design.coolant_range
    for step, (theta, solution, coolant) in enumerate(design.closed_loop(control_law, reference)):
        temperature, concentration, previous_coolant, set_point, next_set_point = theta.tolist()
        increment = coolant - previous_coolant
        violation = max(0.0, abs(increment) - design.largest_move, low - coolant, coolant - high)
        yield {
            "step": step,
            "hours": step * design.reactor.sample_time,
            "temperature": temperature,
            "concentration": concentration,
            "previous_coolant": previous_coolant,
            "reference": set_point,
            "next_reference": next_set_point,
            "coolant": coolant,
            "status": solution.status,
            "cluster": solution.cluster,
            "violation": violation,
            "cost": (concentration - set_point) ** 2 + INCREMENT_COST * increment**2,
        }


def step_problem(_: object, case: Case) -> pcls.MPCProblem:
    """Rebuild the MPC problem of one recorded step."""
    sampling = case.settings_of("cstr_samples")
    method = case["method"]
    moves = control_horizon(method) if is_exact(method) else sampling.moves
    theta = np.array([case[name] for name in THETA_COLUMNS])
    return sampling.design.problem(theta, moves, case["increment_weight"])


def summarize_run(steps: Iterable[Row]) -> Row:
    """Return the row of `RUN_COLUMNS` for the steps of a run."""
    rows = list(steps)
    return {
        "cost": sum(row["cost"] for row in rows),
        "violation": max(row["violation"] for row in rows),
        "violating_steps": sum(row["violation"] > VIOLATION_TOLERANCE for row in rows),
        "reduced_steps": sum(row["cluster"] is not None for row in rows),
        "failed_steps": sum(row["status"] != "optimal" for row in rows),
    }


def describe_failures(runs: Frame) -> str:
    """Describe how many steps and runs failed, in a table with `RUN_COLUMNS`."""
    failed_steps = runs["failed_steps"].sum()
    failed_runs = runs["error"].notna().sum()
    return f"{failed_steps:.0f} steps and {failed_runs} of {len(runs)} runs failed"


def count_violating_runs(runs: Frame) -> int:
    """Count the runs in which the input violated a bound."""
    return int((runs["violation"] > VIOLATION_TOLERANCE).sum())


def describe_violations(runs: Frame) -> str:
    """Describe how often and how far the runs violated the input bounds; empty if none did."""
    count = count_violating_runs(runs)
    if count == 0:
        return ""
    return f"in {count} of {len(runs)} runs, by up to {runs['violation'].max():.2g} K"


def violation_note(runs: Frame, separator: str) -> str:
    """Return a note on violated bounds to append to a tick label; empty if none was violated.

    The note starts a new line, and `separator` joins its two halves.
    """
    if count_violating_runs(runs) == 0:
        return ""
    return f"\n(violates bounds{separator}by {runs['violation'].max():.2g} K)"
