"""`pcls reproduce`, `pcls new` and `pcls check`."""

import json
import keyword
import os
import sys
from importlib import resources
from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from pcls_bench.authoring.study import upstream
from pcls_bench.cli.inspecting import Run
from pcls_bench.engine import cache, contract, discovery, guard
from pcls_bench.engine.build import Build
from pcls_bench.engine.config import layered, run_settings
from pcls_bench.results.home import HOME, QUICK_CONFIG

PASS_THROUGH = {"allow_extra_args": True, "ignore_unknown_options": True}
PROFILES = HOME / "workflow" / "profiles"


def reproduce(
    context: typer.Context,
    quick: Annotated[bool, typer.Option("--quick", help="Run small, under results/quick.")] = False,
    overlays: Annotated[
        list[Path] | None,
        typer.Option("--overlay", "--configfile", help="Settings to lay over the paper's."),
    ] = None,
    profile: Annotated[str | None, typer.Option(help="slurm, or any Snakemake profile.")] = None,
) -> None:
    """Build the studies, figures and report into the current folder.

    Name studies to build only those. All other options go to Snakemake.
    """
    files = [str(path.resolve()) for path in [*[QUICK_CONFIG] * quick, *(overlays or [])]]
    run = run_settings(layered({"overlays": files}))
    guard.require_space(cache.RESULTS)  # before Snakemake fails to write its own log
    words = list(context.args)
    targets = takewhile(lambda word: not word.startswith("-"), words)
    names = [name for name in targets if name.isidentifier() and name != "all"]
    if names and not any(run.studies_folder.glob("*.smk")):  # or a name could be a user's rule
        found = discovery.discover(run.studies_folder)
        upstream(names, {name: study for name, (study, _) in found.items()})

    at = next((i + 1 for i, word in enumerate(words) if word in ("--config", "-C")), None)
    if at is None:
        words, at = [*words, "--config"], len(words) + 1
    words.insert(at, f"overlays={json.dumps(files, ensure_ascii=False)}")
    words += ["--snakefile", str(HOME / "Snakefile")]
    if "--workflow-profile" not in words:
        words += ["--workflow-profile", str(PROFILES / "default")]
    remote = profile is not None or any(word.startswith(("-e", "--executor")) for word in words)
    if remote and not any(word.startswith(("-q", "--quiet")) for word in words):
        words += ["--quiet", "host"]  # remote jobs cannot tell the terminal why they failed
    if profile is not None:
        words += ["--profile", str(PROFILES / profile) if profile == "slurm" else profile]
    elif not any(word.startswith(("-c", "--cores", "-j", "--jobs")) for word in words):
        words += ["--cores", "all"]
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *words])


def new(name: Annotated[str, typer.Argument(help="Letters, digits and underscores.")]) -> None:
    """Write a small study that runs, as studies/NAME.py."""
    path = Path("studies", f"{name}.py")
    if not (name.isidentifier() and name.isascii()) or keyword.iskeyword(name) or name[0] == "_":
        raise ValueError(f"{name!r} cannot name a study. Use letters, digits and underscores.")
    if path.exists():
        raise ValueError(f"{path} exists already. Choose another name.")
    if Build(layered({})).is_taken(name):
        raise ValueError(f"The name {name} is taken. Choose another.")
    template = resources.files("pcls_bench.cli").joinpath("templates/study.py.txt").read_text()
    path.parent.mkdir(exist_ok=True)
    path.write_text(template.replace("NAME", name))
    print(f"Wrote {path}. Run it with: pcls reproduce --quick {name}")


def check(
    names: Annotated[list[str] | None, typer.Argument(help="Studies; by default your own.")] = None,
    run: Run = None,
) -> None:
    """Test that built studies keep the contract: described, repeatable and without failures."""
    build = cache.current_build(cache.run_folder(run))
    own = [name for name, module in build.modules.items() if module.startswith(discovery.OWN)]
    names = names or own or list(build.studies)
    upstream(names, build.studies)
    faults = {name: list(contract.breaches(build, name)) for name in names}
    for name, found in faults.items():
        print(f"{name}: {'; '.join(found) or 'passed'}")
    raise typer.Exit(int(any(faults.values())))
