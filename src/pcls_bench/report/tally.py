"""Count the claims, and group them by their standing across the readings.

A claim that is part of another one only repeats, supports or explains it, and is not counted.
"""

from collections import Counter
from collections.abc import Sequence

from pcls_bench.report import verdicts
from pcls_bench.report.verdicts import Finding

HEADINGS = {
    "always": "Holds, and no reading within the text contradicts it",
    "depends": "Depends on what the paper leaves open",
    "never": "Holds in full under no reading within the text",
    "untested": "Cannot be tested, or is not settled",
}
"""The heading for each standing."""

CAUTION = (
    "A share of readings is not a probability: we chose the readings, and the authors used only "
    "one. The share shows only whether a choice matters."
)


def describe_claim_counts(findings: Sequence[Finding]) -> str:
    """Return two sentences that count the proved statements, and the claims from experiments."""
    counted = [finding for finding in findings if not finding["part_of"]]
    proofs = [finding["verdict"] for finding in counted if finding["kind"] == "proof"]
    counts = Counter(finding["standing"] for finding in counted if finding["kind"] != "proof")
    return (
        f"Of {len(proofs)} proved statements, {proofs.count('reproduced')} checked out in full. "
        f"Of {counts.total()} claims from experiments, {counts['always']} held throughout, "
        f"{counts['depends']} depended on the reading, "
        f"{counts['never']} held in no reading within the text, "
        f"and {counts['untested']} could not be settled."
    )


def claims_by_standing(findings: Sequence[Finding]) -> dict[str, list[Finding]]:
    """Group the counted claims by standing. Proofs that check out appear only in the count."""
    groups: dict[str, list[Finding]] = {standing: [] for standing in HEADINGS}
    for finding in findings:
        is_verified_proof = finding["kind"] == "proof" and finding["standing"] == "always"
        if not finding["part_of"] and not is_verified_proof:
            groups[finding["standing"]].append(finding)
    return groups


def qualifier(finding: Finding) -> str:
    """Return a few words on what a claim's standing rests on; empty if there is nothing to add."""
    readings = finding["readings"]
    if readings:
        notes = []
        if readings["decided_by"]:
            notes.append(f"decided by {', '.join(readings['decided_by'])}")
        if readings["turned_by"]["outside"]:
            notes.append(
                f"outside the text, changed by {', '.join(readings['turned_by']['outside'])}"
            )
        if finding["caveat"]:
            notes.append("with a caveat")
        return "; ".join(notes)
    if finding["processor"]:
        return f"timed on {finding['processor']}"
    if finding["standing"] != "always":
        return verdicts.printed_verdict(finding)
    return ""
