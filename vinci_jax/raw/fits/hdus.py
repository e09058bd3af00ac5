"""The HDUs of a FITS file held in memory, with table columns as views of its bytes.

astropy parses all but the plainest cards. The tables are mapped here because
``astropy.io.fits.open`` takes longer than the whole reduction, and reads a cut-off file without
saying how much is missing.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

from vinci_jax.raw.compression.streams import MAX_BYTES
from vinci_jax.raw.errors import DOWNLOAD_AGAIN, UnreadableFileError
from vinci_jax.raw.fits.cards import Header
from vinci_jax.raw.fits.tables import TableColumn, read_fields

BLOCK = 2880
MAX_HEADER_BYTES = 200 * BLOCK
_HEADERS_KEPT = 16
_END = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)
_TAR = slice(257, 262)

Bytes = bytes | memoryview


@dataclass(frozen=True)
class Hdu:
    """A header and its data."""

    header: Header
    data: memoryview

    @property
    def name(self) -> str:
        """EXTNAME, in upper case."""
        return self.header.text("EXTNAME").upper()

    @cached_property
    def fields(self) -> dict[str, TableColumn]:
        """The columns by name, in upper case; none unless this is a binary table."""
        if self.header.text("XTENSION") not in ("BINTABLE", "A3DTABLE"):
            return {}
        if (fields := read_fields(self.header, self.data)) is None:
            raise UnreadableFileError(f"the columns of {self.name} do not fit its rows")
        return fields


def is_tar(start: bytes) -> bool:
    """Whether these are the first bytes of a tar archive."""
    return start[_TAR] == b"ustar"


def check_is_fits(data: Bytes) -> None:
    """Say what a file is, if it is not FITS."""
    start = bytes(data[:512])
    if start.startswith(b"SIMPLE  ="):
        return
    if not start:
        raise UnreadableFileError("is empty")
    if b"SIMPLE  =".startswith(start):
        raise UnreadableFileError("is cut off in its first line")
    if start.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"<", b"{"):
        raise UnreadableFileError("is a web page or a server's error message, not FITS")
    if is_tar(start):
        raise UnreadableFileError("is a tar archive", "unpack it")
    raise UnreadableFileError(
        "is not a FITS file, whether plain or compressed", f"{DOWNLOAD_AGAIN}, or leave it out"
    )


def read_header(data: Bytes, start: int = 0) -> tuple[Header, int] | None:
    """The header that begins at ``start``, and where its data begin; ``None`` if it has no END."""
    match = _END.match(data, start, start + MAX_HEADER_BYTES)
    if match is None:
        return None
    return _header(bytes(match[0])), _whole_blocks(match.end())


# The files of a night share their tables' headers.
@lru_cache(maxsize=_HEADERS_KEPT)
def _header(cards: bytes) -> Header:
    return Header(cards.decode("latin-1"))


def read_hdus(data: memoryview) -> Iterator[Hdu]:
    """Each HDU in turn, after checking that the file holds all that its header promises."""
    check_is_fits(data)
    start = 0
    while start < len(data) and (start == 0 or b"XTENSION".startswith(data[start : start + 8])):
        found = read_header(data, start)
        if found is None:
            raise UnreadableFileError(f"is cut off or damaged in a header, {_size(start)} in")
        header, start = found
        end = start + _data_bytes(header)
        if end > MAX_BYTES:
            raise UnreadableFileError(
                f"promises {_size(end)}, past the limit of {MAX_BYTES // 2**20} MiB",
                f"its header may be damaged: {DOWNLOAD_AGAIN}",
            )
        if end > len(data):
            raise UnreadableFileError(
                f"is cut off: it ends after {_size(len(data))} of {_size(end)}"
            )
        yield Hdu(header, data[start:end])
        start = _whole_blocks(end)


def _data_bytes(header: Header) -> int:
    axes = [header.count(f"NAXIS{axis}") for axis in range(1, header.count("NAXIS") + 1)]
    if not axes:
        return 0
    item = int(abs(header.number("BITPIX") or 8)) // 8
    return min(item * (header.count("PCOUNT", 0) + math.prod(axes)), 10**18)


def _whole_blocks(n_bytes: int) -> int:
    return -(-n_bytes // BLOCK) * BLOCK


def _size(n_bytes: int) -> str:
    return f"{n_bytes / 1e6:.2f} MB" if n_bytes >= 1e5 else f"{n_bytes} bytes"
