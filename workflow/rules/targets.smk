# Target rules: one for each study, the short names such as fig3, and paper.
#
# Their `params` say what --forcerun does for each (pcls_bench/workflow/reruns.py).

for study in build.studies.values():

    rule:
        f"""Build the table {study.name} and its figures. {study.summary}"""
        name:
            study.name
        input:
            build.study_targets([study.name]),
        params:
            forces_studies=[study.name],


for alias, figures in rule_names.aliases.items():
    listed = ", ".join(figures)

    rule:
        f"""Build {listed}, and only the tables that this needs."""
        name:
            alias
        input:
            build.output_targets(figures),
        params:
            forces_figures=figures,
