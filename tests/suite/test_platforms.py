"""Behaviour on platforms that lack a feature, and with untested releases of dependencies."""

import errno
import os
import subprocess
import sys

import filelock
from helpers import ROOT
from numba.core import typed_passes

from pcls._jit import pipeline
from pcls_bench.workflow import preconditions

PROBLEM_FILE = ROOT / "config/plants/afti16.yaml"

CLI_WITHOUT_POSIX = """
import multiprocessing, sys
sys.modules.update(fcntl=None, resource=None)
multiprocessing.get_all_start_methods = lambda: ["spawn"]
from pcls_bench.cli import main
main()
"""

IMPORT_WITHOUT_NUMBA_CACHE = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
import pcls
print(pcls.__name__)
"""


def run_cli_after(setup_code, *arguments, **options):
    """Run `setup_code` and then the command `pcls` in a new process. Return all that it prints."""
    code = f"{setup_code}\nfrom pcls_bench.cli import main\nmain()"
    command = [sys.executable, "-c", code, *arguments]
    process = subprocess.run(command, capture_output=True, text=True, **options)
    return process.stdout + process.stderr


def test_solve_command_needs_no_posix_module():
    command = [sys.executable, "-c", CLI_WITHOUT_POSIX, "solve", PROBLEM_FILE]
    output = subprocess.check_output(command, text=True)
    assert "optimal, with cost 3078.41676" in output


def test_library_imports_without_a_numba_cache():
    command = [sys.executable, "-c", IMPORT_WITHOUT_NUMBA_CACHE]
    assert subprocess.check_output(command, text=True) == "pcls\n"


def test_file_system_without_locks_causes_a_warning(tmp_path, monkeypatch, capsys):
    def fail_to_lock(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(filelock.FileLock, "acquire", fail_to_lock)
    preconditions.lock_and_check(tmp_path)
    assert "has no locks" in capsys.readouterr().err


def test_kernels_compile_despite_numba_disable_jit(tmp_path):
    problem = "pcls.MPCProblem(2, 1, horizon=2, x0=1)"
    code = f"import pcls; print(pcls.condense({problem}, 'standard').offset)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output == "[0. 2. 0. 4.]\n"


def test_incompatible_numba_is_reported_without_a_traceback(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    break_numba = "import pcls._jit.simd as simd; simd.cgutils = None"
    output = run_cli_after(break_numba, "solve", PROBLEM_FILE, env=environment)
    assert "cannot compile its kernels with Numba" in output
    assert "Traceback" not in output


def test_default_pipeline_is_used_if_numba_lacks_the_lowering_pass(monkeypatch):
    monkeypatch.delattr(typed_passes, "NativeLowering")
    assert pipeline.compact_options() == {}


def test_incompatible_snakemake_is_reported_without_a_traceback(tmp_path):
    break_snakemake = "import snakemake.cli; del snakemake.cli.args_to_api"
    output = run_cli_after(break_snakemake, "reproduce", "--quick", cwd=tmp_path)
    assert "lacks something that pcls relies on" in output
    assert "Traceback" not in output
