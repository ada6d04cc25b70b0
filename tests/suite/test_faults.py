"""Fault tolerance: killed or concurrent runs, failing cases, a full disk, and remote jobs."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from workspace import Workspace, assert_same_numbers, jobs_in

from pcls_bench.api import heartbeat
from pcls_bench.store import parquet
from pcls_bench.workflow.watchdog import Watchdog

# Each case logs its start to the file "started". Case 1 always fails. Case 2 waits while the file
# "hold" exists, and case 3 ends its job if the file "crash" exists.
TOY_STUDY = """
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
BUILD_TOY = ("reproduce", "--quick", "toy")


@pytest.fixture
def toy(tmp_path):
    """A workspace without results, in which the toy study is defined."""
    workspace = Workspace.copy_of_checkout(tmp_path)
    (workspace.root / "studies").mkdir(exist_ok=True)
    (workspace.root / "studies/toy.py").write_text(TOY_STUDY)
    return workspace


def started_cases(workspace):
    """Return the sorted indices of the toy study's cases, once for each time that one started."""
    path = workspace.root / "started"
    if not path.exists():
        return []
    return sorted(path.read_text().split())


def wait_until_all_cases_started(workspace, process):
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        if len(started_cases(workspace)) >= 4:
            return
        time.sleep(0.1)


@pytest.mark.parametrize(
    ("kill", "signal_number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)],
)
def test_a_concurrent_run_is_refused_and_a_killed_run_resumes(toy, kill, signal_number):
    (toy.root / "hold").touch()
    with subprocess.Popen(
        [sys.executable, "-m", "pcls_bench", *BUILD_TOY, "--cores", "2"],
        cwd=toy.root,
        env=toy.environment,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as first_run:
        try:
            wait_until_all_cases_started(toy, first_run)
            assert "Another run is in progress" in toy.pcls(*BUILD_TOY, succeeds=False)
        finally:
            kill(first_run.pid, signal_number)

    (toy.root / "hold").unlink()
    toy.pcls(*BUILD_TOY)
    assert started_cases(toy) == ["0", "1", "2", "2", "3"]
    errors = toy.read_table("toy")["error"].fillna("").tolist()
    assert errors == ["", "ArithmeticError: a hard problem", "", ""]


def test_failed_cases_are_reported_and_retry_failed_measures_them_again(toy):
    (toy.root / "studies/mine.smk").write_text('rule mine:\n    output: touch("mine")\n')
    too_long_for_a_socket = toy.root / ("long" * 30)
    too_long_for_a_socket.mkdir()
    toy.extra_variables["TMPDIR"] = str(too_long_for_a_socket)

    output = toy.pcls("reproduce", "--quick", "--config=seed=0", "--", "toy")
    assert "toy: 1 of 4 rows failed. The first: studies/toy.py, line 11: ArithmeticError" in output
    assert "Your rules mine were left out" in output
    assert 'id="table-toy"' in (toy.results / "report.html").read_text()
    assert len(output.splitlines()) < 20

    toy.pcls(*BUILD_TOY, "--retry-failed")
    assert started_cases(toy) == ["0", "1", "1", "2", "3"]


def test_a_failed_job_names_its_log_which_holds_the_traceback(toy):
    (toy.root / "crash").touch()
    assert "Its log is results/quick/logs/toy/3-4.log" in toy.pcls(*BUILD_TOY, succeeds=False)
    log = (toy.results / "logs/toy/3-4.log").read_text()
    assert "Traceback" in log
    assert "out of luck" in log


def test_a_write_that_runs_out_of_space_names_the_file_and_leaves_no_partial_one(toy):
    max_file_size = 2**20
    process = subprocess.run(
        [sys.executable, "-m", "pcls_bench", *BUILD_TOY],
        cwd=toy.root,
        env=toy.environment | {"VALUES": "500000"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (max_file_size,) * 2),
        capture_output=True,
        text=True,
    )
    assert ".parquet: File too large. Free some space" in process.stderr

    # Only the shard of the failing case is small enough.
    assert {path.name for path in (toy.results / "shards/toy").glob("*")} <= {"1-2.parquet"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_disk_that_fills_gives_one_line(toy):
    toy.edit("studies/toy.py", 'open("started", "a")', 'open("/dev/full", "w")')
    output = toy.pcls(*BUILD_TOY, succeeds=False)
    messages = [line for line in output.splitlines() if not re.match(r"\d|measure|host", line)]
    assert len(messages) == 1
    assert messages[0].startswith("The disk is full")


def test_a_newer_or_truncated_table_stops_the_run_and_is_not_deleted(workspace):
    path = workspace.results / "systems.parquet"
    parquet.write(path, parquet.read(path), parquet.provenance(path) | {"format_version": 99})
    assert "systems.parquet has format version 99" in workspace.snakemake(succeeds=False)

    path.write_bytes(path.read_bytes()[:200])
    assert "systems.parquet is truncated" in workspace.snakemake(succeeds=False)
    assert path.stat().st_size == 200


def test_remote_jobs_give_the_same_tables(built, workspace):
    shutil.rmtree(workspace.results / "shards/conditioning")
    (workspace.results / "conditioning.parquet").unlink()
    workspace.delete_tables_of_readings()

    output = workspace.pcls(
        "reproduce",
        "--quick",
        "results/quick/conditioning.parquet",
        *("--executor", "cluster-generic"),
        *("--cluster-generic-submit-cmd", "bash"),
        *("--jobs", "2"),
        *("--seconds-between-status-checks", "1"),
    )
    assert jobs_in(output, "measure") == {"conditioning"}
    assert_same_numbers(workspace, built)


def hang_in_native_code():
    re.match("(a+)+b", "a" * 99)  # This backtracks for an exponential time.


def call_another_method_forever():
    while True:
        with heartbeat.running("another"):
            pass
        time.sleep(0.01)


def fill_the_memory():
    array = np.ones(10**8)
    time.sleep(99)
    return array


def get_killed():
    os.kill(os.getpid(), signal.SIGKILL)


def request_too_much_memory():
    np.ones(10**15)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.parametrize(
    ("misbehave", "time_limit", "message", "expected_calls"),
    [
        (hang_in_native_code, 0.3, "no answer within 0.3 s", 1),
        (call_another_method_forever, 0.3, "no answer within 0.3 s", 1),
        (fill_the_memory, 60, "took over", 1),
        (get_killed, 60, "with SIGKILL", 3),
        (request_too_much_memory, 60, "ran out of memory", 5),
        (sys.exit, 60, "asked to exit", 5),
    ],
)
def test_the_watchdog_turns_a_crash_or_hang_into_an_error_in_every_case(
    tmp_path, misbehave, time_limit, message, expected_calls
):
    def measure(case):
        try:
            with heartbeat.running("user_method"):
                (tmp_path / str(case)).touch()
                misbehave()
        except heartbeat.MethodCrashError as error:
            return case, str(error)

    with closing(Watchdog(measure, {"user_method"}, time_limit, memory_limit=300)) as watchdog:
        results = [watchdog(case) for case in range(5)]

    assert [case for case, error in results if message in error] == [0, 1, 2, 3, 4]
    assert len(list(tmp_path.iterdir())) == expected_calls
