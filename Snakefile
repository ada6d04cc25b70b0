"""config -> plans -> shards -> one table for each study -> figures."""

import sys
from pathlib import Path

from snakemake.utils import min_version

from pcls_bench.build import Build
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


rule all:
    """Build every study with its figures."""
    default_target: True
    input:
        build.targets(list(build.studies)),
