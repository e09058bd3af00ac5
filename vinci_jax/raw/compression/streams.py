"""A file's bytes: plain or compressed, told by their content and bounded in size."""

import errno
import io
import os
import re
import zlib
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO, Any

import ncompress

from vinci_jax.base.errors import InputError
from vinci_jax.raw.compression.buffers import BLOCK_BYTES, borrow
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

MAX_BYTES = 512 * 2**20
"""About 45 times a batch of 500 scans in the bulkiest layout known."""

_MOST_LAYERS = 3
_CHUNK = 2**22
_Z_CHUNK = 2**13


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


try:
    import vinci_jax.raw.compression._lzw as _lzw
except ImportError:  # It is built on install, where there is a compiler.
    _lzw = None  # type: ignore[assignment]


class _Pipe:
    """Both ends of ncompress. It stops by running dry: an exception in here aborts the process."""

    def __init__(self, file: IO[bytes], sink: io.BytesIO, limit: int) -> None:
        self._file, self._sink, self._room = file, sink, limit
        self.error: OSError | MemoryError | None = None

    def read(self, count: int) -> bytes:
        try:
            return self._file.read(min(count, _Z_CHUNK)) if self._room > 0 else b""
        except OSError as error:
            self.error = error
            return b""

    def write(self, chunk: bytes) -> int:
        try:
            if self._room > 0:
                self._room -= self._sink.write(chunk)
        except MemoryError as error:
            self.error, self._room = error, 0
        return len(chunk)


def decoder() -> str:
    """What reads ``.Z`` files: ``ours`` or ``ncompress``."""
    return "ncompress" if _lzw is None else "ours"


def packing(path: Path) -> str:
    """The outermost compression, by its usual suffix, or ``none``."""
    with _opened(path) as file:
        return kind_of(file.read(MAGIC_BYTES)) or "none"


def read_start(path: Path, count: int) -> bytes:
    """The first ``count`` decompressed bytes, or all that there are. The rest is not touched."""
    return bytes(_read(path, count)[:count])


def read_whole(path: Path) -> memoryview:
    """All the decompressed bytes. Their memory serves another file once no view of it is left."""
    data = _read(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise _too_large()
    return data


def _too_large() -> UnreadableFileError:
    return UnreadableFileError(
        f"holds more than {MAX_BYTES // 2**20} MiB, far more than a VINCI file", "leave it out"
    )


def _opened(path: Path) -> io.FileIO:
    try:
        return path.open("rb", buffering=0)
    except OSError as error:
        raise UnreadableFileError(
            f"cannot be opened ({error.strerror})", "check the file's rights"
        ) from None


def _read(path: Path, limit: int) -> memoryview:
    with _opened(path) as file:
        try:
            data = _unpacked(file, limit)
            if not kind_of(bytes(data[:MAGIC_BYTES])):
                return data
            # Compressed twice, as a .Z file in a zip archive is.
            data = _unpacked(file, MAX_BYTES + 1) if limit <= MAX_BYTES else data
            for _ in range(_MOST_LAYERS - 1):
                if len(data) <= MAX_BYTES and kind_of(bytes(data[:MAGIC_BYTES])):
                    data = _unpacked(io.BytesIO(data), MAX_BYTES + 1)
            return data
        except InputError:
            raise
        except ValueError as error:
            raise _damaged(error) from None
        except OSError as error:
            raise UnreadableFileError(
                f"cannot be read ({error.strerror})", "check the disk"
            ) from None


def _damaged(error: Exception) -> UnreadableFileError:
    return UnreadableFileError(f"its compressed stream is damaged ({error})")


def _unpacked(file: io.FileIO | io.BytesIO, limit: int) -> memoryview:
    file.seek(0)
    kind = kind_of(file.read(MAGIC_BYTES))
    file.seek(0)
    if kind and kind != "Z":
        return _read_stream(file, kind, limit)
    if isinstance(file, io.BytesIO) or (kind and _lzw is None):
        return _read_with_ncompress(file, limit)
    return _read_z(file, limit) if kind else _read_plain(file, limit)


def _read_plain(file: io.FileIO, limit: int) -> memoryview:
    # Not mapped: a mapped file that shrinks, or whose disk goes away, kills the process.
    size = min(os.fstat(file.fileno()).st_size, limit)
    if size > MAX_BYTES:
        raise _too_large()
    data, filled = borrow(size), 0
    while filled < size and (count := file.readinto(data[filled:])):
        filled += count
    return data[:filled]


def _read_z(file: io.FileIO, limit: int) -> memoryview:
    # The format does not give the size. The rare file that overflows a block is decoded again.
    room = min(limit, BLOCK_BYTES - _lzw.PREFIX)
    while True:
        data = borrow(_lzw.PREFIX + room)
        count = _lzw.decode_into(file.fileno(), data)
        if count < room or room == limit:
            return data[_lzw.PREFIX : _lzw.PREFIX + count]
        room = min(limit, 5 * room)
        file.seek(0)


def _read_with_ncompress(file: IO[bytes], limit: int) -> memoryview:
    sink = io.BytesIO()
    pipe = _Pipe(file, sink, limit)
    ncompress.decompress(pipe, pipe)
    if pipe.error:
        raise pipe.error
    return sink.getbuffer()


def _read_stream(file: IO[bytes], kind: str, limit: int) -> memoryview:
    sink = io.BytesIO()
    try:
        with unpacker(file, kind) as stream:
            while sink.tell() < limit and (chunk := stream.read1(min(limit, _CHUNK))):
                sink.write(chunk)
    except EOFError:
        raise UnreadableFileError(
            f"is cut off: its .{kind} stream ends after {sink.tell() / 1e6:.1f} MB"
        ) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own, and only the system's has a number.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise _damaged(error) from None
    return sink.getbuffer()
