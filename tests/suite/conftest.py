import fcntl

import pytest
from workspace import Workspace


@pytest.fixture(scope="session")
def built(tmp_path_factory, worker_id):
    """A checkout in which the quick run has been built, once for all workers. Do not change it."""
    base = tmp_path_factory.getbasetemp()
    root = (base if worker_id == "master" else base.parent) / "a checkout é"
    with root.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not root.exists():
            Workspace.copy_of_checkout(root).snakemake()
    return Workspace(root)


@pytest.fixture
def workspace(built, tmp_path):
    """A copy of `built` to edit."""
    return built.copy(tmp_path / "copy")
