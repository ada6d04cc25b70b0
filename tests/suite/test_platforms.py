"""Machines that lack something."""

import errno
import subprocess
import sys

import filelock
from helpers import ROOT

from pcls_bench.engine import guard

WITHOUT_POSIX = """
import multiprocessing, sys
sys.modules.update(fcntl=None, resource=None)
multiprocessing.get_all_start_methods = lambda: ["spawn"]
from pcls_bench.cli import main
main()
"""
WITHOUT_A_CACHE = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
import pcls
print(pcls.__name__)
"""


def test_solving_needs_no_posix_module():
    command = [sys.executable, "-c", WITHOUT_POSIX, "solve", ROOT / "config/plants/afti16.yaml"]
    assert "optimal, with cost 3078.41676" in subprocess.check_output(command, text=True)


def test_the_library_imports_where_no_kernel_can_be_cached():
    assert subprocess.check_output([sys.executable, "-c", WITHOUT_A_CACHE], text=True) == "pcls\n"


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, capsys):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    guard.admit(tmp_path)
    assert "has no locks" in capsys.readouterr().err
