"""Make a long call into a third-party library interruptible by Ctrl-C.

Python runs its signal handlers only between bytecodes, so nothing stops such a call but the end of
its process. The call is therefore made in a forked child process, which the parent kills at Ctrl-C.
"""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np
import scipy.sparse

from pcls._typing import Matrix
from pcls.problems.matrices import MatrixForm

Result = TypeVar("Result")

QUICK = 1e9
"""This many multiplications take well under a second. Less work is not worth a fork."""

_is_aside = False


def interruptibly(work: Callable[[], Result], multiplications: float) -> Result:
    """Return ``work()``, computed in a child process if it is estimated to take long.

    `multiplications` is that estimate. The result, or the exception, is pickled back to the parent.
    Only Linux forks safely, so on other systems Ctrl-C takes effect when the work is done.
    """
    hears_signals = threading.current_thread() is threading.main_thread()
    if multiplications < QUICK or sys.platform != "linux" or _is_aside or not hears_signals:
        return work()
    reading, writing = os.pipe()
    with open(reading, "rb") as source, open(writing, "wb") as sink:  # noqa: PTH123
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                child = os.fork()
        except OSError:
            return work()
        if child == 0:
            try:
                source.close()
                sink.write(_outcome(work))
                sink.flush()
            finally:
                os._exit(0)
        try:
            sink.close()
            answer = source.read()
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if not answer:
        raise MemoryError("The solver's process was ended, most likely for lack of memory.")
    result, error = pickle.loads(answer)
    if error is not None:
        raise error
    return result


def _outcome(work: Callable[[], object]) -> bytes:
    """Run the work in the child, and return the pickled pair of its result and its exception."""
    from threadpoolctl import threadpool_limits

    global _is_aside
    _is_aside = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C.
    try:
        with threadpool_limits(1, "openmp"):  # OpenMP's threads do not survive a fork.
            return pickle.dumps((work(), None))
    except Exception as error:
        return pickle.dumps((None, error))


def nearly_full(M: Matrix) -> np.ndarray:
    """Mark the rows of a sparse matrix that are long enough to make ``M' M`` dense."""
    return np.diff(M.indptr) > 4 * np.sqrt(M.shape[1])


def sparse_work(program: MatrixForm) -> float:
    """Estimate the multiplications that a sparse interior-point method takes on a problem.

    The estimate is 30 factorizations, each judged by the envelope of the matrix in the reverse
    Cuthill-McKee ordering.
    """
    size = program.A.shape[1]
    if size + len(program.e) + len(program.g) < 500:
        return 0.0
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rows = scipy.sparse.vstack(
        [scipy.sparse.csr_array(M) for M in (program.A, program.C, program.G)], "csr"
    )
    counts = np.diff(rows.indptr)
    full = nearly_full(rows)  # These rows are eliminated last.
    work = 500.0 * rows.nnz + size * float(full.sum()) ** 2
    if 30 * work < QUICK:
        light = rows[np.flatnonzero(~full & (counts > 1))]
        links = (light.T @ light).tocoo()
        place = np.argsort(reverse_cuthill_mckee(links.tocsr(), symmetric_mode=True))
        widths = np.zeros(size, int)
        np.maximum.at(widths, links.row, place[links.row] - place[links.col])
        work += float(np.square(widths, dtype=float).sum()) / 2
    return 30 * work
