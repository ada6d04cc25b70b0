"""The two pictures of docs/method.md, each computed by the library on a small example.

They explain the paper's two ideas, and test no claim:

- the nonzero entries of C' and of the factors Q and R that QR-MPC computes (Section V-A);
- the subspaces of a single SVD and of K-SVD, and the classifier's regions (Sections III and IV).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import pcls
from pcls.internal import FloatArray
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

STATES = 3
INPUTS = 2
HORIZON = 5

POLYGON_SIDES = 12
CLUSTERS = 4
DRAWS = 400
THETA_BOUND = 3.0
GRID_POINTS = 120
NO_CLUSTER = -1
"""Marks a theta whose unconstrained optimum is feasible, so that it needs no subspace."""


# Measurement


def _qr_factors(rng: np.random.Generator) -> dict[str, FloatArray]:
    """Factorize the dynamics of a random plant."""
    A = rng.normal(size=(STATES, STATES))
    B = rng.normal(size=(STATES, INPUTS))
    C = pcls.MPCProblem(A, B, horizon=HORIZON, x0=np.zeros(STATES)).to_cls().C
    Q, R = pcls.qr_mpc(C, STATES, INPUTS)
    return {"C": C, "Q": Q, "R": R}


def _reductions(rng: np.random.Generator) -> dict[str, FloatArray]:
    """Reduce ``min |A (s - theta)|^2`` over a regular polygon from two variables to one."""
    A = np.array([[1.0, 0.3], [0.0, 1.0]])
    angles = np.linspace(0, 2 * np.pi, POLYGON_SIDES, endpoint=False)
    G = np.column_stack([np.cos(angles), np.sin(angles)])
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(2), G=G, g=1), b=A)

    samples = pcls.collect_samples(family, rng.uniform(-THETA_BOUND, THETA_BOUND, (DRAWS, 2)))
    svd = pcls.train_reduction(samples, n_components=1)
    ksvd = pcls.train_reduction(samples, n_components=1, n_clusters=CLUSTERS)

    axis = np.linspace(-THETA_BOUND, THETA_BOUND, GRID_POINTS)
    thetas = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    regions = ksvd.classifier.predict(thetas)
    regions[(thetas @ G.T <= 1).all(axis=1)] = NO_CLUSTER  # The unconstrained optimum is theta.

    vertex_angles = angles + np.pi / POLYGON_SIDES
    vertex_radius = 1 / np.cos(np.pi / POLYGON_SIDES)
    return {
        "vertices": vertex_radius * np.column_stack([np.cos(vertex_angles), np.sin(vertex_angles)]),
        "parameters": samples.parameters,
        "optimizers": samples.optimizers,
        "svd_offsets": svd.offsets,
        "svd_directions": np.hstack(svd.bases).T,
        "ksvd_offsets": ksvd.offsets,
        "ksvd_directions": np.hstack(ksvd.bases).T,
        "labels": ksvd.labels[:, None],
        "regions": regions.reshape(GRID_POINTS, GRID_POINTS),
    }


def grid(_: Settings) -> Grid:
    return {"index": [0]}


def measure(_: Settings, case: Case) -> Iterator[Row]:
    """Yield a row for each matrix that the pictures show."""
    matrices = _qr_factors(case.rng) | _reductions(case.rng)
    for name, matrix in matrices.items():
        yield {"matrix": name, "rows": len(matrix), "entries": matrix.astype(float).ravel()}


# Figures


def _matrices(results: Results) -> dict[str, FloatArray]:
    """Return the matrices of the table by name."""
    table = results["illustrations"]
    records = zip(table["matrix"], table["rows"], table["entries"], strict=True)
    return {name: np.reshape(entries, (rows, -1)) for name, rows, entries in records}


def draw_sparsity(figure: plotting.Figure, results: Results) -> None:
    """Mark the nonzero entries of ``C' = [Q1 Q2] R``."""
    matrices = _matrices(results)
    equalities, variables = matrices["C"].shape
    widths = [equalities + 1, variables + 1, equalities + 1]
    panels = figure.subplots(1, 3, width_ratios=widths, sharey=True)
    titled = {
        r"$C^\top$": matrices["C"].T,
        r"$Q = [Q_1 \; Q_2]$": matrices["Q"],
        "$R$": matrices["R"],
    }

    for axes, (title, matrix) in zip(panels, titled.items(), strict=True):
        rows, columns = np.nonzero(matrix)
        in_null_space = columns >= equalities
        colours = np.where(in_null_space, plotting.look("qr_mpc").colour, "#555555")
        axes.scatter(columns, rows, c=colours, marker="s", s=42, linewidths=0)
        axes.set(title=title, xticks=[], xlim=(-1, matrix.shape[1]))
        axes.spines[:].set_visible(True)
        axes.grid(False)

    dynamics_axes, q_axes, r_axes = panels
    names = [name for k in range(HORIZON) for name in (f"$u_{k}$", f"$x_{k + 1}$")]
    block_sizes = np.tile([INPUTS, STATES], HORIZON)
    dynamics_axes.set_yticks(block_sizes.cumsum() - (block_sizes + 1) / 2, names)
    dynamics_axes.set(ylim=(variables, -1), xlabel="a column for each equality")
    q_axes.axvline(equalities - 0.5, color="black", linewidth=0.8)
    q_axes.set_xticks(
        [(equalities - 1) / 2, (equalities + variables - 1) / 2],
        ["$Q_1$", "$Q_2$ (null space)"],
    )
    r_axes.axhline(equalities - 0.5, color="black", linewidth=0.8)
    r_axes.set_xlabel("$R_1$ above zeros")
    for axes in panels:
        axes.tick_params(length=0)


def _draw_subspaces(
    axes: plotting.Axes, matrices: dict[str, FloatArray], method: str, colours: list[str]
) -> None:
    """Draw the feasible set, and the lines that a method has fitted to the optimizers."""
    axes.fill(*matrices["vertices"].T, color="#EEEEEE", zorder=0)
    lines = zip(
        matrices[f"{method}_offsets"], matrices[f"{method}_directions"], colours, strict=True
    )
    for offset, direction, colour in lines:
        axes.axline(offset, offset + direction, color=colour)
    axes.set(xlabel="$s_1$", ylabel="$s_2$", xlim=(-1.5, 1.5), ylim=(-1.5, 1.5))


def draw_ksvd(figure: plotting.Figure, results: Results) -> None:
    """Draw the subspaces of both reductions, and the regions in which K-SVD uses each."""
    from matplotlib.colors import ListedColormap

    matrices = _matrices(results)
    colours = [plotting.cluster_colour(2 * cluster) for cluster in range(CLUSTERS)]
    sample_colours = [colours[int(label)] for label in matrices["labels"].ravel()]
    dots: dict[str, Any] = {"s": 9, "linewidths": 0}
    svd_axes, ksvd_axes, region_axes = figure.subplots(1, 3)

    _draw_subspaces(svd_axes, matrices, "svd", [plotting.look("svd").colour])
    svd_axes.scatter(*matrices["optimizers"].T, c="#555555", **dots)
    svd_axes.set_title("(a) SVD: one subspace")

    _draw_subspaces(ksvd_axes, matrices, "ksvd", colours)
    ksvd_axes.scatter(*matrices["optimizers"].T, c=sample_colours, **dots)
    ksvd_axes.set_title(f"(b) K-SVD: {CLUSTERS} subspaces")

    region_axes.imshow(
        matrices["regions"],
        cmap=ListedColormap(["white", *colours]),
        vmin=NO_CLUSTER,
        vmax=CLUSTERS - 1,
        alpha=0.3,
        origin="lower",
        extent=(-THETA_BOUND, THETA_BOUND, -THETA_BOUND, THETA_BOUND),
        interpolation="nearest",
    )
    region_axes.scatter(*matrices["parameters"].T, c=sample_colours, **dots)
    region_axes.text(0, 0, "no active\nconstraint", ha="center", va="center", fontsize=7.5)
    region_axes.set(title="(c) the classifier's regions", xlabel="$θ_1$", ylabel="$θ_2$")

    for axes in figure.axes:
        axes.grid(False)


study = Study(
    name="illustrations",
    summary="Two small examples that illustrate QR-MPC and K-SVD.",
    grid=grid,
    measure=measure,
    columns={
        "index": "number of the draw",
        "matrix": "name of the matrix",
        "rows": "its number of rows",
        "entries": "its entries, row by row",
    },
    outputs=[
        Plot(
            "method_qr_sparsity",
            draw_sparsity,
            f"The nonzero entries of C' and of its factors from QR-MPC, for a random plant with "
            f"{STATES} states and {INPUTS} inputs over {HORIZON} steps.",
            size=(7.5, 3.7),
        ),
        Plot(
            "method_ksvd_regions",
            draw_ksvd,
            "A problem with two variables and two parameters, reduced to one variable. Dots are "
            "the training samples, and the grey polygon is the feasible set.",
            size=(8.0, 2.7),
        ),
    ],
)
