# config -> job manifests -> shards -> one table for each study -> figures, verdicts and the report.
#
# The rules take their files from `build` (pcls_bench/workflow/dag.py). A built-in rule reruns when
# the contents of its outputs are stale, whatever their timestamps (pcls_bench/workflow/session.py).

from snakemake.utils import min_version

from pcls_bench.api.errors import exit_with_message
from pcls_bench.workflow.config import load_config
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.session import Session

min_version("9.11")

with exit_with_message():
    # The values of --configfile and --config override those of config/paper.yaml.
    build = Build(load_config(config))
    session = Session(build, workflow)


include: "workflow/rules/common.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/outputs.smk"
include: "workflow/rules/targets.smk"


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
        build.study_targets(list(build.studies)),
        rules.write_report.output,
        USER_OUTPUTS,
