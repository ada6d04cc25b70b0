"""The suite that measures pcls: studies, their cached tables, figures and claims."""

from pcls_bench import plotting
from pcls_bench.api.approximation import Approximation, Task
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.readings import Choice, Choices, Control, Departure
from pcls_bench.api.registry import Methods, approximation, family, method, plant, reduction, solver
from pcls_bench.api.settings import Settings
from pcls_bench.api.solver import Solver
from pcls_bench.api.study import Study
from pcls_bench.api.training import Training
from pcls_bench.store.results import Results
from pcls_bench.workflow.cache import load, rebuild
from pcls_bench.workflow.contest import contest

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
