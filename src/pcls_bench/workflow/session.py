"""One invocation of Snakemake: the handlers that run before its first job and after its last."""

import atexit
import gc
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from pcls.internal import atomic_write, suggestion
from pcls_bench.api.errors import exit_with_message
from pcls_bench.report import run_summary
from pcls_bench.workflow import epilogue, preconditions, runs, staleness
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.discovery import STUDIES_PACKAGE
from pcls_bench.workflow.jobs.launch import JOURNAL, compile_kernels
from pcls_bench.workflow.progress import ProgressDisplay
from pcls_bench.workflow.terminal import print_to_terminal


class Session:
    """Connects a `Build` to Snakemake's `workflow` object, which it only reads.

    `config` is the Snakefile's own, which in a module differs from that of the command line.

    Attributes
    ----------
    latest
        The most recent session, through which `pcls reproduce` reaches it.
    cores
        The number of cores of the run, all of which a timing job reserves.
    """

    latest: ClassVar["Session | None"] = None

    def __init__(self, build: Build, workflow: Any, config: Mapping[str, Any]) -> None:
        Session.latest = self
        self.build = build
        self.workflow = workflow
        self.cores = workflow.resource_settings.cores or 1
        self._display: ProgressDisplay | None = None
        self._finished = False
        self._config = config

        atexit.register(gc.freeze)  # A final garbage collection would take half a second.
        if build.run.run == "paper" and workflow.is_main_process:
            _warn_if_not_paper_settings(build)

    def user_outputs(self) -> list[str]:
        """Return the outputs of the user-defined rules that have no wildcards."""
        rules = [rule for rule in self._user_rules() if not rule.has_wildcards()]
        return [file for rule in rules for file in rule.output]

    @exit_with_message()
    def start(self, logger: Any) -> None:
        """Handle ``onstart``: take the lock, set up the display, and compile the kernels."""
        build = self.build
        workflow = self.workflow
        preconditions.lock_and_check(build.folder)

        if self._is_module():
            runs.save_invocation(build.folder, [], self._config)
        else:
            options = workflow.config_settings
            runs.save_invocation(build.folder, options.configfiles, options.config)
        with atomic_write(build.folder / JOURNAL) as empty_journal:
            empty_journal.touch()

        jobs = list(workflow.dag.needrun_jobs())
        verbose = workflow.output_settings.verbose or not workflow.local_exec
        self._display = ProgressDisplay(len(jobs), verbose)
        logger.addFilter(self._display)

        if self._studies_due():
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
        epilogue.update_report(build)
        summary = run_summary.read(build.summary)
        messages = [
            *epilogue.describe_failures(summary, build.folder),
            *epilogue.describe_faulty_claims(summary),
            *self._describe_tables_gone_stale(),
            *self._describe_skipped_user_rules(),
            epilogue.describe_agreement(summary, build.run.run),
            f"The report is {build.report}",
        ]
        for message in messages:
            print_to_terminal(message)

    def describe_dry_run(self) -> Iterator[str]:
        """Yield a line for each study that a real run would measure, with the reason."""
        names = self._studies_due()
        for name in names:
            reason = staleness.reason_to_run(self.build, name)
            yield f"{name} would be measured: {reason or 'it is forced, or an input is rebuilt'}"
        if not names:
            yield "No study would be measured."

    def check_target_names(self, targets: Iterable[str]) -> None:
        """Raise ValueError, with a suggestion, for a name that is neither a rule nor an output."""
        build = self.build
        rules = {rule.name for rule in self.workflow.rules}
        if "all" not in rules:  # The Snakefile has an error of its own.
            return
        user_rules = [rule.name for rule in self._user_rules()]
        known = [*build.studies, *build.target_aliases(), *build.outputs, *user_rules]
        for name in targets:
            if name.isidentifier() and name not in {*rules, *self.user_outputs()}:
                raise ValueError(
                    f"There is no study, figure or rule {name}. {suggestion(name, known)}"
                )

    def _is_module(self) -> bool:
        """Check whether another workflow has imported this one. Parsing must have ended."""
        return self.workflow.globals.get("session") is not self

    def _studies_due(self) -> list[str]:
        """Return the studies whose tables this invocation makes."""
        jobs = self.workflow.dag.needrun_jobs(exclude_finished=False)
        outputs = {Path(file) for job in jobs for file in job.output}
        return [name for name in self.build.studies if self.build.table(name) in outputs]

    def _user_rules(self) -> list[Any]:
        """Return the rules with outputs that the user has added, in whichever file."""
        rules = [rule for rule in self.workflow.rules if rule.output]
        if self._is_module():  # The rules of the importing workflow are its own business.
            rules = [rule for rule in rules if rule.module_globals.get("session") is self]
        return [rule for rule in rules if not hasattr(rule.input, "rerun_trigger")]

    def _describe_tables_gone_stale(self) -> Iterator[str]:
        """Yield a message for each table of this build whose data have changed meanwhile."""
        outputs = {Path(file) for job in self.workflow.dag.jobs for file in job.output}
        for name in self.build.studies:
            if self.build.table(name) in outputs:
                reason = staleness.reason_to_run(self.build, name)
                if reason:
                    yield f"{name} is stale again, and is not in the report: {reason}. Build again."

    def _describe_skipped_user_rules(self) -> Iterator[str]:
        """Yield a message if some user-defined rules were not part of the DAG."""
        rules_in_dag = {job.rule.name for job in self.workflow.dag.jobs}
        skipped = [rule.name for rule in self._user_rules() if rule.name not in rules_in_dag]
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
        if module.startswith(STUDIES_PACKAGE) and not build.manifests[name]["paper_scale"]
    ]
    if changed or build.run.seed != 0:
        affected = ", ".join(changed) or "every study"
        print_to_terminal(
            f"Note: these settings are not the paper's, yet replace its results for {affected} in "
            f"{build.folder} and {build.figures}. Add `run: NAME` to keep both."
        )
