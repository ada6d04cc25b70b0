"""``pcls reduce``: train reductions of several sizes, test them, and save the smallest good one.

An MPC problem is sampled and tested in closed loop. With ``--parameters``, a family is sampled and
tested on the given instances instead.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from threadpoolctl import threadpool_limits

import pcls
from pcls.internal import FloatArray, fixed_bases, tracked_variable
from pcls_bench import plotting
from pcls_bench.api import registry
from pcls_bench.api.case import seeded_rng
from pcls_bench.api.errors import describe_with_location
from pcls_bench.cli import parameters as parameter_options
from pcls_bench.cli.parameters import Header, Parameters, Transpose, Variable
from pcls_bench.cli.problem_file import (
    File,
    Horizon,
    Ignore,
    Output,
    Set,
    parse_counts,
    parse_list,
    read_problem,
    register_user_methods,
    require_mpc_problem,
)
from pcls_bench.cli.tables import print_and_save
from pcls_bench.cli.terminal import print_error
from pcls_bench.measure import closed_loop_reductions, family_reductions
from pcls_bench.measure.closed_loop_reductions import ReductionKey
from pcls_bench.measure.failures import attempt
from pcls_bench.measure.scenario import Scenario
from pcls_bench.plotting import closed_loop
from pcls_bench.store.parquet import Row
from pcls_bench.workflow.config import validate_settings

Reductions = dict[ReductionKey, pcls.Reduction]

MIN_SPEED_UP = 1.1
"""A smaller speed-up is reported as no faster."""


@dataclass(frozen=True)
class Search:
    """The options that say which reductions are trained, and which of them is saved where."""

    sizes: str | None
    clusters: int
    seed: int
    thresholds: dict[str, float]
    folder: Path


def _range_option(side: str, quantity: str) -> Any:
    return typer.Option(metavar="VALUES", help=f"{side} bounds of the sampled {quantity}.")


def reduce(
    file: File,
    parameters: Parameters = None,
    x0_min: Annotated[str | None, _range_option("Lower", "initial states")] = None,
    x0_max: Annotated[str | None, _range_option("Upper", "initial states")] = None,
    reference_min: Annotated[str | None, _range_option("Lower", "references")] = None,
    reference_max: Annotated[str | None, _range_option("Upper", "references")] = None,
    sizes: Annotated[
        str | None, typer.Option(help="Numbers of variables to try, such as 2,4,8.")
    ] = None,
    blocks: Annotated[
        str | None, typer.Option(help="Your own move blocks to compare with, such as 1,1,3.")
    ] = None,
    clusters: Annotated[int, typer.Option(min=1, help="Number of clusters K of K-SVD.")] = 8,
    runs: Annotated[int, typer.Option(min=1, help="Closed-loop runs to train on.")] = 200,
    test_runs: Annotated[int, typer.Option(min=1, help="Further runs to test on.")] = 20,
    steps: Annotated[int, typer.Option(min=1, help="Number of steps in a run.")] = 30,
    max_loss: Annotated[
        float,
        typer.Option(
            min=0,
            help="Largest relative increase in closed-loop cost. With --parameters, largest "
            "median loss.",
        ),
    ] = 0.01,
    max_violation: Annotated[
        float, typer.Option(min=0, help="Largest violation, as a share of a bound's range.")
    ] = 0.001,
    max_exact: Annotated[
        float,
        typer.Option(min=0, help="Largest share of steps or instances that need an exact solve."),
    ] = 0.1,
    slack_weight: Annotated[
        float | None,
        typer.Option(
            help="Soften the bounds by a slack of this weight, instead of falling back to an exact "
            "solve. The paper uses 1e5."
        ),
    ] = None,
    header: Header = None,
    variable: Variable = None,
    transpose: Transpose = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="Seed of the sampling and the training.")
    ] = 0,
    output: Output = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Find how many variables your problem can drop at what loss, and save the best reduction."""
    loaded = read_problem(file, settings, ignore, horizon, needs_b=parameters is None)
    register_user_methods()
    search = Search(
        sizes=sizes,
        clusters=clusters,
        seed=seed,
        thresholds={"loss": max_loss, "violation": max_violation, "exact_share": max_exact},
        folder=output or Path("results/plants", file.stem),
    )
    corners = {
        "x0_min": x0_min,
        "x0_max": x0_max,
        "reference_min": reference_min,
        "reference_max": reference_max,
    }

    if parameters is not None:
        parameter_options.refuse_options(
            "closed loops", **corners, blocks=blocks, slack_weight=slack_weight
        )
        family = parameter_options.family_of(loaded)
        thetas = parameter_options.read_thetas(parameters, family, variable, header, transpose)
        _reduce_family(family, thetas, search)
    else:
        parameter_options.refuse_options(
            "--parameters", header=header, variable=variable, transpose=transpose
        )
        _reduce_plant(
            require_mpc_problem(file, loaded),
            _parse_scenario(corners, steps),
            search,
            blocks=blocks,
            training_count=runs,
            test_count=test_runs,
            slack_weight=slack_weight,
        )


def _reduce_family(family: pcls.Family, thetas: FloatArray, search: Search) -> None:
    """Train reductions on some of the instances, test them on the others, and save one."""
    with threadpool_limits(1), parameter_options.without_extrapolation_warning():
        split = family_reductions.TrainTestSplit(family, thetas, seeded_rng(search.seed, "split"))
        print(split.summary(), end="\n\n")
        free_variables = split.training.optimizers.shape[1]
        sizes = _sizes_to_try(search.sizes, split.default_sizes(), free_variables)
        reductions, failures = _train(split.training, sizes, search, len(split.test.parameters))
        records = split.measure(reductions) + failures

    _, speed = _report_and_save(records, reductions, search, family_reductions.UNITS, "median loss")
    print(f"On the instances with an active constraint it is {speed} the exact solve.")


def _reduce_plant(
    problem: pcls.MPCProblem,
    scenario: Scenario,
    search: Search,
    *,
    blocks: str | None,
    training_count: int,
    test_count: int,
    slack_weight: float | None,
) -> None:
    """Train reductions on closed-loop runs, test them on other runs, and save one."""
    default_sizes = closed_loop_reductions.default_sizes(problem)
    sizes = _sizes_to_try(search.sizes, default_sizes, problem.moves * problem.nu)
    user_basis = (
        fixed_bases.move_blocking(problem, parse_counts("--blocks", blocks)) if blocks else None
    )
    for name, (lower, upper) in scenario.boxes(problem).items():
        label = "x0" if name == "x0" else f"{tracked_variable(problem)}_ref"
        print(f"{label} from {lower + 0.0} to {upper + 0.0}")  # Adding zero turns -0 into 0.

    with threadpool_limits(1):
        episodes = scenario.episodes(problem, seeded_rng(search.seed, "training"), training_count)
        training_runs = scenario.run(problem, pcls.Controller(problem), episodes)
        samples = closed_loop_reductions.collect_samples(problem, training_runs)
        episodes = scenario.episodes(problem, seeded_rng(search.seed, "test"), test_count)
        benchmark = closed_loop_reductions.ClosedLoopBenchmark(problem, scenario, episodes)
        print(
            f"{len(samples.parameters)} samples have an active bound, and {samples.inactive} have "
            f"none. The exact controller failed in {samples.failed} of {training_count} training "
            f"runs and in {benchmark.infeasible} of {test_count} test runs, which are left out of "
            "the costs.\n"
        )

        reductions, failures = _train(samples, sizes, search, test_count)
        for size in sizes:
            classical = closed_loop_reductions.classical_reductions(problem, training_runs, size)
            for name, reduction in classical:
                reductions[name, size] = reduction
        if user_basis is not None:
            parameter_count = samples.parameters.shape[1]
            reductions["your blocks", user_basis.shape[1]] = fixed_bases.fixed_reduction(
                problem, user_basis, parameter_count
            )

        by_size = {key: reductions[key] for key in sorted(reductions, key=lambda key: key[1])}
        records = benchmark.measure(by_size, slack_weight) + failures

    chosen, speed = _report_and_save(
        records, reductions, search, closed_loop_reductions.UNITS, "extra closed-loop cost"
    )
    print(f"Its steps with an active bound are {speed} the exact controller's.")
    controller = pcls.Controller(problem, chosen, slack_weight=slack_weight)
    _plot_worst_run(benchmark, controller, search.folder / "loop.png")


def _parse_scenario(corners: dict[str, str | None], steps: int) -> Scenario:
    """Return the scenario of the command's options. One number stands for all components."""
    fields: dict[str, Any] = {"steps": steps}
    for name, text in corners.items():
        if text is not None:
            values = parse_list(name, text)
            fields[name] = values[0] if len(values) == 1 else values
    return validate_settings(Scenario, fields)


def _sizes_to_try(option: str | None, default: list[int], free_variables: int) -> list[int]:
    """Return the sizes of the option ``--sizes``, or the default ones, in ascending order."""
    sizes = sorted(set(parse_counts("--sizes", option))) if option else default
    if not sizes or sizes[-1] >= free_variables:
        raise ValueError(
            f"The problem has only {free_variables} free variables. --sizes must be below that."
        )
    return sizes


def _train(
    samples: pcls.Samples, sizes: list[int], search: Search, test_count: int
) -> tuple[Reductions, list[Row]]:
    """Train the paper's reductions and the user-defined ones, at each size.

    Returns the reductions, and a record for each that failed to train, and so fails all its tests.
    """

    def report(name: str, error: Exception) -> Row:
        print_error(f"Note: {name} failed. {describe_with_location(error)}")
        return {"failed_runs": test_count}

    names = [*closed_loop_reductions.PAPER_REDUCTIONS, *registry.user_names(registry.REDUCTIONS)]
    reductions = {}
    failures = []
    for size in sizes:
        print_error(f"Size {size}")
        for name in names:
            train = partial(
                closed_loop_reductions.train_reduction,
                name,
                samples,
                size,
                search.clusters,
                search.seed,
            )
            reduction, failure = attempt(name, train, partial(report, name))
            if reduction is None:
                failures.append({"method": name, "variables": size} | failure)
            else:
                reductions[name, size] = reduction
    print_error("Testing")
    return reductions, failures


def _report_and_save(
    records: list[Row], reductions: Reductions, search: Search, units: Any, loss_name: str
) -> tuple[pcls.Reduction, str]:
    """Print and plot the table, and save the chosen reduction.

    Returns that reduction, and a phrase that compares its speed with the exact solve's.
    """
    plotted = [*search.thresholds, "seconds"]
    plotted_units = {column: unit for column, unit in units.items() if column in plotted}
    draw = partial(closed_loop_reductions.draw, units=plotted_units)
    table = print_and_save(records, draw, search.folder / "reduce", len(plotted_units), units)

    exact = table.iloc[0]
    chosen = _choose(table, reductions, search.thresholds)
    reduction = reductions[chosen["method"], chosen["variables"]]
    path = search.folder / "reduction.npz"
    reduction.save(path)
    print(
        f"Saved {path}: {chosen['method']} with {chosen['variables']} of {exact['variables']} "
        f"variables, at {100 * chosen['loss']:.2f}% {loss_name}, with "
        f"{chosen['exact_share']:.0%} solved exactly."
    )

    speed_up = exact["seconds"] / chosen["seconds"]
    if speed_up > MIN_SPEED_UP:
        return reduction, f"{speed_up:.1f} times as fast as"
    return reduction, "no faster than"


def _choose(table: plotting.Frame, reductions: Reductions, thresholds: dict[str, float]) -> Any:
    """Return the record of the smallest reduction within the thresholds, or else of the closest."""
    acceptable = closed_loop_reductions.acceptable(table, thresholds)
    if not acceptable.empty:
        return acceptable.iloc[0]

    print(
        "No reduction is within --max-loss, --max-violation and --max-exact. The closest is saved."
    )
    keys = zip(table["method"], table["variables"], strict=True)
    is_trained = [key in reductions for key in keys]
    if not any(is_trained):
        raise ValueError("No reduction could be trained.")

    # Shares of exact solves within the threshold count as equal, so the loss decides among them.
    clipped_share = table["exact_share"].clip(lower=thresholds["exact_share"])
    trained = table[is_trained].assign(clipped_share=clipped_share)
    return trained.sort_values(["failed_runs", "clipped_share", "loss"]).iloc[0]


def _plot_worst_run(
    benchmark: closed_loop_reductions.ClosedLoopBenchmark, controller: pcls.Controller, path: Path
) -> None:
    """Plot the test run in which the reduced controller's cost exceeds the exact one's the most."""
    _, reduced_runs = benchmark.evaluate(controller)
    pairs = zip(benchmark.runs, reduced_runs, strict=True)
    exact, reduced = max(pairs, key=lambda pair: pair[1].cost - pair[0].cost)
    closed_loop.save({"exact": exact, "reduced": reduced}, path)
    print(f"Wrote {path}: the test run with the largest extra cost.")
