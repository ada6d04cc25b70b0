# A target rule for each study and each figure, and the user-defined rules.

for study_name in build.studies:

    rule:
        """Build one study and its figures."""
        name:
            study_name
        input:
            build.study_targets([study_name]),


BUILT_IN_RULES = {rule.name for rule in workflow.rules}
for rule_file in sorted(build.run.studies_folder.resolve().glob("*.smk")):

    include: rule_file


# The rule `all` builds the outputs of user-defined rules, unless they have wildcards.
session.user_rules = [added for added in workflow.rules if added.name not in BUILT_IN_RULES]
USER_OUTPUTS = [added.output for added in session.user_rules if not added.has_wildcards()]

# Targets such as fig3 and paper. A study or a user-defined rule of the same name takes precedence.
TAKEN_RULE_NAMES = {rule.name for rule in workflow.rules} | {"all"}
for alias, output_names in build.target_aliases().items():
    if alias not in TAKEN_RULE_NAMES:

        rule:
            """Build some figures, with the tables that they read and nothing else."""
            name:
                alias
            input:
                build.output_targets(output_names),
