"""Telling Snakemake which jobs to rerun, in the terms that it understands: the dates of files.

pcls knows from their contents which files are stale (see `staleness`), whereas their dates say
nothing after a copy, a checkout, or a run under another clock. So each invocation does this:

1. It rewrites the *trigger* file, and so learns the time of the file system.
2. It corrects the dates of the built-in outputs, as ``--touch`` would: each is older than the
   trigger, and none is older than its inputs.
3. It gives every built-in job the trigger as an input, marked ``ancient`` unless the job is stale.

Snakemake then reruns the stale jobs, and all that depends on them, by its usual rules.
"""

import os
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache as memoize
from pathlib import Path
from typing import Any

from snakemake.io import IOFile, ancient

from pcls.internal import atomic_write
from pcls_bench.store.paths import TRIGGER
from pcls_bench.workflow import staleness, stamps
from pcls_bench.workflow.dag import Build

_DATE_RESOLUTION_NS = 2 * 10**9  # That of the coarsest file systems.

InputFunction = Callable[[Any], Any]


class Reruns:
    """Makes the input function `rerun_trigger` of each built-in rule."""

    def __init__(self, build: Build, workflow: Any) -> None:
        self._build = build
        self._workflow = workflow
        self._is_current = memoize(self._has_current_table_and_inputs)
        if workflow.is_main_process:  # A process that Snakemake spawns runs its one job regardless.
            _correct_dates(build, latest=_rewrite_trigger() - _DATE_RESOLUTION_NS)

    def shard_trigger(self, study: str) -> InputFunction:
        """Return the trigger for a study's shards, which count only if its table is stale."""
        build = self._build
        needs = build.studies[study].needs

        def trigger(wildcards: Any) -> Any:
            shard = build.shard(study, wildcards.shard)

            def is_stale() -> bool:
                if study in self._forced("forces_studies"):
                    return True
                return not self._is_current(study) and not staleness.is_current(shard, build, study)

            return self._trigger(is_stale, [shard], map(build.table, needs))

        return trigger

    def table_trigger(self, study: str) -> InputFunction:
        """Return the trigger for a study's table."""
        build = self._build

        def is_stale() -> bool:
            return not self._is_current(study)

        return lambda _: self._trigger(is_stale, [build.table(study)], build.shards(study))

    def figure_trigger(self, name: str) -> InputFunction:
        """Return the trigger for a figure or printed table."""
        build = self._build
        files = build.files(name)

        def is_stale() -> bool:
            if name in self._forced("forces_figures"):
                return True
            return not stamps.has_current_stamp(build.output_manifest(name), files)

        return lambda _: self._trigger(is_stale, files, map(build.table, build.direct_inputs(name)))

    def report_trigger(self) -> InputFunction:
        """Return the trigger for the report."""
        build = self._build
        inputs = build.study_targets(list(build.studies))

        def is_stale() -> bool:
            return not stamps.has_current_stamp(build.manifests["report"], build.report_files)

        return lambda _: self._trigger(is_stale, build.report_files, inputs)

    def _trigger(
        self, is_stale: Callable[[], bool], outputs: Sequence[Path], inputs: Iterable[Path]
    ) -> Any:
        """Return the trigger as the input of a job with these outputs and other inputs."""
        if not self._workflow.is_main_process:
            return ancient(str(TRIGGER))
        if is_stale():
            return str(TRIGGER)
        self._forget_other_inputs(outputs, [*inputs, TRIGGER])
        return ancient(str(TRIGGER))

    def _has_current_table_and_inputs(self, study: str) -> bool:
        build = self._build
        if not all(map(self._is_current, build.studies[study].needs)):
            return False
        return staleness.is_current(build.table(study), build, study)

    def _forced(self, param: str) -> set[str]:
        """Return the names that the forced target rules list in this entry of their ``params``.

        A target rule has no output, so Snakemake would force no work for it.
        """
        settings = self._workflow.dag_settings
        forced = set(settings.forcerun)
        if settings.forcetargets:
            forced.update(settings.targets)
        rules = [rule for rule in self._workflow.rules if rule.name in forced]
        return {name for rule in rules for name in getattr(rule.params, param, ())}

    def _forget_other_inputs(self, outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
        """Do as ``--cleanup-metadata`` for current outputs that Snakemake made from other inputs.

        They have since been replaced, as by git. Snakemake would rerun the job for its own record.
        """
        persistence = self._workflow.persistence
        for output in outputs:
            file = IOFile(str(output))
            recorded = persistence.input(file)
            if recorded and set(map(Path, recorded)) != set(inputs):
                persistence.cleanup_metadata(file)
                persistence.deactivate_cache()  # Some releases would still find the record there.


def _rewrite_trigger() -> int:
    """Write the trigger, and return its date. Snakemake ignores a new date without new contents."""
    with atomic_write(TRIGGER) as temporary:
        temporary.write_text(uuid.uuid4().hex)
    return TRIGGER.stat().st_mtime_ns


def _correct_dates(build: Build, latest: int) -> None:
    """Date each built-in output no earlier than its inputs, and no later than `latest`."""
    table_dates: dict[str, int] = {}
    for name, study in build.studies.items():
        date = max((table_dates[need] for need in study.needs), default=0)
        date = _clip_dates(build.shards(name), date, latest)
        table_dates[name] = _clip_dates([build.table(name)], date, latest)

    all_dates = list(table_dates.values())
    for name in build.outputs:
        date = max(table_dates[table] for table in build.direct_inputs(name))
        all_dates.append(_clip_dates(build.files(name), date, latest))
    _clip_dates(build.report_files, max(all_dates), latest)


def _clip_dates(files: Iterable[Path], earliest: int, latest: int) -> int:
    """Move the date of each file into a range. Return the newest, and at least `earliest`."""
    newest = earliest
    for file in files:
        with suppress(FileNotFoundError, PermissionError):  # Only its owner may date a file.
            date = file.stat().st_mtime_ns
            clipped = min(max(date, earliest), latest)
            newest = max(newest, clipped)
            if clipped != date:
                os.utime(file, ns=(clipped, clipped))
    return newest
