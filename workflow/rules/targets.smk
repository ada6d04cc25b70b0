# A target for each study, and the rules in the user's own folder.

for study_name in build.studies:

    rule:
        """Build one study and its figures."""
        name:
            study_name
        input:
            build.targets([study_name]),


BUILT_IN_RULES = {rule.name for rule in workflow.rules}
for rule_file in sorted(build.run.studies_folder.resolve().glob("*.smk")):

    include: rule_file


session.own_rules = [own for own in workflow.rules if own.name not in BUILT_IN_RULES]
OWN_OUTPUTS = [own.output for own in session.own_rules if not own.has_wildcards()]
