"""Run one job on one thread, with its output and any traceback in its log."""

import json
import os
import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path

THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def main(job: str, log: str, plan: str, *arguments: str) -> int:
    """Give the job's exit code."""
    # Set before NumPy loads. A timing job reserves every core, but no job's numbers depend on them.
    os.environ.update(dict.fromkeys(THREAD_POOLS, "1"))
    try:
        with Path(log).open("w") as file, redirect_stdout(file), redirect_stderr(file):
            try:
                content = json.loads(Path(plan).read_text())
                import_module(f"pcls_bench.jobs.{job}").run(content, *map(Path, arguments))
            except Exception:
                traceback.print_exc()
                raise
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        print(f"Error: {error}\nThe traceback is in {log}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
