"""The contest: loss, violation and time of exact and approximate methods on one family.

The family's instances are split into three sets. Each method is trained on the first, tuned on the
validation set, and scored and timed on the test set. A *candidate* is a method at one of its
settings, and gives one record of the table. This is an addition to the paper.
"""

import copy
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import FloatArray, representative_problem, solver_bytes
from pcls_bench.api.approximation import Approximation, InteriorPointFunction, Ladder, Task
from pcls_bench.api.readings import format_value
from pcls_bench.api.registry import APPROXIMATIONS, Approximations, Reductions
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.training import Training, train_registered
from pcls_bench.measure import timing
from pcls_bench.measure.failures import attempt
from pcls_bench.measure.family_scores import Scorer
from pcls_bench.measure.reference_solution import ReferenceSolver
from pcls_bench.store.parquet import Row

FEASIBILITY_TOLERANCE = 1e-7
"""The largest relative violation of an answer that counts as feasible."""

EXACT_LOSS = 1e-6
"""A solver counts as exact if the 95th percentile of its loss is at most this."""

LOSS_LIMITS = (0.01, 0.05)
"""The limits on the 95% loss for which winners are named. A `Ladder` stops at the first."""

FIRST_SIZES = (5, 10, 15, 20, 30, 40)
SIZE_GROWTH = 4 / 3
"""By default m takes these values, and then grows by this factor."""

THIRD_PARTY_SOLVERS = ("daqp", "osqp")
EXACT_SOLVERS = ("pcls", *THIRD_PARTY_SOLVERS)

SLOW_SOLVER_INSTANCES = 40
"""The exact solvers are validated on only so many instances. OSQP is tested on as few, too."""

_ACTIVE_TOLERANCE = 1e-9
_PERTURBATION = 1e-13

# So many instances are solved one at a time, in up to so many rounds.
_SINGLE_CALLS = 40
_SINGLE_ROUNDS = 3

# A batch that takes over 10 time budgets is not repeated. One that takes under a 20th of the budget
# is made 10 times as long, or it would measure mostly Python's overhead.
_SLOW_BATCH_BUDGETS = 10
_FAST_BATCHES_PER_BUDGET = 20
_FAST_BATCH_COPIES = 10

COLUMNS = {
    "method": "a registered approximation or reduction",
    "setting": "the method's setting; for a reduction, the variables m and the clusters K",
    "tuned": "what the method chose on the validation instances, such as ADMM's rho",
    "loss": "median over the test instances of the residual's norm over the optimal one, minus 1",
    "loss_95": "95th percentile of the loss",
    "violation": "largest constraint violation, relative to the size of the constraint's terms",
    "feasible": f"whether the violation is at most {FEASIBILITY_TOLERANCE:g}",
    "validation_loss": "median loss on the validation instances; infinite if one is infeasible",
    "validation_loss_95": "95th percentile of that loss, by which settings are chosen",
    "exact_share": "share of the instances that a reduction solved in all variables",
    "seconds": "time per instance in a batch [s]",
    "seconds_one": "median time of a call for one instance [s]",
    "training_seconds": "training time, including the exact solves that it needs [s]",
    "stored_bytes": "size of the arrays needed online, without those of an exact fallback [bytes]",
    "payback": "solves until training has paid off, against the fastest exact solver [solves]",
    "variables": "number of variables of the family",
    "coupled_share": "share of the active inequalities that are not simple bounds",
    "rows": "test instances with a certified optimum, which are the ones scored",
    "rows_left_out": "test instances without a certified optimum",
}
_COLUMNS_OF_A_FAILURE = ("method", "setting", "variables", "coupled_share", "rows", "rows_left_out")


class FamilyBenchmarkSettings(Settings):
    """The methods to compare, and the sizes of the three sets of instances."""

    methods: Approximations = Field(
        [
            *EXACT_SOLVERS,
            *("osqp_early", "admm", "fast_gradient"),
            *("network", "network_admm", "network_subspace"),
        ]
    )
    reductions: Reductions = Field(["svd", "ksvd"])
    sizes: Counts | None = Field(
        None, description="numbers of reduced variables m; by default m grows until the loss is 1%"
    )
    clusters: Counts = Field([5], description="numbers of clusters K")
    training: PositiveInt = Field(800, description="instances to train on")
    validation: PositiveInt = Field(200, description="further instances, to choose settings on")
    test: PositiveInt = Field(200, description="the last instances, which are scored")
    steps: PositiveInt = Field(600, description="Adam steps for each network and classifier")
    seconds: float = Field(
        0.025, ge=0, description="how long each timing is repeated, for each method and setting"
    )


class Candidate(NamedTuple):
    """A method at one setting: its name, the setting's label, its class and the setting."""

    method: str
    label: str
    factory: Any
    setting: Any


class ReducedSolver(Approximation):
    """`pcls.Family.solve` with a registered reduction. The setting is its name, m and K."""

    imports = ("pcls.reduction.training",)

    def train(self, task: Task) -> None:
        name, size, clusters = self.setting
        samples = task.once(partial(_constrained_samples, task), _constrained_samples)
        training = task.training._replace(clusters=min(clusters, len(samples.parameters)))
        self.reduction = train_registered(name, samples, size, training)
        self.solve(task.thetas[:1])  # The first solve precomputes, which counts as training.

    def solve(self, thetas: FloatArray) -> FloatArray:
        solutions = self.task.family.solve(thetas, self.reduction, threads=1)
        if len(thetas) > 1:
            self.exact_share = float(solutions.exact.mean())
        return solutions.z

    def stored_bytes(self) -> int:
        return solver_bytes(self.task.family, self.reduction)


def _constrained_samples(task: Task) -> pcls.Samples:
    """Return the training instances with an active inequality, which the paper trains on."""
    z = task.optimizers
    is_constrained = _active_inequalities(task, task.thetas, z).any(axis=1)
    if is_constrained.sum() < 2:
        raise ValueError("No inequality is ever active, so there is nothing to reduce.")
    basis = pcls.condense(representative_problem(task.family)).basis
    return pcls.Samples(task.thetas[is_constrained], z[is_constrained] @ basis)


def _active_inequalities(task: Task, thetas: FloatArray, z: FloatArray) -> np.ndarray:
    """Return a mask of the active inequalities of each instance, the simple bounds first."""
    values = task.form.constraint_values(z)
    lower, upper = task.form.limits(thetas)
    inequality_slack = np.minimum(values - lower, upper - values)
    return inequality_slack <= _ACTIVE_TOLERANCE * np.abs(values).max()


class HeldOutSet:
    """Validation or test instances with their optimizers, against which answers are scored.

    With `certify`, the optimizers are those of the independent reference solver.

    Attributes
    ----------
    thetas, optimizers
        The instances that have an optimum, and their optimizers.
    left_out
        The number of the other instances.
    """

    def __init__(self, family: pcls.Family, thetas: FloatArray, *, certify: bool) -> None:
        z = family.solve(thetas, threads=1).z
        is_solved = np.isfinite(z).all(axis=1)
        scorer = Scorer(family, thetas[is_solved]) if is_solved.any() else None
        thetas_with_optimum = thetas[is_solved]
        z = z[is_solved]
        if certify and scorer is not None:
            z = _certified_optimizers(scorer, z)
        is_kept = np.isfinite(z).all(axis=1)
        if scorer is None or not is_kept.any():
            raise ValueError(f"None of the {len(thetas)} held-out instances has an optimum.")

        self.thetas = thetas_with_optimum[is_kept]
        self.optimizers = z[is_kept]
        self.left_out = len(thetas) - len(self.thetas)
        self._scorer = scorer.subset(np.flatnonzero(is_kept))

    def score(self, answers: Any) -> Row:
        """Return the losses, the violation and the feasibility of one z for each instance."""
        scores = self._scorer.summarize(_checked(answers, self.optimizers), self.optimizers)
        return scores | {"feasible": scores["violation"] <= FEASIBILITY_TOLERANCE}

    def loss(
        self,
        solve: Callable[[FloatArray], Any],
        quantile: float = 0.5,
        instances: int | None = None,
    ) -> float:
        """Return a quantile of the loss of ``solve(thetas)``; infinity if an answer is infeasible.

        If a number of `instances` is given, only so many are solved.
        """
        held_out = self if instances is None else self.thinned(instances)
        z = _checked(solve(held_out.thetas.copy()), held_out.optimizers)
        losses, violations = held_out._scorer.scores(z, held_out.optimizers)
        if not violations.max() <= FEASIBILITY_TOLERANCE:
            return np.inf
        method: Any = "linear" if quantile == 0.5 else "higher"  # As in `Scorer.summarize`.
        return float(np.quantile(losses, quantile, method=method))

    def thinned(self, count: int) -> "HeldOutSet":
        """Return at most so many of the instances, spread evenly over the set."""
        total = len(self.thetas)
        rows = np.linspace(0, total - 1, min(count, total)).round().astype(int)
        subset = copy.copy(self)
        subset.thetas = self.thetas[rows]
        subset.optimizers = self.optimizers[rows]
        subset._scorer = self._scorer.subset(rows)
        return subset


def _checked(answers: Any, optimizers: FloatArray) -> FloatArray:
    """Return a method's answers as an array, which must have the shape of the optimizers."""
    z = np.asarray(answers, float)
    if z.shape != optimizers.shape:
        raise ValueError(
            f"The method returned the shape {z.shape}, but {optimizers.shape} is needed."
        )
    return z


def _certified_optimizers(data: Scorer, warm_starts: FloatArray) -> FloatArray:
    """Return the reference solution of each instance, or NaN where none is certified."""
    solver = ReferenceSolver(data.form.A, data.form.C, data.form.G)
    optimizers = np.full_like(warm_starts, np.nan)
    for i, warm_start in enumerate(warm_starts):
        z = solver.solve(data.b[i], data.e[i], data.g[i], warm_start)
        if z is not None:
            optimizers[i] = z
    return optimizers


def run_family_benchmark(
    family: pcls.Family,
    thetas: FloatArray,
    settings: FamilyBenchmarkSettings,
    seed: int,
    inside: InteriorPointFunction | None = None,
) -> list[Row]:
    """Train, score and time every candidate, and return one record for each."""
    training_thetas, validation_thetas, test_thetas = _split(thetas, settings)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # A failed feasibility restoration already shows in the method's time.
        warnings.filterwarnings("ignore", "Feasibility restoration failed")
        validation = HeldOutSet(family, validation_thetas, certify=False)
        test = HeldOutSet(family, test_thetas, certify=True)
        training = Training(clusters=1, seed=seed, steps=settings.steps)
        task = Task(family, training_thetas, training, validation.loss, inside)

        family_cells = _describe_family(task, test)
        free_variables = family_cells["variables"] - np.linalg.matrix_rank(task.form.C)
        records: list[Row] = []
        trained = {}
        tasks: dict[tuple[str, bool], Task] = {}
        for series in _series(settings, int(free_variables)):
            for candidate in series:
                owner = (candidate.method, candidate.factory is ReducedSolver)
                if owner not in tasks:
                    tasks[owner] = copy.copy(task)
                record = family_cells | {"method": candidate.method, "setting": candidate.label}
                evaluate = partial(_train_and_score, candidate, tasks[owner], validation, test)
                outcome, failure = attempt(candidate.method, evaluate)
                if failure:
                    records.append(_failed_record(record, failure))
                elif outcome is not None:
                    trained[len(records)], cells = outcome
                    records.append(record | cells)
                is_done = outcome is None or records[-1]["validation_loss_95"] <= LOSS_LIMITS[0]
                if is_done and isinstance(series, Ladder):
                    break

        _repeat_batches(records, trained, test.thetas, settings.seconds)
        _time_single_calls(records, trained, test.thinned(_SINGLE_CALLS).thetas, settings.seconds)
    _add_payback(records)
    return records


def _is_exact(record: Row) -> bool:
    """Return whether a record is that of an exact solver whose answers were indeed exact."""
    is_solver = record["method"] in EXACT_SOLVERS
    return bool(is_solver and record["feasible"] and record["loss_95"] <= EXACT_LOSS)


def _split(
    thetas: FloatArray, settings: FamilyBenchmarkSettings
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the training, validation and test instances. With too few, all three shrink alike."""
    wanted = np.array([settings.training, settings.validation, settings.test])
    counts = np.minimum(wanted, wanted * len(thetas) // wanted.sum())
    if counts.min() < 1:
        needed = int(np.ceil(wanted.sum() / wanted.min()))
        raise ValueError(f"{len(thetas)} instances are too few. At least {needed} are needed.")

    training, validation, _ = np.split(thetas, np.cumsum(counts[:2]))
    return training, validation, thetas[-counts[2] :]


def _describe_family(task: Task, test: HeldOutSet) -> Row:
    """Return the cells that all records of a family share."""
    size = test.optimizers.shape[1]
    is_active = _active_inequalities(task, test.thetas, test.optimizers)
    return {
        "variables": size,
        "coupled_share": is_active[:, size:].sum() / max(is_active.sum(), 1),
        "rows": len(test.thetas),
        "rows_left_out": test.left_out,
    }


def _series(
    settings: FamilyBenchmarkSettings, free_variables: int
) -> Iterator[Sequence[Candidate]]:
    """Yield the candidates of each approximation, and those of each reduction for each K.

    A series that is a `Ladder` may be cut short. The reduction "svd" has no clusters, so it gets
    only K = 1.
    """
    for name in settings.methods:
        factory = APPROXIMATIONS[name]
        values = getattr(factory, "settings", [None])
        candidates = [
            Candidate(name, "" if value is None else format_value(value), factory, value)
            for value in values
        ]
        yield Ladder(candidates) if isinstance(values, Ladder) else candidates

    sizes = _sizes(settings.sizes, free_variables)
    for name in settings.reductions:
        for K in [1] if name == "svd" else settings.clusters:
            candidates = [
                Candidate(name, f"m={size}, K={K}", ReducedSolver, (name, size, K))
                for size in sizes
            ]
            yield Ladder(candidates) if settings.sizes is None else candidates


def _sizes(given: Sequence[int] | None, free_variables: int) -> list[int]:
    """Return the values of m below the number of free variables, or else the largest such value."""
    largest = max(free_variables - 1, 1)
    if given is not None:
        return [size for size in given if size < free_variables] or [largest]

    sizes = list(FIRST_SIZES)
    while sizes[-1] < largest:
        sizes.append(10 * math.ceil(SIZE_GROWTH * sizes[-1] / 10))
    return [*(size for size in sizes if size < largest), largest]


def _train_and_score(
    candidate: Candidate, task: Task, validation: HeldOutSet, test: HeldOutSet
) -> tuple[Approximation, Row] | None:
    """Return the trained method and its first cells, or None if it does not suit the family."""
    if not getattr(candidate.factory, "applies_to", Approximation.applies_to)(task):
        return None
    for module in getattr(candidate.factory, "imports", ()):
        with suppress(ImportError):  # The method itself reports what is missing.
            import_module(module)

    if candidate.method in EXACT_SOLVERS:
        validation = validation.thinned(SLOW_SOLVER_INSTANCES)
    if candidate.method == "osqp":
        test = test.thinned(SLOW_SOLVER_INSTANCES)

    method, training_seconds = task.charged(partial(candidate.factory, task, candidate.setting))
    cells: Row = {"training_seconds": training_seconds, "tuned": str(method.tuned)}
    scores = validation.score(method.solve(validation.thetas.copy()))
    for column in ("loss", "loss_95"):
        cells[f"validation_{column}"] = scores[column] if scores["feasible"] else np.inf

    solve_batch = partial(method.solve, test.thetas.copy())
    seconds, z = timing.Stopwatch().time(solve_batch, keep_result=True)
    cells["seconds"] = seconds / len(test.thetas)
    cells |= test.score(z)
    cells["rows"] = len(test.thetas)
    cells["exact_share"] = method.exact_share
    cells["stored_bytes"] = method.stored_bytes()
    return method, cells


def _repeat_batches(
    records: list[Row], trained: Mapping[int, Approximation], thetas: FloatArray, budget: float
) -> None:
    """Time each method's batch again, and put the shortest time per instance in its record.

    A batch runs once in each of `timing.BUDGET_ROUNDS` rounds, until it has used `budget` seconds.
    `trained` holds the methods by the index of their records.
    """

    def run_turn(index: int, stopwatch: timing.Stopwatch) -> None:
        record = records[index]
        if "error" in record or stopwatch.total >= budget:
            return
        batch_seconds = record["seconds"] * len(thetas)
        if batch_seconds >= _SLOW_BATCH_BUDGETS * budget:
            return

        is_fast = _FAST_BATCHES_PER_BUDGET * batch_seconds < budget
        copies = _FAST_BATCH_COPIES if is_fast else 1
        batch = _perturbed(np.tile(thetas, (copies, 1)))

        def time_batch() -> float:
            with timing.garbage_collection_paused():
                seconds, _ = stopwatch.time(partial(trained[index].solve, batch), keep_result=True)
            return seconds

        seconds, failure = attempt(record["method"], time_batch)
        if seconds is None:
            records[index] = _failed_record(record, failure)
        else:
            record["seconds"] = min(record["seconds"], seconds / len(batch))

    timing.take_turns(trained, timing.BUDGET_ROUNDS, run_turn)


def _time_single_calls(
    records: list[Row], trained: Mapping[int, Approximation], thetas: FloatArray, budget: float
) -> None:
    """Time calls for one instance, and put the median over the instances in each record.

    A method takes part in further rounds until it has used `budget` seconds, and each instance's
    shortest time counts.
    """

    def run_turn(index: int, stopwatch: timing.Stopwatch) -> None:
        record = records[index]
        if "error" in record or (stopwatch.turns and stopwatch.total >= budget):
            return

        def time_calls() -> None:
            solve = trained[index].solve
            with timing.garbage_collection_paused():
                for position, theta in enumerate(_perturbed(thetas)):
                    stopwatch.time(partial(solve, theta[None]), position)

        _, failure = attempt(record["method"], time_calls)
        if failure:
            records[index] = _failed_record(record, failure)
        else:
            record["seconds_one"] = np.median(list(stopwatch.shortest.values()))

    timing.take_turns(trained, _SINGLE_ROUNDS, run_turn)


def _perturbed(thetas: FloatArray) -> FloatArray:
    """Change the last digits anew in each call, so that a method gains nothing by memoization."""
    return thetas * (1 + _PERTURBATION * np.random.default_rng().random(thetas.shape))


def _failed_record(record: Row, failure: Row) -> Row:
    """Return the record of a failed candidate, without any of its measurements."""
    kept = {column: record[column] for column in _COLUMNS_OF_A_FAILURE}
    return kept | {"feasible": False} | failure


def _add_payback(records: list[Row]) -> None:
    """Add the payback to each feasible record that is faster than the fastest exact solver.

    Only solvers whose answers were feasible and within `EXACT_LOSS` count. Without any, no record
    gets a payback.
    """
    feasible = [record for record in records if record["feasible"]]
    exact_times = [record["seconds"] for record in records if _is_exact(record)]
    for record in feasible:
        saved_seconds = min(exact_times, default=0) - record["seconds"]
        if saved_seconds > 0:
            record["payback"] = np.ceil(record["training_seconds"] / saved_seconds)
