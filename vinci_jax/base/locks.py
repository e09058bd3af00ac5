"""A lock on a folder that also holds where the file system has no locks."""

import os
import platform
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from vinci_jax.base.errors import InputError


def try_lock(descriptor: int, wait_s: float = 0) -> bool:
    """Lock an open file until it is closed or its process ends. Tell whether that succeeded."""
    import fcntl

    deadline = time.monotonic() + wait_s
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.02)


@contextmanager
def exclusively(path: Path, refusal: str) -> Iterator[None]:
    """Hold the lock file ``path``. If another process does, ``refusal`` is the error."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("ab"))
        try:
            if not try_lock(file.fileno()):
                raise InputError(refusal)
        except (OSError, ImportError):
            # Lustre answers ENOSYS, NFS ENOLCK, and some shared folders EOPNOTSUPP or EINVAL.
            stack.enter_context(_owner_file(path.with_name(f"{path.name}.owner"), refusal))
        yield


@contextmanager
def _owner_file(path: Path, refusal: str) -> Iterator[None]:
    """Only one process can create a file. That of a killed run on this machine is taken over."""
    if _owner_has_ended(path):
        path.unlink(missing_ok=True)
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        raise InputError(
            f"{refusal}. This file system has no locking, so a run that was killed on another "
            f"machine looks the same; if none is under way, delete {path}"
        ) from None
    try:
        with file:
            file.write(f"{os.getpid()} {platform.node()}")
        yield
    finally:
        path.unlink(missing_ok=True)


def _owner_has_ended(path: Path) -> bool:
    try:
        process, machine = path.read_text("utf-8").split(" ", 1)
        # On Windows this signal would end the process.
        if machine == platform.node() and os.name == "posix":
            os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    except (OSError, ValueError):
        pass
    return False
