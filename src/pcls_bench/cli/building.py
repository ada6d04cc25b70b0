"""`pcls reproduce`, `pcls new` and `pcls check`."""

import json
import keyword
import sys
from contextlib import redirect_stderr
from enum import StrEnum
from importlib import resources
from io import StringIO
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from pcls.internal import suggestion
from pcls_bench.api.study import Study, upstream
from pcls_bench.cli.inspecting import Run
from pcls_bench.report.curves import outputs_of
from pcls_bench.store.paths import HOME, QUICK_CONFIG
from pcls_bench.workflow import cache, contract, discovery, preconditions, progress
from pcls_bench.workflow.config import layered, run_settings
from pcls_bench.workflow.dag import Build, short_name
from pcls_bench.workflow.session import Session

PROFILES = HOME / "workflow" / "profiles"
Names = Annotated[str | None, typer.Option(metavar="A,B", help="Benchmark only these.")]


class PassThrough(TyperCommand):
    """A command that keeps the words it does not know, and all from a ``--`` on."""

    allow_extra_args = ignore_unknown_options = True

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        ctx.args = [*super().parse_args(ctx, args[:end]), *args[end:]]
        return list(ctx.args)


def reproduce(
    context: typer.Context,
    quick: Annotated[bool, typer.Option("--quick", help="Run small, under results/quick.")] = False,
    overlays: Annotated[
        list[Path] | None,
        typer.Option("--overlay", "--configfile", help="Settings to lay over the paper's."),
    ] = None,
    plants: Names = None,
    solvers: Names = None,
    families: Names = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Measure the jobs with a failed case again.")
    ] = False,
    profile: Annotated[str | None, typer.Option(help="slurm, or any Snakemake profile.")] = None,
) -> None:
    """Build the studies, figures and report into the current folder.

    Name studies or figures, such as fig3 and table1, to build only those; "paper" stands for the
    eight figures and Table I. All other options go to Snakemake.
    """
    preconditions.provide_caches()
    from snakemake import cli, logging, settings  # slow to import

    files = [str(path.resolve()) for path in [*[QUICK_CONFIG] * quick, *(overlays or [])]]
    config: dict[str, Any] = {"overlays": files}
    for key, listed in {
        "only_plants": plants,
        "only_solvers": solvers,
        "only_families": families,
    }.items():
        if listed is not None:
            config[key] = [name.strip() for name in listed.split(",")]
    run = run_settings(layered(config))
    if len(config) > 1 and run.run == "paper":
        config["run"] = "selection"
    preconditions.require_space(cache.RESULTS)  # before Snakemake fails to write its own log

    words = [f"--snakefile={HOME / 'Snakefile'}"]
    if not any(word.startswith("--workflow-profile") for word in context.args):
        words.append(f"--workflow-profile={PROFILES / 'default'}")
    if profile is not None:
        words.append(f"--profile={PROFILES / profile if profile == 'slurm' else profile}")
    parser, arguments = _parse(cli, [*words, *context.args])
    ours = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in config.items()]
    arguments.config = [*ours, *(arguments.config or [])]
    names = [name for name in arguments.targets if name.isidentifier() and name != "all"]
    if names and not any(run.studies_folder.glob("*.smk")):  # or a name could be a user's rule
        _require_known(names, discovery.studies_of(run.studies_folder))
    if not arguments.targets:
        timing = ["step_timing", "plants" if plants else "changing_model"]
        arguments.targets = timing * bool(plants or solvers) + ["approximations"] * bool(families)
    if retry_failed:
        failed = cache.failed_shards(Build(layered(cli.parse_config(arguments.config))))
        arguments.forcerun = {*(arguments.forcerun or ()), *map(str, failed)}

    remote = profile is not None or arguments.executor not in (None, "local")
    if not any(word.startswith(("-q", "--quiet")) for word in context.args):
        quiet = settings.enums.Quietness  # remote jobs cannot tell the terminal why they failed
        arguments.quiet = {quiet.HOST} if remote else {quiet.HOST, quiet.RULES}
        if not arguments.verbose:
            logging.logger.addFilter(progress.without_preamble)
    if not remote and arguments.cores is None and arguments.jobs is None:
        arguments.cores = cli.parse_cores("all")
    raise typer.Exit(0 if _run(cli, parser, arguments) else 1)


def _require_known(names: list[str], studies: dict[str, Study]) -> None:
    outputs = [output.name for study in studies.values() for output in outputs_of(study)]
    known = [*studies, "paper", *filter(None, map(short_name, outputs)), *outputs]
    for name in (name for name in names if name not in known):
        raise ValueError(f"There is no study or figure {name}. {suggestion(name, known)}")


def _parse(cli: Any, words: list[str]) -> Any:
    """Let Snakemake read its options, without announcing our own profile."""
    try:
        with redirect_stderr(said := StringIO()):
            return cli.parse_args(words)
    finally:
        lines = said.getvalue().splitlines(keepends=True)
        sys.stderr.writelines(line for line in lines if not line.startswith("Using workflow"))


def _run(cli: Any, parser: Any, arguments: Any) -> bool:
    """Run Snakemake. It calls no handler in a dry run, or when there is nothing to do."""
    try:
        success = bool(cli.args_to_api(arguments, parser))
    finally:
        if session := Session.latest:
            session.stop()
    if success and session and session.workflow.scheduler is not None:
        if arguments.dryrun:
            print(*session.explain(), sep="\n")
        else:
            session.close()
    return success


class Kind(StrEnum):
    study = "study"
    method = "method"
    solver = "solver"
    reduction = "reduction"
    plant = "plant"
    family = "family"
    approximation = "approximation"


TRY_IT = {
    Kind.study: "NAME",
    Kind.method: "conditioning",
    Kind.solver: "--solvers pcls,NAME",
    Kind.reduction: "ksvd_errors",
    Kind.plant: "--plants NAME",
    Kind.family: "--families NAME",
    Kind.approximation: "approximations",
}


def new(
    name: Annotated[str, typer.Argument(help="Letters, digits and underscores.")],
    kind: Annotated[Kind, typer.Option(help="What to write.")] = Kind.study,
) -> None:
    """Write a small study or entrant that runs, as studies/NAME.py."""
    path = Path("studies", f"{name}.py")
    if not (name.isidentifier() and name.isascii()) or keyword.iskeyword(name) or name[0] == "_":
        raise ValueError(f"{name!r} cannot name a {kind}. Use letters, digits and underscores.")
    if path.exists():
        raise ValueError(f"{path} exists already. Choose another name.")
    template = resources.files("pcls_bench.cli").joinpath(f"templates/{kind}.py.txt").read_text()
    imported = {
        word for line in template.splitlines() if "import " in line for word in line.split()
    }
    if Build(layered({})).is_taken(name) or (kind != Kind.study and name in imported):
        raise ValueError(f"The name {name} is taken. Choose another.")
    path.parent.mkdir(exist_ok=True)
    path.write_text(template.replace("NAME", name))
    print(f"Wrote {path}. Run it with: pcls reproduce --quick {TRY_IT[kind].replace('NAME', name)}")


def check(
    names: Annotated[list[str] | None, typer.Argument(help="Studies; by default your own.")] = None,
    run: Run = None,
) -> None:
    """Test that built studies keep the contract: described, repeatable and without failures."""
    build = cache.current_build(cache.run_folder(run))
    own = [
        name for name, module in build.modules.items() if module.startswith(discovery.USER_PACKAGE)
    ]
    names = names or own or list(build.studies)
    upstream(names, build.studies)
    faults = {name: list(contract.contract_violations(build, name)) for name in names}
    for name, found in faults.items():
        print(f"{name}: {'; '.join(found) or 'passed'}")
    raise typer.Exit(int(any(faults.values())))
