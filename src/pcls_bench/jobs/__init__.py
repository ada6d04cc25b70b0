"""The jobs of the workflow, a module for each: ``python -m pcls_bench.jobs JOB LOG PLAN ...``."""
