# The objects that all rules share. User-defined rules may use `build.table(name)` and `RESULTS`.

from pcls_bench.api.errors import exit_with_message
from pcls_bench.workflow.config import load_config
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.discovery import behind_installed_packages
from pcls_bench.workflow.jobs.launch import launch
from pcls_bench.workflow.reruns import Reruns
from pcls_bench.workflow.rule_names import RuleNames
from pcls_bench.workflow.session import Session

with exit_with_message():
    # The values of --configfile and --config override those of config/paper.yaml.
    build = Build(load_config(config))
    rule_names = RuleNames(build)
    reruns = Reruns(build, workflow)
    session = Session(build, workflow, config)

RESULTS = str(build.folder)


def describe(name, text):
    """Give a rule its description for --list-rules. A docstring cannot be computed."""
    getattr(rules, name).rule.docstring = text
