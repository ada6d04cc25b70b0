"""Solvers on the same run of problems: each is checked, and then timed in turns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

import pcls
from pcls.internal import FloatArray
from pcls_bench.api import heartbeat
from pcls_bench.api.errors import failure_cells
from pcls_bench.api.readings import format_value
from pcls_bench.api.registry import SOLVERS
from pcls_bench.measure import timing
from pcls_bench.measure.reference_solution import reference_trajectories
from pcls_bench.store.parquet import Row

Way = Literal["solve", "solve_changed", "solve_once"]


class Entry:
    """A solver at one setting, with the problems that it has prepared so far."""

    def __init__(self, name: str, setting: Any, contest: "MPCBenchmark") -> None:
        self.solver = SOLVERS[name](contest.problems[0], setting)
        self.contest = contest
        self.data = [self.solver.prepare(contest.problems[0])]
        self.solver.set_up(self.data[0])
        self.name = name
        self.errors: list[float] = []
        self.fallbacks: int | None = None

    @property
    def setting(self) -> str:
        """The setting, for a table."""
        return "" if self.solver.setting is None else format_value(self.solver.setting)

    def check(self, limit: float = np.inf) -> int:
        """Go on through the problems until an error is above `limit`; count those before it."""
        contest = self.contest
        solver = self.solver
        for k in range(len(self.errors), len(contest.problems)):
            if k == len(self.data):
                self.data.append(solver.prepare(contest.problems[k]))
            heartbeat.beat(self.name)
            solver.load(self.data[k])
            plan = np.ravel(solver.plan(getattr(solver, contest.way)(self.data[k])))
            miss = np.abs(plan[: contest.inputs.shape[1]] - contest.inputs[k]).max()
            miss = miss if contest.is_certified[k] else 0.0
            self.errors.append(float(miss / contest.scale) if miss < np.inf else np.inf)
            if self.errors[-1] > limit:
                return k
        self.fallbacks = getattr(getattr(solver, "controller", None), "fallbacks", None)
        return len(contest.problems)

    def calls(self) -> list[Callable[[], Any]]:
        """Give what is timed."""
        return [partial(getattr(self.solver, self.contest.way), data) for data in self.data]


class MPCBenchmark:
    """`problems` in order. Errors of the first inputs are relative to `scale`.

    They are measured against optima that `referee` has certified, from the `guesses`. A problem
    without one is timed, not scored, and counted.

    `way` names the method of `Solver` that is timed. An entrant that raises is kept in `failures`.
    """

    def __init__(
        self,
        problems: Sequence[pcls.MPCProblem],
        guesses: Sequence[pcls.Solution],
        way: Way = "solve",
        scale: float | None = None,
    ) -> None:
        plans = list(reference_trajectories(problems, guesses))
        nu = problems[0].nu
        inputs = np.array([np.zeros(nu) if plan is None else plan[:nu] for plan in plans])
        self.problems = problems
        self.inputs = inputs
        self.way = way
        self.is_certified = [plan is not None for plan in plans]
        self.scale = scale or float(np.abs(inputs).max()) or 1.0
        self.entries: dict[str, Entry] = {}
        self.failures: dict[str, Row] = {}

    def enter(
        self, name: str, accuracy: float, settings: Sequence[Any] = (), label: str = ""
    ) -> None:
        """Find a solver's cheapest setting that is accurate throughout, or else gets furthest."""
        reached: dict[Entry, int] = {}
        try:
            kind: Any = SOLVERS[name]
            if self.way == "solve_once" and not getattr(kind, "stands_alone", True):
                return
            with heartbeat.running(name):
                for setting in settings or getattr(kind, "settings", [None]):
                    entry = Entry(name, setting, self)
                    reached[entry] = entry.check(accuracy)
                    if reached[entry] == len(self.problems):
                        break
                best = max(reached, key=reached.__getitem__)
                best.check()
            self.entries[label or name] = best
        except Exception as error:
            self.failures[label or name] = failure_cells(error)

    def times(self, passes: int) -> dict[str, FloatArray]:
        """Give each entry's shortest time for each problem."""
        calls = {name: entry.calls() for name, entry in self.entries.items()}
        with heartbeat.running(""):
            if self.way != "solve_once":
                return timing.in_sequence(calls, passes, self._load)
            once = {name: listed[0] for name, listed in calls.items()}
            times = timing.shortest(once, 0.025 * passes, lambda name: self._load(name, 0))
        return {name: np.array([seconds]) for name, seconds in times.items()}

    def _load(self, name: str, k: int) -> None:
        heartbeat.beat(self.entries[name].name)
        self.entries[name].solver.load(self.entries[name].data[k])

    def rows(self, times: Mapping[str, FloatArray], accuracy: float) -> Iterator[Row]:
        """Give each entrant's row, for these times. Those that failed come last."""
        for name, entry in self.entries.items():
            yield {
                "solver": name,
                "setting": entry.setting,
                "steps": len(times[name]),
                "median": np.median(times[name]),
                "worst": np.max(times[name]),
                "input_error": max(entry.errors),
                "accurate": max(entry.errors) <= accuracy,
                "fallbacks": entry.fallbacks,
                "uncertified": self.is_certified.count(False),
            }
        for name, cell in self.failures.items():
            yield {"solver": name, "accurate": False} | cell


def best_trajectory(
    name: str, problem: pcls.MPCProblem, exact: FloatArray
) -> tuple[FloatArray, float]:
    """Give a solver's best plan over its settings, and its distance from the `exact` one."""
    plans = []
    for setting in getattr(SOLVERS[name], "settings", [None]):
        solver = SOLVERS[name](problem, setting)
        solver.load(data := solver.prepare(problem))
        z = np.ravel(solver.plan(solver.solve_once(data)))[: len(exact)].copy()
        if len(z) < len(exact):
            raise ValueError(f"{name} gave {len(z)} numbers, where the plan has {len(exact)}.")
        miss = np.abs(z - exact).max() / (np.abs(exact).max() or 1.0)
        plans.append((z, float(miss) if miss < np.inf else np.inf))
    return min(plans, key=lambda plan: plan[1])
