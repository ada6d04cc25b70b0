# A rule for each figure and printed table, and one for the report. They measure nothing.
#
# The rule fig3_conditioning, for example, draws the `Plot` of that name, which its study declares in
# pcls_bench/studies/paper/fig3/conditioning.py.

for figure, study in build.outputs.values():
    shown_file, other_file = build.files(figure.name)

    rule:
        name:
            rule_names.draw[figure.name]
        input:
            tables=[build.table(name) for name in build.direct_inputs(figure.name)],
            rerun_trigger=reruns.figure_trigger(figure.name),
        output:
            report(str(shown_file), **build.report_entry(figure.name)),
            other_file,
        log:
            f"{RESULTS}/logs/{figure.name}/draw.log",
        threads: 1
        resources:
            mem_mb=2000,
            runtime=10,
        params:
            figure=figure.name,
        run:
            launch("draw", log[0], build.output_manifest(params.figure))

    describe(rule_names.draw[figure.name], f"Make {shown_file}. {figure.caption}")


rule write_report:
    """Judge the claims, and write the report, the page of verdicts and the summary."""
    input:
        finished=build.study_targets(list(build.studies)),
        rerun_trigger=reruns.report_trigger(),
    output:
        report=build.report,
        page=build.verdicts,
        summary=build.summary,
    log:
        f"{RESULTS}/logs/report/report.log",
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    run:
        launch("report", log[0], build.manifests["report"], *output)
