import pytest

from vinci_jax.archive.workers import local, process


@pytest.fixture
def in_process(monkeypatch):
    """Nights are worked on here, where a test can reach them and kernels compile once."""
    monkeypatch.setattr(
        local, "run_locally", lambda tasks, *_, **__: (process.run_night(each) for each in tasks)
    )
