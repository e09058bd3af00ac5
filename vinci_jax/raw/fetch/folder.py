"""Names in the download folder, and what is there already."""

import filecmp
import os
import re
from collections.abc import Sequence
from email.message import Message
from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.raw.compression.streams import packing, read_start
from vinci_jax.raw.fetch.catalogue import ArchiveFile
from vinci_jax.raw.fits.hdus import MAX_HEADER_BYTES, read_header

_SUFFIX = re.compile(r"(\.fits)?(\.(Z|gz|bz2|xz|lzma|zip|zst))?$", re.IGNORECASE)
_SKIPPED = (".part", ".oifits")
_MAX_NAME = 200


def safe_name(text: str) -> str:
    """A base name that is valid on any system and not hidden; it may be empty."""
    base = re.split(r"[/\\]", text)[-1]
    return re.sub(r"[^A-Za-z0-9.+-]", "_", base)[-_MAX_NAME:].lstrip(".-").rstrip(".")


def offered_name(disposition: str) -> str:
    """The safe name in a Content-Disposition header; empty if discovery would not find it."""
    message = Message()
    message["Content-Disposition"] = disposition
    name = safe_name(message.get_filename() or "")
    return "" if name.endswith(_SKIPPED) else name


def part_path(folder: Path, entry: ArchiveFile) -> Path:
    """Where a file stays until it is known to be whole."""
    return folder / entry.night / f".{safe_name(entry.dp_id)}.part"


def missing_from(folder: Path, entries: Sequence[ArchiveFile]) -> list[ArchiveFile]:
    """The entries that have no file in their night's folder, by name or else by ARCFILE."""
    listed = {_identity(each.dp_id) for each in entries}
    present = set()
    for night in {each.night for each in entries}:
        for path in (folder / night).glob("[!.]*"):
            if path.is_file() and not path.name.endswith(_SKIPPED):
                named = _identity(path.name)
                present.add((night, named if named in listed else _identity(_arcfile(path))))
    return [each for each in entries if (each.night, _identity(each.dp_id)) not in present]


def publish(part: Path, offered: str, entry: ArchiveFile) -> None:
    """Give a whole file its name, or its archive name if that is taken. Nothing is replaced."""
    suffix = "" if (kind := packing(part)) == "none" else f".{kind}"
    own = f"{safe_name(entry.dp_id)}.fits{suffix}"
    for path in (part.with_name(offered or own), part.with_name(own)):
        if not os.path.lexists(path):
            part.rename(path)
            return
        if path.is_file() and filecmp.cmp(part, path, shallow=False):
            part.unlink()
            return
    raise InputError(f"{path} is in the way; move it and run the same command again")


def _identity(name: str) -> str:
    """The same however the colons were written."""
    return re.sub(r"[\W_]|(?<=\d)p(?=\d)", "", _SUFFIX.sub("", name, count=1))


def _arcfile(path: Path) -> str:
    try:
        found = read_header(read_start(path, MAX_HEADER_BYTES))
    except InputError:
        return ""
    return found[0].text("ARCFILE") if found else ""
