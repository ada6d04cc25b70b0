"""Choose each controller's setting on validation runs, and score it on test runs.

A method offers its settings in *levels* of rising cost, such as numbers of variables or of
iterations. The settings of one level cost the same, and differ in a choice such as ADMM's rho. The
method's chosen setting is the best one of the first level that meets the `Limits` on the validation
runs. The test runs play no part in that choice. This is an addition to the paper.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

import pcls
from pcls.internal import controller_bytes
from pcls_bench.api import heartbeat
from pcls_bench.measure.closed_loop_reductions import ClosedLoopBenchmark
from pcls_bench.measure.scenario import Episode, Scenario
from pcls_bench.store.parquet import Row

# To save time, a setting is rejected if its first few validation runs miss a limit by this factor.
_SCREENING_RUNS = 4
_SCREENING_FACTOR = 3


class Limits(NamedTuple):
    """The largest acceptable scores, named after their columns."""

    loss: float
    violation: float
    exact_share: float

    def excess(self, scores: Row) -> float:
        """Return the largest ratio of a score to its limit, or infinity if a run has failed."""
        values = np.array([scores[name] for name in self._fields])
        if np.isnan(values).any():
            return np.inf
        return float(np.max(values / np.maximum(self, np.finfo(float).eps)))


class Setting(NamedTuple):
    """A method at one setting: its label, its controller, and its reduced variables or else 0."""

    label: str
    controller: Any
    variables: int = 0


class Trial(NamedTuple):
    """A setting with its result on the validation runs. A smaller `rank` is better."""

    setting: Setting
    was_screened_out: bool
    excess: float

    @property
    def rank(self) -> tuple[bool, float]:
        """The sort key. Settings that were screened out come last."""
        return self.was_screened_out, self.excess

    @property
    def is_acceptable(self) -> bool:
        """Whether the setting meets the limits on all validation runs."""
        return self.excess <= 1


class ControllerBenchmark:
    """The validation and test runs of one problem, with the exact controller's results on them."""

    def __init__(
        self,
        problem: pcls.MPCProblem,
        scenario: Scenario,
        validation: list[Episode],
        test: list[Episode],
        limits: Limits,
    ) -> None:
        self.limits = limits
        self.validation = ClosedLoopBenchmark(problem, scenario, validation)
        self.test = ClosedLoopBenchmark(problem, scenario, test)
        first_episodes = self.validation.episodes[:_SCREENING_RUNS]
        self._screening = ClosedLoopBenchmark(problem, scenario, first_episodes)

    def validate(self, setting: Setting) -> Trial:
        """Run a setting on the validation runs."""
        scores, _ = self._screening.evaluate(setting.controller)
        if (excess := self.limits.excess(scores)) > _SCREENING_FACTOR:
            return Trial(setting, True, excess)
        scores, _ = self.validation.evaluate(setting.controller)
        return Trial(setting, False, self.limits.excess(scores))

    def search(self, method: str, levels: Iterable[Iterable[Setting]]) -> list[Trial]:
        """Return the best trial of each level, up to the first that is acceptable."""
        trials = []
        for level in levels:
            heartbeat.beat(method)
            trials.append(min(map(self.validate, level), key=lambda trial: trial.rank))
            if trials[-1].is_acceptable:
                break
        return trials

    def score(self, setting: Setting) -> tuple[Row, list[pcls.Simulation]]:
        """Run a setting on the test runs, and return its scores and its runs."""
        controller = setting.controller
        scores, runs = self.test.evaluate(controller)
        scores["within_limits"] = self.limits.excess(scores) <= 1
        scores["infeasible_runs"] = self.test.infeasible
        if isinstance(controller, pcls.Controller):
            scores["stored_bytes"] = controller_bytes(controller)
        else:
            scores["stored_bytes"] = controller.stored_bytes
        return scores, runs
