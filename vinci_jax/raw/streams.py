"""A file's bytes: plain, ``.Z`` or gzip, told by their content and bounded in size."""

import gzip
import io
import os
import zlib
from pathlib import Path
from typing import BinaryIO

import ncompress

from vinci_jax.base.errors import InputError

MAX_BYTES = 512 * 2**20
"""About 45 times a batch of 500 scans in the bulkiest layout known."""
AGAIN = "download it again"

_MAGIC = {b"\x1f\x9d": "Z", b"\x1f\x8b": "gz"}
_CHUNK = 2**22
_Z_CHUNK = 2**13


class _Pipe:
    """Both ends of ncompress. It stops by running dry: an exception in here aborts the process."""

    def __init__(self, file: BinaryIO, sink: io.BytesIO, limit: int) -> None:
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


def compression(path: Path) -> str:
    """``Z``, ``gz`` or ``none``."""
    with _opened(path) as file:
        return _MAGIC.get(file.read(2), "none")


def read_start(path: Path, count: int) -> bytes:
    """The first ``count`` decompressed bytes, or all that there are. The rest is not touched."""
    return bytes(_read(path, count)[:count])


def read_whole(path: Path) -> memoryview:
    """All the decompressed bytes."""
    data = _read(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(_too_large())
    return data


def _too_large() -> str:
    return f"holds more than {MAX_BYTES // 2**20} MiB, far more than a VINCI file; leave it out"


def _opened(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"cannot be opened ({error.strerror}); check the file's rights") from None


def _read(path: Path, limit: int) -> memoryview:
    with _opened(path) as file:
        try:
            kind = _MAGIC.get(file.read(2))
            file.seek(0)
            if kind is not None:
                return _decompress(file, kind, limit)
            size = os.fstat(file.fileno()).st_size
            if min(size, limit) > MAX_BYTES:
                raise InputError(_too_large())
            return memoryview(file.read(min(size, limit)))
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}); check the disk") from None


def _decompress(file: BinaryIO, kind: str, limit: int) -> memoryview:
    sink = io.BytesIO()
    try:
        if kind == "Z":
            pipe = _Pipe(file, sink, limit)
            ncompress.decompress(pipe, pipe)
            if pipe.error:
                raise pipe.error
        else:
            with gzip.GzipFile(fileobj=file) as stream:
                while sink.tell() < limit and (chunk := stream.read1(min(limit, _CHUNK))):
                    sink.write(chunk)
    except EOFError:
        raise InputError(
            f"is cut off: its gzip stream ends after {sink.tell() / 1e6:.1f} MB; {AGAIN}"
        ) from None
    except (ValueError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"its compressed stream is damaged ({error}); {AGAIN}") from None
    return sink.getbuffer()
