"""HTTP with timeouts, and trying again after failures that may pass."""

import contextlib
from collections.abc import Callable, Iterator
from threading import Event
from typing import Any, TypeVar

import requests
import urllib3

from vinci_jax._version import __version__
from vinci_jax.base.errors import InputError

TIMEOUT_S = (15.0, 90.0)
"""To connect, and between bytes. The archive gives a query 60 s."""
BACKOFF_S: tuple[float, ...] = (1, 3, 9, 27)
MAX_RETRY_AFTER_S = 120

_T = TypeVar("_T")


class TransientError(Exception):
    """A failure that another attempt may not meet."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class Session(requests.Session):
    """Every request has a timeout: pyvo sets none."""

    def __init__(self) -> None:
        super().__init__()
        self.headers["User-Agent"] = f"vinci-jax/{__version__}"

    def request(self, *arguments: Any, **options: Any) -> requests.Response:
        return super().request(*arguments, **{**options, "timeout": TIMEOUT_S})


@contextlib.contextmanager
def network_errors() -> Iterator[None]:
    """Translate the errors of requests, which as ``OSError`` would pass for a disk's."""
    try:
        yield
    except requests.Timeout:
        raise TransientError("the server did not answer in time") from None
    except requests.exceptions.SSLError as error:
        raise TransientError(f"the secure connection failed ({error})") from None
    except requests.TooManyRedirects:
        raise InputError("the server redirects without end; try again later") from None
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        if isinstance(error, ValueError):
            raise InputError(f"the address cannot be used ({error}); check it") from None
        raise TransientError("the connection failed or was dropped") from None


def raise_if_busy(response: requests.Response) -> None:
    """Raise ``TransientError`` for the statuses that are worth another attempt."""
    if response.status_code >= 500 or response.status_code in (408, 429):
        wait_s = min(header_count(response, "Retry-After") or 0, MAX_RETRY_AFTER_S)
        raise TransientError(f"the server answered HTTP {response.status_code}", wait_s)


def header_count(response: requests.Response, name: str) -> int | None:
    """A header that holds a whole number; else ``None``."""
    text = response.headers.get(name, "").strip()
    return int(text) if text.isdecimal() and len(text) < 19 else None


def with_retries(attempt: Callable[[], _T], stop: Event, advice: str) -> _T:
    """The result of the first attempt that succeeds. Setting ``stop`` ends the waiting."""
    waits_s = list(BACKOFF_S)
    while True:
        try:
            with network_errors():
                return attempt()
        except TransientError as error:
            if not waits_s or stop.wait(max(waits_s.pop(0), error.wait_s)):
                count = len(BACKOFF_S) + 1 - len(waits_s)
                raise InputError(f"{error} ({count} attempts); {advice}") from None
