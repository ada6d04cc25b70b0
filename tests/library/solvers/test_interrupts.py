"""Ctrl-C in the library and on the command line, and that no solve starts a process."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import random_mpc

import pcls
from pcls._utils import files

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="The tests send SIGINT with kill.")


def test_no_solve_forks(rng, monkeypatch):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("The solve forked."))
    A = rng.normal(size=(300, 6000))
    assert pcls.solve(pcls.CLSProblem(A, np.zeros(300), z_min=0)).status == "optimal"


def test_ctrl_c_ends_a_kernel_that_would_run_for_ever():
    problem = pcls.MPCProblem(1, 1, horizon=9, x0=5, Q=1, R=1, u_min=-1)
    pcls.solve(problem, solver="admm")
    # The kernel holds the GIL, so the signal cannot come from a thread.
    command = f"sleep 0.2; kill -INT {os.getpid()}"
    with subprocess.Popen(command, shell=True), pytest.raises(KeyboardInterrupt):
        pcls.solve(problem, solver="admm", iterations=10**15)


def test_ctrl_c_is_heard_after_osqp_has_run_in_two_threads(rng):
    problem = random_mpc(rng, horizon=30, u_max=0.1)
    options = {"solver": "osqp", "tolerance": 1e-300, "iterations": 500}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: pcls.solve(problem, **options), range(20)))
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


CALLING = """
import ctypes
from pcls_bench import cli

@cli.app.command()
def calling():
    # A call that holds the GIL and never ends, since the thread locks a mutex twice.
    mutex = ctypes.create_string_buffer(128)
    library = ctypes.PyDLL(None)
    library.pthread_mutex_lock(mutex)
    print(flush=True)
    library.pthread_mutex_lock(mutex)

cli.main()
"""

# The module is run by itself, which saves the time of importing pcls.
WRITING = f"""
import pathlib, runpy, signal
signal.signal(signal.SIGINT, signal.SIG_DFL)  # as on the command line
atomic_write = runpy.run_path({files.__file__!r})["atomic_write"]
with atomic_write(pathlib.Path("answers.csv")) as temporary:
    temporary.write_text("half")
    print(flush=True)
    while True:
        pass
"""


@pytest.mark.parametrize("code", [CALLING, WRITING], ids=["calling", "writing"])
def test_the_command_line_stops_at_once_and_leaves_nothing(tmp_path, code):
    (tmp_path / "answers.csv").write_text("old")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, "calling"], cwd=tmp_path, **pipes) as run:
        try:
            run.stdout.readline()
            run.send_signal(signal.SIGINT)
            assert run.communicate(timeout=60) == (b"", b"")
        finally:
            run.kill()
    assert run.returncode == -signal.SIGINT
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
