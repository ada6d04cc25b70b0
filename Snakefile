# config -> shards -> one table for each study -> figures, verdicts and the report.
#
# `build` (pcls_bench/workflow/dag.py) lists the studies and figures, and each gets rules of its own
# name. A rule of your own may stand here, in workflow/rules/ or in studies/*.smk.

from snakemake.utils import min_version

min_version("9.12")


include: "workflow/rules/common.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/targets.smk"


for rule_file in build.user_rule_files:
    with behind_installed_packages(rule_file.parent):

        include: rule_file


onstart:
    session.start(logger)


onsuccess:
    session.finish()


onerror:
    session.close_display()


rule all:
    """Build every study with its figures, the report, and the outputs of user-defined rules."""
    default_target: True
    input:
        build.all_targets(),
        lambda wildcards: session.user_outputs(),
