"""A lock on a folder that also holds where the file system has no locks."""

import os
import platform
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from vinci_jax.base.errors import InputError


@contextmanager
def exclusively(path: Path, refusal: str) -> Iterator[None]:
    """Hold the lock file ``path``. If another process does, ``refusal`` is the error."""
    with ExitStack() as stack:
        try:
            stack.enter_context(_system_lock(path))
        except (BlockingIOError, TimeoutError):
            raise InputError(refusal) from None
        except OSError as error:
            if error.filename:
                raise
            # Lustre answers ENOSYS, NFS ENOLCK, and some shared folders EOPNOTSUPP or EINVAL.
            stack.enter_context(_owner_file(path.with_name(f"{path.name}.owner"), refusal))
        yield


def _system_lock(path: Path) -> AbstractContextManager[object]:
    """It ends with its process. Versions of filelock differ in how they hide a failing flock."""
    if os.name == "posix":
        return _flock(path)
    from filelock import FileLock

    return FileLock(path, timeout=0)


@contextmanager
def _flock(path: Path) -> Iterator[None]:
    import fcntl

    with path.open("ab") as file:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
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
        if machine == platform.node():
            os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    except (OSError, ValueError):
        pass
    return False
