"""The Python side of the Snakemake workflow: what must run, and how each job runs.

    config -> shards -> one table for each study -> figures, verdicts, report

Deciding what to build
    config               Merging and validating the config files.
    discovery            Finding the built-in and user-defined studies and methods.
    confirmation         Confirmation runs, which repeat a claim's closest reading on fresh seeds.
    validation           Consistency checks on the definitions of studies, outputs and claims.
    dag                  `Build`: the files and targets of a run, which the rules ask for.

Knowing what is stale
    fingerprint          The hash of a function's dependency closure in the source code.
    manifests            The job manifests, each with a fingerprint of all that affects a job.
    data_files           Recording the data files that the user's code reads.
    staleness            Comparing a table with what the present code and config would give.
    stamps               The same for figures and the report.
    findings             The cache of the claims' findings.

Running Snakemake
    rule_names           The names of the built-in rules.
    reruns               Making Snakemake rerun the stale jobs, and no others.
    preconditions        The lock, disk space and cache folders that a run needs.
    session              `Session`: the handlers that run before the first job and after the last.
    progress, terminal   The progress display, and messages beside it.
    full_disk            The one message for a disk that fills during a build.
    epilogue             The partial report and the messages at the end of a build.

Inside a job
    jobs/                One module for each kind of job, and their launcher.
    records              Measuring one case, and converting its rows to a table.
    sequential_sampling  Growing a sample until the outcome of each claim is clear.
    watchdog             Surviving a method that crashes, hangs or exhausts the memory.

Tools beside the workflow
    runs                 Finding a finished run, and the config that it was built with.
    lookup               Finding the tables behind the name or path of a study or figure.
    loading              The public functions `load` and `rebuild`.
    contract             The checks of `pcls check`.
    contest              The benchmark of approximations on one user-defined family.
    settings_page        The generator of docs/settings.md.
"""
