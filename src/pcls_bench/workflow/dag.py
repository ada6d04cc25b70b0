"""From a config to the files and targets of a run.

The Snakefile creates one `Build`, and its rules take all their inputs and outputs from it. Below
``results/<run>``, the files are:

    shards/<study>/<range>.parquet    the rows that one job has measured
    <study>.parquet                   the shards of a study, concatenated
    figures/                          the outputs: figures and printed tables
    claims/<id>.json                  the finding on each claim (see `findings`)
    plans/<key>/receipt.json          the stamp of an output or the report (see `stamps`)
    report.html, verdicts.md, summary.json
    logs/

Only the run named "paper" writes its outputs to the top-level folder figures/ instead.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pcls.internal import SOLVERS
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import REGISTRIES
from pcls_bench.api.study import Study, confirmation_of, grid_of, with_dependencies
from pcls_bench.report.curves import outputs_of
from pcls_bench.store import parquet
from pcls_bench.store.paths import RESULTS
from pcls_bench.workflow import discovery, validation
from pcls_bench.workflow.config import run_settings, study_settings
from pcls_bench.workflow.manifests import Manifest, ManifestBuilder, output_key

_SUBFOLDER_BY_PREFIX = {"closest": "closest", "curve": "curves"}


class Build:
    """Everything that a config asks for. Creating one raises `ConfigError` for an invalid config.

    Attributes
    ----------
    run, settings
        The validated top-level settings, and those of each study by name.
    studies, modules
        Each study, and the name of the module that defines it, in dependency order.
    outputs
        Each figure or printed table by name, with its study.
    manifests
        The job manifest of each study, each output and the report, by key.
    folder, figures
        The folders of the tables and of the outputs.
    report, verdicts, summary, report_files
        The files that the report job writes, and the list of the three.
    user_rule_files
        The Snakemake files in the user's folder.
    """

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.run = run_settings(config)
        self.folder = RESULTS / self.run.run
        self.figures = Path("figures") if self.run.run == "paper" else self.folder / "figures"
        self.report = self.folder / "report.html"
        self.summary = self.folder / "summary.json"
        self.verdicts = self.folder / "verdicts.md"
        self.report_files = [self.report, self.verdicts, self.summary]
        self.user_rule_files = sorted(self.run.studies_folder.resolve().glob("*.smk"))

        discovered = discovery.discover(self.run.studies_folder)
        self.studies = {name: study for name, (study, _) in discovered.items()}
        self.modules = {name: module for name, (_, module) in discovered.items()}
        self.settings = study_settings(config, self.studies)

        self.outputs: dict[str, tuple[Plot | Table, Study]] = {}
        self.manifest_builder = ManifestBuilder(
            self.run, self.folder, self.studies, self.modules, self.settings
        )
        self.manifests = self.manifest_builder.manifests
        self._add_studies()
        self._add_outputs()
        self._add_report()

    def _add_studies(self) -> None:
        for study in self.studies.values():
            validation.check_study(study, self.studies, self.settings)
            self.manifest_builder.add_study(study)

    def _add_outputs(self) -> None:
        for study in self.studies.values():
            for output in outputs_of(study):
                validation.check_name(output.name, taken=self.outputs)
                self.outputs[output.name] = (output, study)
                self.manifest_builder.add_output(output, study, self.files(output.name))

    def _add_report(self) -> None:
        validation.check_claims(self.studies, self.settings)
        numbered = sorted(name for name in self.outputs if short_name(name))
        others = [name for name in self.outputs if not short_name(name)]
        self.manifest_builder.add_report([self.outputs[name] for name in numbered + others])

    # Files

    def table(self, name: str) -> Path:
        """Return the path of a study's table."""
        return parquet.table_path(self.folder, name)

    def shard(self, name: str, shard: str) -> Path:
        """Return the path of one of a study's shards, such as "0-250"."""
        return self.folder / "shards" / name / f"{shard}.parquet"

    def shards(self, name: str) -> list[Path]:
        """Return the paths of a study's shards."""
        shards = self.studies[name].shards(grid_of(name, self.studies, self.settings))
        return [self.shard(name, shard) for shard in shards]

    def files(self, name: str) -> list[Path]:
        """Return the paths of an output's files, one for each format."""
        output, _ = self.outputs[name]
        folder = self.figures / self.subfolder(name)
        return [folder / f"{name}{suffix}" for suffix in output.suffixes]

    def subfolder(self, name: str) -> str:
        """Return an output's subfolder of `figures`: none for the paper's own and the user's."""
        module = self._module_of_output(name)
        if short_name(name) or not module.startswith(discovery.STUDIES_PACKAGE):
            return ""
        if module.startswith(f"{discovery.STUDIES_PACKAGE}.beyond"):
            return "beyond"
        prefix = name.partition("_")[0]
        return _SUBFOLDER_BY_PREFIX.get(prefix, "details")

    def _module_of_output(self, name: str) -> str:
        """Return the name of the module that defines an output's study."""
        _, study = self.outputs[name]
        return self.modules[study.name]

    # Manifests

    def output_manifest(self, name: str) -> Manifest:
        """Return the manifest of a figure or printed table."""
        return self.manifests[output_key(name)]

    def tables_read_by(self, name: str) -> list[str]:
        """Return the names of the tables that an output depends on, in dependency order."""
        return list(self.output_manifest(name)["tables"])

    def direct_inputs(self, name: str) -> list[str]:
        """Return the names of an output's study and of the tables that it lists in ``reads``."""
        return self.output_manifest(name)["direct_inputs"]

    # Directives of the rules

    def priority(self, name: str) -> int:
        """Return the priority of a study's shards. That of a table is 3, and that of a figure 0.

        A timing job needs all cores to be free, which they are at the start. The longest studies
        come next, since one core would otherwise finish them alone.
        """
        if self.studies[name].timed:
            return 4
        untimed = [study for study in self.studies.values() if not study.timed]
        max_minutes = max(study.minutes for study in untimed)
        longest = [study.name for study in untimed if study.minutes == max_minutes]
        return 2 if name in with_dependencies(longest, self.studies) else 1

    def resources(self, name: str) -> dict[str, int | str]:
        """Return what a shard of a study asks of a cluster. A timing job asks for a whole node."""
        study = self.studies[name]
        resources: dict[str, int | str] = {"mem_mb": study.memory_mb, "runtime": study.minutes}
        if study.timed:
            resources["slurm_extra"] = "'--exclusive'"
        return resources

    def report_entry(self, name: str) -> dict[str, Any]:
        """Return the arguments with which an output is listed in ``snakemake --report``."""
        output, _ = self.outputs[name]
        category = self.subfolder(name) or ("paper" if short_name(name) else "user-defined")
        caption = output.caption.replace("{", "(").replace("}", ")")  # Braces mark a wildcard.
        return {"category": category, "labels": {"name": name, "caption": caption}}

    # Targets

    def all_targets(self) -> list[Path]:
        """Return the files of every study and of the report."""
        return [*self.study_targets(list(self.studies)), *self.report_files]

    def study_targets(self, names: Sequence[str]) -> list[Path]:
        """Return the files that complete these studies, with their confirmations and outputs."""
        outputs = [name for name, (_, study) in self.outputs.items() if study.name in names]
        confirmations = [name for name in map(confirmation_of, names) if name in self.studies]
        return self.output_targets(outputs, extra_studies=[*names, *confirmations])

    def output_targets(
        self, outputs: Sequence[str], extra_studies: Sequence[str] = ()
    ) -> list[Path]:
        """Return the files of some outputs, the tables they read, and those of `extra_studies`."""
        tables_read = [table for name in outputs for table in self.tables_read_by(name)]
        studies = with_dependencies([*extra_studies, *tables_read], self.studies)
        table_files = [self.table(name) for name in studies]
        output_files = [file for name in outputs for file in self.files(name)]
        return table_files + output_files

    def target_aliases(self) -> dict[str, list[str]]:
        """Return the outputs that "paper" and each short name such as "fig3" stand for."""
        # The order is reversed so that the first of several outputs with one short name wins.
        by_short_name = {
            short_name(name): name for name in reversed(self.outputs) if short_name(name)
        }

        aliases = {alias: [name] for alias, name in by_short_name.items()}
        aliases["paper"] = [
            name
            for name in by_short_name.values()
            if self._module_of_output(name).startswith(discovery.STUDIES_PACKAGE)
        ]
        return aliases

    def is_name_taken(self, name: str) -> bool:
        """Check whether a study, an output, a method or the workflow itself has this name."""
        taken = {*validation.RESERVED_NAMES, *self.studies, *self.outputs, *SOLVERS}
        for registry in REGISTRIES.values():
            taken.update(registry)
        plant_settings: Any = self.settings["plants"]
        taken.update(plant_settings.plants)
        taken.update(["reduced", "exact"])  # Tables use these beside the registered names.
        return name in taken


def short_name(output: str) -> str:
    """Return the prefix such as "fig3" or "table1" of a numbered output, or else ""."""
    match = re.match(r"(fig|table)\d+", output)
    return match[0] if match else ""
