"""The study `cstr_partition`, with Fig. 8: a section of the partition of the parameter space.

The K-SVD classifiers assign each theta to a cluster. As in Section VI, the section varies T_r and
C_A, and fixes the other three parameters at their means over the training samples. The
classifiers are those of the K-SVD controller in Fig. 6.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from pydantic import Field

from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot
from pcls_bench.api.settings import Interval, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import closed_loop, reductions
from pcls_bench.studies.paper.cstr.simulation import STEP_COLUMNS, THETA_COLUMNS


class Options(Settings):
    temperatures: Interval = Field(description="range of the reactor temperature T_r [K]")
    concentrations: Interval = Field(description="range of the concentration C_A [kmol/m3]")
    points: int = Field(ge=2, description="number of grid points along each axis")


def grid(_: Options) -> Grid:
    return {"index": [0]}


def measure(options: Options, case: Case) -> Iterator[Row]:
    weight = case.settings_of("cstr_samples").increment_weights[0]
    mean_theta = reductions.load_samples(case, weight).parameters.mean(axis=0)
    temperatures = np.linspace(*options.temperatures, options.points)
    concentrations = np.linspace(*options.concentrations, options.points)
    states = product(temperatures, concentrations)
    thetas = np.array([[*state, *mean_theta[2:]] for state in states])

    seed = case.row("cstr", method="ksvd", increment_weight=weight, step=0)["seed"]
    classifier = reductions.load_reduction(case, "ksvd", weight, seed).classifier
    for theta, cluster in zip(thetas.tolist(), classifier.predict(thetas), strict=True):
        yield dict(zip(THETA_COLUMNS, theta, strict=True)) | {"seed": seed, "cluster": cluster}


def figure_8(figure: plotting.Figure, results: Results) -> None:
    """Draw the section, with the states that the K-SVD controller visits in Fig. 6."""
    from matplotlib.colors import ListedColormap

    table = results["cstr_partition"]
    cluster_count = results.settings("cstr_reductions").clusters
    # The paper counts bases from 1.
    indices = table.pivot(index="concentration", columns="temperature", values="cluster") + 1

    axes = figure.subplots()
    mesh = axes.pcolormesh(
        indices.columns,
        indices.index,
        indices,
        cmap=ListedColormap([plotting.cluster_colour(j) for j in range(cluster_count)]),
        vmin=0.5,
        vmax=cluster_count + 0.5,
        rasterized=True,
    )
    figure.colorbar(mesh, ticks=range(1, cluster_count + 1), label="index of the basis")

    run = select(closed_loop.plotted_steps(results), method="ksvd")
    # The circles are black as in the paper. A white edge sets them off from the dark regions.
    axes.plot(run["temperature"], run["concentration"], "ko", ms=5, mec="white", mew=0.6)
    axes.legend(axes.lines, ["states of the K-SVD run in Fig. 6"], frameon=True, loc="lower left")

    fixed = table.iloc[0]
    axes.set(
        xlabel="reactor temperature $T_r$ [K]",
        ylabel="concentration $C_A$ [kmol/m³]",
        title=f"previous $T_c$ = {fixed['previous_coolant']:.2f} K, references "
        f"{fixed['reference']:.2f} and {fixed['next_reference']:.2f} kmol/m³",
    )
    axes.grid(False)


study = Study(
    name="cstr_partition",
    summary="The cluster that the classifiers choose on a grid of T_r and C_A.",
    settings=Options,
    grid=grid,
    needs=["cstr_reductions", "cstr"],
    measure=measure,
    columns={
        "index": "number of the section; there is only one",
        **closed_loop.SEED_COLUMN,
        **{name: STEP_COLUMNS[name] for name in THETA_COLUMNS},
        "cluster": "cluster whose classifier has the largest output",
    },
    outputs=[
        Plot(
            "fig8_cstr_partition",
            figure_8,
            "Fig. 8. A section of the partition that the classifiers induce, with the other "
            "parameters at their training means. Black circles are the states of the K-SVD run "
            "in Fig. 6, which uses these classifiers.",
            size=(6.5, 4.8),
        )
    ],
)
