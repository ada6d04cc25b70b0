"""Train reductions of an MPC problem, and compare them with the exact controller in closed loop.

The reductions are trained on the closed-loop steps with an active bound, as in the paper's
Sections V-B and VI. Move blocking, Laguerre functions and the Hessian's principal components are
the classical bases that they are compared with. A controller's loss is

    (closed-loop cost of all test runs) / (that of the exact controller) - 1.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import pcls
from pcls.internal import FloatArray, Model, Step, fixed_bases
from pcls_bench import plotting
from pcls_bench.api.training import Training, train_registered
from pcls_bench.measure import timing
from pcls_bench.measure.scenario import Episode, Scenario
from pcls_bench.store.parquet import Row

ReductionKey = tuple[str, int]
"""The name of a method, and its number of variables."""

Replay = tuple[Any, Sequence[pcls.Simulation]]
"""A controller, and the runs that it has made."""

PAPER_REDUCTIONS = ("svd", "ksvd")

# The values of the paper's CSTR example: the weight of the first input in the SVD of the samples,
# and the weight of the slack variable that keeps a reduced problem feasible.
TAU = 20.0
SLACK_WEIGHT = 1e5

_CLASSIFIER_STEPS = 600
_FREE_MOVES = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_LAGUERRE_POLES = np.arange(0, 1, 0.05)
_TIMING_PASSES = 3

COLUMNS = {
    "method": "exact, svd, ksvd, blocking, laguerre or hessian_pca",
    "variables": "number of free variables",
    "loss": "closed-loop cost of all test runs over that of the exact controller, minus 1",
    "violation": "largest violation of a hard bound, relative to the bound's range",
    "exact_share": "share of the constrained steps that were solved in all variables",
    "failed_runs": "test runs that ended in a step without an optimum",
    "seconds": "median time of the steps at which the exact controller has an active bound [s]",
}
UNITS = {
    "loss": ("extra closed-loop cost [%]", 100),
    "exact_share": ("solved exactly [%]", 100),
    "violation": ("violation [% of the bound's range]", 100),
    "seconds": ("step with an active bound [µs]", 1e6),
}
"""The printed heading of each column, and the factor that converts its values."""


def has_active_bound(solution: pcls.Solution) -> bool:
    """Check whether any multiplier is nonzero. A threshold would depend on the cost's units."""
    return solution.multipliers is not None and bool(solution.multipliers.any())


def all_steps(runs: Sequence[pcls.Simulation]) -> list[Step]:
    """Return the steps of all runs, in order."""
    return [step for run in runs for step in run.steps]


def constrained_steps(runs: Sequence[pcls.Simulation]) -> list[Step]:
    """Return the steps with an active bound."""
    return [step for step in all_steps(runs) if has_active_bound(step.solution)]


def exact_share(exact_steps: int, runs: Sequence[pcls.Simulation]) -> float:
    """Return the share of a reduced controller's constrained steps that were solved exactly."""
    reduced_steps = sum(step.solution.cluster is not None for step in all_steps(runs))
    return exact_steps / max(exact_steps + reduced_steps, 1)


def collect_samples(problem: pcls.MPCProblem, runs: Sequence[pcls.Simulation]) -> pcls.Samples:
    """Return the steps with an active bound, in coordinates that preserve the first input."""
    keep = tuple(range(problem.nu))
    condensed = pcls.condense(problem, keep=keep)
    steps = all_steps(runs)
    failed = [step for step in steps if step.solution.z is None]
    active = constrained_steps(runs)
    if len(active) < 2:
        cause = "The unconstrained optimum is exact."
        if failed:
            cause = f"Runs failed: {failed[0].solution.message}"
        raise ValueError(
            f"Only {len(active)} of {len(steps)} sampled steps have an active bound, so there is "
            f"nothing to reduce. {cause} Try other ranges of x0 and the reference."
        )

    thetas = np.array([step.theta for step in active])
    optimizers = np.array([condensed.coordinates(np.asarray(step.solution.z)) for step in active])
    inactive_count = len(steps) - len(active) - len(failed)
    return pcls.Samples(thetas, optimizers, keep, inactive_count, len(failed), Model.of(problem))


def default_sizes(problem: pcls.MPCProblem) -> list[int]:
    """Return the numbers of variables to try: multiples of nu, below that of the exact problem."""
    return [moves * problem.nu for moves in _FREE_MOVES if moves < problem.moves]


def train_reduction(
    name: str, samples: pcls.Samples, size: int, clusters: int, seed: int
) -> pcls.Reduction:
    """Train the registered reduction `name` as for the paper's CSTR example."""
    clusters = min(clusters, len(samples.parameters))
    training = Training(clusters, seed, steps=_CLASSIFIER_STEPS, tau=TAU)
    return train_registered(name, samples, size, training)


def classical_reductions(
    problem: pcls.MPCProblem, runs: Sequence[pcls.Simulation], size: int
) -> Iterator[tuple[str, pcls.Reduction]]:
    """Yield the name and the reduction of each classical basis, with `size` variables.

    Laguerre functions and move blocking are left out unless `size` is a multiple of nu.
    """
    steps = constrained_steps(runs)
    bases = {"hessian_pca": fixed_bases.hessian_components(problem, size)}
    if size % problem.nu == 0:
        per_input = size // problem.nu
        bases["laguerre"] = best_laguerre_basis(problem, steps, per_input)
        blocks = fixed_bases.growing_blocks(problem.moves, per_input)
        bases["blocking"] = fixed_bases.move_blocking(problem, blocks)

    for name, basis in bases.items():
        yield name, fixed_bases.fixed_reduction(problem, basis, len(steps[0].theta))


def best_laguerre_basis(problem: pcls.MPCProblem, steps: Sequence[Step], count: int) -> FloatArray:
    """Return the orthonormal Laguerre basis whose pole fits the optimal inputs of `steps` best."""
    inputs = np.array([np.asarray(step.solution.u)[problem.free_steps].ravel() for step in steps])
    bases = [np.linalg.qr(fixed_bases.laguerre(problem, count, pole)).Q for pole in _LAGUERRE_POLES]
    return max(bases, key=lambda basis: np.linalg.norm(basis.T @ inputs.T))


class ClosedLoopBenchmark:
    """A closed-loop benchmark: test runs on which controllers are compared with the exact one.

    Attributes
    ----------
    runs, episodes
        The runs that the exact controller finished, and their initial states and references.
    infeasible
        The number of the other runs. They say nothing about a reduction, and are left out.
    """

    def __init__(
        self, problem: pcls.MPCProblem, scenario: Scenario, episodes: list[Episode]
    ) -> None:
        self.problem = problem
        self.scenario = scenario
        runs = scenario.run(problem, pcls.Controller(problem), episodes)
        self.runs = [run for run in runs if not run.failed]
        self.episodes = [(run.x[0], run.reference[0]) for run in self.runs]
        self.infeasible = len(runs) - len(self.runs)
        if not self.runs:
            raise ValueError(f"No test run could be finished. {runs[0].steps[-1].solution.message}")
        self._exact_cost = sum(run.cost for run in self.runs)

    def evaluate(self, controller: pcls.Controller) -> tuple[Row, list[pcls.Simulation]]:
        """Run a controller on the test episodes, and return its scores and its runs.

        If any run fails, the loss and the violation are NaN.
        """
        exact_steps_before = controller.exact_steps
        with np.errstate(all="ignore"):
            runs = self.scenario.run(self.problem, controller, self.episodes)

        costs = np.array([np.nan if run.failed else run.cost for run in runs])
        violations = np.array([np.nan if run.failed else run.violation for run in runs])
        scores = {
            "loss": costs.sum() / self._exact_cost - 1,
            "exact_share": exact_share(controller.exact_steps - exact_steps_before, runs),
            "violation": violations.max(),
            "failed_runs": int(np.isnan(costs).sum()),
        }
        return scores, runs

    def measure(
        self, reductions: Mapping[ReductionKey, pcls.Reduction], slack_weight: float | None
    ) -> list[Row]:
        """Return the scores and the step time of the exact controller and of each reduced one."""
        problem = self.problem
        exact_key = ("exact", problem.moves * problem.nu)
        controllers = {exact_key: pcls.Controller(problem)}
        for key, reduction in reductions.items():
            controllers[key] = pcls.Controller(problem, reduction, slack_weight=slack_weight)

        records = {}
        replays = {}
        for key, controller in controllers.items():
            method, size = key
            scores, runs = self.evaluate(controller)
            records[key] = {"method": method, "variables": size} | scores
            replays[key] = (controller, runs)
        records[exact_key]["exact_share"] = 1.0

        for key, times in replay_times(replays, _TIMING_PASSES).items():
            records[key]["seconds"] = self.median_time(times)
        return list(records.values())

    def median_time(self, times: Sequence[FloatArray]) -> float:
        """Return the median time of the steps at which the exact controller has an active bound.

        `times` holds the step times of each run. Without an active bound, all steps count.
        """
        is_constrained = [
            has_active_bound(step.solution)
            for run, run_times in zip(self.runs, times, strict=True)
            for step in run.steps[: len(run_times)]
        ]
        seconds = np.concatenate(times)
        return float(np.median(seconds[is_constrained] if any(is_constrained) else seconds))


def replay_times(
    replays: Mapping[timing.Name, Replay], passes: int, seconds: float = np.inf
) -> dict[timing.Name, list[FloatArray]]:
    """Let each controller repeat its own runs, in turns. Return the shortest time of each step.

    The result has an array for each run. The controller is reset before each run, which is not
    timed. `passes` and `seconds` are the arguments of `timing.in_sequence`.
    """
    calls = {}
    run_starts = {}
    for name, (controller, runs) in replays.items():
        calls[name] = [_repeat(controller, step) for step in all_steps(runs)]
        run_starts[name] = np.cumsum([0] + [len(run.steps) for run in runs[:-1]]).tolist()

    def reset_before_a_run(name: timing.Name, position: int) -> None:
        if position in run_starts[name]:
            replays[name][0].reset()

    with np.errstate(all="ignore"), timing.garbage_collection_paused():
        times = timing.in_sequence(calls, passes, reset_before_a_run, seconds)
    return {name: np.split(times[name], run_starts[name][1:]) for name in replays}


def _repeat(controller: Any, step: Step) -> Callable[[], Any]:
    """Return the call that repeats a step. That of a failed step is one that does not raise."""
    call = controller.step if step.solution.u is None else controller
    return partial(call, step.x, step.reference, u_prev=step.u_prev)


def acceptable(table: plotting.Frame, thresholds: Mapping[str, float]) -> plotting.Frame:
    """Return the reductions within the `thresholds` of some columns, by size and then by loss."""
    reduced = table[table["method"] != "exact"]
    is_within = (reduced[list(thresholds)] <= list(thresholds.values())).all(axis=1)
    return reduced[is_within].sort_values(["variables", "loss"], kind="stable")


def draw(panels: Sequence[plotting.Axes], table: plotting.Frame, units: Mapping[str, Any]) -> None:
    """Plot each column of `units` against the number of variables, in a panel of its own."""
    exact = table[table["method"] == "exact"].iloc[0]
    exact_label = f"exact, {exact['variables']} variables"
    reduced = table[table["method"] != "exact"].sort_values("variables", kind="stable")

    for axes, (column, (label, factor)) in zip(panels, units.items(), strict=True):
        for order, (method, records) in enumerate(reduced.groupby("method")):
            style = plotting.look(method)
            axes.plot(records["variables"], factor * records[column].astype(float), **style.line)
            failed_sizes = records.loc[records["failed_runs"] > 0, "variables"]
            plotting.mark_failures(axes, failed_sizes, style, order)

        axes.axhline(
            factor * exact[column], color="black", linestyle=":", linewidth=1, label=exact_label
        )
        axes.set(xscale="log", xlabel="variables", ylabel=label)
        if column in ("loss", "violation"):
            # A closed-loop loss can be negative. Leave half as much again below it, in percent.
            axes.set_yscale("symlog", linthresh=0.01)
            axes.set_ylim(bottom=min(-0.003, 150 * reduced[column].min()))
        plotting.tick_at(axes, reduced["variables"])
