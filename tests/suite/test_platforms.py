"""Machines that lack something."""

import errno
import os
import subprocess
import sys

import filelock
from helpers import ROOT
from numba.core import typed_passes

from pcls._jit import pipeline
from pcls_bench.workflow import preconditions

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
    preconditions.admit(tmp_path)
    assert "has no locks" in capsys.readouterr().err


def pcls_says(preamble, *words, **options):
    code = f"{preamble}\nfrom pcls_bench.cli import main\nmain()"
    command = [sys.executable, "-c", code, *words]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    return done.stdout + done.stderr


def test_a_kernel_compiles_although_the_compiler_is_switched_off(tmp_path):
    problem = "pcls.MPCProblem(2, 1, horizon=2, x0=1)"
    code = f"import pcls; print(pcls.condense({problem}, 'standard').offset)"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", code], env=variables, text=True)
    assert said == "[0. 2. 0. 4.]\n"


def test_a_numba_with_other_insides_gives_a_message(tmp_path):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    changed = "import pcls._jit.simd as lanes; lanes.cgutils = None"
    said = pcls_says(changed, "solve", ROOT / "config/plants/afti16.yaml", env=variables)
    assert "cannot compile its kernels with Numba" in said
    assert "Traceback" not in said


def test_without_its_compiler_passes_numbas_own_serve(monkeypatch):
    monkeypatch.delattr(typed_passes, "NativeLowering")
    assert pipeline.compact_options() == {}


def test_a_snakemake_with_other_insides_gives_a_message(tmp_path):
    changed = "import snakemake.cli; del snakemake.cli.args_to_api"
    said = pcls_says(changed, "reproduce", "--quick", cwd=tmp_path)
    assert "lacks something that pcls relies on" in said
    assert "Traceback" not in said
