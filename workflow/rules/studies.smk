# Measurements, as scatter and gather: each study is split into shards, which make up its table.

TIMED_STUDIES = [name for name, study in build.studies.items() if study.timed]
UNTIMED_STUDIES = [name for name, study in build.studies.items() if not study.timed]

# The time and memory limits of user-defined methods. They are not part of any fingerprint.
LIMITS = (build.run.entrant_seconds, build.run.entrant_memory_mb)


def study_manifest(wildcards):
    return build.manifests[wildcards.name].path


def tables_needed(wildcards):
    return [build.table(name) for name in build.manifests[wildcards.name].content["needs"]]


rule measure_shard:
    """Measure a slice of a study's cases, on one core."""
    input:
        manifest=study_manifest,
        tables=tables_needed,
    output:
        RESULTS + "/shards/{name}/{shard}.parquet",
    log:
        RESULTS + "/logs/{name}/{shard}.log",
    wildcard_constraints:
        name=one_of(UNTIMED_STUDIES),
    priority: 1
    threads: 1
    resources:
        mem_mb=lambda wildcards: build.studies[wildcards.name].memory_mb,
        runtime=lambda wildcards: build.studies[wildcards.name].minutes,
    run:
        launch("measure", log[0], input.manifest, output[0], limits=LIMITS)


# A shard of a timed study also uses one core, but reserves all so that no other job disturbs it.
use rule measure_shard as time_shard with:
    wildcard_constraints:
        name=one_of(TIMED_STUDIES),
    priority: 0
    threads: session.cores


rule collect_table:
    """Concatenate a study's shards into one tidy table."""
    input:
        manifest=study_manifest,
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
        launch("collect", log[0], input.manifest, output[0], *input.shards)
