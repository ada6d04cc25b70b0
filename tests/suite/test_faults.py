"""Runs that are killed, doubled, short of space, or sent elsewhere."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from workspace import Workspace, assert_same_numbers, jobs_in

from pcls_bench.api import heartbeat
from pcls_bench.store import parquet
from pcls_bench.workflow import watchdog

STUDY = """
import os, pathlib, time
from pcls_bench import Study

def measure(_, case):
    with open("started", "a") as file:
        print(case["index"], file=file)
    while case["index"] == 2 and pathlib.Path("hold").exists():
        time.sleep(0.05)
    if case["index"] == 1:
        raise ArithmeticError("a hard problem")
    if case["index"] == 3 and pathlib.Path("crash").exists():
        raise MemoryError("out of luck")
    yield {"value": case.rng.normal(size=int(os.environ.get("VALUES", 1)))}

study = Study(name="toy", summary="", grid=lambda _: {"index": range(4)}, measure=measure,
              columns={"index": "", "value": ""}, shard_size=1)
"""
COMMAND = ("reproduce", "--quick", "toy")


@pytest.fixture
def toy(tmp_path):
    workspace = Workspace.copy_of_checkout(tmp_path)
    (workspace.root / "studies").mkdir(exist_ok=True)
    (workspace.root / "studies/toy.py").write_text(STUDY)
    return workspace


def started(workspace):
    path = workspace.root / "started"
    return path.read_text().split() if path.exists() else []


@pytest.mark.parametrize(
    ("kill", "how"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)],
)
def test_a_killed_run_resumes_and_a_second_one_is_refused(toy, kill, how):
    (toy.root / "hold").touch()
    command = [sys.executable, "-m", "pcls_bench", *COMMAND, "--cores", "2"]
    options = {"cwd": toy.root, "env": toy.environment, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **options) as run:
        try:
            deadline = time.monotonic() + 120
            while len(started(toy)) < 4 and run.poll() is None and time.monotonic() < deadline:
                time.sleep(0.1)
            assert "Another run is at work" in toy.pcls(*COMMAND, check=False)
        finally:
            kill(run.pid, how)
    (toy.root / "hold").unlink()
    toy.pcls(*COMMAND)
    assert sorted(started(toy)) == ["0", "1", "2", "2", "3"]
    table = pd.read_parquet(toy.results / "toy.parquet")
    assert table["error"].fillna("").tolist() == ["", "ArithmeticError: a hard problem", "", ""]


def test_failed_cases_are_announced_and_one_flag_measures_them_again(toy):
    (toy.root / "studies/mine.smk").write_text('rule mine:\n    output: touch("mine")\n')
    long = toy.root / ("long" * 30)
    long.mkdir()
    toy.variables["TMPDIR"] = str(long)
    output = toy.pcls("reproduce", "--quick", "--config=seed=0", "--", "toy")
    assert "toy: 1 of 4 rows failed. The first: studies/toy.py, line 11: ArithmeticError" in output
    assert "Your rules mine were left out" in output
    assert 'id="table-toy"' in (toy.results / "report.html").read_text()
    assert len(output.splitlines()) < 20
    toy.pcls(*COMMAND, "--retry-failed")
    assert sorted(started(toy)) == ["0", "1", "1", "2", "3"]


def test_a_crash_names_its_log_which_holds_the_traceback(toy):
    (toy.root / "crash").touch()
    assert "Its log is results/quick/logs/toy/3-4.log" in toy.pcls(*COMMAND, check=False)
    log = (toy.results / "logs/toy/3-4.log").read_text()
    assert "Traceback" in log
    assert "out of luck" in log


def test_a_write_that_runs_out_of_room_names_the_file_and_leaves_nothing_behind(toy):
    done = subprocess.run(
        [sys.executable, "-m", "pcls_bench", *COMMAND],
        cwd=toy.root,
        env=toy.environment | {"VALUES": "500000"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20)),
        capture_output=True,
        text=True,
    )
    assert ".parquet: File too large. Free some space" in done.stderr
    assert {path.name for path in (toy.results / "shards/toy").glob("*")} <= {"1-2.parquet"}


def test_a_newer_or_cut_table_stops_the_run_and_is_kept(workspace):
    path = workspace.results / "systems.parquet"
    parquet.write(path, parquet.read(path), parquet.provenance(path) | {"format_version": 99})
    assert "systems.parquet has format version 99" in workspace.snakemake(check=False)
    path.write_bytes(path.read_bytes()[:200])
    assert "systems.parquet is cut short" in workspace.snakemake(check=False)
    assert path.stat().st_size == 200


def test_remote_jobs_give_the_same_tables(built, workspace):
    shutil.rmtree(workspace.results / "shards/conditioning")
    (workspace.results / "conditioning.parquet").unlink()
    workspace.forget_readings()
    remote = [
        "--executor",
        "cluster-generic",
        "--cluster-generic-submit-cmd",
        "bash",
        "--jobs",
        "2",
    ]
    output = workspace.pcls(
        "reproduce",
        "--quick",
        "results/quick/conditioning.parquet",
        *remote,
        "--seconds-between-status-checks",
        "1",
    )
    assert jobs_in(output, "measure") == {"conditioning"}
    assert_same_numbers(workspace, built)


def waits_on_another():
    while True:
        with heartbeat.running("another"):
            pass
        time.sleep(0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.parametrize(
    ("trouble", "said", "tries"),
    [
        (lambda: re.match("(a+)+b", "a" * 99), "no answer within 0.3 s", 1),
        (waits_on_another, "no answer within 0.3 s", 1),
        (lambda: (np.ones(10**8), time.sleep(99)), "took over", 1),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "with SIGKILL", 3),
        (lambda: np.ones(10**15), "ran out of memory", 5),
        (sys.exit, "asked to exit", 5),
    ],
    ids=["hangs", "loops", "fills the memory", "is killed", "asks for too much", "exits"],
)
def test_an_entrant_in_trouble_raises_that_and_the_others_go_on(tmp_path, trouble, said, tries):
    def work(case):
        try:
            with heartbeat.running("guest"):
                (tmp_path / str(case)).touch()
                trouble()
        except heartbeat.MethodCrashError as fault:
            return case, str(fault)

    seconds = 0.3 if "no answer" in said else 60
    with closing(watchdog.Watchdog(work, {"guest"}, seconds, 300)) as measure:
        rows = [measure(case) for case in range(5)]
    assert [case for case, fault in rows if said in fault] == [0, 1, 2, 3, 4]
    assert len(list(tmp_path.iterdir())) == tries
