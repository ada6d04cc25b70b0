"""The jobs of the workflow. Each module has a function ``run(plan, *files)``; `launch` calls it."""
