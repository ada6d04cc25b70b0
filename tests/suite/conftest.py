import pytest
from workspace import Workspace


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """A checkout in which the quick run has been built. Tests must not change it."""
    workspace = Workspace.copy_of_checkout(tmp_path_factory.mktemp("quick") / "a checkout é")
    workspace.snakemake()
    return workspace


@pytest.fixture
def workspace(built, tmp_path):
    """A copy of `built` to edit."""
    return built.copy(tmp_path / "copy")
