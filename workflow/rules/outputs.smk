# Presenting: these rules read tables and measure nothing.

from pcls_bench.authoring.outputs import Plot, Table


def outputs_of(kind):
    return one_of(name for name, (output, _) in build.outputs.items() if isinstance(output, kind))


def tables_read(wildcards):
    if wildcards.folder != build.subfolder(wildcards.name):
        raise ValueError(f"{wildcards.name} is made as {build.files(wildcards.name)[0]}.")
    return [build.table(name) for name in build.output_plan(wildcards.name).content["tables"]]


FOLDERS = one_of(sorted({build.subfolder(name) for name in build.outputs}, reverse=True))


rule draw_figure:
    """Draw one figure from finished tables."""
    input:
        plan=lambda wildcards: build.output_plan(wildcards.name).path,
        tables=tables_read,
    output:
        multiext(str(build.figures / "{folder}{name}"), *Plot.suffixes),
    log:
        RESULTS + "/logs/{folder}{name}/draw.log",
    wildcard_constraints:
        name=outputs_of(Plot),
        folder=FOLDERS,
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    run:
        launch("draw", log[0], input.plan)


use rule draw_figure as print_table with:
    output:
        multiext(str(build.figures / "{folder}{name}"), *Table.suffixes),
    wildcard_constraints:
        name=outputs_of(Table),
        folder=FOLDERS,


rule write_report:
    """Judge the claims, and write them with every figure into one page."""
    input:
        plan=build.plans["report"].path,
        finished=build.targets(list(build.studies)),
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
        launch("report", log[0], input.plan, *output)
