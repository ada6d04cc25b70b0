"""config -> plans -> shards -> one table for each study -> figures, verdicts and the report."""

import sys
from pathlib import Path

from snakemake.utils import min_version

from pcls_bench.build import Build
from pcls_bench.cache import remember
from pcls_bench.settings import ConfigError

min_version("9.11")


configfile: str(Path(workflow.basedir, "config", "paper.yaml"))


try:
    build = Build(config)
except ConfigError as error:
    sys.exit(str(error))


include: "workflow/rules/common.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/outputs.smk"


onstart:
    remember(build.folder, workflow.config_settings.configfiles, workflow.config_settings.config)


rule all:
    """Build every study, its figures, and the report."""
    default_target: True
    input:
        build.targets(list(build.studies)),
        build.plans["report"].path,
        rules.write_report.output,
