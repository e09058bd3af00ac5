"""Compressed streams by their first bytes, and the standard library's readers of them."""

import io
import re
import zlib
from importlib import import_module
from pathlib import PurePosixPath
from typing import IO, Any

from vinci_jax.raw.errors import UnreadableFileError

MAGIC_BYTES = 6
FITS_NAME = re.compile(
    r"\.(fits?|fts)\b|^VINCI.*\d(\.(Z|gz|bz2|xz|lzma|zip|zlib|zz|zst))*$", re.IGNORECASE
)

_MAGIC = re.compile(
    rb"(?P<Z>\x1f\x9d)|(?P<gz>\x1f\x8b)|(?P<bz2>BZh[1-9])|(?P<xz>\xfd7zXZ\0)|(?P<lzma>\x5d\0\0)"
    rb"|(?P<zip>PK\x03\x04)|(?P<zlib>\x78[\x01\x5e\x9c\xda])|(?P<zst>\x28\xb5\x2f\xfd)"
)
_MODULES = {"gz": "gzip", "bz2": "bz2", "xz": "lzma", "lzma": "lzma", "zst": "compression.zstd"}
_ZLIB_CHUNK = 2**16


def kind_of(start: bytes) -> str | None:
    """The usual suffix of the compression that a stream with this start has, if any."""
    found = _MAGIC.match(start)
    return found.lastgroup if found else None


def unpacker(file: IO[bytes], kind: str) -> Any:
    """A stream of the decompressed bytes, with ``read1``. It raises ``EOFError`` if cut off."""
    if kind == "zip":
        return _zip_member(file)
    if kind == "zlib":
        return _Zlib(file)
    try:
        module = import_module(_MODULES[kind])
    except ImportError:
        newer = ", or use Python 3.14 or later" if kind == "zst" else ""
        raise UnreadableFileError(
            f"is a .{kind} file, which this Python cannot read", f"decompress it{newer}"
        ) from None
    return module.open(file)


def _zip_member(file: IO[bytes]) -> IO[bytes]:
    """The only file in it, or the only one named as FITS. Any other archive gives no FITS."""
    import zipfile

    archive = zipfile.ZipFile(file)
    names = {each: PurePosixPath(each.filename).name for each in archive.infolist()}
    members = [each for each, name in names.items() if not each.is_dir() and name[:1] != "."]
    if len(members) > 1:
        members = [each for each in members if FITS_NAME.search(names[each])]
    if len(members) > 1:
        raise UnreadableFileError(f"is a zip archive of {len(members)} FITS files", "unpack it")
    if members and members[0].flag_bits & 1:
        raise UnreadableFileError("is a zip archive with a password", "unpack it")
    return archive.open(members[0]) if members else io.BytesIO(b"PK")


class _Zlib(io.BufferedIOBase):
    """The standard library has no file reader for a bare zlib stream."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._state = file, zlib.decompressobj()

    def read1(self, size: int = -1, /) -> bytes:
        while not self._state.eof:
            source = self._state.unconsumed_tail or self._file.read(_ZLIB_CHUNK)
            if chunk := self._state.decompress(source, max(size, 0)):
                return chunk
            if not source:
                raise EOFError
        return b""
