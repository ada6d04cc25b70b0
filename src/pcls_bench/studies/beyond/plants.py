"""Every method on five published plants, against optima that Clarabel computed."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt, ValidationInfo, field_validator, model_validator

import pcls
from pcls.internal import suggestion
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import PLANTS, Methods, selected_names
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure import condensing_comparison
from pcls_bench.measure.scenario import Scenario
from pcls_bench.store.parquet import Row
from pcls_bench.store.paths import HOME
from pcls_bench.store.results import Results


class Plant(Settings):
    file: Path | None = Field(
        None, description="a problem file, relative to this folder or to pcls"
    )
    function: str = Field("", description="or else the name of an entered plant")
    costs: dict[PositiveInt, float] = Field({}, description="optimal costs by horizon, if known")
    scenario: Scenario = Field(Scenario(), description="its closed-loop runs")
    digest: str = Field("", description="of its data, found by itself, so that an edit is noticed")

    @field_validator("file")
    @classmethod
    def _readable(cls, file: Path | None) -> Path | None:
        if file is not None:
            if not cls.locate(file).is_file():
                raise ValueError("there is no such file")
            pcls.load_problem(cls.locate(file))
        return file

    @model_validator(mode="after")
    def _with_digest(self) -> "Plant":
        if self.file is not None:
            content = self.locate(self.file).read_bytes()
        elif not self.function:
            raise ValueError("give its file")
        else:
            content = b""
            with suppress(Exception):  # it fails again when measured, as a counted row
                content = json.dumps(self.load()._arguments, default=lambda x: x.tolist()).encode()
        object.__setattr__(self, "digest", hashlib.sha256(content).hexdigest()[:16])
        return self

    @staticmethod
    def locate(file: Path) -> Path:
        return file if file.exists() else HOME / file

    def load(self, horizon: int = 0) -> pcls.MPCProblem:
        """Give the problem, at its own horizon for 0."""
        problem = (
            pcls.load_problem(self.locate(self.file)) if self.file else PLANTS[self.function]()
        )
        if not isinstance(problem, pcls.MPCProblem):
            raise TypeError(f"{self.function} gave a {type(problem).__name__}, not an MPCProblem.")
        return condensing_comparison.with_horizon(problem, horizon) if horizon else problem


class Options(Settings):
    plants: dict[str, Plant] = Field(description="the plants by name; your own are added")
    horizons: Counts = Field(description="horizons besides each plant's own")
    methods: Methods

    @field_validator("plants", mode="before")
    @classmethod
    def _entered(cls, listed: Any, info: ValidationInfo) -> Any:
        if not isinstance(listed, dict):
            return listed
        known = dict(listed)
        for name in PLANTS:  # a section of its name may give its scenario
            if isinstance(section := listed.get(name, {}), dict):
                known[name] = {"function": name} | section
        names = selected_names(PLANTS, list(listed), info)
        for name in set(names) - known.keys():
            raise ValueError(f"there is no plant {name}. {suggestion(name, list(known))}")
        return {name: known[name] for name in names}


def grid(options: Options) -> Grid:
    return {"plant": list(options.plants)}


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    return options.plants[case["plant"]].load(case["horizon"])


def measure(options: Options, case: Case) -> Iterator[Row]:
    plant = options.plants[case["plant"]]
    for horizon in sorted({plant.load().horizon, *options.horizons}):
        mpc = plant.load(horizon)
        known = plant.costs.get(horizon, np.nan)
        for row in condensing_comparison.compare(
            *condensing_comparison.informative(mpc)[:2], options.methods
        ):
            solution = pcls.solve(mpc, row["method"])
            cost = np.nan if solution.cost is None else solution.cost
            yield row | {
                "status": solution.status,
                "cost": cost,
                "cost_error": abs(cost / known - 1),
                "known_cost": known,
            }


def each_plant(figure: plotting.Figure, results: Results) -> None:
    groups = results["plants"].dropna(subset="method").groupby("plant", sort=False)
    panels = figure.subplots(3, len(groups), squeeze=False)
    for column, (name, rows) in zip(panels.T, groups, strict=True):
        condensing_comparison.draw(column, rows)
        column[0].set_title(name, parse_math=False)
    for axes in panels[:, 1:].flat:
        axes.set_ylabel("")
    for axes in panels[:-1].flat:
        axes.set_xlabel("")
    plotting.legend(figure, panels[0, 0])
    plotting.count_failures(figure, results["plants"], "cost")


def costs(results: Results) -> plotting.Frame:
    table = results["plants"].dropna(subset="known_cost")
    table["error"] = (
        table["cost_error"]
        .map("{:.0e}".format)
        .where(table["status"] == "optimal", table["status"])
    )
    table["Clarabel"] = table["known_cost"].map("{:.10g}".format)
    wide = table.pivot(index=["plant", "horizon", "Clarabel"], columns="method", values="error")
    return wide[table["method"].unique()].reset_index()


study = Study(
    name="plants",
    summary="Conditioning, accuracy and time of each method on published plants.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={"plant": "name of the plant"}
    | condensing_comparison.COLUMNS
    | {
        "status": "of pcls.solve with this method in float64",
        "cost": "optimal cost",
        "known_cost": "optimal cost by Clarabel, where known",
        "cost_error": "relative difference of the two",
    },
    timed=True,
    problem=problem,
    outputs=[
        Plot(
            "plants_condensing",
            each_plant,
            "An addition to the paper: what pcls compare shows for five published plants. A cross "
            "at the top marks a failure.",
            size=(12, 7),
        ),
        Table(
            "plants_costs",
            costs,
            "Relative difference of each method's optimal cost from Clarabel's.",
        ),
    ],
)
