"""Writing so that a crash or a full disk leaves either the old file or the whole new one."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from vinci_jax.base.errors import InputError


def write_new(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Write, and wait for the disk."""
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())


def replace_file(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Write beside the file, then swap."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        write_new(draft, content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def json_bytes(value: object) -> bytes:
    """Indented JSON. It has no word for infinity, but every reader takes 1e999 for it."""
    text = re.sub(
        r"( -?)Infinity(,?)$", r"\g<1>1e999\2", json.dumps(value, indent=1), flags=re.MULTILINE
    )
    return (text + "\n").encode()


def read_json(path: Path, way_out: str) -> dict[str, Any]:
    """A JSON object."""
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}); {way_out}") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: is damaged; {way_out}")
    return value
