"""Compiled kernels kept on disk between runs. The commands turn this on; importing does not."""

import hashlib
import os
import platform
import stat
import sys
import warnings
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax


@cache
def use_compilation_cache() -> None:
    """In JAX's own cache folder if the user set one, else in a private one of ours."""
    if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        folder = private_folder()
        if folder is None:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # An entry that is half written, or has no room, only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    _drop_unreadable_entries()


def _drop_unreadable_entries() -> None:
    """Delete an entry that JAX fails to load, so that the compilation that follows is stored.

    JAX writes an entry in place and never overwrites one, so a kill or a full disk would leave it
    cut off for good. It has no public hook here, and checking every entry would slow each start.
    """
    module: Any = sys.modules.get("jax._src.compilation_cache")
    load = getattr(module, "get_executable_and_time", None)
    if load is None:
        return

    @wraps(load)
    def load_or_drop(cache_key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return load(cache_key, *arguments, **options)
        except Exception:
            folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
            with suppress(OSError):
                Path(folder, f"{cache_key}-cache").unlink()
            raise

    module.get_executable_and_time = load_or_drop


def private_folder() -> Path | None:
    """``None`` unless only this user can write there: whoever can, can run code as them."""
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vinci-jax"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = root.stat()
        foreign = hasattr(os, "getuid") and status.st_uid != os.getuid()
        if foreign or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            return None
        folder = root / _processor()
        folder.mkdir(mode=0o700, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def _processor() -> str:
    """A cluster's nodes share a home folder, but not the instructions that they can run."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        features = platform.processor()
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"
