import threading

import pytest

from tests.raw.fetch.server import Archive
from vinci_jax.raw.fetch import web
from vinci_jax.simulate.files import RawFormat
from vinci_jax.simulate.nights import simulate_nights


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    raw_format = RawFormat(rows="scan", counts="uint16", compression="Z")
    simulate_nights(folder, 2, n_observations=2, n_scans=30, raw_format=raw_format)
    return folder


@pytest.fixture(autouse=True)
def archive(originals, monkeypatch):
    """Every test has its own server, which also replaces the default address."""
    with Archive(sorted(originals.glob("*/*.Z"))) as server:
        monkeypatch.setenv("VINCI_JAX_ARCHIVE_URL", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The waits asked for, in seconds. They take no time, and their sum is the clock."""
    asked = []
    monkeypatch.setattr(web, "sleep", asked.append)
    monkeypatch.setattr(web, "monotonic", lambda: sum(asked))
    return asked


@pytest.fixture
def raw(tmp_path):
    return tmp_path / "raw"


@pytest.fixture
def command(archive, raw):
    nights = ["--from", "2002-07-14", "--to", "2002-07-15"]
    return ["fetch", str(raw), *nights, "--archive-url", archive.url]


@pytest.fixture
def fetch(cli, command):
    return lambda *more: cli(*command, *more)
