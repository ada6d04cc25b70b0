"""Accuracy and time of MPC solvers on one sequence of problems.

Each solver is first checked against the reference solution, to find its cheapest accurate setting.
All solvers are then timed in turns. This is an addition to the paper.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

import pcls
from pcls.internal import FloatArray
from pcls_bench.api import heartbeat
from pcls_bench.api.readings import format_value
from pcls_bench.api.registry import SOLVERS
from pcls_bench.measure import timing
from pcls_bench.measure.failures import attempt
from pcls_bench.measure.reference_solution import reference_trajectories
from pcls_bench.store.parquet import Row

SolveMode = Literal["solve", "solve_changed", "solve_once"]
"""The method of `Solver` that is timed: with new vectors, with a new model, or with the set-up."""

_SECONDS_PER_PASS = 0.025
"""For each pass, a single solve is repeated for this long."""


class SolverRun:
    """A solver at one setting, on the problems of a benchmark.

    Attributes
    ----------
    prepared
        The solver's own data for each problem that it has reached.
    errors
        The relative error of the first input for each problem that has been checked.
    fallbacks
        For pcls, the number of steps that needed the fallback.
    """

    def __init__(self, name: str, setting: Any, benchmark: "MPCBenchmark") -> None:
        self.name = name
        self.benchmark = benchmark
        self.errors: list[float] = []
        self.fallbacks: int | None = None

        first_problem = benchmark.problems[0]
        self.solver = SOLVERS[name](first_problem, setting)
        self.prepared = [self.solver.prepare(first_problem)]
        self.solver.set_up(self.prepared[0])

    @property
    def setting(self) -> str:
        """The solver's setting, as a table shows it."""
        return "" if self.solver.setting is None else format_value(self.solver.setting)

    def check(self, tolerance: float = np.inf) -> int:
        """Solve the problems not yet checked, until an error exceeds `tolerance`.

        Returns the index of that problem, or the number of problems if there is none.
        """
        problems = self.benchmark.problems
        for k in range(len(self.errors), len(problems)):
            if k == len(self.prepared):
                self.prepared.append(self.solver.prepare(problems[k]))
            self.load(k)
            answer = getattr(self.solver, self.benchmark.mode)(self.prepared[k])
            trajectory = np.ravel(self.solver.plan(answer))
            self.errors.append(self.benchmark.input_error(k, trajectory))
            if self.errors[-1] > tolerance:
                return k

        controller = getattr(self.solver, "controller", None)
        self.fallbacks = getattr(controller, "fallbacks", None)
        return len(problems)

    def load(self, k: int) -> None:
        """Restart the watchdog's clock, and copy problem k into the solver. This is not timed."""
        heartbeat.beat(self.name)
        self.solver.load(self.prepared[k])

    def calls(self) -> list[Callable[[], Any]]:
        """Return the call that is timed for each problem."""
        solve = getattr(self.solver, self.benchmark.mode)
        return [partial(solve, data) for data in self.prepared]


class MPCBenchmark:
    """Several solvers on the same problems.

    Parameters
    ----------
    problems
        The problems, in the order in which they are solved.
    warm_starts
        A solution of each, from which the reference solver starts. A problem whose optimum it
        cannot certify is timed and counted, but not scored.
    mode
        The method of `Solver` that is timed.
    scale
        Errors of the first input are relative to this. By default it is the largest first input.

    Attributes
    ----------
    runs
        The chosen `SolverRun` of each solver, by its label.
    failures
        The cells of the failed record of each solver that raised, by its label.
    """

    def __init__(
        self,
        problems: Sequence[pcls.MPCProblem],
        warm_starts: Sequence[pcls.Solution],
        mode: SolveMode = "solve",
        scale: float | None = None,
    ) -> None:
        self.problems = problems
        self.mode = mode
        self.runs: dict[str, SolverRun] = {}
        self.failures: dict[str, Row] = {}

        nu = problems[0].nu
        optimizers = list(reference_trajectories(problems, warm_starts))
        self.is_certified = [z is not None for z in optimizers]
        self.first_inputs = np.array([np.zeros(nu) if z is None else z[:nu] for z in optimizers])
        self.scale = scale or float(np.abs(self.first_inputs).max()) or 1.0

    def input_error(self, k: int, trajectory: FloatArray) -> float:
        """Return the largest error in a trajectory's first input, over `scale`, for problem k.

        It is 0 for a problem without a certified optimum.
        """
        optimal_input = self.first_inputs[k]
        error = np.abs(trajectory[: len(optimal_input)] - optimal_input).max()
        if not self.is_certified[k]:
            return 0.0
        return float(error / self.scale) if np.isfinite(error) else np.inf

    def add_solver(
        self, name: str, accuracy: float, settings: Sequence[Any] = (), label: str = ""
    ) -> None:
        """Add a registered solver, at the cheapest of its settings that meets the `accuracy`.

        If none does, it gets the setting whose first miss comes latest. `settings` replaces the
        solver's own. Its records carry the `label`, by default its name. In the mode "solve_once",
        a solver with ``stands_alone = False`` is not added.
        """
        if self.mode == "solve_once" and not _stands_alone(name):
            return
        run, failure = attempt(name, partial(self._choose_setting, name, accuracy, settings))
        if run is None:
            self.failures[label or name] = failure
        else:
            self.runs[label or name] = run

    def _choose_setting(self, name: str, accuracy: float, settings: Sequence[Any]) -> SolverRun:
        """Return the first run that is accurate throughout, or else the one that fails last."""
        accurate_steps: dict[SolverRun, int] = {}
        for setting in settings or _settings_of(name):
            run = SolverRun(name, setting, self)
            accurate_steps[run] = run.check(accuracy)
            if accurate_steps[run] == len(self.problems):
                break

        best = max(accurate_steps, key=accurate_steps.__getitem__)
        best.check()
        return best

    def times(self, passes: int) -> dict[str, FloatArray]:
        """Return each solver's shortest time for each problem, in seconds.

        In the mode "solve_once", only the first problem is timed.
        """

        def load(label: str, k: int = 0) -> None:
            self.runs[label].load(k)

        calls = {label: run.calls() for label, run in self.runs.items()}
        with heartbeat.running(""):  # Each `load` names its solver, and this clears the last name.
            if self.mode != "solve_once":
                return timing.in_sequence(calls, passes, load)
            single_solves = {label: sequence[0] for label, sequence in calls.items()}
            times = timing.shortest(single_solves, _SECONDS_PER_PASS * passes, load)
        return {label: np.array([seconds]) for label, seconds in times.items()}

    def records(self, times: Mapping[str, FloatArray], accuracy: float) -> Iterator[Row]:
        """Yield each solver's record for these `times`. Solvers that failed come last."""
        for label, run in self.runs.items():
            yield {
                "solver": label,
                "setting": run.setting,
                "steps": len(times[label]),
                "median": np.median(times[label]),
                "worst": np.max(times[label]),
                "input_error": max(run.errors),
                "accurate": max(run.errors) <= accuracy,
                "fallbacks": run.fallbacks,
                "uncertified": self.is_certified.count(False),
            }
        for label, failure in self.failures.items():
            yield {"solver": label, "accurate": False} | failure


def _settings_of(name: str) -> Sequence[Any]:
    """Return a solver's settings, or [None] for the placeholder of one whose package is missing."""
    return getattr(SOLVERS[name], "settings", [None])


def _stands_alone(name: str) -> bool:
    """Check whether a solver takes part in single solves. An unknown one does, and fails there."""
    return name not in SOLVERS.targets or getattr(SOLVERS[name], "stands_alone", True)


def best_trajectory(
    name: str, problem: pcls.MPCProblem, exact: FloatArray
) -> tuple[FloatArray, float]:
    """Return a solver's best trajectory over its settings, with its relative max-norm error."""
    candidates = []
    for setting in _settings_of(name):
        solver = SOLVERS[name](problem, setting)
        data = solver.prepare(problem)
        solver.load(data)
        z = np.ravel(solver.plan(solver.solve_once(data)))[: len(exact)].copy()
        if len(z) < len(exact):
            raise ValueError(
                f"{name} returned {len(z)} numbers, but the trajectory has {len(exact)}."
            )

        error = np.abs(z - exact).max() / (np.abs(exact).max() or 1.0)
        candidates.append((z, float(error) if np.isfinite(error) else np.inf))
    return min(candidates, key=lambda candidate: candidate[1])
