"""From a config to the files of a run. The Snakefile asks this class what to make.

Each job reads a plan: a small JSON file with all it needs to know. A plan's name is a fingerprint
of the job's settings, of the code it reaches and of its inputs' fingerprints. So whatever could
change a result gives it another fingerprint; see `currency`.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pcls
from pcls.internal import METHODS, SOLVERS, atomic_write, read_mapping
from pcls_bench.api.claims import Claim
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import REGISTRIES
from pcls_bench.api.settings import ConfigError
from pcls_bench.api.study import (
    Confirmation,
    Study,
    choices_of,
    claims_on,
    confirmation_of,
    grid_of,
    source_of,
    upstream,
)
from pcls_bench.report.curves import curve_name, outputs_of
from pcls_bench.store import parquet, provenance
from pcls_bench.store.paths import PAPER_CONFIG
from pcls_bench.workflow import config as configuration
from pcls_bench.workflow import discovery
from pcls_bench.workflow.fingerprint import Name, Sources, locate

RESERVED = {*configuration.Run.model_fields, "overlays", "all", "kernels", "report"}
_NEED_TORCH = {"lbfgs", "network", "network_admm", "network_subspace"}


@dataclass(frozen=True)
class Manifest:
    """The instructions for one study or output, and the file that hands them to its jobs."""

    path: Path
    content: dict[str, Any]

    @property
    def fingerprint(self) -> str:
        return self.path.stem


class Build:
    """Everything that a config asks for. Raises `ConfigError` if the config is wrong."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.run = configuration.run_settings(config)
        self.folder = Path("results") / self.run.run
        self.figures = Path("figures") if self.run.run == "paper" else self.folder / "figures"
        self.report = self.folder / "report.html"
        self.summary = self.folder / "summary.json"
        self.verdicts = self.folder / "verdicts.md"
        found = discovery.discover(self.run.studies_folder)
        self.studies = {name: study for name, (study, _) in found.items()}
        self.modules = {name: module for name, (_, module) in found.items()}
        self.settings = configuration.study_settings(config, self.studies)
        self.sources = Sources(
            roots={
                "pcls": Path(pcls.__file__).parent,
                "pcls_bench": Path(__file__).parents[1],
                discovery.USER_PACKAGE: self.run.studies_folder,
            },
            studies=(discovery.BUILT_IN, discovery.USER_PACKAGE),
            registered=METHODS.targets | SOLVERS.targets,
        )
        self._paper = configuration.paper_settings(read_mapping(PAPER_CONFIG), self.studies)
        self._versions = provenance.versions()
        self.plans: dict[str, Manifest] = {}
        self.outputs: dict[str, tuple[Plot | Table, Study]] = {}
        for study in self.studies.values():
            self._plan_study(study)
        for study in self.studies.values():
            for output in outputs_of(study):
                self._plan_output(output, study)
        self._plan_report()

    def table(self, name: str) -> Path:
        """Locate a study's table."""
        return parquet.table_path(self.folder, name)

    def shards(self, name: str) -> list[Path]:
        """Locate a study's shards."""
        shards = self.studies[name].shards(grid_of(name, self.studies, self.settings))
        return [self.folder / "shards" / name / f"{shard}.parquet" for shard in shards]

    def files(self, name: str) -> list[Path]:
        """Locate the files of an output."""
        folder = self.figures / self.subfolder(name)
        return [folder / f"{name}{suffix}" for suffix in self.outputs[name][0].suffixes]

    def subfolder(self, name: str) -> str:
        """Say where in the figures an output lies. The paper's and the user's are at the top."""
        module = self.modules[self.outputs[name][1].name]
        if short_name(name) or not module.startswith(discovery.BUILT_IN):
            return ""
        if module.startswith(f"{discovery.BUILT_IN}.beyond"):
            return "beyond"
        return {"closest": "closest", "curve": "curves"}.get(name.partition("_")[0], "details")

    def shortcuts(self) -> dict[str, list[str]]:
        """Give further names for outputs: each one's own, "fig3" and the like, and "paper"."""
        short = {short_name(name): [name] for name in reversed(self.outputs) if short_name(name)}
        homes = {name: self.modules[self.outputs[name][1].name] for (name,) in short.values()}
        paper = [name for name, home in homes.items() if home.startswith(discovery.BUILT_IN)]
        return {name: [name] for name in self.outputs} | short | {"paper": paper}

    def targets(self, names: Sequence[str]) -> list[Path]:
        """List the files that finish these studies."""
        outputs = [name for name, (_, study) in self.outputs.items() if study.name in names]
        confirmed = [name for name in map(confirmation_of, names) if name in self.studies]
        return self.targets_with(outputs, [*names, *confirmed])

    def targets_with(self, outputs: Sequence[str], studies: Sequence[str] = ()) -> list[Path]:
        """The same for some outputs, the tables that they read, and any further `studies`."""
        read = [table for name in outputs for table in self.output_plan(name).content["tables"]]
        studies = upstream([*studies, *read], self.studies)
        return [*map(self.table, studies), *(file for name in outputs for file in self.files(name))]

    def write_plan(self, name: str, log: Path) -> None:
        """Put a plan on disk, in place of the one before it and the shards measured under that."""
        plan = self.plans[name]
        logs = (self.folder / "logs" / name).glob("[0-9]*.log")
        for outdated in [*plan.path.parent.glob("*"), *self.folder.glob(f"shards/{name}/*"), *logs]:
            outdated.unlink()
        with atomic_write(plan.path) as temporary:
            temporary.write_text(json.dumps(plan.content))
        log.write_text(f"Wrote {plan.path}\n")

    def code(self, study: Study) -> tuple[list[Name], list[str]]:
        """Give the functions from which a study's measurement starts, and its settings' strings."""
        if isinstance(study, Confirmation):  # its code is that of the study that it needs
            return [], []
        home = self.modules[study.name]
        parts = (study.grid, study.measure, study.settings, study.choices)
        starts = [locate(part, home) for part in parts if callable(part)]
        values = self.settings[study.name].model_dump(mode="json")
        choices = choices_of(study, self.settings)
        mentioned = list(_strings(values))
        names = {*mentioned, *_strings(choices and choices.record())}
        for registry in (r for r in REGISTRIES.values() if r is not METHODS):
            targets = (registry.targets[name].partition(":") for name in names & {*registry})
            starts += sorted((module, name) for module, _, name in targets)
        starts += [(claim.judge.__module__, claim.id) for claim in self._stopping(study)]
        return [*starts, ("pcls_bench.workflow.jobs.measure", None)], mentioned

    def _stopping(self, study: Study) -> list[Claim]:
        """List the claims whose outcomes say how far a study's readings are measured."""
        choices = choices_of(study, self.settings)
        return [c for c, _ in claims_on(study.name, self.studies) if choices and choices.more]

    def papers_own(self) -> set[str]:
        """Name the paper's own figures and table, with the studies that they need."""
        outputs = self.shortcuts()["paper"]
        return {
            *outputs,
            *(t for name in outputs for t in self.output_plan(name).content["tables"]),
        }

    def is_taken(self, name: str) -> bool:
        """Say whether a study, an output or the workflow itself has this name."""
        plants: Any = self.settings["plants"]
        entered = (known for registry in REGISTRIES.values() for known in registry)
        others = {*SOLVERS, *plants.plants, *entered, "reduced", "exact"}
        return name in RESERVED or name in self.studies or name in self.outputs or name in others

    def output_plan(self, name: str) -> Manifest:
        """Give the plan of a figure or printed table."""
        return self.plans[f"figure-{name}"]

    @staticmethod
    def _require_free(name: str, taken: bool) -> None:
        if taken or not name.isidentifier():
            raise ConfigError(
                f"{name!r} cannot name a study or figure: it is taken, or is not made of letters, "
                "digits and underscores."
            )

    def _plan_study(self, study: Study) -> None:
        self._require_free(study.name, study.name in RESERVED)
        if isinstance(study.grid, str) and study.grid not in upstream(study.needs, self.studies):
            raise ConfigError(f"{study.name} takes the cases of {study.grid}, so it must need it.")
        if not self.shards(study.name):
            raise ConfigError(f"The settings of {study.name} leave it without any case.")
        needs = upstream(study.needs, self.studies)
        choices = choices_of(study, self.settings)
        for name in {*study.columns, "error"} & set(choices.columns if choices else ()):
            raise ConfigError(f"{study.name} has a column {name}, which its choices would add.")
        standard = all(
            self.settings[name] == self._paper.get(name) for name in [*needs, study.name]
        )
        for claim in self._stopping(study):
            for name in {*claim.reads} - {*needs, study.name}:
                raise ConfigError(
                    f"{claim.id} reads {name} and decides how far {study.name} grows, so that "
                    f"study must need {name}."
                )
        settings = self.settings[study.name].model_dump(mode="json")
        readings = choices and choices.record()
        self._plan(
            study.name,
            {
                "seed": self.run.seed,
                "paper_scale": standard and not self.run.quick,
                "settings": settings,
                "source_hash": self.sources.digest(*self.code(study)),
                "columns": list(study.columns),
                "readings": readings,
                "sizes": choices and [choices.more, choices.full_size],
                "stopping": {claim.id: list(claim.ignores) for claim in self._stopping(study)},
                "torch": not _NEED_TORCH.isdisjoint(_strings([settings, readings]))
                and provenance.torch_version(),
                "cases_of": study.grid if isinstance(study.grid, str) else study.name,
                "needs": {name: self.plans[name].fingerprint for name in needs},
            },
            upstream={name: self.plans[name].content["settings"] for name in needs},
        )

    def _plan_output(self, output: Plot | Table, study: Study) -> None:
        self._require_free(output.name, output.name in self.outputs)
        self.outputs[output.name] = output, study
        tables = upstream([study.name, *output.reads], self.studies)
        start = locate(output.make, self.modules[study.name])
        self._plan(
            f"figure-{output.name}",
            {
                "source_hash": self.sources.digest(
                    [start, ("pcls_bench.workflow.jobs.draw", None)]
                ),
                "tables": {name: self.plans[name].fingerprint for name in tables},
                "layout": output.size if isinstance(output, Plot) else output.caption,
                "claim": [
                    claim.facts for claim in study.claims if curve_name(claim) == output.name
                ],
            },
            study=study.name,
            name=output.name,
            files=list(map(str, self.files(output.name))),
        )

    def _plan_report(self) -> None:
        claims = [claim for study in self.studies.values() for claim in study.claims]
        for twice in {c.id for c in claims if sum(c.id == other.id for other in claims) > 1}:
            raise ConfigError(f"Two claims are named {twice}. Rename one of the functions.")
        for claim in claims:
            if claim.part_of not in (None, *(other.id for other in claims if not other.part_of)):
                raise ConfigError(
                    f"{claim.id} is part of {claim.part_of}, which is no counted claim."
                )
            if claim.readings and not getattr(self.studies.get(claim.readings), "choices", None):
                raise ConfigError(f"{claim.id} takes its readings from a study without choices.")
        for study in self.studies.values():
            for claim in study.claims:
                source = self.studies.get(source_of(claim, study) or "")
                choices = source and choices_of(source, self.settings)
                known = [choice.name for choice in choices.declared] if choices else []
                for name in {*claim.ignores, *(claim.closest or ())} - {*known}:
                    raise ConfigError(f"{claim.id} names {name}, which is none of its choices.")
        starts = [(claim.judge.__module__, claim.id) for claim in claims]
        template = Path(__file__).parents[1] / "report" / "report.html"
        outputs = [
            {
                "name": name,
                "study": study.name,
                "caption": output.caption,
                "function": ".".join(filter(None, locate(output.make, self.modules[study.name]))),
                "files": self.output_plan(name).content["files"],
                "tables": list(self.output_plan(name).content["tables"]),
                "fingerprint": self.output_plan(name).fingerprint,
            }
            for name, (output, study) in sorted(self.outputs.items(), key=_paper_first)
        ]
        self._plan(
            "report",
            {
                "source_hash": self.sources.digest(
                    [*starts, ("pcls_bench.workflow.jobs.report", None)]
                ),
                "claims": [claim.facts for claim in claims],
                "template": hashlib.sha256(template.read_bytes()).hexdigest(),
                "tables": {name: self.plans[name].fingerprint for name in self.studies},
                "outputs": outputs,
            },
        )

    def _plan(self, key: str, identity: dict[str, Any], **directions: Any) -> None:
        """Add a plan. Its `identity` makes the fingerprint; `directions` say where things are."""
        text = json.dumps([key, identity, self._versions], sort_keys=True)
        fingerprint = hashlib.sha256(text.encode()).hexdigest()[:16]
        places = {"folder": str(self.folder), "studies_folder": str(self.run.studies_folder)}
        path = self.folder / "plans" / key / f"{fingerprint}.json"
        self.plans[key] = Manifest(
            path, {"name": key, "fingerprint": fingerprint, **identity, **places, **directions}
        )


def _paper_first(entry: tuple[str, Any]) -> tuple[bool, str]:
    return (False, entry[0]) if short_name(entry[0]) else (True, "")


def short_name(output: str) -> str:
    """Give "fig3" or "table1" for one of the paper's own, and otherwise nothing."""
    return match[0] if (match := re.match(r"(fig|table)\d+", output)) else ""


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _strings(entry)
