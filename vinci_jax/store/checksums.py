"""Noticing that a stored file has changed, without reading every night's scans in every run."""

import contextlib
import json
import os
import re
import zlib
from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from vinci_jax.base.files import json_bytes, replace_file

CHANGED = "has changed since it was written"
CHECKED = ".checked.json"
ALWAYS_READ_BYTES = 128 * 1024
"""A larger file of scans is read again only if its modification time has changed."""
_SEAL = re.compile(rb',\n "seal": "(.{8})"\n}\n')
_SEAL_BYTES = len(b',\n "seal": "12345678"\n}\n')


def checksum(content: bytes) -> str:
    """CRC-32, which guards against accidents and not against forgery."""
    return f"{zlib.crc32(content):08x}"


def sealed(record: Mapping[str, Any]) -> bytes:
    """As JSON whose last key is the checksum of all that comes before it."""
    body = json_bytes({key: each for key, each in record.items() if key != "seal"})[:-3]
    return body + f',\n "seal": "{checksum(body)}"\n}}\n'.encode()


def seal_holds(content: bytes) -> bool | None:
    """``None`` if it has none, as when an earlier release or another program wrote it."""
    seal = _SEAL.fullmatch(content[-_SEAL_BYTES:])
    return seal[1] == checksum(content[:-_SEAL_BYTES]).encode() if seal else None


def created_ns(provenance: Mapping[str, Any]) -> int:
    """The modification time that a night's scans are given, which links and moves keep."""
    return int(datetime.fromisoformat(provenance["created"]).timestamp()) * 10**9


class Checked:
    """Large files that were read and found unchanged, so that a copied store pays only once."""

    def __init__(self, folder: Path) -> None:
        self._path, self._grown = folder / CHECKED, False

    @cached_property
    def _stamps(self) -> dict[str, object]:
        try:
            return dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def matches(self, path: Path, status: os.stat_result, expected: str) -> bool:
        """Whether a night's file has this checksum."""
        name, stamp = f"{path.parent.name}/{path.name}", [status.st_mtime_ns, expected]
        if self._stamps.get(name) != stamp:
            if checksum(path.read_bytes()) != expected:
                return False
            self._stamps[name], self._grown = stamp, True
        return True

    def save(self) -> None:
        """If the folder can be written to."""
        if self._grown:
            self._grown = False
            with contextlib.suppress(OSError):
                replace_file(self._path, json.dumps(self._stamps).encode())
