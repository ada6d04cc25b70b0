"""What is concluded from a run's tables, and how the run differs from another.

A *claim* is a statement of the paper, with checks that test it. A *reading* is one interpretation
of what the paper leaves open. A *finding* is all that a run shows about one claim.

verdicts          Judges each claim, and returns its finding.
survey            Judges one claim under every reading.
deciding_choices  Finds the choices that decide whether a claim holds.
curves            Draws a claim's specification curve.
tally             Counts the claims, and groups them by standing.
overview          The table of main results that opens the README and the report.
verdicts_page     Writes verdicts.md.
html              Writes report.html, from the Jinja template of that name.
listings          The source files that the report embeds.
mathml            Converts the formulas of the claims for that report.
run_summary       A run in a few numbers: summary.json.
differences       Compares two such summaries, for ``pcls diff``.
publish           Copies the full run's results into the checkout.
"""
