"""The Python side of the Snakemake workflow: what must run, and how each job runs.

    config -> job manifests -> shards -> one table for each study -> figures, verdicts, report

Deciding what to build
    config               Merging and validating the config files.
    discovery            Finding the built-in and user-defined studies and methods.
    confirmation         Confirmation runs, which repeat a claim's closest reading on fresh seeds.
    validation           Consistency checks on the definitions of studies, outputs and claims.
    fingerprint          The hash of a function's dependency closure in the source code.
    manifests            The job manifests, each named by a fingerprint of all that affects a job.
    dag                  `Build`: the files and targets of a run, which the rules ask for.
    staleness            Digests of input tables, and the stamps of figures and the report.
    cache                Finding a finished run, checking its tables, and `load` and `rebuild`.

Running Snakemake
    preconditions        The lock, disk space and cache folders that a run needs.
    session              `Session`: the handlers that run before the first job and after the last.
    snakemake_patches    The patches of Snakemake's private attributes.
    progress             The progress display.
    epilogue             The partial report and the messages at the end of a build.

Inside a job
    jobs/                One module for each kind of job, and their launcher.
    records              Measuring one case, and converting its rows to a table.
    sequential_sampling  Growing a sample until the outcome of each claim is clear.
    watchdog             Surviving a method that crashes, hangs or exhausts the memory.

Tools beside the workflow
    contract             The checks of `pcls check`.
    contest              The benchmark of approximations on one user-defined family.
    settings_page        The generator of docs/settings.md.
"""
