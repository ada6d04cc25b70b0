# Figures, printed tables and the report. These rules read result tables and measure nothing.

from pcls_bench.api.outputs import Plot, Table


def outputs_in(subfolder, kind):
    """Return the names of the outputs of one kind, Plot or Table, in a subfolder of the figures."""
    return [
        name
        for name, (output, _) in build.outputs.items()
        if isinstance(output, kind) and build.subfolder(name) == subfolder
    ]


def output_manifest(wildcards):
    return build.output_manifest(wildcards.name).path


def tables_read(wildcards):
    return [build.table(name) for name in build.tables_read_by(wildcards.name)]


# One rule for each subfolder and kind of output, such as draw_figure and print_table_in_beyond.
# Fig. 3, for example, is drawn by draw_figure, which calls the Plot that its study declares in
# pcls_bench/studies/paper/fig3/. Table I is printed by print_table, from paper/cstr/.
for subfolder in sorted({build.subfolder(name) for name in build.outputs}):
    for kind, action in ((Plot, "draw_figure"), (Table, "print_table")):

        rule:
            """Draw one figure, or print one table, from finished result tables."""
            name:
                f"{action}_in_{subfolder}" if subfolder else action
            input:
                manifest=output_manifest,
                tables=tables_read,
            output:
                multiext(str(build.figures / subfolder / "{name}"), *kind.suffixes),
            log:
                RESULTS + "/logs/{name}/draw.log",
            wildcard_constraints:
                name=one_of(outputs_in(subfolder, kind)),
            threads: 1
            resources:
                mem_mb=2000,
                runtime=10,
            run:
                launch("draw", log[0], input.manifest)


rule write_report:
    """Evaluate the claims, and write the report, the page of verdicts and the summary."""
    input:
        manifest=build.manifests["report"].path,
        finished=build.study_targets(list(build.studies)),
    output:
        report=build.report,
        page=build.verdicts,
        summary=build.summary,
    log:
        RESULTS + "/logs/report/report.log",
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    run:
        launch("report", log[0], input.manifest, *output)
