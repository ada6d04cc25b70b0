"""The commands `pcls reproduce`, `pcls new` and `pcls check`.

`pcls reproduce` is a front end to Snakemake. It translates its own options to config values and
targets, lets Snakemake's parser read the rest, and runs Snakemake in this process.
"""

import json
import keyword
import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr
from enum import StrEnum
from importlib import resources
from io import StringIO
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from pcls_bench.api.errors import USER_PACKAGE
from pcls_bench.api.study import with_dependencies
from pcls_bench.cli.inspecting import RunOption, advice_on_missing
from pcls_bench.store.paths import PROJECT_ROOT, QUICK_CONFIG, RESULTS
from pcls_bench.workflow import contract, preconditions, progress, runs
from pcls_bench.workflow.config import load_config, run_settings
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.session import Session

PROFILES = PROJECT_ROOT / "workflow" / "profiles"


class PassThroughCommand(TyperCommand):
    """A command that keeps unknown arguments in ``context.args``, with any ``--`` and the rest."""

    allow_extra_args = True
    ignore_unknown_options = True

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        unknown = super().parse_args(ctx, args[:end])
        ctx.args = [*unknown, *args[end:]]
        return list(ctx.args)


def reproduce(
    context: typer.Context,
    quick: Annotated[
        bool, typer.Option("--quick", help="Use small settings, and write to results/quick.")
    ] = False,
    overlays: Annotated[
        list[Path] | None,
        typer.Option("--overlay", "--configfile", help="A config file that overrides the paper's."),
    ] = None,
    plants: Annotated[
        str | None, typer.Option(metavar="A,B", help="Benchmark only these plants.")
    ] = None,
    solvers: Annotated[
        str | None, typer.Option(metavar="A,B", help="Benchmark only these solvers.")
    ] = None,
    families: Annotated[
        str | None, typer.Option(metavar="A,B", help="Benchmark only these families.")
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Rerun the jobs that have a failed case.")
    ] = False,
    profile: Annotated[
        str | None, typer.Option(help='The built-in profile "slurm", or any Snakemake profile.')
    ] = None,
) -> None:
    """Build the studies, figures and report in the current folder.

    Name studies or figures, such as fig3 and table1, to build only those; "paper" stands for the
    eight figures and Table I. All other options are passed to Snakemake.
    """
    preconditions.ensure_writable_caches()
    from snakemake import cli as snakemake_cli  # It is slow to import.

    selection = {"only_plants": plants, "only_solvers": solvers, "only_families": families}
    config = _config_from_options(quick, overlays or [], selection)
    run = run_settings(load_config(config))
    if run.run == "paper" and any(key in config for key in selection):
        config["run"] = "selection"  # A selection must not overwrite the paper's results.
    preconditions.require_disk_space(RESULTS)  # Snakemake would fail on writing its own log.

    parser, arguments = _parse_snakemake_arguments(context.args, profile)
    assignments = [
        f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in config.items()
    ]
    arguments.config = [*assignments, *(arguments.config or [])]

    if not arguments.targets:
        arguments.targets = _targets_of_selection(plants, solvers, families)
    if retry_failed:
        build = Build(load_config(snakemake_cli.parse_config(arguments.config)))
        arguments.forcerun = {*(arguments.forcerun or ()), *map(str, runs.failed_shards(build))}

    is_remote = profile is not None or arguments.executor not in (None, "local")
    if not any(argument.startswith(("-q", "--quiet")) for argument in context.args):
        _set_default_verbosity(arguments, is_remote)
    if not is_remote and arguments.cores is None and arguments.jobs is None:
        arguments.cores = snakemake_cli.parse_cores("all")
    if not is_remote and not any(argument.startswith("--max-jobs") for argument in context.args):
        # The limit protects a cluster. Its timers would only keep Snakemake busy beside a timing.
        arguments.max_jobs_per_timespan = None

    succeeded = _run_snakemake(parser, arguments)
    raise typer.Exit(0 if succeeded else 1)


def _config_from_options(
    quick: bool, overlays: Sequence[Path], selection: Mapping[str, str | None]
) -> dict[str, Any]:
    """Return the config values for the options. `selection` holds comma-separated names."""
    files = list(overlays)
    if quick:
        files.insert(0, QUICK_CONFIG)

    config: dict[str, Any] = {"overlays": [str(file.resolve()) for file in files]}
    for key, names in selection.items():
        if names is not None:
            config[key] = [name.strip() for name in names.split(",")]
    return config


def _parse_snakemake_arguments(user_arguments: Sequence[str], profile: str | None) -> Any:
    """Return Snakemake's parser and its parsed arguments, with our Snakefile and profiles added."""
    from snakemake import cli as snakemake_cli

    own_arguments = [f"--snakefile={PROJECT_ROOT / 'Snakefile'}"]
    if not any(argument.startswith("--workflow-profile") for argument in user_arguments):
        own_arguments.append(f"--workflow-profile={PROFILES / 'default'}")
    if profile == "slurm":
        own_arguments.append(f"--profile={PROFILES / 'slurm'}")
    elif profile is not None:
        own_arguments.append(f"--profile={profile}")

    # The parser's messages are passed on, except the one that announces our own profile.
    messages = StringIO()
    try:
        with redirect_stderr(messages):
            return snakemake_cli.parse_args([*own_arguments, *user_arguments])
    finally:
        lines = messages.getvalue().splitlines(keepends=True)
        sys.stderr.writelines(line for line in lines if not line.startswith("Using workflow"))


def _targets_of_selection(
    plants: str | None, solvers: str | None, families: str | None
) -> list[str]:
    """Return the studies that benchmark a selection. An empty list means the default target."""
    targets = []
    if plants:
        targets += ["step_timing", "plants", "mpc_approximations"]
    elif solvers:
        targets += ["step_timing", "changing_model"]
    if families:
        targets.append("approximations")
    return targets


def _set_default_verbosity(arguments: Any, is_remote: bool) -> None:
    """Silence Snakemake's routine messages."""
    from snakemake import logging, settings

    quietness = settings.enums.Quietness
    arguments.quiet = {quietness.HOST}
    if not is_remote:  # A remote job cannot print to the terminal why it failed, so Snakemake must.
        arguments.quiet.add(quietness.RULES)
    if not arguments.verbose:
        logging.logger.addFilter(progress.filter_preamble)


def _run_snakemake(parser: Any, arguments: Any) -> bool:
    """Run Snakemake, and return whether it succeeded."""
    from snakemake import cli as snakemake_cli

    try:
        succeeded = bool(snakemake_cli.args_to_api(arguments, parser))
    finally:
        session = Session.latest
        if session:
            session.close_display()

    if session and not succeeded:
        session.check_target_names(arguments.targets)

    # Snakemake calls no handler in a dry run, or when there is nothing to do.
    if succeeded and session and session.workflow.scheduler is not None:
        if arguments.dryrun:
            print(*session.describe_dry_run(), sep="\n")
        else:
            session.finish()
    return succeeded


class Kind(StrEnum):
    """What `pcls new` can write. Each kind has a file in the folder templates/."""

    study = "study"
    method = "method"
    solver = "solver"
    reduction = "reduction"
    plant = "plant"
    family = "family"
    approximation = "approximation"


REPRODUCE_ARGUMENTS = {
    Kind.study: "NAME",
    Kind.method: "conditioning",
    Kind.solver: "--solvers pcls,NAME",
    Kind.reduction: "ksvd_errors",
    Kind.plant: "--plants NAME",
    Kind.family: "--families NAME",
    Kind.approximation: "approximations",
}
"""The arguments of `pcls reproduce` that try out a new file of each kind."""


def new(
    name: Annotated[str, typer.Argument(help="A name of letters, digits and underscores.")],
    kind: Annotated[Kind, typer.Option(help="What to write.")] = Kind.study,
) -> None:
    """Write a small, working study, method, solver or the like to studies/NAME.py."""
    is_identifier = name.isidentifier() and name.isascii() and not keyword.iskeyword(name)
    if not is_identifier or name.startswith("_"):
        raise ValueError(f"{name!r} cannot name a {kind}. Use letters, digits and underscores.")

    path = Path("studies", f"{name}.py")
    if path.exists():
        raise ValueError(f"{path} exists already. Choose another name.")

    template = resources.files("pcls_bench.cli").joinpath(f"templates/{kind}.py.txt").read_text()
    import_lines = [line for line in template.splitlines() if "import " in line]
    imported_names = {word for line in import_lines for word in line.split()}
    # Except for a study, the name becomes that of a function or class in the new file.
    shadows_import = kind != Kind.study and name in imported_names
    if Build(load_config({})).is_name_taken(name) or shadows_import:
        raise ValueError(f"The name {name} is taken. Choose another.")

    path.parent.mkdir(exist_ok=True)
    path.write_text(template.replace("NAME", name))
    arguments = REPRODUCE_ARGUMENTS[kind].replace("NAME", name)
    print(f"Wrote {path}. Run it with: pcls reproduce --quick {arguments}")


def check(
    names: Annotated[
        list[str] | None,
        typer.Argument(help="The studies to check; by default your own, or all if you have none."),
    ] = None,
    run: RunOption = None,
) -> None:
    """Check that built studies are documented, reproducible and free of failed cases."""
    build = runs.current_build(runs.find_run(run))
    if not names:
        user_studies = [
            name for name, module in build.modules.items() if module.startswith(USER_PACKAGE)
        ]
        names = user_studies or list(build.studies)
    with_dependencies(names, build.studies)  # Raises for an unknown name.

    violations = {name: list(contract.contract_violations(build, name)) for name in names}
    for name, messages in violations.items():
        print(f"{name}: {'; '.join(messages) or 'passed'}")
        if advice := advice_on_missing([name], build.folder):
            print(f"  {advice}")
    raise typer.Exit(1 if any(violations.values()) else 0)
