"""The tally, and each counted claim by its standing."""

from collections import Counter
from collections.abc import Sequence

from pcls_bench.report.verdicts import Finding, word

HEADINGS = {
    "always": "Holds, and no reading within the text contradicts it",
    "depends": "Depends on what the paper leaves unsaid",
    "never": "Holds in full under no reading within the text",
    "untested": "Cannot be tested, or is not settled",
}
CAUTION = (
    "A share of readings is no probability: we chose the readings, and the authors used one. It "
    "says only whether a choice matters."
)


def tally(findings: Sequence[Finding]) -> str:
    """Count proofs apart from experiments, and leave out what is part of another claim."""
    counted = [finding for finding in findings if not finding["part_of"]]
    proofs = [finding["verdict"] for finding in counted if finding["kind"] == "proof"]
    others = Counter(finding["standing"] for finding in counted if finding["kind"] != "proof")
    return (
        f"Of {len(proofs)} proved statements, {proofs.count('reproduced')} checked out in full. Of "
        f"{others.total()} claims from experiments, {others['always']} held throughout, "
        f"{others['depends']} depended on the reading, {others['never']} held in no "
        f"reading within the text, and "
        f"{others['untested']} could not be settled."
    )


def claims_by_standing(findings: Sequence[Finding]) -> dict[str, list[Finding]]:
    """Sort the counted claims. The proofs that check out are left to the tally."""
    listed = [
        finding
        for finding in findings
        if not finding["part_of"] and (finding["kind"], finding["standing"]) != ("proof", "always")
    ]
    return {name: [f for f in listed if f["standing"] == name] for name in HEADINGS}


def qualifier(finding: Finding) -> str:
    """Say in a few words on what a claim's standing rests."""
    if readings := finding["readings"]:
        causes = readings["decided_by"]
        departures = readings["turned_by"]["outside"]
        notes = {
            f"decided by {', '.join(causes)}": causes,
            f"outside the text, turned by {', '.join(departures)}": departures,
            "with a caveat": finding["caveat"],
        }
        return "; ".join(note for note, applies in notes.items() if applies)
    if finding["processor"]:
        return f"a time, on {finding['processor']}"
    if finding["standing"] != "always":
        return word(finding)
    return ""
