"""The driver hears when a worker starts, and when it or its device compiles."""

from itertools import groupby

import pytest

import vinci_jax
from vinci_jax.base.progress import Progress
from vinci_jax.simulate.nights import simulate_nights

# Every new Python process loads this, and then takes the function that it names for a compilation.
STAND_IN = """
from vinci_jax.archive.workers import process
from vinci_jax.base.progress import compiling

process.finish_night = lambda task, *_: process.Outcome(task.night, None, failure="a stand-in")
process.work_on_piece = lambda *_: None
{name} = compiling()({name})
"""


@pytest.fixture
def states(tmp_path, monkeypatch):
    def run(name, n_devices, packed=False):
        raw, heard, progress = tmp_path / "raw", [], Progress()
        simulate_nights(raw, 2, n_observations=1, n_scans=20)
        if packed:
            raw = vinci_jax.pack_archive(raw, tmp_path / "packed", progress=False)
        (tmp_path / "sitecustomize.py").write_text(STAND_IN.format(name=name))
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
        monkeypatch.setenv("JAX_PLATFORMS", "cpu")
        monkeypatch.setenv("JAX_NUM_CPU_DEVICES", str(n_devices))
        progress.note_workers = lambda busy, starting, compiling: heard.append(
            "compiling" if compiling else "starting" if starting else "working"
        )
        vinci_jax.reduce_archive(raw, tmp_path / "out", workers=n_devices, progress=progress)
        return [state for state, _ in groupby(heard)]

    return run


def test_a_worker(states):
    nightly = ["compiling", "working"]
    assert states("process.finish_night", 1) == ["starting", "working", *nightly, *nightly]


def test_a_device(states):
    assert "compiling" in states("process.work_on_piece", 2, packed=True)
