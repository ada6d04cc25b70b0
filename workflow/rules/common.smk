"""What the rules share: each job's plan, and compiled kernels."""

from pcls_bench.jobs.launch import launch

RESULTS = str(build.folder)


def one_of(names):
    return "|".join(names) or "(?!)"


def plan_of(wildcards):
    return build.plans[wildcards.name].path


localrules:
    write_plan,


rule write_plan:
    """Write a job's instructions, and void the old ones with their shards."""
    output:
        RESULTS + "/plans/{name}/{fingerprint}.json",
    log:
        RESULTS + "/logs/{name}/plan-{fingerprint}.log",
    threads: 1
    resources:
        mem_mb=500,
        runtime=1,
    run:
        build.write_plan(wildcards.name, Path(log[0]))


rule compile_kernels:
    """Fill Numba's cache once, so that parallel jobs neither race nor time the compiler."""
    input:
        build.plans["kernels"].path,
    output:
        RESULTS + "/kernels/{precision}.done",
    log:
        RESULTS + "/logs/kernels/{precision}.log",
    priority: 2
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    run:
        launch("compile", log[0], input[0], output[0])
