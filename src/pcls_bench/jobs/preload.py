"""What every job would import. The process that jobs are forked from imports it once."""

import gc
import os
from importlib import import_module

# Set before NumPy loads. A timing job reserves every core, but no job's numbers depend on them.
for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{pool}_NUM_THREADS"] = "1"

for module in (
    "snakemake.cli",
    "pandas",
    "pyarrow.dataset",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "pcls.reduction.training",
    "pcls_bench.jobs.measure",
):
    import_module(module)
import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
