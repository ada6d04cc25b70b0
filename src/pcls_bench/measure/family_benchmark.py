"""Every entrant on one family: trained on some rows, tuned on others, and scored on the rest."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from io import BytesIO
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import FloatArray, representative_problem
from pcls_bench.api import heartbeat
from pcls_bench.api.approximation import Approximation, InteriorPointFunction, Task
from pcls_bench.api.errors import failure_cells
from pcls_bench.api.readings import format_value
from pcls_bench.api.registry import APPROXIMATIONS, Approximations, Reductions
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.training import Training, train_registered
from pcls_bench.measure import timing
from pcls_bench.measure.family_scores import Scorer
from pcls_bench.measure.feasible_point import FeasiblePointError
from pcls_bench.measure.reference_solution import ReferenceSolver
from pcls_bench.store.parquet import Row

FEASIBLE = 1e-7
EXACT = 1e-6
"""The largest violation of a feasible answer, and the largest loss of an exact one."""

OUTSIDE = ("daqp", "osqp")

COLUMNS = {
    "method": "an entered approximation or reduction",
    "setting": "its setting; for a reduction the variables m and the clusters K",
    "tuned": "what it chose on the validation rows, such as ADMM's rho",
    "loss": "median over the test rows of the residual's norm over the least one, minus 1",
    "loss_95": "its 95th percentile",
    "violation": "largest excess over a constraint, relative to the constraint's usual terms",
    "feasible": f"whether that is at most {FEASIBLE:g}",
    "validation_loss": "the median loss on the validation rows; infinite if one is not feasible",
    "exact_share": "share of the rows that a reduction solved in all variables",
    "seconds": "time for each row of a batch [s]",
    "seconds_one": "median time of a call for one row [s]",
    "training_seconds": "time to train, with the exact solves that it needs [s]",
    "stored_bytes": "what training leaves to be kept [bytes]",
    "payback": "solves after which training has paid, against the fastest exact solver [solves]",
    "variables": "of the family",
    "coupled_share": "share of the active inequalities that are not simple bounds",
    "rows": "test rows with a certified optimum, which are the ones scored",
    "rows_left_out": "those without",
}


class FamilyBenchmarkSettings(Settings):
    """Who takes part, and with how many rows."""

    methods: Approximations = Field(
        ["pcls", *OUTSIDE, "admm", "network", "network_admm", "network_subspace"]
    )
    reductions: Reductions = Field(["svd", "ksvd"])
    sizes: Counts = Field([5, 10, 20, 30, 40], description="values of m")
    clusters: Counts = Field([3, 8], description="values of K")
    training: PositiveInt = Field(800, description="rows to train on")
    validation: PositiveInt = Field(40, description="further rows, on which settings are chosen")
    test: PositiveInt = Field(120, description="the last rows, which are scored")
    steps: PositiveInt = Field(600, description="Adam steps for each network and classifier")
    seconds: float = Field(0.025, ge=0, description="how long each point's batch is repeated")


class Reduced(Approximation):
    """An entered reduction in a `pcls.Family`. The setting is its name, m and K."""

    imports = ("pcls.reduction.training",)

    def train(self, task: Task) -> None:
        name, size, clusters = self.setting
        samples = task.once(partial(_samples, task), "samples")
        training = task.training._replace(clusters=min(clusters, len(samples.parameters)))
        self.reduction = train_registered(name, samples, size, training)
        self.solve(task.thetas[:1])

    def solve(self, thetas: FloatArray) -> FloatArray:
        found = self.task.family.solve(thetas, self.reduction, threads=1)
        if len(thetas) > 1:
            self.exact_share = float(found.exact.mean())
        return found.z

    def stored_bytes(self) -> int:
        self.reduction.save(file := BytesIO())
        return file.tell()


def _samples(task: Task) -> pcls.Samples:
    """Keep the rows with an active inequality, as the paper does."""
    z = task.optimizers
    family = task.family
    active = _active(task, task.thetas, z).any(axis=1)
    if active.sum() < 2:
        raise ValueError("No inequality is ever active, so there is nothing to reduce.")
    return pcls.Samples(
        task.thetas[active], z[active] @ pcls.condense(representative_problem(family)).basis
    )


def _active(task: Task, thetas: FloatArray, z: FloatArray) -> np.ndarray:
    values = task.form.signals(z)
    (lower, upper) = task.form.limits(thetas)
    return np.minimum(values - lower, upper - values) <= 1e-9 * np.abs(values).max()


class Judge:
    """Some rows with their optima, against which answers are scored."""

    def __init__(self, family: pcls.Family, thetas: FloatArray, certify: bool) -> None:
        z = family.solve(thetas, threads=1).z
        solved = np.isfinite(z).all(axis=1)
        if solved.any() and certify:
            scorer = Scorer(family, thetas[solved])
            referee = ReferenceSolver(scorer.form.A, scorer.form.C, scorer.form.G)
            for row, b, e, g in zip(
                np.flatnonzero(solved), scorer.b, scorer.e, scorer.g, strict=True
            ):
                z[row] = np.nan if (point := referee.certified(b, e, g, z[row])) is None else point
            solved = np.isfinite(z).all(axis=1)
        if not solved.any():
            raise ValueError(f"None of {len(thetas)} rows that are held out has an optimum.")
        self.thetas = thetas[solved]
        self.exact = z[solved]
        self.left_out = int((~solved).sum())
        self._scorer = Scorer(family, self.thetas)

    def scores(self, answer: Any) -> Row:
        """Give the losses and the violation of a z for each row. What is no number is infinite."""
        if (z := np.asarray(answer, float)).shape != self.exact.shape:
            raise ValueError(f"It gave the shape {z.shape}, where {self.exact.shape} is needed.")
        losses, violations = (
            np.where(np.isfinite(z).all(axis=1), score(z, self.exact), np.inf)
            for score in (self._scorer.losses, self._scorer.violations)
        )
        row = {"loss": np.median(losses), "loss_95": np.quantile(losses, 0.95, method="higher")}
        return row | {"violation": violations.max(), "feasible": violations.max() <= FEASIBLE}

    def loss(self, solve: Callable[[FloatArray], Any]) -> float:
        """Give the median loss, or infinity if an answer breaks a constraint."""
        row = self.scores(solve(self.thetas.copy()))
        return row["loss"] if row["feasible"] else np.inf


def points(rules: FamilyBenchmarkSettings, freedom: int) -> Iterator[tuple[str, str, Any, Any]]:
    """Give each point's method and label, with its class and setting."""
    for name in rules.methods:
        for setting in getattr(APPROXIMATIONS[name], "settings", [None]):
            yield (
                name,
                "" if setting is None else format_value(setting),
                APPROXIMATIONS[name],
                setting,
            )
    for name in rules.reductions:
        for size in [size for size in rules.sizes if size < freedom] or [max(freedom - 1, 1)]:
            for K in [1] if name == "svd" else rules.clusters:
                yield name, f"m={size}, K={K}", Reduced, (name, size, K)


def run_family_benchmark(
    family: pcls.Family,
    thetas: FloatArray,
    rules: FamilyBenchmarkSettings,
    seed: int,
    inside: InteriorPointFunction | None = None,
) -> list[Row]:
    """Give a row for each point. With too few `thetas`, the three parts shrink alike."""
    wanted = np.array([rules.training, rules.validation, rules.test])
    counts = np.minimum(wanted, wanted * len(thetas) // wanted.sum())
    if counts.min() < 1:
        raise ValueError(
            f"{len(thetas)} rows are too few. Give {-(-wanted.sum() // wanted.min())} or more."
        )
    (training, validation, _) = np.split(thetas, np.cumsum(counts[:2]))
    test = thetas[-counts[2] :]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The repair failed")  # its time shows that
        tuner = Judge(family, validation, False)
        judge = Judge(family, test, True)
        task = Task(family, training, Training(1, seed, steps=rules.steps), tuner.loss, inside)
        size = judge.exact.shape[1]
        active = _active(task, judge.thetas, judge.exact)
        facts = {"variables": size, "coupled_share": active[:, size:].sum() / max(active.sum(), 1)}
        facts |= {"rows": len(judge.thetas), "rows_left_out": judge.left_out}
        rows = []
        entrants = {}
        for name, label, kind, setting in points(rules, size - np.linalg.matrix_rank(task.form.C)):
            rows.append(row := facts | {"method": name, "setting": label})
            try:
                with heartbeat.running(name):
                    for module in getattr(kind, "imports", ()):
                        with suppress(ImportError):  # the entrant says what is missing
                            import_module(module)
                    entrant, row["training_seconds"] = task.charged(partial(kind, task, setting))
                    row["tuned"] = str(entrant.tuned)
                    row["validation_loss"] = tuner.loss(entrant.solve)
                    row |= _first_pass(entrant, judge)
                entrants[len(rows) - 1] = entrant
            except Exception as error:
                rows[-1] = _failed(row, error)
        _time_in_turns(rows, entrants, judge.thetas, rules.seconds)
    return _with_payback(rows)


def _first_pass(entrant: Any, judge: Judge) -> Row:
    thetas = judge.thetas.copy()
    start = time.perf_counter()
    z = entrant.solve(thetas)
    row = {"seconds": (time.perf_counter() - start) / len(thetas)} | judge.scores(z)
    row |= {"exact_share": entrant.exact_share, "stored_bytes": entrant.stored_bytes()}
    calls = [partial(entrant.solve, _nudged(theta[None])) for theta in judge.thetas[:5]]
    return row | {"seconds_one": np.median(timing.in_sequence({"": calls}, 1)[""])}


def _time_in_turns(
    rows: list[Row], entrants: Mapping[int, Any], thetas: FloatArray, seconds: float
) -> None:
    """Repeat the batches in turns and keep the shortest, until each has taken so many `seconds`.

    A batch that is over in a moment is made ten times as long, or it would time Python's overhead.
    """
    spent = dict.fromkeys(entrants, 0.0)
    for _ in range(10):
        for i, entrant in entrants.items():
            row = rows[i]
            batch = rows[i].get("seconds", np.inf) * len(thetas)
            if spent[i] >= seconds or batch >= 10 * seconds:
                continue
            many = _nudged(np.tile(thetas, (10 if 20 * batch < seconds else 1, 1)))
            try:
                with heartbeat.running(row["method"]):
                    taken = timing.interleaved({"": partial(entrant.solve, many)}, 1)[""][0]
            except Exception as error:
                rows[i] = _failed(row, error)
            else:
                row["seconds"], spent[i] = min(row["seconds"], taken / len(many)), spent[i] + taken


def _nudged(thetas: FloatArray) -> FloatArray:
    """Change the last digits anew each time, so that remembering an answer gains nothing."""
    return thetas * (1 + 1e-13 * np.random.default_rng().random(thetas.shape))


def _failed(row: Row, error: Exception) -> Row:
    if isinstance(error, FeasiblePointError):
        raise error
    kept = ("method", "setting", "variables", "coupled_share", "rows", "rows_left_out")
    return {name: row[name] for name in kept} | {"feasible": False} | failure_cells(error)


def _with_payback(rows: list[Row]) -> list[Row]:
    scored = [row for row in rows if row["feasible"]]
    exact = [
        r["seconds"] for r in scored if r["method"] in ("pcls", *OUTSIDE) and r["loss_95"] <= EXACT
    ]
    for row in scored:
        if (saved := min(exact, default=0) - row["seconds"]) > 0:
            row["payback"] = np.ceil(row["training_seconds"] / saved)
    return rows
