"""What every job would import. The process that jobs are forked from imports it once."""

import gc
from importlib import import_module

from pcls_bench.measure.timing import settle_allocator
from pcls_bench.workflow import discovery

gc.disable()  # importing leaves little garbage, and looking for it takes a quarter of the time
for module in (
    "snakemake.cli",
    "pandas",
    "pyarrow.dataset",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "seaborn",
    "pcls.reduction.training",
    "pcls_bench.workflow.jobs.measure",
):
    import_module(module)
for module in discovery.modules(discovery.BUILT_IN):
    import_module(module)
import_module("numba.core.registry").cpu_target.target_context.refresh()
settle_allocator()
gc.freeze()
gc.enable()
gc.set_threshold(20_000)  # or the collector would visit a job's many rows again and again
