"""The suite that measures pcls: studies, their cached tables, figures and claims."""

from pcls_bench.authoring.approximation import Approximation, Task
from pcls_bench.authoring.case import Case
from pcls_bench.authoring.claims import Check, claim, estimate
from pcls_bench.authoring.entrants import (
    Methods,
    approximation,
    family,
    method,
    plant,
    reduction,
    solver,
)
from pcls_bench.authoring.outputs import Plot, Table
from pcls_bench.authoring.readings import Choice, Choices, Control, Departure
from pcls_bench.authoring.settings import Settings
from pcls_bench.authoring.solver import Solver
from pcls_bench.authoring.study import Study
from pcls_bench.authoring.training import Training
from pcls_bench.drawing import plotting
from pcls_bench.engine.cache import load, rebuild
from pcls_bench.engine.racing import contest
from pcls_bench.results import Results

__all__ = [
    "Approximation",
    "Case",
    "Check",
    "Choice",
    "Choices",
    "Control",
    "Departure",
    "Methods",
    "Plot",
    "Results",
    "Settings",
    "Solver",
    "Study",
    "Table",
    "Task",
    "Training",
    "approximation",
    "claim",
    "contest",
    "estimate",
    "family",
    "load",
    "method",
    "plant",
    "plotting",
    "rebuild",
    "reduction",
    "solver",
]
