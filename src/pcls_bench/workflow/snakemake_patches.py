"""Make Snakemake go by contents for the built-in rules. Those of the user work as usual.

Its ``ancient`` would not do: a job that is made again would no longer pass that on, and an input
from a clock that is ahead would still fail every job that reads it.
"""

import math
from collections.abc import Callable
from typing import Any


def go_by_contents(is_stale: Callable[[Any], bool | None]) -> None:
    """Run a built-in job only if its files are missing or stale, or follow from one that runs.

    `is_stale` gives None for any other job.
    """
    from snakemake.dag import DAG
    from snakemake.jobs import Job

    update = DAG.update_needrun
    oldest = Job.output_mintime
    ours: set[Any] = set()

    async def update_needrun(dag: Any, *arguments: Any, **options: Any) -> Any:
        persistence = dag.workflow.persistence
        if not ours:
            has_history = persistence.has_metadata
            persistence.has_metadata = lambda job: job not in ours and has_history(job)
        for job in {*dag.jobs} - ours:
            if (stale := is_stale(job)) is not None:
                ours.add(job)
                dag.forcefiles.update(job.output if stale else ())
        return await update(dag, *arguments, **options)

    async def output_mintime(job: Any) -> Any:
        return math.inf if job in ours else await oldest.fget(job)

    async def allow_any_time(*_: Any) -> None:
        """Outputs may be older than inputs."""

    DAG.update_needrun = update_needrun
    DAG.check_output_mtime = allow_any_time
    Job.output_mintime = property(output_mintime)
