# Measuring: every study is cut into shards, which are then joined into its table.

TIMED = [name for name, study in build.studies.items() if study.timed]
LIMITS = build.run.entrant_seconds, build.run.entrant_memory_mb


def tables_needed(wildcards):
    return [build.table(name) for name in build.plans[wildcards.name].content["needs"]]


rule measure_shard:
    """Measure a slice of a study's cases, on one core."""
    input:
        plan=plan_of,
        tables=tables_needed,
    output:
        RESULTS + "/shards/{name}/{shard}.parquet",
    log:
        RESULTS + "/logs/{name}/{shard}.log",
    wildcard_constraints:
        name=one_of(name for name in build.studies if name not in TIMED),
    priority: 1
    threads: 1
    resources:
        mem_mb=lambda wildcards: build.studies[wildcards.name].memory_mb,
        runtime=lambda wildcards: build.studies[wildcards.name].minutes,
    run:
        launch("measure", log[0], input.plan, output[0], limits=LIMITS)


use rule measure_shard as time_shard with:
    wildcard_constraints:
        name=one_of(TIMED),
    priority: 0
    threads: session.cores


rule collect_table:
    """Join a study's shards into one tidy table."""
    input:
        plan=plan_of,
        shards=lambda wildcards: build.shards(wildcards.name),
    output:
        RESULTS + "/{name}.parquet",
    log:
        RESULTS + "/logs/{name}/collect.log",
    wildcard_constraints:
        name=one_of(build.studies),
    priority: 2
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    run:
        launch("collect", log[0], input.plan, output[0], *input.shards)
