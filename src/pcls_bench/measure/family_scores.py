"""Answers to a family's rows, scored from their z alone; and reductions judged on such rows."""

from collections.abc import Mapping
from functools import partial

import numpy as np

import pcls
from pcls.internal import FloatArray
from pcls_bench.measure import timing
from pcls_bench.measure.closed_loop_reductions import Key, default_sizes
from pcls_bench.store.parquet import Row

TEST_SHARE = 0.3
MOST_TESTS = 1000
FEWEST = 10

UNITS = {
    "loss": ("median loss [%]", 100),
    "loss_95": ("95% loss [%]", 100),
    "exact_share": ("solved exactly [%]", 100),
    "violation": ("violation [% of the row's terms]", 100),
    "seconds": ("time for each row [µs]", 1e6),
}


class Scorer:
    """The vectors of a family's problems for some `thetas`, a row for each."""

    def __init__(self, family: pcls.Family, thetas: FloatArray) -> None:
        self.form = family(thetas[0]).stacked
        forms = (family(theta).stacked for theta in thetas)
        vectors = [(form.b, form.e, form.g) for form in forms]
        self.b, self.e, self.g = (np.array(rows) for rows in zip(*vectors, strict=True))

    def costs(self, z: FloatArray) -> FloatArray:
        """Give each row's cost, with the least slacks that it needs."""
        squares = np.square(z @ self.form.A.T - self.b).sum(axis=1)
        if (slacks := self.form.slacks) is not None:
            soft = slacks.entries > 0
            needed = np.zeros((len(slacks.weights), len(z)))
            excess = (z @ self.form.G.T - self.g)[:, soft] / slacks.entries[soft]
            np.maximum.at(needed, slacks.columns[soft], excess.T)
            squares += np.square(slacks.weights) @ np.square(needed)
        return squares / 2

    def losses(self, z: FloatArray, exact: FloatArray) -> FloatArray:
        """Give the paper's optimality error: the residual's norm over the least one, minus 1."""
        floor = 1e-20 * np.square(self.b).sum(axis=1) + 1e-300  # of a perfect fit
        return np.sqrt((self.costs(z) + floor) / (self.costs(exact) + floor)) - 1

    def violations(self, z: FloatArray, exact: FloatArray) -> FloatArray:
        """Give the largest excess over a hard constraint, as a share of its usual terms."""
        form = self.form
        sizes = np.abs(exact).max(axis=0)
        sizes += 1e-6 * sizes.max()  # for a variable that is always zero
        hard = np.ones(len(form.g), bool) if form.slacks is None else form.slacks.entries == 0
        excess = np.hstack([np.abs(z @ form.C.T - self.e), (z @ form.G.T - self.g) * hard])
        terms = np.concatenate([abs(form.C) @ sizes, abs(form.G) @ sizes])
        scale = terms + np.abs(np.hstack([self.e, self.g]))
        return (excess / np.where(scale > 0, scale, sizes.max() or 1)).max(axis=1, initial=0)


class Split:
    """Rows to train on, and others to test on. Only those with an active constraint count."""

    def __init__(self, family: pcls.Family, thetas: FloatArray, rng: np.random.Generator) -> None:
        order = rng.permutation(len(thetas))
        count = min(int(TEST_SHARE * len(thetas)), MOST_TESTS)
        problem = family.problem
        keep = range(problem.nu if isinstance(problem, pcls.MPCProblem) else 0)
        collect = partial(pcls.collect_samples, family, threshold=np.finfo(float).tiny, keep=keep)
        try:
            self.samples = collect(thetas[order[count:]])
            held = collect(thetas[order[:count]])
        except ValueError:
            held = None
        if held is None or len(self.samples.parameters) < FEWEST:
            unsolved = np.count_nonzero(family.solve(thetas).status != "optimal")
            raise ValueError(
                f"A reduction needs {FEWEST} rows with an active constraint to train on, and some "
                f"more to test on. These {len(thetas)} do not give so many."
                + f" {unsolved} of them have no optimum."
                * bool(unsolved)
            )
        self.family = family
        self.tests = held.parameters
        self._held = held

    def summary(self) -> str:
        """Say what became of the rows."""
        both = self.samples, self._held
        return (
            f"Rows with an active constraint: {len(self.samples.parameters)} to train on, and "
            f"{len(self.tests)} to test on. Left out: {sum(x.inactive for x in both)} without one, "
            f"and {sum(x.failed for x in both)} without an optimum."
        )

    def default_sizes(self) -> list[int]:
        """Give a ladder of sizes below the problem's."""
        if isinstance(self.family.problem, pcls.MPCProblem):
            return default_sizes(self.family.problem)
        most = min(self.samples.optimizers.shape)
        return [size for size in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64) if size < most][-7:]

    def measure(self, reductions: Mapping[Key, pcls.Reduction]) -> list[Row]:
        """Score and time each reduction beside the exact solve, on one thread."""
        keys = [("exact", self.samples.optimizers.shape[1]), *reductions]
        solve = partial(self.family.solve, self.tests, threads=1)
        timed = timing.interleaved({str(k): partial(solve, reductions.get(k)) for k in keys}, 3)
        scorer = Scorer(self.family, self.tests)
        exact = timed[str(keys[0])][1].z
        rows = []
        for (method, size), (seconds, found) in zip(keys, timed.values(), strict=True):
            losses = np.nan_to_num(scorer.losses(found.z, exact), nan=np.inf)
            rows.append(
                {
                    "method": method,
                    "variables": size,
                    "loss": np.median(losses),
                    "loss_95": np.quantile(losses, 0.95, method="higher"),
                    "exact_share": found.exact.mean(),
                    "violation": scorer.violations(found.z, exact).max(),
                    "failed_runs": np.count_nonzero(found.status != "optimal"),
                    "seconds": seconds / len(self.tests),
                }
            )
        return rows
