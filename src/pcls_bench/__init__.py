"""The suite that measures pcls: studies, their cached tables, figures and claims."""

from pcls_bench.cache import load, rebuild
from pcls_bench.case import Case
from pcls_bench.claims import Check, claim, estimate
from pcls_bench.comparing import Methods, method
from pcls_bench.outputs import Plot, Table
from pcls_bench.readings import Choice, Choices, Departure
from pcls_bench.results import Results
from pcls_bench.settings import Settings
from pcls_bench.study import Study

__all__ = [
    "Case",
    "Check",
    "Choice",
    "Choices",
    "Departure",
    "Methods",
    "Plot",
    "Results",
    "Settings",
    "Study",
    "Table",
    "claim",
    "estimate",
    "load",
    "method",
    "rebuild",
]
