"""A private copy of the checkout, in which the workflow runs as it does for a user."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from helpers import ROOT

from pcls_bench.store import parquet
from pcls_bench.workflow.jobs.launch import JOURNAL


@dataclass
class Workspace:
    root: Path
    variables: dict = field(default_factory=dict)

    @classmethod
    def copy_of_checkout(cls, root):
        for name in ("src", "workflow", "config", "profiles"):
            shutil.copytree(ROOT / name, root / name)
        if (ROOT / "studies").exists():
            shutil.copytree(ROOT / "studies", root / "studies")
        shutil.copy2(ROOT / "Snakefile", root)
        return cls(root)

    def copy(self, root):
        shutil.copytree(self.root, root)
        return Workspace(root)

    def forget_readings(self):
        """Delete their tables, so that the report after a build need not judge them all again."""
        for pattern in ("*_sensitivity*", "cstr_diagnosis*", "cstr_references*"):
            for path in self.results.glob(f"{pattern}.parquet"):
                path.unlink()

    @property
    def results(self):
        return self.root / "results/quick"

    @property
    def environment(self):
        return (
            os.environ | {"PYTHONPATH": str(self.root / "src"), "COLUMNS": "200"} | self.variables
        )

    def python(self, *words, check=True):
        """Give what a command prints, followed by the jobs that it started."""
        journal = self.results / JOURNAL
        before = journal.exists() and journal.stat().st_mtime_ns
        done = subprocess.run(
            [sys.executable, *map(str, words)],
            cwd=self.root,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert (done.returncode == 0) == check, done.stdout
        started = journal.exists() and journal.stat().st_mtime_ns != before
        return done.stdout + (journal.read_text() if started else "")

    def snakemake(self, *words, cores="all", check=True):
        options = ["--cores", cores, "--configfile", "config/quick.yaml"]
        return self.python("-m", "snakemake", *words, *options, check=check)

    def pcls(self, *words, check=True):
        return self.python("-m", "pcls_bench", *words, check=check)

    def edit(self, path, old, new):
        text = (self.root / path).read_text()
        assert old in text
        (self.root / path).write_text(text.replace(old, new, 1))

    def pending(self, *words):
        """Name the studies and outputs that a run would make again."""
        plan = self.snakemake("--dry-run", "--quiet", "host", *words)
        return set(re.findall(r"^ +wildcards: name=(?:figure-)?(\w+)", plan, re.MULTILINE))


def jobs_in(output, kind):
    """Name the studies or outputs for which a run started a job of this kind."""
    return set(re.findall(rf"^{kind} (\w+)", output, re.MULTILINE))


def assert_same_numbers(one, other):
    """Compare every table of two runs exactly, but for times and memory."""
    for path in one.results.glob("*.parquet"):
        columns = parquet.provenance(path)["columns"]
        measured = [
            name for name, meaning in columns.items() if meaning.endswith(parquet.MACHINE_UNITS)
        ]
        tables = [
            pd.read_parquet(p).drop(columns=measured) for p in (path, other.results / path.name)
        ]
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=path.name)
