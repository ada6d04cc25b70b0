# Presenting: these rules read tables and measure nothing.

from pcls_bench.api.outputs import Plot, Table


def outputs_of(kind, folder):
    names = (name for name, (output, _) in build.outputs.items() if isinstance(output, kind))
    return [name for name in names if build.subfolder(name) == folder]


def tables_read(wildcards):
    return [build.table(name) for name in build.output_plan(wildcards.name).content["tables"]]


for folder in sorted({build.subfolder(name) for name in build.outputs}):
    for kind, verb in ((Plot, "draw_figure"), (Table, "print_table")):

        rule:
            """Draw one figure, or print one table, from finished tables."""
            name:
                f"{verb}_in_{folder}" if folder else verb
            input:
                plan=lambda wildcards: build.output_plan(wildcards.name).path,
                tables=tables_read,
            output:
                multiext(str(build.figures / folder / "{name}"), *kind.suffixes),
            log:
                RESULTS + "/logs/{name}/draw.log",
            wildcard_constraints:
                name=one_of(outputs_of(kind, folder)),
            threads: 1
            resources:
                mem_mb=2000,
                runtime=10,
            run:
                launch("draw", log[0], input.plan)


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
