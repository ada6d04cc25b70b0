# Each study is a scatter and a gather: measure_<study> for each shard, then collect_<study>.
#
# The input `rerun_trigger` reruns a job whose outputs are stale (pcls_bench/workflow/reruns.py).

for study in build.studies.values():

    rule:
        name:
            rule_names.measure[study.name]
        input:
            tables=[build.table(name) for name in study.needs],
            rerun_trigger=reruns.shard_trigger(study.name),
        output:
            f"{RESULTS}/shards/{study.name}/{{shard}}.parquet",
        log:
            f"{RESULTS}/logs/{study.name}/{{shard}}.log",
        wildcard_constraints:
            shard=r"\d+-\d+",
        priority: build.priority(study.name)
        # Every job uses one core. A timing job reserves all, so that it runs alone.
        threads: session.cores if study.timed else 1
        resources:
            **build.resources(study.name),
        params:
            study=study.name,
        run:
            launch("measure", log[0], build.manifests[params.study], output[0])

    describe(rule_names.measure[study.name], f"Measure one shard of {study.name}. {study.summary}")

    rule:
        name:
            rule_names.collect[study.name]
        input:
            shards=build.shards(study.name),
            rerun_trigger=reruns.table_trigger(study.name),
        output:
            build.table(study.name),
        log:
            f"{RESULTS}/logs/{study.name}/collect.log",
        priority: 3
        threads: 1
        resources:
            mem_mb=2000,
            runtime=10,
        params:
            study=study.name,
        run:
            launch("collect", log[0], build.manifests[params.study], output[0], *input.shards)

    describe(rule_names.collect[study.name], f"Concatenate the shards of {study.name}.")
