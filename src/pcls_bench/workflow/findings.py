"""The cache of findings, so that each claim is judged once.

A finding is stored as ``results/<run>/claims/<id>.json``. It is current as long as the claim's code
and words, the files of its tables, and any data files that it read are the same. The report and the
commands `pcls claims`, `check` and `diff` all get their findings here.
"""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from pcls.internal import atomic_write
from pcls_bench.api.claims import Claim
from pcls_bench.api.study import Study, confirmation_of, source_of, with_dependencies
from pcls_bench.report import verdicts
from pcls_bench.report.verdicts import Finding
from pcls_bench.store import parquet
from pcls_bench.store.results import Results
from pcls_bench.workflow import data_files, stamps


class Findings:
    """The findings on the tables of `run`. `manifest` is that of the report.

    Attributes
    ----------
    data_files
        The data files on which the findings returned so far depend.
    """

    def __init__(
        self, studies: Mapping[str, Study], run: Results, manifest: Mapping[str, Any]
    ) -> None:
        self.data_files: data_files.Hashes = {}
        self._studies = studies
        self._run = run
        self._manifest = manifest
        self.claims = {
            claim.id: (claim, study) for study in studies.values() for claim in study.claims
        }

    def all(self) -> list[Finding]:
        """Return the findings of the claims whose tables are in the run, in the paper's order."""
        available = [
            claim_id
            for claim_id, (claim, study) in self.claims.items()
            if set(self._tables_read(claim, study)) <= set(self._run.names)
        ]
        return verdicts.in_paper_order(self.of(available))

    def of(self, claim_ids: Iterable[str]) -> list[Finding]:
        """Return the findings of these claims, and judge those that are not cached."""
        return [self._finding(*self.claims[claim_id]) for claim_id in claim_ids]

    def _finding(self, claim: Claim, study: Study) -> Finding:
        path = self._run.folder / "claims" / f"{claim.id}.json"
        state = self._state(claim, study)
        cached = stamps.read_record(path)
        if cached.get("state") != state or data_files.changed(cached["data_files"]):
            results = self._run.only(self._tables_read(claim, study))
            finding = verdicts.judge(claim, study, results, self._run)
            read = data_files.read_by(self._manifest["claims"][claim.id]["user_code"])
            cached = {"state": state, "data_files": read, "finding": finding}
            with suppress(OSError), atomic_write(path) as temporary:  # The run may be read-only.
                temporary.write_text(json.dumps(cached))

        self.data_files |= cached["data_files"]
        return cached["finding"]

    def _tables_read(self, claim: Claim, study: Study) -> list[str]:
        return with_dependencies([study.name, *claim.reads], self._studies)

    def _state(self, claim: Claim, study: Study) -> list[Any]:
        """Return the claim's fingerprint, and the hashes of its tables, with all readings."""
        tables = self._tables_read(claim, study)
        source = source_of(claim, study)
        if source:
            tables += [source, confirmation_of(source)]
        hashes = {
            name: data_files.content_hash(parquet.table_path(self._run.folder, name))
            for name in tables
            if name in self._run.names
        }
        built = {name: found for name, found in hashes.items() if found}
        return [self._manifest["claims"][claim.id]["fingerprint"], tables, built]
