"""How bad input is reported."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the way out."""


class FileError(InputError):
    """One whose cause can be told again in another message."""

    cause: str
    """The message less the file's name and any separate way out."""
    way_out: str


class DeviceError(InputError):
    """JAX computes wrong results on a device. It stops the whole run, and not only one night."""


def in_file(path: object, cause: str, way_out: str = "", separator: str = ": ") -> FileError:
    """The error for a fault in a file."""
    error = FileError(f"{path}{separator}{cause}" + (f"; {way_out}" if way_out else ""))
    error.cause, error.way_out = cause, way_out
    return error


class Problem(NamedTuple):
    """An input that was left out while the rest went on: a row of ``problems.ecsv``."""

    file: str
    problem: str
    failed: bool = True
    """False for what is merely not needed, such as a second copy of a file."""
    kind: Literal["", "no_mu2", "table_line", "pending"] = ""
    """Set for an observation without a μ², a refused line, and the notice of pending nights."""
    night: str = ""
    """The night that it counts against, if no stored night lists it."""

    def __str__(self) -> str:
        return f"{self.file}: {self.problem}"


@contextmanager
def explained() -> Iterator[None]:
    """A path or a disk that fails becomes an ``InputError``."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(_explain(error)) from error


def _explain(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"{place}the disk is full ({error.strerror}). What was finished is kept: free some "
            "space and run the same command again"
        )
    return f"{place}{error.strerror or error}; check the path and its rights"
