# Target rules: one for each study, the short names such as fig3, and paper.
#
# Their `params` say what --forcerun does for each (pcls_bench/workflow/reruns.py).

for study in build.studies.values():

    rule:
        name:
            study.name
        input:
            build.study_targets([study.name]),
        params:
            forces_studies=[study.name],

    describe(study.name, f"Build the table {study.name} and its figures. {study.summary}")


for alias, figures in rule_names.aliases.items():

    rule:
        name:
            alias
        input:
            build.output_targets(figures),
        params:
            forces_figures=figures,

    describe(alias, "Build " + ", ".join(figures) + ", and only the tables that this needs.")
