"""`pcls solve`, `pcls compare` and `pcls reduce`: the methods on the user's own problem file."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from threadpoolctl import threadpool_limits

import pcls
from pcls.condensing import METHODS
from pcls.problems.references import tracked
from pcls.solvers import SOLVERS
from pcls_bench.authoring import entrants
from pcls_bench.authoring.case import generator
from pcls_bench.authoring.faults import blame
from pcls_bench.cli.problem_file import (
    EXIT_CODES,
    File,
    Horizon,
    Ignore,
    Output,
    Set,
    counts,
    listed,
    read,
)
from pcls_bench.cli.terminal import complain, print_table
from pcls_bench.drawing import loops, plotting
from pcls_bench.drawing.spreadsheet import save_csv
from pcls_bench.engine import discovery
from pcls_bench.engine.config import check
from pcls_bench.measuring import comparison
from pcls_bench.measuring.contest import checked_plan
from pcls_bench.measuring.scenario import Scenario
from pcls_bench.results.store import Row

ENTRANT_TOLERANCE = 1e-4
Range = Annotated[str | None, typer.Option(metavar="VALUES", help="One end of the sampled box.")]


def enter_own() -> None:
    """Register the entrants in ./studies. A broken file there is passed over."""
    for fault in discovery.import_own(Path("studies")):
        complain(f"Note: passed over {fault}")


def by_entrant(name: str, problem: pcls.MPCProblem) -> pcls.Solution:
    """Give an entered solver's plan, if it is the one that pcls has found and checked."""
    if name not in entrants.SOLVERS.targets:
        known = dict.fromkeys([*entrants.SOLVERS, *SOLVERS])
        raise ValueError(f"There is no solver {name}. Choose {', '.join(known)}.")
    exact = pcls.solve(problem)
    if exact.z is None or exact.cost is None or name == "pcls":
        return exact
    z, miss = checked_plan(name, problem, exact.z)
    if miss > ENTRANT_TOLERANCE:
        message = f"{name} is off the optimum by {miss:.0e} of its size, at its best setting."
        return pcls.Solution("numerical_error", message)
    u, x = np.hsplit(z.reshape(problem.horizon, -1), [problem.nu])
    cost = exact.cost + problem.stacked.cost(z) - problem.stacked.cost(exact.z)  # with the slacks'
    return dataclasses.replace(exact, z=z, u=u, x=x, cost=cost)


def solve(
    file: File,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    method: Annotated[
        str | None, typer.Option(help="Condense the problem first, by this method.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option(help="daqp, osqp, piqp, admm, hpipm, or one of your own.")
    ] = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Print the optimal plan. Exit code: 0 optimal, 2 bad input, 3 infeasible, 4 not solved."""
    entered = solver is not None and solver not in SOLVERS.targets
    if entered and method is not None:
        raise ValueError(f"--method is for the solvers {', '.join(SOLVERS)}, and not for {solver}.")
    if entered or (method is not None and method not in METHODS.targets):
        enter_own()
    problem = read(file, settings, ignore, horizon)
    if solver is not None and entered:
        solution = by_entrant(solver, problem)
    else:
        solution = pcls.solve(problem, method, solver=solver)
    if as_json:
        fields = {name: getattr(solution, name) for name in ("status", "cost", "u", "x", "message")}
        print(json.dumps(fields, default=np.ndarray.tolist))
    elif solution.z is None:
        complain(f"{solution.status}: {solution.message}")
    else:
        print(f"optimal, with cost {solution.cost:.10g}\n")
        header = [
            f"{name}[{k}]" for s, k in (("u", "k"), ("x", "k+1")) for name in problem.names[s]
        ]
        plan = solution.z.reshape(problem.horizon, -1)
        plan = np.where(np.abs(plan) > 1e-13 * np.abs(plan).max(), plan, 0.0)
        print_table(["k", *header], ([k, *row] for k, row in enumerate(plan.tolist())), wrap=False)
    raise typer.Exit(EXIT_CODES[solution.status])


def deliver(rows: list[Row], draw: Any, stem: Path, units: Any = None) -> plotting.Frame:
    """Print a table, and write it with its figure of three panels.

    `units` gives some columns a title and a factor, for printing.
    """
    import pandas as pd

    table = pd.DataFrame(rows)
    shown = table.assign(
        **{name: factor * table[name] for name, (_, factor) in (units or {}).items()}
    )
    shown = shown.rename(columns={name: title for name, (title, _) in (units or {}).items()}).map(
        lambda x: ("failed" if np.isnan(x) else f"{x:.3g}") if isinstance(x, float) else x
    )
    print_table(list(shown.columns), shown.to_numpy().tolist(), wrap=False)

    def figure(canvas: plotting.Figure) -> None:
        panels = canvas.subplots(1, 3)
        draw(panels, table)
        plotting.legend(canvas, panels[0], columns=6)
        canvas.supxlabel("A cross at the top marks a failure.", size=7.5, x=0.99, ha="right")

    plotting.save_figure(figure, (11, 3.8), [stem.with_suffix(".png")])
    save_csv(table, stem.with_suffix(".csv"))
    print(f"\nWrote {stem}.png and {stem}.csv\n")
    return table


def compare(
    file: File,
    horizons: Annotated[
        str | None, typer.Option(help="As in 10,20,40; by default around the file's.")
    ] = None,
    output: Output = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Say which condensing is safe for your plant: conditioning, float32 error and time."""
    problem, rows = read(file, settings, ignore, horizon), list[Row]()
    enter_own()
    own, methods = problem.horizon, list(METHODS)
    ladder = {own, *(T for T in (own // 2, 2 * own, 4 * own) if 0 < T <= max(own, 100))}
    lengths = sorted(set(counts("--horizons", horizons)) if horizons else ladder)
    variants = [comparison.with_horizon(problem, T) for T in lengths]
    with threadpool_limits(1):
        for variant in variants:
            complain(f"Horizon {variant.horizon}")
            variant, exact, note = comparison.informative(variant)
            if note:
                complain(f"Note: at this horizon {note}.")
            large = len(exact) > comparison.LARGEST_CUBIC
            if large:
                complain("Note: qr and qr_mpc are left out at this size; qr_sweep has their basis.")
            usable = [m for m in methods if not (large and m in ("qr", "qr_mpc"))]
            rows += comparison.compare(variant, exact, usable)
    table = deliver(
        rows, comparison.draw, (output or Path("results/plants", file.stem)) / "compare"
    )
    print("\n".join(comparison.recommend(table)))


def reduce(
    file: File,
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
        float, typer.Option(min=0, help="Extra closed-loop cost to accept.")
    ] = 0.01,
    max_violation: Annotated[
        float, typer.Option(min=0, help="As a share of a bound's range.")
    ] = 0.001,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1)] = 0,
    output: Output = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Say how many variables your plant can drop at what loss, and save the chosen reduction."""
    from pcls.reduction import classical  # these two are slow to import
    from pcls_bench.measuring import reducing

    problem = read(file, settings, ignore, horizon)
    enter_own()
    ends = {
        "x0_min": x0_min,
        "x0_max": x0_max,
        "reference_min": reference_min,
        "reference_max": reference_max,
    }
    box = {name: listed(name, text) for name, text in ends.items() if text is not None}
    scenario = check(
        Scenario, {name: v[0] if len(v) == 1 else v for name, v in box.items()} | {"steps": steps}
    )
    freedom = problem.moves * problem.nu
    ladder = sorted(set(counts("--sizes", sizes))) if sizes else reducing.default_sizes(problem)
    if not ladder or ladder[-1] >= freedom:
        raise ValueError(
            f"The problem has only {freedom} free variables. --sizes must be below that."
        )
    own_blocks = classical.move_blocking(problem, counts("--blocks", blocks)) if blocks else None
    for name, (low, high) in scenario.boxes(problem).items():
        label = "x0" if name == "x0" else f"{tracked(problem)}_ref"
        print(f"{label} from {low + 0.0} to {high + 0.0}")

    with threadpool_limits(1):
        episodes = scenario.episodes(problem, generator(seed, "training"), runs)
        training = scenario.run(problem, pcls.Controller(problem), episodes)
        samples = reducing.sample(problem, training)
        trial = reducing.Trial(
            problem, scenario, scenario.episodes(problem, generator(seed, "test"), test_runs)
        )
        print(
            f"{len(samples.parameters)} samples with an active bound; {samples.inactive} without. "
            f"The exact controller failed in {samples.failed} of {runs} training runs and in "
            f"{trial.infeasible} of {test_runs} test runs, which are left out of the costs.\n"
        )
        found: dict[reducing.Key, pcls.Reduction] = {}
        failed: list[Row] = []
        for size in ladder:
            complain(f"Size {size}")
            found |= {(name, size): r for name, r in reducing.alternatives(problem, training, size)}
            for name in [*reducing.LEARNED, *entrants.own(entrants.REDUCTIONS)]:
                try:
                    found[name, size] = reducing.learned(name, samples, size, clusters, seed)
                except Exception as error:
                    complain(f"Note: {name} failed. {blame(error)}")
                    failed.append({"method": name, "variables": size, "failed_runs": test_runs})
        if own_blocks is not None:
            length = samples.parameters.shape[1]
            found["your blocks", own_blocks.shape[1]] = classical.fixed_reduction(
                problem, own_blocks, length
            )
        complain("Testing")
        rows = trial.measure(found) + failed

    folder = output or Path("results/plants", file.stem)
    table = deliver(rows, reducing.draw, folder / "reduce", reducing.UNITS)
    within = reducing.acceptable(table, max_loss, max_violation)
    if within.empty:
        print("No reduction is within --max-loss and --max-violation. The closest is saved.")
        tested = [key in found for key in zip(table["method"], table["variables"], strict=True)]
        within = table[tested].sort_values(["failed_runs", "loss"])
    chosen = within.iloc[0]
    reduction = found[chosen["method"], chosen["variables"]]
    reduction.save(folder / "reduction.npz")
    controller = pcls.Controller(problem, reduction, slack_weight=reducing.SLACK_WEIGHT)
    exact, reduced = max(
        zip(trial.runs, trial.judge(controller)[1], strict=True),
        key=lambda r: r[1].cost - r[0].cost,
    )
    loops.save({"exact": exact, "reduced": reduced}, folder / "loop.png")
    print(f"Wrote {folder / 'loop.png'}: the test run on which the saved reduction loses most.")
    print(
        f"Saved {folder / 'reduction.npz'}: {chosen['method']} with {chosen['variables']} of "
        f"{freedom} variables, at {100 * chosen['loss']:.2f}% extra closed-loop cost."
    )
    gain = table["seconds"].iloc[0] / chosen["seconds"]
    verdict = f"{gain:.1f} times as fast as" if gain > 1.1 else "no faster than"
    print(f"Its steps with an active bound are {verdict} the exact controller's.")
