"""Files and folders that survive a crash or a full disk, and the locks on them."""

import contextlib
import json
import os
import platform
import re
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from vinci_jax.base.errors import InputError, in_file

EMPTY = "is empty, as a full disk or a crash leaves a file"
_STRING_OR_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*")|Infinity')
_encode = json.JSONEncoder(check_circular=False).encode


def write_new(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Write, and wait for the disk."""
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())


def wait_for_disk(paths: Iterable[Path]) -> None:
    """For files that were written without waiting."""
    for path in paths:
        descriptor = os.open(path, os.O_WRONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace_file(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Write beside the file, then swap."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        write_new(draft, content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def link_or_copy(source: Path, destination: Path) -> bool:
    """Either keeps its modification time. Gives whether it had to be copied."""
    try:
        os.link(source, destination)
    except OSError:
        shutil.copyfile(source, destination)
        with contextlib.suppress(OSError):
            os.utime(destination, ns=(source.stat().st_mtime_ns,) * 2)
        return True
    return False


def json_bytes(value: Mapping[str, Any]) -> bytes:
    """JSON with a line for each key, and for each record of a list, such as an input file."""
    lines = [f" {_encode(key)}: {_records(each)}" for key, each in value.items()]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _records(value: object) -> str:
    if isinstance(value, list) and value and isinstance(value[0], dict | list | tuple):
        text = "[" + ",\n  ".join(map(_encode, value)) + "]"
    else:
        text = _encode(value)
    # JSON has no word for infinity, but every reader takes 1e999 for it.
    if "Infinity" in text:
        text = _STRING_OR_INFINITY.sub(lambda found: found[1] or "1e999", text)
    return text


def read_json(path: Path, way_out: str) -> dict[str, Any]:
    """A JSON object."""
    return json_object(path, read_stored(path, way_out), way_out)


def read_stored(path: Path, way_out: str) -> bytes:
    """Read a file that is never written empty. ``way_out`` is for one that is lost or damaged."""
    try:
        content = path.read_bytes()
    except OSError as error:
        if not isinstance(error, FileNotFoundError):
            way_out = "the file may be sound, so check its rights and its disk"
        raise in_file(path, f"cannot be read ({error.strerror})", way_out) from None
    if not content:
        raise in_file(path, EMPTY, way_out)
    return content


def json_object(path: Path, content: bytes, way_out: str) -> dict[str, Any]:
    """`read_json` of what was read already."""
    try:
        value = json.loads(content)
    except ValueError as error:
        raise in_file(path, f"cannot be read ({error})", way_out) from None
    if not isinstance(value, dict):
        raise in_file(path, "is damaged", way_out)
    return value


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
