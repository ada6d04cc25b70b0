"""One invocation of the workflow: what happens before its first job and after its last."""

import atexit
import gc
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache as memoized
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from pcls.internal import atomic_write
from pcls_bench.api.errors import exit_with_message, failures
from pcls_bench.api.study import upstream
from pcls_bench.report import differences, run_summary
from pcls_bench.workflow import cache, preconditions, staleness
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.discovery import BUILT_IN
from pcls_bench.workflow.jobs.launch import JOURNAL, compile_kernels, launch, say
from pcls_bench.workflow.progress import Display
from pcls_bench.workflow.snakemake_patches import go_by_contents


class Session:
    """Joins a `Build` to Snakemake's `workflow`. The Snakefile makes one."""

    latest: ClassVar["Session | None"] = None

    def __init__(self, build: Build, workflow: Any) -> None:
        self.build = build
        self.workflow = workflow
        Session.latest = self
        self.cores = workflow.resource_settings.cores or 1
        self.own_rules: list[Any] = []
        self._display: Display | None = None
        self._rules: set[str] = set()
        self._closed = False
        self._reason = memoized(partial(reason_to_run, build))
        go_by_contents(self._is_stale)
        atexit.register(gc.freeze)  # or a last collection delays the prompt by half a second
        changed = [
            name
            for name, module in build.modules.items()
            if module.startswith(BUILT_IN) and not build.plans[name].content["paper_scale"]
        ]
        if build.run.run == "paper" and workflow.is_main_process and (changed or build.run.seed):
            what = ", ".join(changed) or "every study"
            say(
                f"Note: these settings are not the paper's, yet replace its results for {what} in "
                f"{build.folder} and {build.figures}. Add `run: NAME` to keep both."
            )

    def _is_stale(self, job: Any) -> bool | None:
        """Say whether a job's files are there but out of date; None for a rule of the user's."""
        if job.rule in self.own_rules or not job.output:
            return None
        build = self.build
        files = [Path(file) for file in job.output]
        rule = job.rule.name
        if rule == "write_plan" or not all(file.exists() for file in files):
            return False
        if rule == "write_report":
            return not staleness.has_current_stamp(build.plans["report"].content, files)
        if rule.startswith(("draw_figure", "print_table")):
            return not staleness.has_current_stamp(
                build.output_plan(job.wildcards.name).content, files
            )
        name = job.wildcards.name  # the shards of a current table are not looked at
        return self._reason(name) is not None and cache.state(files[0], build, name) != "current"

    @exit_with_message()
    def start(self, logger: Any) -> None:
        """Take the folder, and put the scheduler in order."""
        build = self.build
        workflow = self.workflow
        preconditions.admit(build.folder)
        settings = workflow.config_settings
        cache.remember(build.folder, settings.configfiles, settings.config)
        with atomic_write(build.folder / JOURNAL) as journal:
            journal.touch()
        jobs = list(workflow.dag.needrun_jobs())
        self._rules = {job.rule.name for job in jobs}
        with suppress(AttributeError):  # without these insides the run is only less tidy
            talk = workflow.output_settings.verbose or not workflow.local_exec
            self._display = display = Display(len(jobs), talk)
            logger.addFilter(display)
            if workflow.local_exec:
                # Its timers multiply while jobs wait, and disturb the timing jobs.
                workflow.scheduler.job_rate_limiter = None
                self._put_the_paper_first(workflow.scheduler, display)
        if self._rules & {"measure_shard", "time_shard"}:
            compile_kernels(build.folder / "logs" / "kernels")

    def _put_the_paper_first(self, scheduler: Any, display: Display) -> None:
        """Priorities would not do: a timing job waits for all cores, while small jobs take each."""
        select = scheduler.job_selector
        studies = self.build.studies
        longest = max(study.minutes for study in studies.values() if not study.timed)
        lasting = [name for name, study in studies.items() if study.minutes == longest]
        timed = upstream([name for name, study in studies.items() if study.timed], studies)
        needed = {need for name in timed for need in studies[name].needs}
        # Short jobs are kept for the end, where one core would otherwise finish alone.
        turns = self.build.papers_own(), needed, timed, upstream(lasting, studies)

        def name_of(job: Any) -> str:
            return str(getattr(job, "wildcards_dict", {}).get("name", "")).removeprefix("figure-")

        def in_order(jobs: Any, *others: Any, **named: Any) -> list[Any]:
            if others or named:  # it is no longer called as we know it
                return select(jobs, *others, **named)
            chosen = list[Any]()
            waiting = set(jobs)
            for names in (*turns, None):
                urgent = {job for job in waiting if names is None or name_of(job) in names}
                chosen += select(urgent) if urgent else []
                if not urgent <= {*chosen}:
                    break
                waiting -= urgent
            display.doing = next(filter(None, map(name_of, chosen)), display.doing)
            return chosen

        scheduler.job_selector = in_order

    def stop(self) -> None:
        """End the display."""
        if self._display:
            self._display.close()

    @exit_with_message()
    def close(self) -> None:
        """After a build without errors: see to the report, and say what the user should know."""
        self.stop()
        if self._closed or not self.workflow.is_main_process:
            return
        self._closed = True
        build = self.build
        changed = self._rules and "write_report" not in self._rules
        if changed or not (build.report.exists() and build.summary.exists()):
            self._report_what_exists()
        summary = run_summary.read(build.summary)
        for line in (
            *self._failures(summary),
            *self._left_out(),
            agreement(summary, build.run.run),
        ):
            say(line)
        say(f"The report is {build.report}")

    def _report_what_exists(self) -> None:
        build = self.build
        plan = self.build.plans["report"].content
        tables = [name for name in build.studies if reason_to_run(build, name) is None]
        outputs = [
            output
            for output in plan["outputs"]
            if {*output["tables"]} <= {*tables}
            if staleness.has_current_stamp(
                build.output_plan(output["name"]).content, output["files"]
            )
        ]
        path = build.folder / "logs" / "report" / "partial.json"
        with atomic_write(path) as temporary:
            part = {"tables": tables, "outputs": outputs}
            temporary.write_text(json.dumps(plan | part))
        files = build.report, build.verdicts, build.summary
        launch("report", str(path.with_name("report.log")), str(path), *map(str, files))

    def _failures(self, summary: run_summary.Summary) -> Iterator[str]:
        failed = {name: study for name, study in summary["studies"].items() if study["failed"]}
        for name, study in failed.items():
            first, *others = failures(self.build.folder / "logs" / name) or [
                f"see pcls show {name}"
            ]
            yield f"{name}: {study['failed']} of {study['rows']} rows failed. The first: {first}"
            yield from (f"  Also: {other}" for other in others[:3])
        if failed:
            yield "They are counted, and cached. To measure them again, add --retry-failed."

    def _left_out(self) -> Iterator[str]:
        planned = {job.rule.name for job in self.workflow.dag.jobs}
        if names := [rule.name for rule in self.own_rules if rule.name not in planned]:
            yield f"Your rules {', '.join(names)} were left out. Name them, or their files."

    def explain(self) -> Iterator[str]:
        """For a dry run: name each study that would be measured, and why."""
        jobs = self.workflow.dag.needrun_jobs(exclude_finished=False)
        due = {job.wildcards.name for job in jobs if job.rule.name.endswith(("_shard", "_table"))}
        names: Sequence[str] = [name for name in self.build.studies if name in due]
        for name in names:
            why = reason_to_run(self.build, name) or "it is forced, or an input is made again"
            yield f"{name} would be measured: {why}"
        if not names:
            yield "No study would be measured."


def reason_to_run(build: Build, name: str) -> str | None:
    """Say why a study's table is not current, if it is not."""
    state = cache.state(build.table(name), build) if build.table(name).exists() else "not built"
    return None if state == "current" else state.removeprefix("stale: ")


def agreement(summary: run_summary.Summary, run: str) -> str:
    """Say whether the tables that have the published settings agree with the published run."""
    published = run_summary.read(run_summary.PUBLISHED)
    names = [
        name
        for name, study in summary["studies"].items()
        if study["paper_scale"] and study["settings"]["seed"] == 0 and name in published["studies"]
    ]
    if not names:
        return "This run has other settings than the published one, so they are not compared."
    verdicts = {k: v for k, v in summary["verdicts"].items() if {*v["tables"]} <= {*names}}
    ours = {"studies": {name: summary["studies"][name] for name in names}, "verdicts": verdicts}
    kinds = [d.kind for d in differences.between(published, ours) if d.kind != "note"]
    if not kinds:
        return f"This machine agrees with the published run, on {len(names)} tables."
    counts = ", ".join(f"{kind}s: {kinds.count(kind)}" for kind in dict.fromkeys(kinds))
    return f"This machine differs from the published run ({counts}). See: pcls diff published {run}"
