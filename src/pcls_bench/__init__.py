"""The benchmarking suite that measures pcls, and replicates the paper with it.

A *study* measures one result table. Figures and the verdicts on the paper's *claims* are computed
from those tables. Snakemake runs whatever is out of date.

- `studies`: the experiments. `studies.paper` has one package for each figure.
- `api`: what you write to add a study, a claim or a method.
- `models`: the problems that the studies run on.
- `adapters`: the solvers and methods that are compared.
- `measure`: timing, error metrics, reference solutions and flop counts.
- `workflow`: what the Snakefile calls. It finds the studies and decides what is stale.
- `store`: result tables on disk.
- `report`, `plotting`: verdicts, the HTML report, and the style of the figures.
- `cli`: the command ``pcls``.

Only the names in ``__all__`` are public.
"""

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
from pcls_bench.workflow.contest import contest
from pcls_bench.workflow.loading import load, rebuild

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
