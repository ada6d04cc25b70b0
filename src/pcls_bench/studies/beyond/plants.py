"""Every condensing method on five published plants, against optimal costs computed by Clarabel.

The settings of this study also define the plants for `plant_reductions` and `step_timing`. This
study is an addition to the paper.
"""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt, ValidationInfo, field_validator, model_validator

import pcls
from pcls.internal import constructor_arguments, suggestion
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import PLANTS, Methods, selected_names
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure import condensing_comparison
from pcls_bench.measure.scenario import Scenario
from pcls_bench.store.parquet import Row
from pcls_bench.store.paths import PROJECT_ROOT
from pcls_bench.store.results import Results


class Plant(Settings):
    """An MPC problem from a file or from a registered function, with its closed-loop scenario."""

    file: Path | None = Field(
        None, description="a problem file, relative to the current folder or to that of pcls"
    )
    function: str = Field("", description="the name of a registered plant, instead of a file")
    costs: dict[PositiveInt, float] = Field({}, description="optimal costs by horizon, if known")
    scenario: Scenario = Field(Scenario(), description="the plant's closed-loop runs")
    digest: str = Field(
        "", description="hash of the plant's data, set automatically so that an edit is noticed"
    )

    @field_validator("file")
    @classmethod
    def _require_readable(cls, file: Path | None) -> Path | None:
        if file is not None:
            if not cls.locate(file).is_file():
                raise ValueError("there is no such file")
            pcls.load_problem(cls.locate(file))
        return file

    @model_validator(mode="after")
    def _set_digest(self) -> "Plant":
        digest = hashlib.sha256(self._content()).hexdigest()[:16]
        object.__setattr__(self, "digest", digest)  # Settings are frozen.
        return self

    def _content(self) -> bytes:
        """Return the bytes that define the problem."""
        if self.file is not None:
            return self.locate(self.file).read_bytes()
        if not self.function:
            raise ValueError("a plant needs a file")
        try:
            arguments = constructor_arguments(self.load())
            return json.dumps(arguments, default=lambda array: array.tolist()).encode()
        except Exception:  # The plant fails again when it is measured, and is then a failed record.
            return b""

    @staticmethod
    def locate(file: Path) -> Path:
        """Return the path as it is if it exists, and otherwise relative to the folder of pcls."""
        return file if file.exists() else PROJECT_ROOT / file

    def load(self, horizon: int = 0) -> pcls.MPCProblem:
        """Return the problem at this horizon. Zero stands for the plant's own."""
        if self.file is not None:
            problem = pcls.load_problem(self.locate(self.file))
        else:
            problem = PLANTS[self.function]()
        if not isinstance(problem, pcls.MPCProblem):
            raise TypeError(
                f"{self.function} returned a {type(problem).__name__}, not an MPCProblem."
            )
        return condensing_comparison.with_horizon(problem, horizon) if horizon else problem


class Options(Settings):
    plants: dict[str, Plant] = Field(description="the plants by name; your own are added")
    horizons: Counts = Field(description="prediction horizons besides each plant's own")
    methods: Methods

    @field_validator("plants", mode="before")
    @classmethod
    def _add_user_plants(cls, listed: Any, info: ValidationInfo) -> Any:
        if not isinstance(listed, dict):
            return listed

        # The config may have a section for a registered plant, for example with its scenario.
        sections = dict(listed)
        for name in PLANTS:
            section = listed.get(name, {})
            if isinstance(section, dict):
                sections[name] = {"function": name} | section

        names = selected_names(PLANTS, list(listed), info)
        for name in names:
            if name not in sections:
                raise ValueError(f"there is no plant {name}. {suggestion(name, list(sections))}")
        return {name: sections[name] for name in names}


def grid(options: Options) -> Grid:
    """Return a case for each plant."""
    return {"plant": list(options.plants)}


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    """Return the problem behind a record."""
    return options.plants[case["plant"]].load(case["horizon"])


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield a record for each horizon and each condensing method of one plant."""
    plant = options.plants[case["plant"]]
    for horizon in sorted({plant.load().horizon, *options.horizons}):
        mpc = plant.load(horizon)
        known_cost = plant.costs.get(horizon, np.nan)
        compared, optimizer, _ = condensing_comparison.with_nonzero_optimizer(mpc)
        for record in condensing_comparison.compare(compared, optimizer, options.methods):
            solution = pcls.solve(mpc, record["method"])
            cost = np.nan if solution.cost is None else solution.cost
            yield record | {
                "status": solution.status,
                "cost": cost,
                "cost_error": abs(cost / known_cost - 1),
                "known_cost": known_cost,
            }


def condensing_by_plant(figure: plotting.Figure, results: Results) -> None:
    """Plot condition number, float32 error and time, with a column of panels for each plant."""
    plants = results["plants"].dropna(subset="method").groupby("plant", sort=False)
    panels = figure.subplots(3, len(plants), squeeze=False)
    for column, (name, records) in zip(panels.T, plants, strict=True):
        condensing_comparison.draw(column, records)
        column[0].set_title(name, parse_math=False)

    for axes in panels[:, 1:].flat:
        axes.set_ylabel("")
    for axes in panels[:-1].flat:
        axes.set_xlabel("")
    plotting.legend(figure, panels[0, 0])
    plotting.count_failures(figure, results["plants"], "cost")


def cost_errors(results: Results) -> plotting.Frame:
    """Return the printed table of each method's error in the cost, or its status if it failed."""
    table = results["plants"].dropna(subset="known_cost")
    errors = table["cost_error"].map("{:.0e}".format)
    table["error"] = errors.where(table["status"] == "optimal", table["status"])
    table["Clarabel"] = table["known_cost"].map("{:.10g}".format)
    wide = table.pivot(index=["plant", "horizon", "Clarabel"], columns="method", values="error")
    return wide[table["method"].unique()].reset_index()


study = Study(
    name="plants",
    summary="Conditioning, accuracy and time of each condensing method on published plants.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "plant": "name of the plant",
        **condensing_comparison.COLUMNS,
        "status": "status of pcls.solve with this method in float64",
        "cost": "optimal cost",
        "known_cost": "optimal cost by Clarabel, where known",
        "cost_error": "relative difference between cost and known_cost",
    },
    timed=True,
    problem=problem,
    outputs=[
        Plot(
            "plants_condensing",
            condensing_by_plant,
            "This is an addition to the paper. The panels show the output of pcls compare for five "
            "published plants. A cross at the top marks a failure.",
            size=(12, 7),
        ),
        Table(
            "plants_costs",
            cost_errors,
            "Each cell is the relative difference between a method's optimal cost and Clarabel's.",
        ),
    ],
)
