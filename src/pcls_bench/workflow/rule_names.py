"""The names of the built-in rules.

    measure_<study>, collect_<study>    the shards and the table of a study
    <figure>                            a figure or a printed table
    <study>, fig3, paper                target rules

A study's own name is the target that builds it *with* its figures. So it cannot also be that of a
rule on which those figures depend.
"""

import re

from pcls_bench.store.paths import PROJECT_ROOT
from pcls_bench.workflow.dag import Build

_RULE_HEADER = re.compile(rb"^\s*(?:rule|checkpoint)\s+(\w+)\s*:", re.MULTILINE)


class RuleNames:
    """Names each rule. A study or a rule with a written name has the first claim on a name.

    Attributes
    ----------
    measure, collect, draw
        The name of each such rule, by its study or figure.
    aliases
        The figures that each further target builds.
    """

    def __init__(self, build: Build) -> None:
        self._taken = set(build.studies)
        own_files = [PROJECT_ROOT / "Snakefile", *PROJECT_ROOT.glob("workflow/rules/*.smk")]
        for file in [*own_files, *build.user_rule_files]:
            self._taken.update(name.decode() for name in _RULE_HEADER.findall(file.read_bytes()))

        self.draw = {name: self._take(name, "_figure") for name in build.outputs}
        self.measure = {name: self._take(f"measure_{name}", "_shard") for name in build.studies}
        self.collect = {name: self._take(f"collect_{name}", "_table") for name in build.studies}
        self.aliases = {
            alias: figures
            for alias, figures in build.target_aliases().items()
            if alias not in self._taken
        }

    def _take(self, name: str, suffix: str) -> str:
        """Reserve a name, with the suffix appended if it is taken."""
        while name in self._taken:
            name += suffix
        self._taken.add(name)
        return name
