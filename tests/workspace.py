"""A private copy of the checkout, in which tests run the workflow as a user would."""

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
    """A copy of the checkout at `root`. Its commands get the `extra_variables` as environment."""

    root: Path
    extra_variables: dict = field(default_factory=dict)

    @classmethod
    def copy_of_checkout(cls, root):
        """Copy all that the workflow needs, and no results, to `root`."""
        for name in ("src", "workflow", "config", "profiles"):
            shutil.copytree(ROOT / name, root / name)
        if (ROOT / "studies").exists():
            shutil.copytree(ROOT / "studies", root / "studies")
        shutil.copy2(ROOT / "Snakefile", root)
        return cls(root)

    def copy(self, root):
        """Copy this workspace, with its results, to `root`."""
        shutil.copytree(self.root, root)
        return Workspace(root)

    @property
    def results(self):
        """The folder of the quick run."""
        return self.root / "results/quick"

    @property
    def environment(self):
        """The environment variables under which a command imports this copy of the source."""
        own_source = {"PYTHONPATH": str(self.root / "src"), "COLUMNS": "200"}
        return os.environ | own_source | self.extra_variables

    def python(self, *arguments, succeeds=True):
        """Run Python. Return its output, followed by a line for each job that it started."""
        journal = self.results / JOURNAL
        journal_time = _modification_time(journal)
        process = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.root,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert (process.returncode == 0) == succeeds, process.stdout

        if journal.exists() and _modification_time(journal) != journal_time:
            return process.stdout + journal.read_text()
        return process.stdout

    def snakemake(self, *arguments, cores="all", succeeds=True):
        """Run Snakemake itself with the quick config."""
        options = ["--cores", cores, "--configfile", "config/quick.yaml"]
        return self.python("-m", "snakemake", *arguments, *options, succeeds=succeeds)

    def pcls(self, *arguments, succeeds=True):
        """Run the command `pcls`."""
        return self.python("-m", "pcls_bench", *arguments, succeeds=succeeds)

    def edit(self, path, old, new):
        """Replace the first occurrence of `old` in a file."""
        text = (self.root / path).read_text()
        assert old in text
        (self.root / path).write_text(text.replace(old, new, 1))

    def append(self, path, text):
        """Add text to the end of a file, which need not exist."""
        (self.root / path).parent.mkdir(exist_ok=True)
        with (self.root / path).open("a") as file:
            file.write(text)

    def read_table(self, name):
        """Return a table of the quick run as a DataFrame."""
        return pd.read_parquet(self.results / f"{name}.parquet")

    def delete_tables_of_readings(self):
        """Delete the tables with many readings, so that the next report is quick to write."""
        for pattern in ("*_sensitivity*", "cstr_diagnosis*", "cstr_references*"):
            for path in self.results.glob(f"{pattern}.parquet"):
                path.unlink()

    def pending(self, *arguments):
        """Return the names of the studies and outputs that a run would rebuild."""
        dry_run = self.snakemake(*arguments, "--dry-run", "--quiet", "host")
        return set(re.findall(r"^ +log: results/\w+/logs/(\w+)/", dry_run, re.MULTILINE))


def _modification_time(path):
    return path.stat().st_mtime_ns if path.exists() else None


def jobs_in(output, kind):
    """Return the studies or outputs for which a run's `output` lists a job of this kind."""
    return set(re.findall(rf"^{kind} (\w+)", output, re.MULTILINE))


def assert_same_numbers(actual, expected):
    """Compare each table of one workspace exactly with another's, except for times and memory."""
    for path in actual.results.glob("*.parquet"):
        machine_dependent = [
            column
            for column, description in parquet.provenance(path)["columns"].items()
            if description.endswith(parquet.MACHINE_UNITS)
        ]
        pd.testing.assert_frame_equal(
            actual.read_table(path.stem).drop(columns=machine_dependent),
            expected.read_table(path.stem).drop(columns=machine_dependent),
            check_exact=True,
            obj=path.name,
        )
