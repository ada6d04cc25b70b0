"""Ctrl-C during a long call into a library that holds the interpreter's lock.

Nothing can stop such a call but the end of its process. So it gets a process of its own.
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
"""Multiplications that take well under a second."""

_is_aside = False


def interruptibly(work: Callable[[], Result], multiplications: float) -> Result:
    """Do some work, and leave it at Ctrl-C. Only Linux forks safely, so elsewhere it waits."""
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
    from threadpoolctl import threadpool_limits

    global _is_aside
    _is_aside = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    try:
        with threadpool_limits(1, "openmp"):  # its threads do not survive a fork
            return pickle.dumps((work(), None))
    except Exception as error:
        return pickle.dumps((None, error))


def nearly_full(M: Matrix) -> np.ndarray:
    """Mark the rows of a sparse matrix that would make its Gram matrix dense."""
    return np.diff(M.indptr) > 4 * np.sqrt(M.shape[1])


def sparse_work(program: MatrixForm) -> float:
    """Estimate the multiplications of an interior-point method, by the envelope of its matrix."""
    size = program.A.shape[1]
    if size + len(program.e) + len(program.g) < 500:
        return 0.0
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rows = scipy.sparse.vstack(
        [scipy.sparse.csr_array(M) for M in (program.A, program.C, program.G)], "csr"
    )
    counts = np.diff(rows.indptr)
    full = nearly_full(rows)  # these are eliminated last
    work = 500.0 * rows.nnz + size * float(full.sum()) ** 2
    if 30 * work < QUICK:
        light = rows[np.flatnonzero(~full & (counts > 1))]
        links = (light.T @ light).tocoo()
        place = np.argsort(reverse_cuthill_mckee(links.tocsr(), symmetric_mode=True))
        widths = np.zeros(size, int)
        np.maximum.at(widths, links.row, place[links.row] - place[links.col])
        work += float(np.square(widths, dtype=float).sum()) / 2
    return 30 * work
