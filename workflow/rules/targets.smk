# A target for each study and figure, and the rules in the user's own folder.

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

TAKEN = {rule.name for rule in workflow.rules} | {"all"}
for shortcut, output_names in build.shortcuts().items():
    if shortcut not in TAKEN:

        rule:
            """Build some figures, with the tables that they read and nothing else."""
            name:
                shortcut
            input:
                build.targets_with(output_names),
