"""One invocation of Snakemake: the handlers that run before its first job and after its last."""

import atexit
import gc
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache as memoize
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from pcls.internal import atomic_write
from pcls_bench.api.errors import exit_with_message
from pcls_bench.api.study import with_dependencies
from pcls_bench.report import run_summary
from pcls_bench.workflow import cache, epilogue, preconditions, snakemake_patches, staleness
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.discovery import STUDIES_PACKAGE
from pcls_bench.workflow.jobs.launch import JOURNAL, compile_kernels, print_to_terminal
from pcls_bench.workflow.progress import ProgressDisplay


class Session:
    """Connects a `Build` to Snakemake's `workflow` object. The Snakefile creates one.

    Attributes
    ----------
    latest
        The most recent session, through which `pcls reproduce` reaches it.
    cores
        The number of cores of the run, all of which a timing job reserves.
    user_rules
        The rules from the user's .smk files. targets.smk sets them.
    """

    latest: ClassVar["Session | None"] = None

    def __init__(self, build: Build, workflow: Any) -> None:
        Session.latest = self
        self.build = build
        self.workflow = workflow
        self.cores = workflow.resource_settings.cores or 1
        self.user_rules: list[Any] = []
        self._display: ProgressDisplay | None = None
        self._scheduled_rules: set[str] = set()
        self._finished = False
        self._reason_to_run = memoize(partial(cache.reason_to_run, build))

        snakemake_patches.rerun_by_contents(self._is_stale)
        atexit.register(gc.freeze)  # A final garbage collection would take half a second.
        if build.run.run == "paper" and workflow.is_main_process:
            _warn_if_not_paper_settings(build)

    @exit_with_message()
    def start(self, logger: Any) -> None:
        """Handle ``onstart``: take the lock, set up the display and the scheduler, and compile."""
        build = self.build
        workflow = self.workflow
        preconditions.lock_and_check(build.folder)

        options = workflow.config_settings
        cache.save_invocation(build.folder, options.configfiles, options.config)
        with atomic_write(build.folder / JOURNAL) as empty_journal:
            empty_journal.touch()

        jobs = list(workflow.dag.needrun_jobs())
        self._scheduled_rules = {job.rule.name for job in jobs}

        # If Snakemake lacks one of these private attributes, the run is only less tidy.
        with suppress(AttributeError):
            verbose = workflow.output_settings.verbose or not workflow.local_exec
            display = ProgressDisplay(len(jobs), verbose)
            self._display = display
            logger.addFilter(display)
            if workflow.local_exec:
                snakemake_patches.remove_rate_limiter(workflow.scheduler)
                tiers = _scheduling_tiers(build)
                snakemake_patches.schedule_in_tiers(workflow.scheduler, tiers, display)

        if self._scheduled_rules & {"measure_shard", "time_shard"}:
            compile_kernels(build.folder / "logs" / "kernels")

    def close_display(self) -> None:
        """Handle ``onerror``: close the progress display."""
        if self._display:
            self._display.close()

    @exit_with_message()
    def finish(self) -> None:
        """Handle ``onsuccess``: bring the report up to date, and print the closing messages."""
        self.close_display()
        if self._finished or not self.workflow.is_main_process:
            return
        self._finished = True

        build = self.build
        report_is_outdated = self._scheduled_rules and "write_report" not in self._scheduled_rules
        report_is_missing = not (build.report.exists() and build.summary.exists())
        if report_is_outdated or report_is_missing:
            epilogue.write_partial_report(build)

        summary = run_summary.read(build.summary)
        messages = [
            *epilogue.describe_failures(summary, build.folder),
            *self._describe_skipped_user_rules(),
            epilogue.describe_agreement(summary, build.run.run),
            f"The report is {build.report}",
        ]
        for message in messages:
            print_to_terminal(message)

    def describe_dry_run(self) -> Iterator[str]:
        """Yield a line for each study that a real run would measure, with the reason."""
        jobs = self.workflow.dag.needrun_jobs(exclude_finished=False)
        due = {job.wildcards.name for job in jobs if job.rule.name.endswith(("_shard", "_table"))}
        names = [name for name in self.build.studies if name in due]
        for name in names:
            reason = cache.reason_to_run(self.build, name) or "it is forced, or an input is rebuilt"
            yield f"{name} would be measured: {reason}"
        if not names:
            yield "No study would be measured."

    def _is_stale(self, job: Any) -> bool | None:
        """Check whether a job's outputs exist but are stale; None leaves the job to Snakemake."""
        if job.rule in self.user_rules or not job.output:
            return None

        build = self.build
        files = [Path(file) for file in job.output]
        rule = job.rule.name
        # A manifest is named by its fingerprint, so one that exists is current.
        if rule == "write_plan" or not all(file.exists() for file in files):
            return False
        if rule == "write_report":
            return not staleness.has_current_stamp(build.manifests["report"].content, files)

        name = job.wildcards.name
        if rule.startswith(("draw_figure", "print_table")):
            return not staleness.has_current_stamp(build.output_manifest(name).content, files)

        # The output is a shard or a table. The shards of a current table are not examined.
        if self._reason_to_run(name) is None:
            return False
        return cache.table_state(files[0], build, name) != "current"

    def _describe_skipped_user_rules(self) -> Iterator[str]:
        """Yield a message if some user-defined rules were not part of the DAG."""
        rules_in_dag = {job.rule.name for job in self.workflow.dag.jobs}
        skipped = [rule.name for rule in self.user_rules if rule.name not in rules_in_dag]
        if skipped:
            yield (
                f"Your rules {', '.join(skipped)} were left out. "
                "To run them, name them or their files as targets."
            )


def _warn_if_not_paper_settings(build: Build) -> None:
    """Print a note if results with other settings are about to replace the paper's."""
    changed = [
        name
        for name, module in build.modules.items()
        if module.startswith(STUDIES_PACKAGE) and not build.manifests[name].content["paper_scale"]
    ]
    if changed or build.run.seed != 0:
        affected = ", ".join(changed) or "every study"
        print_to_terminal(
            f"Note: these settings are not the paper's, yet replace its results for {affected} in "
            f"{build.folder} and {build.figures}. Add `run: NAME` to keep both."
        )


def _scheduling_tiers(build: Build) -> list[Collection[str]]:
    """Return the names of the studies and outputs whose jobs start first, tier by tier.

    The paper's own figures come first, then the inputs of the timed studies, the timed studies, and
    the longest studies. Short jobs are left for the end, where one core would otherwise finish a
    long job alone.
    """
    studies = build.studies
    timed = with_dependencies([name for name, study in studies.items() if study.timed], studies)
    inputs_of_timed = {need for name in timed for need in studies[name].needs}

    max_minutes = max(study.minutes for study in studies.values() if not study.timed)
    longest = [name for name, study in studies.items() if study.minutes == max_minutes]
    return [
        build.paper_outputs_and_studies(),
        inputs_of_timed,
        timed,
        with_dependencies(longest, studies),
    ]
