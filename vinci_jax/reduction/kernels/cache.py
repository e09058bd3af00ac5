"""Compiled programs kept on disk between runs. The commands turn this on; importing does not."""

import hashlib
import os
import pickle
import stat
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib
from jax.experimental import serialize_executable
from jax.stages import Compiled

from vinci_jax.base import IMPORTED_AT
from vinci_jax.base.files import replace_file, try_lock
from vinci_jax.base.machine import processor_name

_TRACED_SOURCE = ("schema/status.py", "instrument/*.py", "reduction/**/*.py")
"""The files whose code and constants end up in a program."""
_LONGEST_WAIT_S = 900
"""A process that holds a program's lock for longer is taken to be stopped."""
_MOST_BYTES, _LONGEST_UNUSED_S = 500_000_000, 90 * 86400
"""Every upgrade leaves programs behind. Those of one shape of scan take a few MB."""
_DIGEST_BYTES = hashlib.sha256().digest_size

_folder: Path | None = None


def use_compilation_cache() -> None:
    """Keep programs in JAX's cache folder if the user set a private one, or else in our own."""
    global _folder
    chosen = jax.config.values["jax_compilation_cache_dir"]
    is_local = chosen and "://" not in chosen
    _folder = (private_folder(Path(chosen)) if is_local else None) or private_folder()


class ProgramFile:
    """A program's file. One that is damaged, or has no room, only costs a compilation."""

    def __init__(self, name: str, identity: str, device: jax.Device) -> None:
        self.device, self._path = device, None
        if _folder is not None and jax.config.values["jax_enable_compilation_cache"] and _source():
            hardware = device, device.device_kind, device.client.platform_version
            software = jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS"), _source()
            digest = hashlib.sha256(repr((name, identity, hardware, software)).encode())
            self._path = _folder / f"{name.rpartition('.')[2]}-{digest.hexdigest()[:32]}.program"

    def load(self) -> Compiled | None:
        """``None`` unless the file is there and whole."""
        with suppress(OSError, jax.errors.JaxRuntimeError):
            content = self._path.read_bytes() if self._path else b""
            digest, program = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if self._path and digest == hashlib.sha256(program).digest():
                with suppress(OSError):
                    os.utime(self._path)
                code, in_tree, out_tree = pickle.loads(program)
                return serialize_executable.deserialize_and_load(
                    code, in_tree, out_tree, self.device.client, [self.device]
                )
        return None

    def save(self, compiled: Compiled) -> Compiled:
        """Store a program if that is possible, and return it."""
        if self._path:
            with suppress(Exception):
                program = pickle.dumps(serialize_executable.serialize(compiled))
                replace_file(self._path, [hashlib.sha256(program).digest(), program])
                _prune(self._path.parents[1])
        return compiled

    @contextmanager
    def locked(self, must_wait: bool) -> Iterator[bool]:
        """Whether this process is to make the program. Where locks do not work, every one is."""
        with ExitStack() as stack:
            is_ours = True
            with suppress(OSError, ImportError):
                if self._path:
                    self._path.parent.mkdir(mode=0o700, exist_ok=True)
                    file = stack.enter_context(self._path.with_suffix(".lock").open("ab"))
                    is_ours = (
                        try_lock(file.fileno(), _LONGEST_WAIT_S if must_wait else 0) or must_wait
                    )
            yield is_ours


def private_folder(root: Path | None = None) -> Path | None:
    """Make the folder for this processor's programs under ``root``, or under the user's cache.

    Return ``None`` unless only this user can write there: whoever can, can run code as them.
    """
    try:
        base = root or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        base.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = base / "vinci-jax" / processor_name()
        for part in (root or folder.parent, folder.parent, folder):
            part.mkdir(mode=0o700, exist_ok=True)
            status = part.stat()
            foreign = hasattr(os, "getuid") and status.st_uid != os.getuid()
            if foreign or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                return None
    except (OSError, RuntimeError):
        return None
    return folder


def _prune(root: Path) -> None:
    """Delete the programs that were used longest ago, of every processor, down to the bounds."""
    files = []
    for path in [*root.glob("*/*.program"), *root.glob("*/*-*.lock")]:
        with suppress(OSError):
            files.append((path.stat().st_mtime, path.stat().st_size, path))
    total_bytes, oldest = 0, time.time() - _LONGEST_UNUSED_S
    for used_at, size, path in sorted(files, reverse=True):
        total_bytes += size
        if total_bytes > _MOST_BYTES or used_at < oldest:
            with suppress(OSError):
                path.unlink()


@cache
def _source() -> str:
    """A hash of the code that is compiled; empty if the files changed under this process."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for pattern in _TRACED_SOURCE:
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
            if IMPORTED_AT < path.stat().st_mtime <= time.time():
                return ""
    return digest.hexdigest()
