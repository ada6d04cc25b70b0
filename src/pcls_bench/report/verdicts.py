"""Judging every claim on a run's tables."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Literal

from pcls_bench.authoring.claims import Check, Claim, verdict
from pcls_bench.authoring.faults import blame, place
from pcls_bench.authoring.readings import Reading
from pcls_bench.authoring.study import Study, upstream
from pcls_bench.report.deciding import decided_by
from pcls_bench.results import Results, store

Finding = dict[str, Any]
SMALL = "not at the paper's scale"
_PLACES = (
    *("Proposition II.1", "Section II-A", "Example III.1", "Theorem IV.1", "Example IV.1"),
    *("Example V.1", "Section V-A", "Lemma V.1", "Theorem V.1", "Fig. 4 (top)", "Fig. 4 (middle)"),
    *("Fig. 4 (bottom)", "Example V.2", "Table I"),
)


def number(value: float) -> str:
    """Print three digits, or as many as it takes to show the distance from 1."""
    if math.isnan(value) or value < -1e300:
        return "failed"
    if value > 1e300:
        return "infinite"
    return f"{value:.4f}" if 0 < abs(value - 1) < 0.02 else f"{value:.3g}"


def describe(check: Check) -> dict[str, Any]:
    """Give a check as plain data, with its numbers also as text."""
    measured = number(check.value)
    if check.interval:
        measured += f" ({number(check.interval[0])} to {number(check.interval[1])})"
    bounds = {"at least": check.at_least, "at most": check.at_most}
    finite = [x if math.isfinite(x) else None for x in (check.value, *(check.interval or ()))]
    return {
        "label": check.label,
        "value": finite[0] and float(finite[0]),
        "interval": finite[1:] or None,
        "measured": measured,
        "required": " and ".join(f"{word} {x:.4g}" for word, x in bounds.items() if x is not None),
        "holds": check.holds,
    }


@dataclass(frozen=True)
class Trial:
    """A claim under one reading. Its `effect` is the weakest of the deciding checks."""

    primary: bool
    reading: Reading
    allowed: bool
    outcome: Literal["holds", "unclear", "fails"]
    effect: Check

    @property
    def clear(self) -> bool:
        """Whether the outcome is the same over the effect's whole interval."""
        if self.outcome != "fails" or self.effect.interval is None:
            return self.outcome != "unclear"
        return all(replace(self.effect, value=end).holds == "no" for end in self.effect.interval)


@dataclass(frozen=True)
class Survey:
    """A claim under all readings of a study."""

    choices: list[dict[str, Any]]
    trials: list[Trial]

    @cached_property
    def decided_by(self) -> list[str]:
        """The deciding choices: among the clear outcomes, or if these all agree, among all."""
        for trials in ([trial for trial in self.trials if trial.clear], self.trials):
            holds = [trial.outcome != "fails" for trial in trials]
            if len(set(holds)) > 1:
                return decided_by([trial.reading for trial in trials], holds)
        return []

    def summary(self) -> dict[str, Any]:
        """Count the readings: all, those within the text, and those outside it."""

        def count(trials: list[Trial]) -> dict[str, int]:
            outcomes = Counter(trial.outcome for trial in trials)
            return {
                "tried": len(trials),
                "holding": outcomes["holds"],
                "unclear": outcomes["unclear"],
            }

        return count(self.trials) | {
            "decided_by": self.decided_by,
            "within": count([trial for trial in self.trials if trial.allowed]),
            "outside": count([trial for trial in self.trials if not trial.allowed]),
        }


def source_of(claim: Claim, study: Study) -> str | None:
    """Name the study under whose readings a claim of `study` is judged."""
    return claim.readings or (study.name if study.choices else None)


def survey(claim: Claim, study: Study, results: Results) -> Survey:
    """Judge a claim under each reading. One whose rows cannot be judged counts against it."""
    source = str(source_of(claim, study))
    record = results.record(source)
    trials: list[Trial] = []
    allowed = {
        c["name"]: [v["value"] for v in c["values"] if v["allowed"]] for c in record["choices"]
    }
    judged = [choice for choice in record["choices"] if not choice["measured"]]
    ways = list(product(*([(c["name"], v["value"]) for v in c["values"]] for c in judged)))
    for number, way in product(range(len(record["readings"])), ways):
        view = results.under(number, source, study.name)
        view.reading = reading = view.reading | dict(way)
        try:
            checks = [check for check in claim.judge(view) if check.holds]
        except KeyError:
            checks = []
        checks = checks or [Check("failed", math.nan, at_least=math.nan)]
        outcomes = {check.holds for check in checks}
        trials.append(
            Trial(
                not trials,
                reading,
                all(value in allowed[name] for name, value in reading.items()),
                "fails" if "no" in outcomes else "unclear" if "unclear" in outcomes else "holds",
                min(
                    checks,
                    key=lambda check: (check.holds != "no", check.holds == "yes", check.margin),
                ),
            )
        )
    return Survey(record["choices"], trials)


def judge(claim: Claim, study: Study, results: Results, source: Results) -> Finding:
    """Decide one claim. It cannot be tested if a table or a compared setting is missing.

    `source` has the table of its readings too, and without that table there are none.
    """
    paths = [store.table_path(results.folder, name) for name in results]
    checks, note, readings = [], "", None
    if missing := [path.stem for path in paths if not path.exists()]:
        note = f"Not built yet: {', '.join(missing)}."
    else:
        try:
            own = "readings" in results.record(study.name) and not claim.readings
            checks = list(claim.judge(results.under(0, study.name, study.name) if own else results))
        except KeyError as error:
            note = blame(error) if place(error) else f"The tables of this run lack {error}."
        name = source_of(claim, study)
        built = name in source.names and store.table_path(source.folder, str(name)).exists()
        if built and "readings" in source.record(str(name)):
            readings = survey(claim, study, source).summary()
    full_scale = not missing and all(store.provenance(path)["paper_scale"] for path in paths)
    timed = claim.kind == "time" and not missing
    finding = {
        "id": claim.id,
        "claim": claim.statement,
        "verdict": verdict(checks),
        "readings": readings,
        "part_of": claim.part_of,
        "kind": claim.kind,
        "processor": results.record(study.name)["cpu"] if timed else None,
        "paper_scale": full_scale,
        "place": claim.place,
        "formula": claim.formula,
        "criterion": claim.criterion,
        "checks": list(map(describe, checks)),
        "study": study.name,
        "tables": list(results),
        "note": note,
    }
    return finding | {"standing": standing(finding)}


def standing(finding: Finding) -> Literal["always", "depends", "never", "untested"]:
    """Sum up verdict and readings, by the side of its limit on which each value lies."""
    readings = finding["readings"]
    if finding["verdict"] == "not testable":
        return "untested"
    if finding["verdict"] == "reproduced":
        within = readings and readings["within"]
        contradicted = within and within["holding"] + within["unclear"] < within["tried"]
        return "depends" if contradicted else "always"
    return "depends" if readings and readings["holding"] + readings["unclear"] else "never"


def judge_all(studies: Mapping[str, Study], folder: Path) -> list[Finding]:
    """Decide the claims of all studies. One whose table is not built cannot be tested."""
    return judge_built(studies, Results(folder, list(studies)))


def judge_built(studies: Mapping[str, Study], run: Results) -> list[Finding]:
    """Decide the claims on the tables of `run`, in the paper's order, each before its parts."""
    findings = []
    for name, study in studies.items():
        for claim in study.claims:
            tables = upstream([name, *claim.reads], studies)
            if {*tables} <= {*run.names}:
                findings.append(judge(claim, study, run.only(tables), run))
    by_id = {finding["id"]: (_section(finding), i) for i, finding in enumerate(findings)}
    findings = [finding for finding in findings if finding["part_of"] in (None, *by_id)]
    return sorted(findings, key=lambda f: (by_id[f["part_of"] or f["id"]], bool(f["part_of"])))


def _section(finding: Finding) -> int:
    """Give the place of a claim in the paper; claims of your own come last."""
    return next((i for i, place in enumerate(_PLACES) if place in finding["place"]), len(_PLACES))


def headline(finding: Finding) -> str:
    """Give the verdict, with the processor of a time, and a warning if the run was small."""
    machine = f" on {finding['processor']}" if finding["processor"] else ""
    return f"{finding['verdict']}{machine}" + ("" if finding["paper_scale"] else f" ({SMALL})")


def spread(finding: Finding) -> str:
    """Say in how many readings a claim holds, and what decides it."""
    if (readings := finding["readings"]) is None:
        return ""

    def count(counts: Mapping[str, int], where: str) -> str:
        unclear = f" ({counts['unclear']} more unclear)" * bool(counts["unclear"])
        return f"{counts['holding']} of {counts['tried']} {where}{unclear}"

    text = f"holds in {count(readings['within'], 'readings within the text')}"
    if readings["outside"]["tried"]:
        text += f", {count(readings['outside'], 'outside it')}"
    if readings["decided_by"]:
        text += f"; decided by {', '.join(readings['decided_by'])}"
    return text
