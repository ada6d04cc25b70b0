"""The patches of Snakemake's private attributes: when a job reruns, and in which order jobs start.

`Session` applies them. If a release of Snakemake lacks an attribute that `rerun_by_contents`
patches, the user is told which release to install. The scheduler's patches are optional.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

from pcls_bench.workflow.progress import ProgressDisplay


def rerun_by_contents(is_stale: Callable[[Any], bool | None]) -> None:
    """Rerun a built-in job only if an output is missing or stale, or if an upstream job runs.

    Timestamps and Snakemake's metadata are ignored for these jobs. `is_stale` takes a job, and
    returns None for one of a user-defined rule, which then reruns by Snakemake's usual criteria.
    The check that a finished job's outputs are not older than its inputs is off for all jobs.

    Marking the inputs as ``ancient`` is not enough. A job that reruns would no longer trigger the
    jobs downstream, and an input with a timestamp in the future would still fail every job that
    reads it.
    """
    from snakemake.dag import DAG
    from snakemake.jobs import Job

    original_update_needrun = DAG.update_needrun
    original_output_mintime = Job.output_mintime
    built_in_jobs: set[Any] = set()

    async def update_needrun(dag: Any, *arguments: Any, **options: Any) -> Any:
        """Hide the metadata of built-in jobs, and force those whose outputs are stale."""
        persistence = dag.workflow.persistence
        if not built_in_jobs:
            has_metadata = persistence.has_metadata
            persistence.has_metadata = lambda job: job not in built_in_jobs and has_metadata(job)
        for job in {*dag.jobs} - built_in_jobs:
            stale = is_stale(job)
            if stale is not None:
                built_in_jobs.add(job)
                dag.forcefiles.update(job.output if stale else ())
        return await original_update_needrun(dag, *arguments, **options)

    async def output_mintime(job: Any) -> Any:
        """Make the outputs of a built-in job appear newer than any input."""
        return math.inf if job in built_in_jobs else await original_output_mintime.fget(job)

    async def allow_any_time(*_: Any) -> None:
        """Skip the check that outputs are not older than inputs."""

    DAG.update_needrun = update_needrun
    DAG.check_output_mtime = allow_any_time
    Job.output_mintime = property(output_mintime)


def remove_rate_limiter(scheduler: Any) -> None:
    """Remove the job rate limiter, whose timers multiply while jobs wait and disturb timings."""
    scheduler.job_rate_limiter = None


def schedule_in_tiers(
    scheduler: Any, tiers: Sequence[Collection[str]], display: ProgressDisplay
) -> None:
    """Start ready jobs tier by tier, and none of a later tier while one of an earlier tier waits.

    A tier holds names of studies and outputs. All other jobs form a last tier. Rule priorities are
    not enough: a timing job waits for all cores, while small jobs take each core that falls free.
    """
    original_selector = scheduler.job_selector

    def name_of(job: Any) -> str:
        return str(getattr(job, "wildcards_dict", {}).get("name", "")).removeprefix("figure-")

    def select_by_tier(jobs: Any, *arguments: Any, **options: Any) -> list[Any]:
        if arguments or options:  # This release of Snakemake calls the selector differently.
            return original_selector(jobs, *arguments, **options)

        selected: list[Any] = []
        waiting = set(jobs)
        for tier in (*tiers, None):
            candidates = {job for job in waiting if tier is None or name_of(job) in tier}
            if candidates:
                selected += original_selector(candidates)
            if not candidates <= set(selected):
                break
            waiting -= candidates

        display.activity = next(filter(None, map(name_of, selected)), display.activity)
        return selected

    scheduler.job_selector = select_by_tier
