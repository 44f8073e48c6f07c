import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    """One empty kernel cache for the test run, which workers and child processes inherit."""
    config.option.loadscopereorder = False
    os.environ.setdefault("MPLBACKEND", "agg")
    if "PBBJAX_CACHE" not in os.environ:
        folder = os.environ["PBBJAX_CACHE"] = tempfile.mkdtemp(prefix="pbbjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_collection_modifyitems(items):
    """The slowest files start first, so that the workers finish together."""
    slow = ("test_notebooks", "test_functions", "test_guarantee", "test_processes", "test_rules")
    items.sort(key=lambda item: item.path.stem not in slow)


@pytest.fixture(autouse=True)
def no_processes_unasked(monkeypatch):
    """The tests themselves take the cores."""
    from pbbjax.batching.crew import Crew

    monkeypatch.setattr(Crew, "unasked", staticmethod(lambda: 0))


@pytest.fixture
def nodes_alone():
    """The default method bounds by its relaxation from the start, and by nothing else."""
    from fuzzing.forcing import nodes_alone

    with nodes_alone():
        yield
