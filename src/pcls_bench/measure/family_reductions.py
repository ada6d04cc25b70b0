"""Loss and time of a family's reductions on held-out instances, for ``pcls reduce``."""

from collections.abc import Mapping
from functools import partial

import numpy as np

import pcls
from pcls.internal import FloatArray
from pcls_bench.measure import closed_loop_reductions, timing
from pcls_bench.measure.closed_loop_reductions import ReductionKey
from pcls_bench.measure.family_scores import Scorer
from pcls_bench.store.parquet import Row

TEST_SHARE = 0.3
MAX_TEST_INSTANCES = 1000
MIN_TRAINING_INSTANCES = 10

_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_MAX_SIZE_COUNT = 7
_TIMING_REPEATS = 3

UNITS = {
    "loss": ("median loss [%]", 100),
    "loss_95": ("95% loss [%]", 100),
    "exact_share": ("solved exactly [%]", 100),
    "violation": ("violation [% of the row's terms]", 100),
    "seconds": ("time for each row [µs]", 1e6),
}
"""The printed heading of each column, and the factor that converts its values."""


class TrainTestSplit:
    """A random split of a family's instances. Only those with an active constraint are kept.

    Attributes
    ----------
    training, test
        The `pcls.Samples` to train on and to test on.
    """

    def __init__(self, family: pcls.Family, thetas: FloatArray, rng: np.random.Generator) -> None:
        self.family = family
        order = rng.permutation(len(thetas))
        test_count = min(int(TEST_SHARE * len(thetas)), MAX_TEST_INSTANCES)

        # A reduction of an MPC problem preserves the first input. A constraint counts as active if
        # its multiplier is positive at all.
        keep = range(family.problem.nu if isinstance(family.problem, pcls.MPCProblem) else 0)
        collect = partial(pcls.collect_samples, family, threshold=np.finfo(float).tiny, keep=keep)
        try:
            self.training = collect(thetas[order[test_count:]])
            self.test = collect(thetas[order[:test_count]])
            is_enough = len(self.training.parameters) >= MIN_TRAINING_INSTANCES
        except ValueError:
            is_enough = False
        if not is_enough:
            raise ValueError(_too_few_instances(family, thetas))

    def summary(self) -> str:
        """Describe how many instances were kept, and why the others were left out."""
        return (
            f"Instances with an active constraint: {len(self.training.parameters)} to train on, "
            f"and {len(self.test.parameters)} to test on. "
            f"Left out: {self.training.inactive + self.test.inactive} without one, "
            f"and {self.training.failed + self.test.failed} without an optimum."
        )

    def default_sizes(self) -> list[int]:
        """Return the numbers of variables to try, all below that of the exact problem."""
        if isinstance(self.family.problem, pcls.MPCProblem):
            return closed_loop_reductions.default_sizes(self.family.problem)
        max_rank = min(self.training.optimizers.shape)
        return [size for size in _SIZES if size < max_rank][-_MAX_SIZE_COUNT:]

    def measure(self, reductions: Mapping[ReductionKey, pcls.Reduction]) -> list[Row]:
        """Return the scores and the time on one thread of the exact solve and of each reduction."""
        thetas = self.test.parameters
        exact_key = ("exact", self.training.optimizers.shape[1])
        solve = partial(self.family.solve, thetas, threads=1)
        calls = {key: partial(solve, reductions.get(key)) for key in [exact_key, *reductions]}
        timed = timing.interleaved(calls, _TIMING_REPEATS)

        scorer = Scorer(self.family, thetas)
        _, exact = timed[exact_key]
        records = []
        for (method, size), (seconds, solutions) in timed.items():
            scores = scorer.summarize(solutions.z, exact.z)
            is_complete = np.isfinite(solutions.z).all()
            records.append(
                {
                    "method": method,
                    "variables": size,
                    "loss": scores["loss"],
                    "loss_95": scores["loss_95"],
                    "exact_share": solutions.exact.mean(),
                    # The command prints NaN as "failed".
                    "violation": scores["violation"] if is_complete else np.nan,
                    "failed_runs": np.count_nonzero(solutions.status != "optimal"),
                    "seconds": seconds / len(thetas),
                }
            )
        return records


def _too_few_instances(family: pcls.Family, thetas: FloatArray) -> str:
    """Return the message for instances that cannot be split."""
    message = (
        f"A reduction needs {MIN_TRAINING_INSTANCES} instances with an active constraint to train "
        f"on, and some more to test on. These {len(thetas)} instances do not include so many."
    )
    unsolved = np.count_nonzero(family.solve(thetas).status != "optimal")
    if unsolved:
        message += f" {unsolved} of them have no optimum."
    return message
