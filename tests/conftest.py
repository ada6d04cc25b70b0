import signal

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from pcls_bench.workflow.jobs.launch import compile_kernels

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the kernels before parallel workers would race to."""
    if config.getoption("numprocesses") and not hasattr(config, "workerinput"):
        compile_kernels(config.cache.mkdir("kernels"))


def pytest_collection_modifyitems(items):
    """Begin with the suite: one worker builds the quick run while the other tests the library."""
    items.sort(key=lambda item: item.path.parent.name != "suite")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def default_sigint():
    """Make SIGINT raise KeyboardInterrupt, here and in every child process.

    A shell starts its background jobs with SIGINT ignored, and children would inherit that.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])


@pytest.fixture
def rng():
    return np.random.default_rng(0)
