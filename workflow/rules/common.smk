# Shared helpers, and the rule that writes job manifests.
#
# Every job reads a manifest: a JSON file under plans/ that is named by a fingerprint of the job's
# settings, code and inputs. See pcls_bench/workflow/manifests.py.

from pcls.internal import describe_error
from pcls_bench.workflow.jobs.launch import launch, print_to_terminal

RESULTS = str(build.folder)


def one_of(names):
    """Return a wildcard constraint that matches exactly these names."""
    matches_nothing = "(?!)"
    return "|".join(names) or matches_nothing


localrules:
    write_plan,


rule write_plan:
    """Write a job manifest, and delete the previous one with the shards measured under it."""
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
            build.write_manifest(wildcards.name, Path(log[0]))
        except OSError as error:
            print_to_terminal(f"Error: {describe_error(error)}")
            raise
