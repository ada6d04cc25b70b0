"""The start-up of the fork server: it imports once what every job would otherwise import itself."""

import gc
from importlib import import_module

from pcls_bench.measure.timing import settle_allocator
from pcls_bench.workflow import discovery

PRELOADED_MODULES = (
    "snakemake.cli",
    "pandas",
    "pyarrow.dataset",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "seaborn",
    "pcls.reduction.training",
    "pcls_bench.workflow.jobs.measure",
)

# Importing leaves little garbage, and searching for it would take a quarter of the time.
gc.disable()

for module in PRELOADED_MODULES:
    import_module(module)
for module in discovery.list_modules(discovery.STUDIES_PACKAGE):
    import_module(module)

# Numba would otherwise load its built-in implementations in each job, at the first kernel call.
import_module("numba.core.registry").cpu_target.target_context.refresh()
settle_allocator()

gc.freeze()
gc.enable()
# With the default threshold, the collector would traverse a job's many rows again and again.
gc.set_threshold(20_000)
