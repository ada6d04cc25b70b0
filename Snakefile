# config -> plans -> shards -> one table for each study -> figures, verdicts and the report.

import sys

from snakemake.utils import min_version

from pcls_bench.engine import guard
from pcls_bench.engine.build import Build
from pcls_bench.engine.cache import remember
from pcls_bench.engine.config import layered

min_version("9.11")

try:
    build = Build(layered(config))  # config/paper.yaml, under whatever was given
except (ValueError, OSError) as error:
    sys.exit(str(error))


include: "workflow/rules/common.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/outputs.smk"
include: "workflow/rules/targets.smk"


onstart:
    guard.admit(build.folder)
    if workflow.local_exec:  # its timers multiply while jobs wait, and disturb the timing jobs
        workflow.scheduler.job_rate_limiter = None
    remember(
        build.folder, workflow.config_settings.configfiles, workflow.config_settings.config
    )
    compile_kernels(build.folder / "logs" / "kernels")


rule all:
    """Build every study, its figures, the report, and what your own rules make."""
    default_target: True
    input:
        build.targets(list(build.studies)),
        build.plans["report"].path,
        rules.write_report.output,
        OWN_OUTPUTS,
