# What the rules share: each job's plan.

from pcls.internal import describe_error
from pcls_bench.workflow.jobs.launch import launch, say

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
        try:
            build.write_plan(wildcards.name, Path(log[0]))
        except OSError as error:
            say(f"Error: {describe_error(error)}")
            raise
