"""The time of a controller's step when the model is new at every step, beside HPIPM's solver."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls._typing import FloatArray
from pcls_bench.authoring.case import Case
from pcls_bench.authoring.outputs import Table
from pcls_bench.authoring.settings import Settings
from pcls_bench.authoring.study import Grid, Study
from pcls_bench.drawing import plotting
from pcls_bench.measuring import hpipm, timing
from pcls_bench.models import chain
from pcls_bench.results import Results
from pcls_bench.results.store import Row


class Options(Settings):
    sizes: list[tuple[PositiveInt, PositiveInt, PositiveInt]] = Field(
        min_length=1, description="nx, nu and T of each chain of nx / 2 masses"
    )
    steps: PositiveInt = Field(description="length of the closed-loop run that is replayed")
    tolerance: PositiveFloat = Field(description="of HPIPM's solver")
    passes: PositiveInt = Field(description="replays; each step's shortest time counts")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        for nx, nu, _ in self.sizes:
            if nx % 2 or nu > nx // 2:
                yield f"sizes has nx = {nx}, nu = {nu}. A mass has two states and at most one input"


def grid(options: Options) -> Grid:
    return {"size": range(len(options.sizes))}


def side_by_side(
    problems: Sequence[pcls.MPCProblem], tolerance: float, passes: int
) -> tuple[dict[str, FloatArray], dict[str, FloatArray], int]:
    """Give each solver's time and first input at each step, and our steps by the slow way out.

    Ours is the whole call with the new A and B. HPIPM's data are put in place before its time.
    """
    controller = pcls.Controller(problems[0])
    peer = hpipm.Solver(problems[0], tolerance) if hpipm.version() else None
    times: dict[str, FloatArray] = {
        name: np.full(len(problems), np.inf) for name in ["pcls", *["hpipm"] * bool(peer)]
    }
    inputs: dict[str, FloatArray] = {
        name: np.empty((len(problems), problems[0].nu)) for name in times
    }
    timing.settle_allocator()
    for name in list(times) * passes:
        for k, problem in enumerate(problems):
            call: Callable[[], Any] = partial(
                controller, problem.x0, A=problem.A[0], B=problem.B[0]
            )
            if peer and name == "hpipm":
                peer.load(problem)
                call = peer.solve
            start = time.perf_counter()
            u = call()
            times[name][k] = min(times[name][k], time.perf_counter() - start)
            inputs[name][k] = peer.first_input if peer and name == "hpipm" else u
    return times, inputs, controller.fallbacks // passes


def measure(options: Options, case: Case) -> Iterator[Row]:
    nx, nu, horizon = options.sizes[case["size"]]
    problems = list(chain.run(chain.problem(nx, nu, horizon), case.rng, options.steps))
    exact = [pcls.solve(problem, solver="piqp", tolerance=1e-12) for problem in problems]
    reference = np.array([np.asarray(solution.u)[0] for solution in exact])
    counts = np.array([np.sum(np.asarray(solution.multipliers) > 1e-6) for solution in exact])
    times, inputs, fallbacks = side_by_side(problems, options.tolerance, options.passes)
    for name, spent in times.items():
        yield {
            "nx": nx,
            "nu": nu,
            "horizon": horizon,
            "solver": name,
            "steps": np.count_nonzero(counts),
            "active": np.median(counts[counts > 0]),
            "median": np.median(spent[counts > 0]),
            "worst": spent.max(),
            "input_error": np.abs(inputs[name] - reference).max() / chain.FORCE,
            "fallbacks": fallbacks if name == "pcls" else None,
        }


def ratios(results: Results) -> plotting.Frame:
    import pandas as pd

    lines = []
    for size, rows in results["changing_model"].groupby(["nx", "nu", "horizon"], sort=False):
        ours, peer = (
            row for _, row in rows.set_index("solver").reindex(["pcls", "hpipm"]).iterrows()
        )
        line = {
            "nx, nu, T": "{:.0f}, {:.0f}, {:.0f}".format(*size),
            "active": f"{ours['active']:.0f}",
        }
        for name, row in (("pcls", ours), ("HPIPM", peer)):
            line[f"{name} [µs]"] = f"{1e6 * row['median']:.0f} ({1e6 * row['worst']:.0f})"
            line[f"{name}, error"] = f"{row['input_error']:.0e}"
        shares = ours[["median", "worst"]] / peer[["median", "worst"]]
        line["pcls / HPIPM"] = "{:.2f} ({:.2f})".format(*shares)
        lines.append(line | {"slow steps": f"{ours['fallbacks']:.0f}"})
    return pd.DataFrame(lines).replace({"nan": "", "nan (nan)": ""})


def headline(results: Results) -> str:
    """Sum the table up in a sentence."""
    times = results["changing_model"].pivot(index="size", columns="solver", values="median")
    if "hpipm" not in times:
        return ""
    shares = times["pcls"] / times["hpipm"]
    return (
        f"With a new model at every step, a checked step takes {shares.min():.2f} to "
        f"{shares.max():.2f} of the time of HPIPM's bare solve, in the median at "
        f"{len(times)} sizes."
    )


study = Study(
    name="changing_model",
    summary="Time of a controller's step with a new model, on chains of masses.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "size": "place in the setting sizes",
        "nx": "states",
        "nu": "inputs",
        "horizon": "prediction horizon T [steps]",
        "solver": "pcls, or hpipm if it is installed",
        "steps": "steps with an active bound",
        "active": "median number of active bounds in those",
        "median": "median time of those [s]",
        "worst": "longest time of any step [s]",
        "input_error": "largest distance of a first input from PIQP's, relative to its bound",
        "fallbacks": "steps that took the slow way out",
    },
    timed=True,
    outputs=[
        Table(
            "changing_model_ratios",
            ratios,
            "An addition to the paper: a step with a new A and B. Median over the steps with an "
            "active bound, with the worst step in brackets. Ours is the whole checked call, and "
            "HPIPM's the bare solve. Errors are those of the first input, against PIQP.",
        )
    ],
)
