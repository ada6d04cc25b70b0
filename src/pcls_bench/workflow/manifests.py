"""Job manifests, which tell the jobs of a study, an output or the report what to do.

Each holds a *fingerprint*, the hash of what determines its result: the seed, the settings, the
dependency closure of the source code (see `fingerprint`), the versions of the numerical libraries,
and the fingerprints of the inputs. The hardware, and the time and memory limits of user-defined
methods, are not part of it. A result records the fingerprint under which it was made, and is stale
once that differs (see `staleness`).
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pcls
from pcls.internal import METHODS, SOLVERS
from pcls_bench.api.claims import Claim
from pcls_bench.api.errors import USER_PACKAGE
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import REGISTRIES
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Confirmation, Study, choices_of, claims_on, with_dependencies
from pcls_bench.report.curves import curve_name
from pcls_bench.store import provenance
from pcls_bench.workflow import data_files
from pcls_bench.workflow.config import RunSettings, paper_settings
from pcls_bench.workflow.discovery import STUDIES_PACKAGE
from pcls_bench.workflow.fingerprint import Source, SourceIndex, Symbol, parse_symbol, symbol_of

_SUITE_FOLDER = Path(__file__).parents[1]
_REPORT_TEMPLATE = _SUITE_FOLDER / "report" / "report.html"

_MEASURE_JOB: Symbol = ("pcls_bench.workflow.jobs.measure", None)
_DRAW_JOB: Symbol = ("pcls_bench.workflow.jobs.draw", None)
_REPORT_JOB: Symbol = ("pcls_bench.workflow.jobs.report", None)
_JUDGING: Symbol = ("pcls_bench.report.verdicts", None)

_VALUES_NEEDING_TORCH = {"lbfgs", "network", "network_admm", "network_subspace"}
"""A study depends on the version of torch only if a setting or choice has one of these values."""


Manifest = dict[str, Any]


def output_key(name: str) -> str:
    """Return the key of an output's manifest. The prefix lets an output share a study's name."""
    return f"figure-{name}"


def stopping_claims(
    study: Study, studies: Mapping[str, Study], settings: Mapping[str, Settings]
) -> list[Claim]:
    """Return the claims whose outcomes decide when a study's sequential sampling stops."""
    choices = choices_of(study, settings)
    if not (choices and choices.more):
        return []
    return [claim for claim, _ in claims_on(study.name, studies)]


class ManifestBuilder:
    """Creates the manifests of one run, and collects them in `manifests` by key.

    A manifest holds the fingerprints of its inputs. So add the studies in dependency order, then
    the outputs, and the report last. `modules` names the module that defines each study.
    """

    def __init__(
        self,
        run: RunSettings,
        folder: Path,
        studies: Mapping[str, Study],
        modules: Mapping[str, str],
        settings: Mapping[str, Settings],
    ) -> None:
        self.manifests: dict[str, Manifest] = {}
        self.sources = SourceIndex(
            package_roots={
                "pcls": Path(pcls.__file__).parent,
                "pcls_bench": _SUITE_FOLDER,
                USER_PACKAGE: run.studies_folder,
            },
            study_packages=(STUDIES_PACKAGE, USER_PACKAGE),
            registered=METHODS.targets | SOLVERS.targets,
        )
        self._run = run
        self._folder = folder
        self._studies = studies
        self._modules = modules
        self._settings = settings
        self._paper_settings = paper_settings(studies)
        self._library_versions = provenance.library_versions()

    def add_study(self, study: Study) -> None:
        """Add the manifest that all shards of a study share."""
        needs = with_dependencies(study.needs, self._studies)
        settings = self._settings[study.name].model_dump(mode="json")
        has_paper_settings = all(
            self._settings[name] == self._paper_settings.get(name) for name in [*needs, study.name]
        )

        readings = None
        sample_sizes = None
        choices = choices_of(study, self._settings)
        if choices:
            readings = choices.record()
            sample_sizes = [choices.more, choices.full_size]

        # False means that the study does not use torch, and None that torch is not installed.
        torch_version: str | bool | None = False
        if _VALUES_NEEDING_TORCH.intersection(_nested_strings([settings, readings])):
            torch_version = provenance.torch_version()

        entry_points, setting_strings = self.entry_points(study)
        source = self.sources.summarize(entry_points, setting_strings)
        # A study may run the code of those that it needs, as a confirmation run does.
        user_code = self._user_code(source, setting_strings)
        for name in needs:
            user_code["modules"] += self.manifests[name]["user_code"]["modules"]

        claims = stopping_claims(study, self._studies, self._settings)
        self._add(
            study.name,
            hashed={
                "seed": self._run.seed,
                "paper_scale": has_paper_settings and not self._run.quick,
                "settings": settings,
                "source_hash": source.digest,
                "columns": list(study.columns),
                "readings": readings,
                "sizes": sample_sizes,
                "stopping": {claim.id: list(claim.ignores) for claim in claims},
                "torch": torch_version,
                "cases_of": study.grid if isinstance(study.grid, str) else study.name,
                "needs": {name: self.manifests[name]["fingerprint"] for name in needs},
            },
            unhashed={
                "upstream": {name: self.manifests[name]["settings"] for name in needs},
                "limits": [self._run.entrant_seconds, self._run.entrant_memory_mb],
                "user_code": user_code,
            },
        )

    def entry_points(self, study: Study) -> tuple[list[Symbol], list[str]]:
        """Return the roots of a study's dependency closure, and the strings in its settings."""
        if isinstance(study, Confirmation):
            # It runs the code of the study that it needs, whose fingerprint is part of its own.
            return [], []

        module = self._modules[study.name]
        functions = (study.grid, study.measure, study.settings, study.choices)
        roots = [symbol_of(function, module) for function in functions if callable(function)]

        # A registered solver, reduction or the like is used if a setting or choice names it.
        setting_strings = list(_nested_strings(self._settings[study.name].model_dump(mode="json")))
        names = set(setting_strings)
        choices = choices_of(study, self._settings)
        if choices:
            names.update(_nested_strings(choices.record()))
        for registry in REGISTRIES.values():
            if registry is not METHODS:  # `SourceIndex` finds the condensing methods itself.
                used = names.intersection(registry)
                roots += sorted(parse_symbol(registry.targets[name]) for name in used)

        for claim in stopping_claims(study, self._studies, self._settings):
            roots.append(_symbol_of_claim(claim))
        return [*roots, _MEASURE_JOB], setting_strings

    def add_output(self, output: Plot | Table, study: Study, files: Sequence[Path]) -> None:
        """Add the manifest of a figure or printed table, which is to be written to `files`."""
        direct_inputs = list(dict.fromkeys([study.name, *output.reads]))
        tables = with_dependencies(direct_inputs, self._studies)
        entry_point = symbol_of(output.make, self._modules[study.name])
        source = self.sources.summarize([entry_point, _DRAW_JOB])
        self._add(
            output_key(output.name),
            hashed={
                "source_hash": source.digest,
                "tables": {name: self.manifests[name]["fingerprint"] for name in tables},
                # A figure's files do not contain its caption, but those of a printed table do.
                "layout": output.size if isinstance(output, Plot) else output.caption,
                "claim": [
                    claim.facts for claim in study.claims if curve_name(claim) == output.name
                ],
            },
            unhashed={
                "study": study.name,
                "output": output.name,
                "files": list(map(str, files)),
                "direct_inputs": direct_inputs,
                "user_code": self._user_code(source),
            },
        )

    def add_report(self, outputs: Sequence[tuple[Plot | Table, Study]]) -> None:
        """Add the manifest of the report, which shows `outputs` in the given order."""
        claims = [claim for study in self._studies.values() for claim in study.claims]
        judging = self.sources.summarize([_JUDGING]).digest
        self._add(
            "report",
            hashed={
                "source_hash": self.sources.summarize([_REPORT_JOB]).digest,
                "claims": {claim.id: self._describe_claim(claim, judging) for claim in claims},
                "template": hashlib.sha256(_REPORT_TEMPLATE.read_bytes()).hexdigest(),
                "tables": {name: self.manifests[name]["fingerprint"] for name in self._studies},
                "outputs": [self._describe_output(output, study) for output, study in outputs],
            },
            unhashed={},
        )

    def _user_code(self, source: Source, strings: Sequence[str] = ()) -> dict[str, list[str]]:
        """Return what `data_files.read_by` needs to know of some code, and of its settings."""
        named = []
        if source.user_modules:
            all_strings = {*source.user_strings, *strings}
            named = data_files.named_files(all_strings, self._run.studies_folder)
        return {"modules": list(source.user_modules), "named_files": named}

    def _describe_claim(self, claim: Claim, judging: str) -> dict[str, Any]:
        """Return a claim's entry in the report's manifest. `judging` hashes the shared code."""
        source = self.sources.summarize([_symbol_of_claim(claim)])
        return {
            "fingerprint": self._fingerprint(claim.id, [claim.facts, source.digest, judging]),
            "user_code": self._user_code(source),
        }

    def _describe_output(self, output: Plot | Table, study: Study) -> dict[str, Any]:
        """Return the entry of an output in the report's manifest."""
        manifest = self.manifests[output_key(output.name)]
        module, function = symbol_of(output.make, self._modules[study.name])
        return {
            "name": output.name,
            "study": study.name,
            "caption": output.caption,
            "function": f"{module}.{function}" if function else module,
            "files": manifest["files"],
            "tables": list(manifest["tables"]),
            "manifest": {key: manifest[key] for key in ("name", "folder", "direct_inputs")},
            "fingerprint": manifest["fingerprint"],
        }

    def _add(self, key: str, hashed: dict[str, Any], unhashed: dict[str, Any]) -> None:
        """Add a manifest. Only the `hashed` entries enter its fingerprint."""
        manifest = {
            "name": key,
            "fingerprint": self._fingerprint(key, hashed),
            **hashed,
            "folder": str(self._folder),
            "studies_folder": str(self._run.studies_folder),
            **unhashed,
        }
        # It is compared with stored records, so it gets the types that JSON gives those.
        self.manifests[key] = json.loads(json.dumps(manifest))

    def _fingerprint(self, key: str, hashed: Any) -> str:
        text = json.dumps([key, hashed, self._library_versions], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def _symbol_of_claim(claim: Claim) -> Symbol:
    """Return the symbol of the function that evaluates a claim."""
    return claim.judge.__module__, claim.id


def _nested_strings(value: Any) -> Iterator[str]:
    """Yield every string in nested lists and in the values of nested dictionaries."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        for entry in value.values():
            yield from _nested_strings(entry)
    elif isinstance(value, list):
        for entry in value:
            yield from _nested_strings(entry)
