# config -> plans -> shards -> one table for each study -> figures, verdicts and the report.

from snakemake.utils import min_version

from pcls_bench.api.errors import exit_with_message
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.config import layered
from pcls_bench.workflow.session import Session

min_version("9.11")

with exit_with_message():
    build = Build(layered(config))  # config/paper.yaml, under whatever was given
    session = Session(build, workflow)


include: "workflow/rules/common.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/outputs.smk"
include: "workflow/rules/targets.smk"


onstart:
    session.start(logger)


onsuccess:
    session.close()


onerror:
    session.stop()


rule all:
    """Build every study, its figures, the report, and what your own rules make."""
    default_target: True
    input:
        build.targets(list(build.studies)),
        rules.write_report.output,
        OWN_OUTPUTS,
