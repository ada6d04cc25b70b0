"""`pcls reduce`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from threadpoolctl import threadpool_limits

import pcls
from pcls.internal import tracked_variable
from pcls_bench.api import registry
from pcls_bench.api.case import generator
from pcls_bench.api.errors import describe_with_location
from pcls_bench.cli import parameters as given
from pcls_bench.cli.parameters import Header, Parameters, Variable
from pcls_bench.cli.problem_file import (
    File,
    Horizon,
    Ignore,
    Output,
    Set,
    counts,
    enter_own,
    listed,
    of_a_plant,
    read_any,
)
from pcls_bench.cli.tables import deliver
from pcls_bench.cli.terminal import complain
from pcls_bench.measure.scenario import Scenario
from pcls_bench.plotting import closed_loop
from pcls_bench.store.parquet import Row
from pcls_bench.workflow.config import check

Found = dict[tuple[str, int], pcls.Reduction]
Range = Annotated[str | None, typer.Option(metavar="VALUES", help="One end of the sampled box.")]


def reduce(
    file: File,
    parameters: Parameters = None,
    x0_min: Range = None,
    x0_max: Range = None,
    reference_min: Range = None,
    reference_max: Range = None,
    sizes: Annotated[
        str | None, typer.Option(help="Numbers of variables to try, as in 2,4,8.")
    ] = None,
    blocks: Annotated[
        str | None, typer.Option(help="Move blocks of your own to add, as in 1,1,3.")
    ] = None,
    clusters: Annotated[int, typer.Option(min=1, help="K of K-SVD.")] = 8,
    runs: Annotated[int, typer.Option(min=1, help="Runs to train on.")] = 200,
    test_runs: Annotated[int, typer.Option(min=1, help="Other runs, to test on.")] = 20,
    steps: Annotated[int, typer.Option(min=1, help="Length of a run.")] = 30,
    max_loss: Annotated[
        float, typer.Option(min=0, help="Extra closed-loop cost to accept, or the median loss.")
    ] = 0.01,
    max_violation: Annotated[
        float, typer.Option(min=0, help="As a share of a bound's range.")
    ] = 0.001,
    max_exact: Annotated[
        float, typer.Option(min=0, help="Share of steps or rows that may need an exact solve.")
    ] = 0.1,
    slack_weight: Annotated[
        float | None, typer.Option(help="Soften the bounds instead, as the paper does with 1e5.")
    ] = None,
    header: Header = None,
    variable: Variable = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1)] = 0,
    output: Output = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Say how many variables your problem can drop at what loss, and save the chosen reduction."""
    from pcls.internal import fixed_bases  # these are slow to import
    from pcls_bench.measure import closed_loop_reductions, family_scores

    loaded = read_any(file, settings, ignore, horizon, needs_b=parameters is None)
    enter_own()
    folder = output or Path("results/plants", file.stem)
    limits = {"loss": max_loss, "violation": max_violation, "exact_share": max_exact}
    ends = {
        "x0_min": x0_min,
        "x0_max": x0_max,
        "reference_min": reference_min,
        "reference_max": reference_max,
    }
    if parameters is not None:
        given.refuse("closed loops", **ends, blocks=blocks, slack_weight=slack_weight)
        family = given.family_of(loaded)
        thetas = given.read(parameters, family, variable, header).thetas
        with threadpool_limits(1):
            split = family_scores.Split(family, thetas, generator(seed, "split"))
            print(split.summary(), end="\n\n")
            freedom = split.samples.optimizers.shape[1]
            ladder = _ladder(sizes, split.default_sizes(), freedom)
            found, failed = _train(split.samples, ladder, clusters, seed, len(split.tests))
            measured = split.measure(found) + failed
        _, gain = _choose(measured, found, limits, folder, family_scores.UNITS, "median loss")
        print(f"On the rows with an active constraint it is {gain} the exact solve.")
        return

    given.refuse("--parameters", header=header, variable=variable)
    problem = of_a_plant(file, loaded)
    box = {name: listed(name, text) for name, text in ends.items() if text is not None}
    scenario = check(
        Scenario, {name: v[0] if len(v) == 1 else v for name, v in box.items()} | {"steps": steps}
    )
    ladder = _ladder(
        sizes, closed_loop_reductions.default_sizes(problem), problem.moves * problem.nu
    )
    own_blocks = fixed_bases.move_blocking(problem, counts("--blocks", blocks)) if blocks else None
    for name, (low, high) in scenario.boxes(problem).items():
        label = "x0" if name == "x0" else f"{tracked_variable(problem)}_ref"
        print(f"{label} from {low + 0.0} to {high + 0.0}")

    with threadpool_limits(1):
        episodes = scenario.episodes(problem, generator(seed, "training"), runs)
        training = scenario.run(problem, pcls.Controller(problem), episodes)
        samples = closed_loop_reductions.sample(problem, training)
        trial = closed_loop_reductions.Trial(
            problem, scenario, scenario.episodes(problem, generator(seed, "test"), test_runs)
        )
        print(
            f"{len(samples.parameters)} samples with an active bound; {samples.inactive} without. "
            f"The exact controller failed in {samples.failed} of {runs} training runs and in "
            f"{trial.infeasible} of {test_runs} test runs, which are left out of the costs.\n"
        )
        found, failed = _train(samples, ladder, clusters, seed, test_runs)
        for size in ladder:
            found |= {
                (name, size): r
                for name, r in closed_loop_reductions.alternatives(problem, training, size)
            }
        if own_blocks is not None:
            length = samples.parameters.shape[1]
            found["your blocks", own_blocks.shape[1]] = fixed_bases.fixed_reduction(
                problem, own_blocks, length
            )
        measured = (
            trial.measure(dict(sorted(found.items(), key=lambda x: x[0][1])), slack_weight) + failed
        )

    reduction, gain = _choose(
        measured, found, limits, folder, closed_loop_reductions.UNITS, "extra closed-loop cost"
    )
    print(f"Its steps with an active bound are {gain} the exact controller's.")
    controller = pcls.Controller(problem, reduction, slack_weight=slack_weight)
    exact, reduced = max(
        zip(trial.runs, trial.judge(controller)[1], strict=True),
        key=lambda r: r[1].cost - r[0].cost,
    )
    closed_loop.save({"exact": exact, "reduced": reduced}, folder / "loop.png")
    print(f"Wrote {folder / 'loop.png'}: the test run on which it loses most.")


def _ladder(sizes: str | None, default: list[int], freedom: int) -> list[int]:
    ladder = sorted(set(counts("--sizes", sizes))) if sizes else default
    if not ladder or ladder[-1] >= freedom:
        raise ValueError(
            f"The problem has only {freedom} free variables. --sizes must be below that."
        )
    return ladder


def _train(
    samples: pcls.Samples, ladder: list[int], clusters: int, seed: int, tests: int
) -> tuple[Found, list[Row]]:
    """Train the paper's reductions and the user's own. One that fails has failed all `tests`."""
    from pcls_bench.measure import closed_loop_reductions

    found = {}
    failed = []
    for size in ladder:
        complain(f"Size {size}")
        for name in [*closed_loop_reductions.LEARNED, *registry.user_names(registry.REDUCTIONS)]:
            try:
                found[name, size] = closed_loop_reductions.learned(
                    name, samples, size, clusters, seed
                )
            except Exception as error:
                complain(f"Note: {name} failed. {describe_with_location(error)}")
                failed.append({"method": name, "variables": size, "failed_runs": tests})
    complain("Testing")
    return found, failed


def _choose(
    rows: list[Row], found: Found, limits: dict[str, float], folder: Path, units: Any, loss: str
) -> tuple[pcls.Reduction, str]:
    """Show the table, save the smallest reduction within the `limits`, and word its speed."""
    from pcls_bench.measure import closed_loop_reductions

    drawn = {name: unit for name, unit in units.items() if name in (*limits, "seconds")}
    table = deliver(
        rows,
        partial(closed_loop_reductions.draw, units=drawn),
        folder / "reduce",
        len(drawn),
        units,
    )
    within = closed_loop_reductions.acceptable(table, limits)
    if within.empty:
        print(
            "No reduction is within --max-loss, --max-violation and --max-exact. "
            "The closest is saved."
        )
        tested = [key in found for key in zip(table["method"], table["variables"], strict=True)]
        if not any(tested):
            raise ValueError("No reduction could be trained.")
        within = table[tested].assign(over=table["exact_share"].clip(lower=limits["exact_share"]))
        within = within.sort_values(["failed_runs", "over", "loss"])
    exact = table.iloc[0]
    chosen = within.iloc[0]
    reduction = found[chosen["method"], chosen["variables"]]
    reduction.save(folder / "reduction.npz")
    print(
        f"Saved {folder / 'reduction.npz'}: {chosen['method']} with {chosen['variables']} of "
        f"{exact['variables']} variables, at {100 * chosen['loss']:.2f}% {loss}, with "
        f"{chosen['exact_share']:.0%} solved exactly."
    )
    gain = exact["seconds"] / chosen["seconds"]
    return reduction, f"{gain:.1f} times as fast as" if gain > 1.1 else "no faster than"
