"""How many variables a plant can drop, and at what loss."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

import pcls
from pcls.internal import Model, Step, fixed_bases
from pcls_bench import plotting
from pcls_bench.api.training import Training, train_registered
from pcls_bench.measure import timing
from pcls_bench.measure.scenario import Episode, Scenario
from pcls_bench.store.parquet import Row

Key = tuple[str, int]
"""A method, and its number of variables."""

TAU = 20.0
SLACK_WEIGHT = 1e5
LEARNED = ("svd", "ksvd")

COLUMNS = {
    "method": "exact, svd, ksvd, blocking, laguerre or hessian_pca",
    "variables": "free variables",
    "loss": "closed-loop cost of all test runs over that of the exact controller, minus 1",
    "violation": "largest excess over a hard bound, relative to the bound's range",
    "exact_share": "share of the constrained steps that were solved in all variables",
    "failed_runs": "test runs that ended in a step without an optimum",
    "seconds": "median time of a step with an active bound [s]",
}
UNITS = {
    "loss": ("extra closed-loop cost [%]", 100),
    "exact_share": ("solved exactly [%]", 100),
    "violation": ("violation [% of the bound's range]", 100),
    "seconds": ("step with an active bound [µs]", 1e6),
}


def has_active_bound(solution: pcls.Solution) -> bool:
    """Multipliers have the units of the user's cost, so any that is not zero counts."""
    return solution.multipliers is not None and bool(solution.multipliers.any())


def exact_share(exact_steps: int, runs: Sequence[pcls.Simulation]) -> float:
    """Give the share of a reduced controller's constrained steps that were solved exactly."""
    reduced = sum(step.solution.cluster is not None for run in runs for step in run.steps)
    return exact_steps / max(exact_steps + reduced, 1)


def sample(problem: pcls.MPCProblem, runs: Sequence[pcls.Simulation]) -> pcls.Samples:
    """Keep the steps with an active bound, in coordinates that hold the first input as it is."""
    keep = tuple(range(problem.nu))
    condensed = pcls.condense(problem, keep=keep)
    steps = [step for run in runs for step in run.steps]
    failed = [step.solution for step in steps if step.solution.z is None]
    active = [step for step in steps if has_active_bound(step.solution)]
    if len(active) < 2:
        cause = (
            f"Runs failed: {failed[0].message}" if failed else "The unconstrained optimum is exact."
        )
        raise ValueError(
            f"Only {len(active)} of {len(steps)} sampled steps have an active bound, so there is "
            f"nothing to reduce. {cause} Try other ranges of x0 and the reference."
        )
    optimizers = [condensed.coordinates(np.asarray(step.solution.z)) for step in active]
    thetas = np.array([step.theta for step in active])
    inactive = len(steps) - len(active) - len(failed)
    return pcls.Samples(
        thetas, np.array(optimizers), keep, inactive, len(failed), Model.of(problem)
    )


def default_sizes(problem: pcls.MPCProblem) -> list[int]:
    """Give a ladder of sizes below the problem's, in whole multiples of the number of inputs."""
    counts = [1, 2, 3, 4, 6, 8, 12, 16, 24]
    return [count * problem.nu for count in counts if count < problem.moves]


def learned(
    name: str, samples: pcls.Samples, size: int, clusters: int, seed: int
) -> pcls.Reduction:
    """Train as for the paper's reactor."""
    clusters = min(clusters, len(samples.parameters))
    return train_registered(name, samples, size, Training(clusters, seed, steps=600, tau=TAU))


def alternatives(
    problem: pcls.MPCProblem, runs: Sequence[pcls.Simulation], size: int
) -> Iterator[tuple[str, pcls.Reduction]]:
    """Give the classical bases of this size. Laguerre's pole is the best for the training plans."""
    steps = [step for run in runs for step in run.steps if has_active_bound(step.solution)]
    bases = {"hessian_pca": fixed_bases.hessian_components(problem, size)}
    if size % problem.nu == 0:
        count = size // problem.nu
        moves = problem.moves
        plans = np.array(
            [np.asarray(step.solution.u)[problem.free_steps].ravel() for step in steps]
        ).T
        poles = [fixed_bases.laguerre(problem, count, pole) for pole in np.arange(0, 1, 0.05)]
        spans = [np.linalg.qr(basis).Q for basis in poles]
        bases["laguerre"] = max(spans, key=lambda span: np.linalg.norm(span.T @ plans))
        bases["blocking"] = fixed_bases.move_blocking(
            problem, fixed_bases.growing_blocks(moves, count)
        )
    for name, basis in bases.items():
        yield name, fixed_bases.fixed_reduction(problem, basis, len(steps[0].theta))


class Trial:
    """Test runs, on which controllers are held against the exact one.

    Runs that the exact controller cannot finish say nothing about a reduction; `infeasible` counts
    them.
    """

    def __init__(
        self, problem: pcls.MPCProblem, scenario: Scenario, episodes: list[Episode]
    ) -> None:
        self.problem = problem
        self.scenario = scenario
        runs = scenario.run(problem, pcls.Controller(problem), episodes)
        self.runs = [run for run in runs if not run.failed]
        self.infeasible = len(runs) - len(self.runs)
        if not self.runs:
            raise ValueError(f"No test run could be finished. {runs[0].steps[-1].solution.message}")
        self._cost = sum(run.cost for run in self.runs)

    def judge(self, controller: pcls.Controller) -> tuple[Row, list[pcls.Simulation]]:
        """Give a controller's loss, violation and share of exact steps, with its runs."""
        episodes = [(run.x[0], run.reference[0]) for run in self.runs]
        before = controller.exact_steps
        with np.errstate(all="ignore"):
            runs = self.scenario.run(self.problem, controller, episodes)
        scores = [(np.nan, np.nan) if run.failed else (run.cost, run.violation) for run in runs]
        costs, violations = np.transpose(scores)
        loss = costs.sum() / self._cost - 1
        failed = int(np.isnan(costs).sum())
        row = {"loss": loss, "exact_share": exact_share(controller.exact_steps - before, runs)}
        return row | {"violation": violations.max(), "failed_runs": failed}, runs

    def measure(self, reductions: Mapping[Key, pcls.Reduction], slack: float | None) -> list[Row]:
        """Judge reductions, with a `slack` of this weight or none, and time them side by side."""
        problem = self.problem
        rows = {}
        calls = {}
        controllers = {("exact", problem.moves * problem.nu): pcls.Controller(problem)}
        for key, reduction in reductions.items():
            controllers[key] = pcls.Controller(problem, reduction, slack_weight=slack)
        for (method, size), controller in controllers.items():
            row, runs = self.judge(controller)
            rows[f"{method} {size}"] = {"method": method, "variables": size} | row
            rows[f"{method} {size}"] |= {"exact_share": 1.0} if method == "exact" else {}
            calls[f"{method} {size}"] = [
                partial(_replay, controller, step)
                for step in chain.from_iterable(run.steps for run in runs)
                if step.solution.cluster is not None or has_active_bound(step.solution)
            ]
        times = timing.in_sequence(calls, 5)
        return [
            row | {"seconds": np.median(times[key]) if calls[key] else np.nan}
            for key, row in rows.items()
        ]


def _replay(controller: pcls.Controller, step: Step) -> None:
    with suppress(pcls.ControlError):
        controller(step.x, step.reference, u_prev=step.u_prev)


def acceptable(table: plotting.Frame, limits: Mapping[str, float]) -> plotting.Frame:
    """Keep the reductions within the `limits` of some columns, the smallest and best first."""
    rows = table[table["method"] != "exact"]
    rows = rows[(rows[list(limits)] <= list(limits.values())).all(axis=1)]
    return rows.sort_values(["variables", "loss"], kind="stable")


def draw(panels: Sequence[plotting.Axes], table: plotting.Frame, units: Mapping[str, Any]) -> None:
    """Draw some columns, with their titles and factors, against the number of variables."""
    exact = table[table["method"] == "exact"].iloc[0]
    others = table[table["method"] != "exact"].sort_values("variables", kind="stable")
    for axes, (column, (label, factor)) in zip(panels, units.items(), strict=True):
        for order, (method, rows) in enumerate(others.groupby("method")):
            style = plotting.look(method)
            axes.plot(rows["variables"], factor * rows[column].astype(float), **style.line)
            plotting.mark_failures(
                axes, rows.loc[rows["failed_runs"] > 0, "variables"], style, order
            )
        name = f"exact, {exact['variables']} variables"
        axes.axhline(factor * exact[column], color="black", linestyle=":", linewidth=1, label=name)
        axes.set(xscale="log", xlabel="variables", ylabel=label)
        if column in ("loss", "violation"):
            axes.set_yscale("symlog", linthresh=0.01)
            axes.set_ylim(bottom=min(-0.003, 150 * others[column].min()))
        plotting.tick_at(axes, others["variables"])
