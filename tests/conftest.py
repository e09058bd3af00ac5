import os
import signal
from pathlib import Path

import pytest

pytest_plugins = ["tests.archive.in_process", "tests.calibration.rows"]

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# The slow files go first, so that the workers end together. Neighbours here start on different
# workers, so they should not need the same kernels: the second to need one finds it in the cache.
SLOW_FILES = (
    "tests/reduction/optimal/test_optimal.py",
    "tests/archive/workers/test_runs.py",
    "tests/reduction/test_compilers.py",
    "tests/archive/workers/test_failing.py",
    "tests/reduction/optimal/test_real_instrument.py",
    "tests/reduction/test_reduce.py",
    "tests/research/",
    "tests/test_notebooks.py",
    "tests/archive/workers/",
    "tests/calibration/joint/",
    "tests/test_public.py",
    "tests/report/",
    "tests/test_install.py",
    "tests/reduction/",
    "tests/cli/",
)


def pytest_collection_modifyitems(items):
    def rank(item):
        return [*map(item.nodeid.startswith, SLOW_FILES), True].index(True)

    items.sort(key=rank)


@pytest.fixture(scope="session", autouse=True)
def private_cache(pytestconfig):
    """Compiled kernels are shared by the run's processes, and kept for the next run."""
    folder = os.environ.get("VINCI_JAX_TEST_CACHE") or pytestconfig.cache.mkdir("programs")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        from vinci_jax.reduction.kernels.cache import use_compilation_cache

        use_compilation_cache()
        yield


@pytest.fixture(scope="session", autouse=True)
def interruptible():
    """A run started in the background ignores Ctrl-C, and its children would too."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    """Sample data kept beside the checkout, not in it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the sample data folder is not beside this checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def cli():
    """Run a command in this process. An exception that would be a traceback fails the test."""
    from typer.testing import CliRunner

    from vinci_jax.cli.app import app

    def run(*arguments):
        return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)

    return run
