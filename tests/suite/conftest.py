"""Fixtures that provide a built quick run."""

import fcntl

import pytest
from workspace import Workspace


@pytest.fixture(scope="session")
def built(tmp_path_factory, worker_id):
    """A workspace in which the quick run is built once for all workers. Do not modify it."""
    shared_folder = tmp_path_factory.getbasetemp()
    if worker_id != "master":  # Under pytest-xdist each worker has a subfolder of its own.
        shared_folder = shared_folder.parent

    root = shared_folder / "a checkout é"  # The workflow must cope with spaces and non-ASCII text.
    with root.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not root.exists():
            Workspace.copy_of_checkout(root).snakemake()
    return Workspace(root)


@pytest.fixture
def workspace(built, tmp_path):
    """A copy of `built` that the test may modify."""
    return built.copy(tmp_path / "copy")
