"""What the rules share: the command of a job, its plan, and compiled kernels."""

import shlex

JOB = f"{shlex.quote(sys.executable)} -m pcls_bench.jobs"
RESULTS = str(build.folder)


def one_of(names):
    return "|".join(names) or "(?!)"


def plan_of(wildcards):
    return build.plans[wildcards.name].path


localrules:
    write_plan,


rule write_plan:
    """Write a job's instructions. A new plan voids the old one, and the shards measured under it."""
    output:
        RESULTS + "/plans/{name}/{fingerprint}.json",
    log:
        RESULTS + "/logs/{name}/plan-{fingerprint}.log",
    threads: 1
    params:
        text=lambda wildcards: build.plans[wildcards.name].text,
        plans=RESULTS + "/plans/{name}",
        shards=RESULTS + "/shards/{name}",
    message:
        "Planning {wildcards.name}"
    shell:
        "(rm -rf {params.plans:q}/* {params.shards:q} && printf %s {params.text:q} > {output:q}) 2> {log:q}"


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
    message:
        "Compiling the kernels for {wildcards.precision}"
    shell:
        "{JOB} compile {log:q} {input:q} {output:q}"
