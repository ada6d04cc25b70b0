"""Fig. 8: a section of the partition that the classifiers make."""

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
from pcls_bench.studies.paper.cstr.control import STEP_COLUMNS, THETA


class Options(Settings):
    temperatures: Interval = Field(description="range of T_r [K]")
    concentrations: Interval = Field(description="range of C_A [kmol/m3]")
    points: int = Field(ge=2, description="points along each axis")


def grid(_: Options) -> Grid:
    return {"seed": [0]}


def measure(options: Options, case: Case) -> Iterator[Row]:
    weight = case.settings_of("cstr_samples").increment_weights[0]
    mean = reductions.samples_of(case, weight).parameters.mean(axis=0)
    ranges = (options.temperatures, options.concentrations)
    section = product(*(np.linspace(low, high, options.points) for low, high in ranges))
    thetas = np.array([[*point, *mean[2:]] for point in section])
    clusters = reductions.stored(case, "ksvd", weight).classifier.predict(thetas)
    for theta, cluster in zip(thetas.tolist(), clusters, strict=True):
        yield dict(zip(THETA, theta, strict=True)) | {"cluster": cluster}


def figure_8(figure: plotting.Figure, results: Results) -> None:
    from matplotlib.colors import ListedColormap

    table = results["cstr_partition"]
    axes = figure.subplots()
    image = table.pivot(index="concentration", columns="temperature", values="cluster") + 1
    count = results.settings("cstr_reductions").clusters
    colours = ListedColormap([plotting.cluster_colour(j) for j in range(count)])
    mesh = axes.pcolormesh(
        image.columns, image.index, image, cmap=colours, vmin=0.5, vmax=count + 0.5, rasterized=True
    )
    figure.colorbar(mesh, ticks=range(1, count + 1), label="index of the basis")
    run = select(closed_loop.shown_runs(results), method="ksvd")
    axes.plot(run["temperature"], run["concentration"], "o", mfc="white", mec="black", alpha=0.8)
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
    needs=["cstr_reductions"],
    measure=measure,
    columns={"seed": "number of the training"}
    | {name: STEP_COLUMNS[name] for name in THETA}
    | {"cluster": "the network with the largest output"},
    outputs=[
        Plot(
            "fig8_cstr_partition",
            figure_8,
            "Fig. 8. Section of the classifiers' partition, with the other parameters at their "
            "training means. Circles are the states of the K-SVD run in Fig. 6.",
            size=(6.5, 4.8),
            reads=["cstr"],
        )
    ],
)
