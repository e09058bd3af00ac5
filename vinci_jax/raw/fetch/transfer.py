"""One request for a file, added to its partial download."""

import os
import re
from pathlib import Path
from threading import Event
from typing import NamedTuple

import requests

from vinci_jax.base.errors import InputError
from vinci_jax.raw.compression.streams import MAX_BYTES
from vinci_jax.raw.fetch.folder import offered_name
from vinci_jax.raw.fetch.web import Session, TransientError, header_count, raise_if_transient

_CHUNK = 2**14
_RANGE = re.compile(r"bytes (\d{1,18})-\d+/(\d{1,18}|\*)")


class Received(NamedTuple):
    """A transfer that ended without an error."""

    name: str
    n_bytes: int
    length_known: bool
    """False if a dropped connection would have looked the same."""


def transfer(url: str, part: Path, stop: Event) -> Received:
    """Bring ``part`` to the end of the file, going on from what it holds if the server can."""
    held = part.stat().st_size if part.exists() else 0
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
    with Session() as session, session.get(url, headers=headers, stream=True) as response:
        _check_status(response)
        start, total = _extent(response, part, held)
        n_bytes = _write(response, part, start, stop)
    if total is not None and n_bytes != total:
        raise TransientError(f"the download ended after {n_bytes} of {total} bytes")
    name = offered_name(response.headers.get("Content-Disposition", ""))
    return Received(name, n_bytes, total is not None)


def _check_status(response: requests.Response) -> None:
    raise_if_transient(response)
    status = response.status_code
    if status not in (200, 206, 416):
        raise InputError(f"the server answered HTTP {status}; try later, or tell the archive")


def _extent(response: requests.Response, part: Path, held: int) -> tuple[int, int | None]:
    """Where in the file the body starts, and the file's length if the server states it."""
    encoded = response.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip", "deflate")
    if response.status_code == 200:
        return 0, None if encoded else header_count(response, "Content-Length")
    match = _RANGE.fullmatch(response.headers.get("Content-Range", ""))
    if response.status_code == 416 or encoded or match is None or int(match[1]) not in (0, held):
        part.unlink(missing_ok=True)
        raise TransientError("the server could not resume the download")
    return int(match[1]), None if match[2] == "*" else int(match[2])


def _write(response: requests.Response, part: Path, start: int, stop: Event) -> int:
    part.parent.mkdir(exist_ok=True)
    with part.open("ab" if start else "wb") as file:
        for chunk in response.iter_content(_CHUNK):
            if stop.is_set():
                raise TransientError("the download was stopped")
            file.write(chunk)
            file.flush()
            if file.tell() > MAX_BYTES:
                break
        else:
            os.fsync(file.fileno())
            return file.tell()
    part.unlink()
    raise InputError(f"is over {MAX_BYTES // 2**20} MiB, too large for VINCI; tell the archive")
