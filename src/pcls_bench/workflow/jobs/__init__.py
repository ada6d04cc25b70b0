"""The jobs of the workflow. Each job's module has a function ``run(manifest, *files)``.

launch   Starts a job in a process of its own. The rules call it.
preload  The imports of the fork server from which those processes start.
compile  Compiles the Numba kernels, before the first measurement.
measure  Measures one shard of a study.
collect  Concatenates a study's shards into its table.
draw     Draws one figure, or prints one table.
report   Writes the report, the verdicts and the summary.
"""
