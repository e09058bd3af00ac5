"""One writer at a time, whether or not the file system has locks."""

import errno
import fcntl
import os
import platform
import subprocess
import sys

import pytest

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress
from vinci_jax.raw.fetch.downloads import download
from vinci_jax.store.writer import writing

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_without_flock_a_second_writer_is_still_refused(no_flock, tmp_path):
    with writing(tmp_path) as first:
        with pytest.raises(InputError, match=r"another run.*no locking"), writing(tmp_path):
            pass
        assert first.staging.is_dir()
    with writing(tmp_path) as second:
        assert second.staging.is_dir()
    assert download(tmp_path, [], 1, Progress()) == []


def test_a_killed_run_is_taken_over_only_on_its_own_machine(no_flock, tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    owner = tmp_path / ".lock.owner"
    owner.write_text(f"{ended.pid} another-{platform.node()}")
    with pytest.raises(InputError, match=r"delete .*\.lock\.owner"), writing(tmp_path):
        pass
    owner.write_text(f"{ended.pid} {platform.node()}")
    with writing(tmp_path):
        assert owner.read_text().startswith(f"{os.getpid()} ")
    assert not owner.exists()
